# One landmark with its pose, in the frame of the enclosing header.
#
# The covariance is about that frame's axes, and all zeros when unknown.
# A landmark with no orientation has variances of 9999 or more for its rotation, a quaternion of zeros,
# or the identity with no variance.
# cfgo sends such a landmark with variances of 1e6 and the identity.
string id
geometry_msgs/PoseWithCovariance pose
