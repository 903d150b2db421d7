"""`solve`, `check` and `replay`."""

import json
import os
import pathlib
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from . import _native
from ._graph import Graph, Path
from ._notes import tell
from ._results import CheckResult, ReplayResult, Result
from ._values import Values, row


def solve(
    graph: Graph | Path | Any,
    *,
    reject_outliers: bool = False,
    time_limit: float | None = None,
    threads: int = 1,
    seed: int = 0,
) -> Result:
    """Finds the best map of a `Graph`, a graph file or a `gtsam.NonlinearFactorGraph`, with no initial guess.

    A path is read with isotropic noise, as by `cfgo solve`; pass `read(path)` for its whole matrices.
    After `time_limit` seconds it gives the best map so far, with a valid bound. `threads=0` uses every core.
    """
    options = _native.Options(reject_outliers, time_limit, threads, seed)
    if _is_of_gtsam(graph):
        from . import _gtsam

        result = _gtsam.solve(graph, options, reject_outliers)
    else:
        result = Result(_native.solve(_native_graph(graph, "isotropic"), options))
    tell(result.warnings)
    return result


def check(
    graph: Graph | Path | Any,
    values: Values | Path | Any = None,
    *,
    reject_outliers: bool = False,
    time_limit: float | None = None,
    threads: int = 1,
    seed: int = 0,
) -> CheckResult:
    """Says in `verdict` whether `values` are the global optimum of `graph`, and gives the best map.

    A GTSAM graph takes `gtsam.Values`. Any other takes `Values`, the path of a map, or nothing for the
    vertices of its own file. For a map from a robust kernel, set `reject_outliers`.
    """
    options = _native.Options(reject_outliers, time_limit, threads, seed)
    if _is_of_gtsam(graph):
        from . import _gtsam

        result = _gtsam.check(graph, values, options, reject_outliers)
    else:
        if isinstance(values, Values):
            given: Any = _rows(values.poses), _rows(values.landmarks)
        elif values is None or isinstance(values, str | os.PathLike):
            given = values
        else:
            raise TypeError(f"this graph takes cfgo.Values or a path, not {type(values).__qualname__}")
        result = CheckResult(_native.check(_native_graph(graph, "full"), given, options))
    tell(result.warnings)
    return result


def replay(
    bag: Path,
    *,
    params_file: Path | None = None,
    params: Mapping[str, Any] | None = None,
    remap: Mapping[str, str] | None = None,
) -> ReplayResult:
    """Builds the map of a rosbag2 recording as the node would, and finds what is wrong with the robot.

    `params` are the node's, and win over those of the file. `remap` reads an input from another topic, as in
    `{"odom": "/wheel/odometry"}`.
    """
    files = [] if params_file is None else [params_file]
    outcome = _native.replay(bag, files, list(_assignments(params or {})), list((remap or {}).items()))
    result = ReplayResult(outcome, pathlib.Path(bag).name)
    tell(result.warnings)
    return result


def _is_of_gtsam(graph: object) -> bool:
    # Whoever has such a graph has imported GTSAM.
    return isinstance(graph, getattr(sys.modules.get("gtsam"), "NonlinearFactorGraph", ()))


def _native_graph(graph: object, noise: str) -> _native.Graph:
    if isinstance(graph, Graph):
        return graph._native
    if isinstance(graph, str | os.PathLike):
        return _native.Graph.read(graph, noise, None, None, False)
    raise TypeError(
        f"a graph is a cfgo.Graph, a path or a gtsam.NonlinearFactorGraph, not {type(graph).__qualname__}"
    )


def _rows(values: Mapping[Any, Any]) -> list[tuple[str, list[float]]]:
    return [(str(name), row(value)) for name, value in values.items()]


def _assignments(params: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """Each as `NAME:=VALUE`, with the value in YAML, of which JSON is a part."""
    for name, value in params.items():
        if isinstance(value, Mapping):
            yield from _assignments(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}:={json.dumps(value, default=_plain, ensure_ascii=False)}"


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise TypeError(f"a parameter cannot be {value!r}")
