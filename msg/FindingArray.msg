# All that is wrong with the robots, the gravest first. It replaces the last array, and is empty if nothing is wrong.
# The stamp is that of the estimate in which the findings last changed, and the frame is the map's.
std_msgs/Header header
Finding[] findings
