# What is proven about the path and the markers that carry the same stamp.
# The stamp is that of the newest measurement covered, and the frame is the map's.
std_msgs/Header header

uint8 UNVERIFIED=0  # a limit came first, or the climb is still going on; the bound is valid
uint8 OPTIMAL=1     # the objective is within 1e-5 of the bound, or within rounding of it
uint8 BOUNDED=2     # not proven optimal, and climbing further would hardly raise the bound
uint8 status

float64 objective      # the cost of the published estimate, over the measurements that were kept
float64 lower_bound    # no estimate costs less
float64 relative_gap   # (objective - lower_bound) / objective
uint32 level           # steps climbed above p = d
uint32 poses
uint32 landmarks
uint32 measurements    # rejected ones included
uint32 components      # parts of the graph that no measurement joins
float64 solve_seconds
uint32 rejected        # measurements left out as outliers
