"""The public names. They stand apart from `__init__.py`, which a sourced ROS workspace hides: see cmake/."""

from ._graph import Graph, Key, read
from ._native import Error, __version__
from ._notes import Caveat
from ._results import CheckResult, ReplayResult, Result
from ._running import check, replay, solve
from ._values import Table, Values

__all__ = [
    "Caveat",
    "CheckResult",
    "Error",
    "Graph",
    "Key",
    "ReplayResult",
    "Result",
    "Table",
    "Values",
    "__version__",
    "check",
    "read",
    "replay",
    "solve",
]
