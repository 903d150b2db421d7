"""Runs one of GTSAM's solvers on one graph, on one core and under caps, and prints the result as JSON.

    python peers.py {lm,staircase,isam2,gnc} GRAPH.cfgo SECONDS GIGABYTES
    python peers.py full GRAPH.g2o SECONDS GIGABYTES

GTSAM gets the same isotropic weights as cfgo, or under `full` the file's matrices, and starts from the values
in the file. Building its graph is not timed. Past the cap on time, SIGALRM ends the process.
"""

import json
import os
import resource
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import g2o
import gtsam
import numpy as np
from problem import Array, Edge, Estimate, Problem, read

POSES_PER_CYCLE = 10
# The first penalty of the staircase's augmented Lagrangian. GTSAM's default is 10.
FIRST_PENALTY = 1e5
Result = dict[str, Any]


class Model:
    """A problem in GTSAM's usual terms. A variable's key is its place in the problem."""

    def __init__(self, problem: Problem, cap_seconds: float) -> None:
        self.problem = problem
        self.planar = problem.dimension == 2
        self.cap_seconds = cap_seconds

    def timed(self, work: Callable[[], Any]) -> tuple[Any, float]:
        signal.setitimer(signal.ITIMER_REAL, self.cap_seconds)
        start = time.process_time()
        result = work()
        seconds = time.process_time() - start
        signal.setitimer(signal.ITIMER_REAL, 0)
        return result, seconds

    def rotation(self, matrix: Array) -> Any:
        return gtsam.Rot2.fromCosSin(matrix[0, 0], matrix[1, 0]) if self.planar else gtsam.Rot3(matrix)

    def pose(self, rotation: Array, position: Array) -> Any:
        return (gtsam.Pose2 if self.planar else gtsam.Pose3)(self.rotation(rotation), position)

    def pose_at(self, values: Any, key: int) -> Any:
        return values.atPose2(key) if self.planar else values.atPose3(key)

    def start(self, key: int) -> Any:
        values = self.problem.values
        return self.pose(values.rotations[key], values.points[key])

    def anchor(self) -> Any:
        noise = gtsam.noiseModel.Isotropic.Sigma(3 if self.planar else 6, 1e-3)
        return (gtsam.PriorFactorPose2 if self.planar else gtsam.PriorFactorPose3)(0, self.start(0), noise)

    def factor(self, edge: Edge) -> Any:
        if edge.translation is None:
            kinds = ("RangeFactorPose2", "RangeFactorPose3", "RangeFactor2D", "RangeFactor3D")
            kind = getattr(gtsam, kinds[2 * (edge.end >= self.problem.poses) + (not self.planar)])
            return kind(
                edge.start, edge.end, edge.distance, gtsam.noiseModel.Isotropic.Precision(1, edge.weight)
            )
        if edge.rotation is None:
            # GTSAM sees a point by bearing and range. These weights agree with ours to first order.
            distance = max(float(np.linalg.norm(edge.translation)), 1e-6)
            if edge.information is None:
                precisions = [edge.weight * distance**2] * (self.problem.dimension - 1) + [edge.weight]
                noise: Any = gtsam.noiseModel.Diagonal.Precisions(np.array(precisions))
            else:
                x, y = edge.translation
                by_polar = np.array([[-y, x / distance], [x, y / distance]])
                noise = gtsam.noiseModel.Gaussian.Information(by_polar.T @ edge.information @ by_polar)
            bearing: Any = (gtsam.Rot2.relativeBearing if self.planar else gtsam.Unit3)(edge.translation)
            kind = gtsam.BearingRangeFactor2D if self.planar else gtsam.BearingRangeFactor3D
            return kind(edge.start, edge.end, bearing, distance, noise)
        if edge.information is None:
            turning, moving = 2 * edge.rotation_weight, edge.weight
            precisions = [moving, moving, turning] if self.planar else [turning] * 3 + [moving] * 3
            noise = gtsam.noiseModel.Diagonal.Precisions(np.array(precisions))
        else:
            # In space, GTSAM puts the rotation first.
            noise = gtsam.noiseModel.Gaussian.Information(np.roll(edge.information, 3, axis=(0, 1)))
        kind = gtsam.BetweenFactorPose2 if self.planar else gtsam.BetweenFactorPose3
        return kind(edge.start, edge.end, self.pose(edge.rotation, edge.translation), noise)

    def batch(self) -> tuple[Any, Any]:
        """The graph, with the edges in their order and then the anchor, and the start."""
        graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        for edge in self.problem.edges:
            graph.add(self.factor(edge))
        graph.add(self.anchor())
        for key, point in enumerate(self.problem.values.points):
            if key < self.problem.poses:
                values.insert(key, self.start(key))
            else:
                values.insert(key, point)
        return graph, values

    def estimate(self, values: Any) -> Estimate:
        poses = [self.pose_at(values, key) for key in range(self.problem.poses)]
        point_at = values.atPoint2 if self.planar else values.atPoint3
        landmarks = [point_at(key) for key in range(self.problem.poses, len(self.problem.values.points))]
        points = [pose.translation() for pose in poses] + landmarks
        return Estimate([pose.rotation().matrix() for pose in poses], points)


def levenberg_marquardt(model: Model) -> Result:
    graph, start = model.batch()
    runs: list[tuple[Any, float]] = []
    while len(runs) < 3 and sum(seconds for _, seconds in runs) < 1:
        runs.append(model.timed(lambda: gtsam.LevenbergMarquardtOptimizer(graph, start).optimize()))
    seconds = float(np.median([seconds for _, seconds in runs]))
    if model.problem.edges[0].information is not None:
        return {"seconds": seconds, "objective": 2 * graph.error(runs[0][0])}
    return {"seconds": seconds, "objective": model.problem.objective(model.estimate(runs[0][0]))}


def graduated_non_convexity(model: Model) -> Result:
    graph, start = model.batch()
    edges = model.problem.edges
    parameters = gtsam.GncLMParams()
    parameters.setLossType(gtsam.GncLossType.TLS)
    parameters.setKnownInliers([index for index, edge in enumerate(edges) if edge.trusted] + [len(edges)])
    optimizer = gtsam.GncLMOptimizer(graph, start, parameters)
    optimizer.setInlierCostThresholdsAtProbability(0.999)
    values, seconds = model.timed(optimizer.optimize)
    is_kept = optimizer.getWeights()[: len(edges)] >= 0.5
    kept = [edge for edge, keep in zip(edges, is_kept, strict=True) if keep]
    objective = model.problem.objective(model.estimate(values), kept)
    return {"seconds": seconds, "objective": objective, "rejected": np.flatnonzero(~is_kept).tolist()}


def isam2(model: Model) -> Result:
    """A pose graph of one robot. A cycle is the update, and the estimate of every pose."""
    problem, solver, estimate = model.problem, gtsam.ISAM2(), gtsam.Values()
    arrivals: list[list[Edge]] = [[] for _ in range(0, problem.poses, POSES_PER_CYCLE)]
    for edge in problem.edges:
        arrivals[max(edge.start, edge.end) // POSES_PER_CYCLE].append(edge)
    milliseconds = []
    for cycle, edges in enumerate(arrivals):
        graph, values, first = gtsam.NonlinearFactorGraph(), gtsam.Values(), cycle * POSES_PER_CYCLE
        for factor in [model.factor(edge) for edge in edges] + ([model.anchor()] if cycle == 0 else []):
            graph.add(factor)
        latest = model.pose_at(estimate, first - 1) if cycle else model.start(0)
        map_from_odom = latest.compose(model.start(max(first - 1, 0)).inverse())
        for key in range(first, min(first + POSES_PER_CYCLE, problem.poses)):
            values.insert(key, map_from_odom.compose(model.start(key)))
        start = time.perf_counter()
        solver.update(graph, values)
        estimate = solver.calculateEstimate()
        milliseconds.append(1e3 * (time.perf_counter() - start))
    p50, p95, worst = np.percentile(milliseconds, [50, 95, 100], method="inverted_cdf")
    objective = problem.objective(model.estimate(estimate))
    return {"cycle_ms": {"p50": p50, "p95": p95, "max": worst}, "objective": objective}


def staircase(model: Model) -> Result:
    """Its factors take a rotation transposed, a point as a row, and a planar bearing as a rotation."""
    problem, size = model.problem, model.problem.dimension
    graph, start = gtsam.NonlinearFactorGraph(), gtsam.Values()
    rotation, point, bearing = gtsam.symbol_shorthand.R, gtsam.symbol_shorthand.T, gtsam.symbol_shorthand.U
    for key, matrix in enumerate(problem.values.rotations):
        start.insert(rotation(key), np.asfortranarray(matrix.T))
    for key, position in enumerate(problem.values.points):
        start.insert(point(key), position.reshape(1, size))
    for index, edge in enumerate(problem.edges):
        ends = point(edge.start), point(edge.end)
        if edge.translation is None:
            offset = problem.values.points[edge.end] - problem.values.points[edge.start] + 1e-9
            unit = offset / np.linalg.norm(offset)
            start.insert(bearing(index), np.array([unit, [-unit[1], unit[0]]] if model.planar else [unit]))
            kind = getattr(gtsam, f"QuadraticRangeFactor{size}")
            graph.add(kind(*ends, bearing(index), edge.distance, edge.weight))
            continue
        kind = getattr(gtsam, f"RelativeTranslationFactor{size}")
        graph.add(kind(rotation(edge.start), *ends, edge.translation, edge.weight))
        if edge.rotation is not None:
            noise = gtsam.noiseModel.Isotropic.Precision(size * size, edge.rotation_weight)
            kind = getattr(gtsam, f"FrobeniusBetweenFactorRot{size}")
            graph.add(kind(rotation(edge.start), rotation(edge.end), model.rotation(edge.rotation), noise))
    parameters = gtsam.RiemannianStaircaseParams()
    parameters.pMin, parameters.pMax = size, size + 10
    lagrangian = parameters.getAlmParams()
    lagrangian.bclInitialPenalty = FIRST_PENALTY
    parameters.setAlmParams(lagrangian)
    result, seconds = model.timed(
        lambda: gtsam.RiemannianStaircaseOptimizer(graph, start, parameters).optimize()
    )
    # It rounds only what it has certified.
    values = result.roundedValues() if result.hasRoundedSolution() else result.values
    rotations = [values.atMatrix(rotation(key)).T for key in range(problem.poses)]
    points = [values.atMatrix(point(key)).ravel() for key in range(len(problem.values.points))]
    objective = problem.objective(_proper(_projected(Estimate(rotations, points), size)))
    return {"seconds": seconds, "objective": objective, "certified": result.certified}


def _projected(lifted: Estimate, size: int) -> Estimate:
    """Onto the `size` directions that hold most of the rotations."""
    basis = np.linalg.svd(np.hstack(lifted.rotations), full_matrices=False)[0][:, :size].T
    return Estimate(
        [basis @ rotation for rotation in lifted.rotations], [basis @ point for point in lifted.points]
    )


def _proper(estimate: Estimate) -> Estimate:
    """Mirrors the map if most rotations are reflections, and takes the nearest rotation to each."""
    mirror = np.eye(len(estimate.points[0]))
    mirror[-1, -1] = 1 if np.median(np.linalg.det(estimate.rotations)) > 0 else -1
    left, _, right = np.linalg.svd(mirror @ np.array(estimate.rotations))
    left[:, :, -1] *= np.linalg.det(left @ right)[:, None]
    return Estimate(list(left @ right), [mirror @ point for point in estimate.points])


def main() -> None:
    method, path, seconds, gigabytes = sys.argv[1:]
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    resource.setrlimit(resource.RLIMIT_AS, (int(float(gigabytes) * 2**30),) * 2)
    solvers = {
        "lm": levenberg_marquardt,
        "full": levenberg_marquardt,
        "staircase": staircase,
        "isam2": isam2,
        "gnc": graduated_non_convexity,
    }
    try:
        problem = (g2o.read if method == "full" else read)(Path(path))
        result = solvers[method](Model(problem, float(seconds)))
    except MemoryError:
        result = {"failure": f"over {gigabytes} GB"}
    print(json.dumps(result))


if __name__ == "__main__":
    main()
