# Where a robot is, and how far to trust that. One for each odometry message, with its stamp, in the map frame.
std_msgs/Header header

uint8 UNPLACED=0        # it has no place in the map yet: the pose means nothing, and the radius is infinite
uint8 HEADING_OPEN=1    # its position is known, and its heading is not: it must drive to find one
uint8 TRACKING=2        # its sensors correct it, and they agree
uint8 DEAD_RECKONING=3  # nothing has corrected it for a while, and the radius grows
uint8 IN_DOUBT=4        # its sensors disagree, or nothing has confirmed its place since a restart
uint8 state             # trust no value but those that you know

geometry_msgs/PoseWithCovariance pose  # as on ~/pose

float64 radius            # m: the horizontal distance from the pose within which the robot is, 99 times in 100
float64 proven_radius     # m: the proven radius of the last solved keyframe; infinite where there is none
float64 heading_sigma     # rad: the standard deviation of the heading
float64 since_correction  # s since a measurement last corrected the pose; infinite if none has
uint64 placements         # grows by one each time the robot is placed anew, which is a jump of the pose
