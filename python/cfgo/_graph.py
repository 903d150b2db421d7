"""A graph that is built in Python, or read from a file."""

import os
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._native import Error, PointNoise, PoseNoise
from ._notes import tell
from ._values import row

Path: TypeAlias = str | os.PathLike[str]
# What the rotation block of a 3D matrix weighs in a file. The quaternion is g2o's choice.
RotationError: TypeAlias = Literal["angle", "quaternion"] | None


class Key(NamedTuple):
    """A pose or a landmark, from `Graph.pose` or `Graph.landmark`, or a point on a pose."""

    id: str
    is_pose: bool
    lever: tuple[float, ...] | None = None

    def offset(self, lever: ArrayLike) -> "Key":
        """The point at `lever` in this pose's own frame, such as an antenna."""
        return Key(self.id, self.is_pose, tuple(row(lever)))


class Graph:
    """Poses and landmarks, in 2 or 3 dimensions, and the measurements between them.

    A pose is `[x, y, yaw]` or `[x, y, z, qx, qy, qz, qw]`, in metres and radians. Noise is a standard
    deviation for each axis, or a covariance matrix, with translation first and then rotation. An infinite one
    leaves its axis free. Each `add_` method gives the index of its measurement, or raises `Error` and adds
    nothing. What is `trusted`, as odometry should be, is never rejected as an outlier.
    """

    def __init__(self, dimension: int) -> None:
        self._native = _native.Graph(dimension)

    @property
    def dimension(self) -> int:
        return self._native.sizes()[0]

    def pose(self, id: str | int) -> Key:
        """The pose with this id, which is added if it is new."""
        return self._declared(Key(str(id), True))

    def landmark(self, id: str | int) -> Key:
        """The landmark with this id, which is added if it is new."""
        return self._declared(Key(str(id), False))

    def add_between(
        self, start: Key, end: Key, pose: ArrayLike, noise: ArrayLike, *, trusted: bool = False
    ) -> int:
        """The pose of `end` in the frame of `start`. The noise is in the frame of the measured pose."""
        return self._native.add_between(_ends(start, end), row(pose), self._pose_noise(noise), trusted)

    def add_sighting(
        self, pose: Key, target: Key, position: ArrayLike, noise: ArrayLike, *, trusted: bool = False
    ) -> int:
        """The position of `target` in the frame of `pose`, which is that of the noise too."""
        return self._native.add_sighting(
            _ends(pose, target), row(position), self._point_noise(noise), trusted
        )

    def add_bearing_range(
        self,
        pose: Key,
        target: Key,
        position: ArrayLike,
        *,
        bearing_sigma: float,
        range_sigma: float,
        trusted: bool = False,
    ) -> int:
        """A sighting by a sensor that measures angles and a distance, whose error lies along an arc."""
        seen = np.array(row(position))
        distance = float(np.linalg.norm(seen))
        if not (0 < distance < np.inf and bearing_sigma > 0 and range_sigma > 0):
            raise Error("the range must be finite, and it and both standard deviations above zero")
        along = np.outer(seen / distance, seen / distance)
        across = np.eye(len(seen)) - along
        information = along / range_sigma / range_sigma + across / np.square(distance * bearing_sigma)
        noise = PointNoise(self.dimension, information.tolist(), False)
        return self._native.add_bearing_range(_ends(pose, target), row(seen), noise, trusted)

    def add_range(self, start: Key, end: Key, distance: float, sigma: float, *, trusted: bool = False) -> int:
        """The distance between two landmarks, poses or antennas."""
        return self._native.add_range(_ends(start, end), distance, sigma, trusted)

    def add_pose_prior(self, key: Key, pose: ArrayLike, noise: ArrayLike, *, trusted: bool = True) -> int:
        """A pose in the world frame. The noise is in the frame of the measured pose."""
        return self._native.add_pose_prior(checked(key), row(pose), self._pose_noise(noise), trusted)

    def add_point_prior(
        self, key: Key, position: ArrayLike, noise: ArrayLike, *, trusted: bool = True
    ) -> int:
        """The position of a landmark, a pose or an antenna in the world frame, such as a GNSS fix."""
        return self._native.add_point_prior(checked(key), row(position), self._point_noise(noise), trusted)

    def fix(self, key: Key, value: ArrayLike) -> None:
        """Holds a pose or a landmark at `value`, in the world frame."""
        self._native.set_value(checked(key), row(value), True)

    def write(self, path: Path, *, rotation_error: RotationError = None) -> None:
        """Writes `.cfgo`, which holds any graph exactly, or `.g2o` or `.pyfg`. It warns of what is lost."""
        tell(self._native.write(path, rotation_error))

    def __repr__(self) -> str:
        return "<cfgo.Graph in {}D: {} poses, {} landmarks, {} measurements>".format(*self._native.sizes())

    def _declared(self, key: Key) -> Key:
        self._native.declare(key)
        return key

    def _pose_noise(self, noise: ArrayLike) -> PoseNoise:
        return PoseNoise(self.dimension, _covariance(noise), True)

    def _point_noise(self, noise: ArrayLike) -> PointNoise:
        sigmas = np.full(self.dimension, noise) if np.ndim(noise) == 0 else noise
        return PointNoise(self.dimension, _covariance(sigmas), True)


def read(
    path: Path,
    *,
    noise: Literal["full", "isotropic"] = "full",
    matrices: Literal["information", "covariance", "sqrt-information"] | None = None,
    rotation_error: RotationError = None,
    skip_unknown: bool = False,
) -> Graph:
    """Reads a g2o, TORO, iSAM, pyfg or `.cfgo` file. The arguments are the flags of `cfgo check`.

    Adding to the graph drops the measurements that a `.cfgo` file marks as rejected.
    """
    graph = Graph(2)
    graph._native = _native.Graph.read(path, noise, matrices, rotation_error, skip_unknown)
    tell(graph._native.warnings())
    return graph


def checked(key: object) -> Key:
    if not isinstance(key, Key):
        raise TypeError(f"a key from graph.pose(id) or graph.landmark(id) is needed here, not {key!r}")
    return key


def _ends(start: Key, end: Key) -> tuple[Key, Key]:
    return checked(start), checked(end)


def _covariance(noise: ArrayLike) -> list[list[float]]:
    array = np.asarray(noise, dtype=float)
    if array.ndim not in (1, 2):
        raise Error("the noise must be a standard deviation for each axis, or a covariance matrix")
    return list((np.diag(array * np.abs(array)) if array.ndim == 1 else array).tolist())
