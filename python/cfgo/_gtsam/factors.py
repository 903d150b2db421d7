"""Each of GTSAM's factors that cfgo can hold, and how it is added. Both costs agree to second order."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import gtsam
import numpy as np

from .._graph import Key
from .._native import Error, Graph, PointNoise, PoseNoise
from .._values import Array
from .variables import POINT2, POINT3, POINTS, POSE2, POSE3, ROT2, ROT3, ROTATIONS, Kind

# How many standard deviations a typical error of the bearing may add through what an arc cannot bend.
STRAIGHTNESS = 0.25


class Reading(NamedTuple):
    """A factor, with the kind of its first variable, our keys, and its Gaussian's information."""

    factor: Any
    kind: Kind
    keys: tuple[Key, ...]
    information: Array
    trusted: bool

    @property
    def ends(self) -> tuple[Key, Key]:
        return self.keys[0], self.keys[1]


def between(graph: Graph, reading: Reading) -> int:
    factor, kind, _, information, trusted = reading
    add = graph.add_between if kind.is_pose else graph.add_displacement
    return add(reading.ends, kind.numbers(factor.measured()), _noise(kind, information), trusted)


def prior(graph: Graph, reading: Reading) -> int:
    return _prior(graph, reading, reading.kind, reading.factor.prior())


def rotation_prior(graph: Graph, reading: Reading) -> int:
    return _prior(graph, reading, ROTATIONS[reading.kind.dimension], reading.factor.measured())


def translation_prior(graph: Graph, reading: Reading) -> int:
    return _prior(graph, reading, POINTS[reading.kind.dimension], reading.factor.measured())


def gps(graph: Graph, reading: Reading) -> int:
    return _prior(graph, reading, POINT3, reading.factor.measurementIn())


def gps_with_arm(graph: Graph, reading: Reading) -> int:
    # GTSAM does not hand out the lever arm. It is the error of a level pose that stands on the fix.
    factor, fix = reading.factor, reading.factor.measurementIn()
    lever = _error(factor, gtsam.Pose3(gtsam.Rot3(), fix))
    return _prior(graph, reading._replace(keys=(reading.keys[0].offset(lever),)), POINT3, fix)


def distance(graph: Graph, reading: Reading) -> int:
    _expect(reading.information.size, 1)
    weight = reading.information.item()
    sigma = weight**-0.5 if weight else np.inf
    return graph.add_range(reading.ends, reading.factor.measured(), sigma, reading.trusted)


def distance_from_sensor(graph: Graph, reading: Reading) -> int:
    # Nor does it hand out the mount. Its distances from the origin and from each unit point give it.
    factor, kind, (pose, target), *_ = reading
    origin: Any = gtsam.Pose2() if kind is POSE2 else gtsam.Pose3()

    def square(point: Array) -> float:
        other = type(origin)(origin.rotation(), point) if target.is_pose else point
        return float(_error(factor, origin, other)[0] + factor.measured()) ** 2

    lever = [(1 + square(0 * unit) - square(unit)) / 2 for unit in np.eye(kind.dimension)]
    return distance(graph, reading._replace(keys=(pose.offset(lever), target)))


def bearing_range(graph: Graph, reading: Reading) -> int:
    measured, dimension = reading.factor.measured(), reading.kind.dimension
    _expect(reading.information.size, dimension)
    bearing, reach = measured.bearing(), measured.range()
    if not 0 < reach < np.inf:
        raise Error(f"a range of {reach} gives the bearing no meaning")
    if dimension == 2:
        along, across = np.array([bearing.c(), bearing.s()]), np.array([[-bearing.s(), bearing.c()]])
    else:
        along, across = bearing.unitVector(), bearing.basis().T
    # From a small error of the point to those of the bearing and the range.
    jacobian = np.vstack([across / reach, along])
    noise = _noise(POINTS[dimension], jacobian.T @ reading.information @ jacobian)
    angles, correlation = reading.information[:-1, :-1], reading.information[:-1, -1]
    if correlation.any():
        straight = np.sqrt(correlation @ np.linalg.pinv(angles) @ correlation)
        if straight * reach / 2 > STRAIGHTNESS * np.linalg.eigvalsh(angles)[0]:
            raise Error("its range is so closely tied to so loose a bearing that no arc follows its error")
    return graph.add_bearing_range(reading.ends, (along * reach).tolist(), noise, reading.trusted)


def _prior(graph: Graph, reading: Reading, kind: Kind, value: Any) -> int:
    add = graph.add_pose_prior if kind.is_pose else graph.add_point_prior
    return add(reading.keys[0], kind.numbers(value), _noise(kind, reading.information), reading.trusted)


def _error(factor: Any, *values: Any) -> Array:
    probe = gtsam.Values()
    for key, value in zip(factor.keys(), values, strict=True):
        probe.insert(key, value)
    return np.asarray(factor.unwhitenedError(probe))


def _expect(entries: int, size: int) -> None:
    if entries != size * size:
        raise Error(f"its noise model must be of dimension {size}")


def _noise(kind: Kind, information: Array) -> Any:
    return _shared_noise(kind, information.tobytes())


@lru_cache(maxsize=64)
def _shared_noise(kind: Kind, entries: bytes) -> PoseNoise | PointNoise:
    matrix, size = np.frombuffer(entries), len(kind.axes)
    _expect(len(matrix), size)
    noise = PoseNoise if kind.is_pose else PointNoise
    return noise(kind.dimension, kind.information(matrix.reshape(size, size)), False)


class Rule(NamedTuple):
    add: Callable[[Graph, Reading], int]
    kinds: tuple[Kind, ...]


_BY_NAME = {
    "GPSFactor": Rule(gps, (POSE3,)),
    "GPSFactorArm": Rule(gps_with_arm, (POSE3,)),
}
for _kind in (POSE2, POSE3, ROT2, ROT3, POINT2, POINT3):
    _BY_NAME[f"BetweenFactor{_kind.name}"] = Rule(between, (_kind, _kind))
    _BY_NAME[f"PriorFactor{_kind.name}"] = Rule(prior, (_kind,))
for _n, _pose, _point in ((2, POSE2, POINT2), (3, POSE3, POINT3)):
    _BY_NAME |= {
        f"PoseRotationPrior{_n}D": Rule(rotation_prior, (_pose,)),
        f"PoseTranslationPrior{_n}D": Rule(translation_prior, (_pose,)),
        f"RangeFactor{_n}": Rule(distance, (_point, _point)),
        f"RangeFactor{_n}D": Rule(distance, (_pose, _point)),
        f"RangeFactorPose{_n}": Rule(distance, (_pose, _pose)),
        f"RangeFactorWithTransform{_n}D": Rule(distance_from_sensor, (_pose, _point)),
        f"RangeFactorWithTransformPose{_n}": Rule(distance_from_sensor, (_pose, _pose)),
        f"BearingRangeFactor{_n}D": Rule(bearing_range, (_pose, _point)),
        f"BearingRangeFactorPose{_n}": Rule(bearing_range, (_pose, _pose)),
    }
# By exact type: a subclass may have another error. An older GTSAM lacks some.
RULES: dict[type, Rule] = {
    getattr(gtsam, name): rule for name, rule in _BY_NAME.items() if hasattr(gtsam, name)
}
