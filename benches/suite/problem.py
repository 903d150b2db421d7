"""A graph as arrays, read from cfgo's own format, and its objective.

Every solver's answer is scored here, by the same formula and without cfgo's code.
"""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass
class Edge:
    """A relative pose, or a sighting (with no rotation), or a range (with a distance alone)."""

    start: int
    end: int
    weight: float
    translation: Array | None = None
    rotation: Array | None = None
    rotation_weight: float = 0.0
    distance: float = 0.0
    trusted: bool = False
    information: Array | None = None
    """In g2o's order, in place of the weights. Only GTSAM uses it."""


@dataclass
class Estimate:
    """A rotation for each pose, and a point for each pose and then each landmark."""

    rotations: list[Array] = field(default_factory=list)
    points: list[Array] = field(default_factory=list)


@dataclass
class Problem:
    dimension: int = 2
    edges: list[Edge] = field(default_factory=list)
    values: Estimate = field(default_factory=Estimate)
    """The values in the file."""

    @property
    def poses(self) -> int:
        return len(self.values.rotations)

    def objective(self, estimate: Estimate, edges: list[Edge] | None = None) -> float:
        total = 0.0
        for edge in self.edges if edges is None else edges:
            offset = estimate.points[edge.end] - estimate.points[edge.start]
            if edge.translation is None:
                total += edge.weight * (float(np.linalg.norm(offset)) - edge.distance) ** 2
                continue
            rotation = estimate.rotations[edge.start]
            total += edge.weight * _squared(offset - rotation @ edge.translation)
            if edge.rotation is not None:
                total += edge.rotation_weight * _squared(
                    estimate.rotations[edge.end] - rotation @ edge.rotation
                )
        return total


def _squared(residual: Array) -> float:
    return float(np.vdot(residual, residual))


def from_quaternion(quaternion: Array, dimension: int) -> Array:
    x, y, z, w = quaternion
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    rotation: Array = np.eye(3) + 2 * w * cross + 2 * cross @ cross
    return rotation[:dimension, :dimension]


def read(path: Path) -> Problem:
    """Reads a `.cfgo` file that has a value for every variable, and no priors or sensor offsets."""
    problem = Problem()
    places: dict[tuple[str, str], int] = {}
    for line in path.read_text().splitlines():
        fields = line.split()
        if fields[0] == "cfgo":
            problem.dimension = 2 if fields[2] == "planar" else 3
        elif fields[0] in ("pose", "landmark"):
            places[fields[0], fields[1]] = len(places)
            numbers = np.array(fields[5 if fields[0] == "pose" else 3 :], dtype=float)
            problem.values.points.append(numbers[: problem.dimension])
            if fields[0] == "pose":
                problem.values.rotations.append(from_quaternion(numbers[3:], problem.dimension))
        elif fields[0] != "end":
            problem.edges.append(_edge(fields, places, problem.dimension))
    return problem


def _edge(fields: list[str], places: dict[tuple[str, str], int], dimension: int) -> Edge:
    kind, standing, *rest = fields

    def take(count: int) -> Array:
        return np.array([float(rest.pop(0)) for _ in range(count)])

    def no_offset() -> None:
        if take(3).any():
            raise ValueError("the benchmark has no use for sensor offsets")

    def site() -> int:
        variable, name = rest.pop(0), rest.pop(0)
        if variable == "pose":
            no_offset()
        return places[variable, name]

    if kind == "between":
        start, end = places["pose", rest.pop(0)], places["pose", rest.pop(0)]
        translation, rotation = take(3)[:dimension], from_quaternion(take(4), dimension)
        no_offset()
        tau, kappa = take(2)
        return Edge(start, end, tau, translation, rotation, kappa, trusted=standing == "trusted")
    if kind == "sighting":
        start, end, translation = places["pose", rest.pop(0)], site(), take(3)[:dimension]
        return Edge(start, end, take(1)[0], translation)
    if kind == "range":
        start, end, (distance, weight) = site(), site(), take(2)
        return Edge(start, end, weight, distance=distance)
    raise ValueError(f"the benchmark has no use for a {kind}")
