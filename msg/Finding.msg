# One thing that is wrong with one sensor. Later releases may add sensors and kinds.
string sensor  # odometry, sightings, ranges, loop_closures, gnss or imu

# What is off, and what the value says of it:
#   wiring          axes, units, clocks or publishers are mixed up
#   unexplained     the data disagrees, and no cause is known
#   void            readings were set aside, or odometry gave way; by so many metres
#   shift           a fix, a landmark or its survey is elsewhere, by so many metres
#   delay           stamps are late, by so many seconds
#   mount_position  the sensor is not where tf has it, by so many metres
#   mount_rotation  it is turned from there, by so many radians
#   scale           it reads so many times the truth
#   offset          it reads so much more than the truth, in the unit of the parameter that the remedy names
#   noise           its errors are so many times as large as it states
string kind

string cause   # what is wrong, for people to read
string remedy  # what to do about it

string robot   # empty where there is no fleet
string frame   # the sensor's frame; empty if its messages name none
string target  # the landmark or beacon; empty unless the finding is about one alone

# Each of these is zero unless its flag is true.
bool has_start                 # false if it has always been so
builtin_interfaces/Time start
bool has_end                   # false if it has not ended
builtin_interfaces/Time end
bool has_value
float64 value
bool has_position
geometry_msgs/Point position   # where it happened: metres, in the frame of the enclosing header
