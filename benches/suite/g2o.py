"""Reads a g2o file with its information matrices, for GTSAM and without cfgo's code."""

from pathlib import Path

import numpy as np
from problem import Array, Edge, Problem, from_quaternion


def _planar(angle: float) -> Array:
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def _pose(numbers: Array, dimension: int) -> tuple[Array, Array]:
    """The rotation and the translation at the start of a record's numbers."""
    if dimension == 2:
        return _planar(numbers[2]), numbers[:2]
    return from_quaternion(numbers[3:7] / np.linalg.norm(numbers[3:7]), 3), numbers[:3]


def _symmetric(numbers: Array, size: int) -> Array:
    """From the upper triangle at the end of a record's numbers."""
    upper = np.zeros((size, size))
    upper[np.triu_indices(size)] = numbers[-size * (size + 1) // 2 :]
    return upper + np.triu(upper, 1).T


def read(path: Path) -> Problem:
    """Ids must rise along the path. What has no vertex line starts where the edges first put it."""
    records = [fields for line in path.read_text().splitlines() if (fields := line.split())]
    problem = Problem(dimension=3 if any("SE3" in fields[0] for fields in records) else 2)
    ids = {int(field) for tag, *rest in records if tag.startswith("EDGE_SE") for field in rest[:2]}
    keys, count = {str(number): key for key, number in enumerate(sorted(ids))}, len(ids)
    poses: dict[int, tuple[Array, Array]] = {}
    landmarks: dict[str, int] = {}
    for tag, first, *rest in records:
        if tag in ("VERTEX_SE2", "VERTEX_SE3:QUAT"):
            poses[keys[first]] = _pose(np.array(rest, dtype=float), problem.dimension)
            continue
        numbers = np.array(rest[1:], dtype=float)
        if tag == "LANDMARK2":
            end = landmarks.setdefault(rest[0], count + len(landmarks))
            problem.edges.append(Edge(keys[first], end, 0, numbers[:2], information=_symmetric(numbers, 2)))
        elif tag in ("EDGE_SE2", "EDGE_SE3:QUAT"):
            rotation, shift = _pose(numbers, problem.dimension)
            information = _symmetric(numbers, 3 * problem.dimension - 3)
            problem.edges.append(
                Edge(keys[first], keys[rest[0]], 0, shift, rotation, information=information)
            )
        else:
            raise ValueError(f"the benchmark has no use for {tag}")

    poses.setdefault(0, (np.eye(problem.dimension), np.zeros(problem.dimension)))
    for edge in sorted(problem.edges, key=lambda edge: (edge.end, -edge.start)):
        if edge.end not in poses and edge.start in poses and edge.translation is not None:
            rotation, position = poses[edge.start]
            turned = rotation if edge.rotation is None else rotation @ edge.rotation
            poses[edge.end] = turned, position + rotation @ edge.translation
    problem.values.rotations = [poses[key][0] for key in range(count)]
    problem.values.points = [poses[key][1] for key in range(count + len(landmarks))]
    return problem
