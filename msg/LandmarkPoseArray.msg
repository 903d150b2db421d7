# Landmarks with their poses.
# From a detector: those seen at one instant. An empty frame_id means the robot's base frame.
# From cfgo: every landmark of the map, in the map frame. Each array replaces the last.
std_msgs/Header header
LandmarkPose[] landmarks
