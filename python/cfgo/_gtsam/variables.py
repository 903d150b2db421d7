"""GTSAM's types of variable, as cfgo's poses and landmarks. A rotation is a pose whose position is free."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gtsam
import numpy as np

from .._values import Array


@dataclass(frozen=True, eq=False)
class Kind:
    name: str
    dimension: int
    numbers: Callable[[Any], list[float]]
    value: Callable[[list[float]], Any]
    # Where each of GTSAM's axes stands among ours. GTSAM puts a spatial rotation first.
    axes: tuple[int, ...]
    is_pose: bool = True

    def information(self, matrix: Array) -> list[list[float]]:
        """One of GTSAM's matrices over our axes. The frames are the same."""
        size = self.dimension * (self.dimension + 1) // 2 if self.is_pose else self.dimension
        ours = np.zeros((size, size))
        ours[np.ix_(self.axes, self.axes)] = matrix
        return list(ours.tolist())

    def covariance(self, matrix: Array, value: Any) -> Array:
        """One of ours, in the map frame, over GTSAM's axes in the variable's own frame."""
        if self.is_pose:
            turn, rotation = np.eye(len(matrix)), value.matrix()[: self.dimension, : self.dimension]
            for first in (0, 3)[: self.dimension - 1]:
                turn[first : first + self.dimension, first : first + self.dimension] = rotation
            matrix = turn.T @ matrix @ turn
        return matrix[np.ix_(self.axes, self.axes)]


def _quaternion(rotation: Any) -> list[float]:
    return list(rotation.toQuaternion().coeffs().tolist())


def _rotation(pose: list[float]) -> gtsam.Rot3:
    return gtsam.Rot3.Quaternion(pose[6], *pose[3:6])


POSE2 = Kind("Pose2", 2, lambda p: [p.x(), p.y(), p.theta()], lambda p: gtsam.Pose2(*p), (0, 1, 2))
POSE3 = Kind(
    "Pose3",
    3,
    lambda p: p.translation().tolist() + _quaternion(p.rotation()),
    lambda p: gtsam.Pose3(_rotation(p), np.array(p[:3])),
    (3, 4, 5, 0, 1, 2),
)
ROT2 = Kind("Rot2", 2, lambda r: [0.0, 0.0, r.theta()], lambda p: gtsam.Rot2(p[2]), (2,))
ROT3 = Kind("Rot3", 3, lambda r: [0.0, 0.0, 0.0, *_quaternion(r)], _rotation, (3, 4, 5))
POINT2 = Kind("Point2", 2, np.ndarray.tolist, np.array, (0, 1), is_pose=False)
POINT3 = Kind("Point3", 3, np.ndarray.tolist, np.array, (0, 1, 2), is_pose=False)
POINTS = {2: POINT2, 3: POINT3}
ROTATIONS = {2: ROT2, 3: ROT3}
