"""Certified factor graph optimisation: finds the best map of a SLAM graph, and proves how good it is.

`check(graph, values)` says whether a map is the global optimum, and `solve(graph)` finds that from nothing.
A graph is a `Graph`, the path of a graph file, or a `gtsam.NonlinearFactorGraph`.
"""

from ._api import *  # noqa: F403
from ._api import __all__ as __all__
