"""Odometry against the solved map: the picture, and the error of each."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from geometry_msgs.msg import Point
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray
from visualization_msgs.msg import Marker, MarkerArray

Array = NDArray[np.float64]


@dataclass
class Track:
    """Positions in time: seconds, and one row of x, y, z for each."""

    seconds: Array
    positions: Array

    @staticmethod
    def of(stamped: list[tuple[int, Point]]) -> "Track":
        stamped = sorted(stamped, key=lambda entry: entry[0])
        return Track(np.array([stamp / 1e9 for stamp, _ in stamped]), rows([point for _, point in stamped]))

    def at(self, seconds: Array) -> Array:
        return np.column_stack([np.interp(seconds, self.seconds, axis) for axis in self.positions.T])


@dataclass
class Robot:
    odometry: Track
    solved: Track
    truth: Track | None


def rows(points: list[Point]) -> Array:
    return np.array([[point.x, point.y, point.z] for point in points]).reshape(-1, 3)


def errors(robots: list[Robot]) -> tuple[float, float] | None:
    """The RMS distance to the truth at the keyframes, with no alignment: of odometry, and of the map."""
    odometry, solved = [], []
    for robot in robots:
        if robot.truth is None:
            return None
        truth = robot.truth.at(robot.solved.seconds)
        odometry.append(robot.odometry.at(robot.solved.seconds) - truth)
        solved.append(robot.solved.positions - truth)
    return root_mean_square(odometry), root_mean_square(solved)


def root_mean_square(offsets: list[Array]) -> float:
    return float(np.sqrt(np.mean(np.sum(np.vstack(offsets) ** 2, axis=1))))


def draw(path: Path, robots: list[Robot], markers: MarkerArray, caption: str) -> None:
    figure = Figure(figsize=(11, 6.4), dpi=100, layout="compressed")
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    titles = ["Odometry alone", "Solved by cfgo"]
    if found := errors(robots):
        titles = [f"{title}: {error:.2f} m RMS error" for title, error in zip(titles, found, strict=True)]
    for robot in robots:
        for axes in (left, right):
            draw_track(axes, robot.truth, "truth", "0.8", 4.0)
        draw_track(left, robot.odometry, "odometry", "tab:orange", 1.2)
        draw_track(right, robot.solved, "solved path", "tab:blue", 1.2)
    draw_markers(right, markers)
    for axes, title in zip((left, right), titles, strict=True):
        axes.set(title=title, xlabel="x [m]", aspect="equal")
    left.set_ylabel("y [m]")
    legend = {
        line.get_label(): line for axes in (left, right) for line in axes.get_legend_handles_labels()[0]
    }
    figure.legend(
        legend.values(), legend.keys(), loc="outside lower center", ncols=len(legend), frameon=False
    )
    figure.suptitle(caption, fontsize="medium")
    figure.savefig(path, bbox_inches="tight")


def draw_track(axes: Axes, track: Track | None, label: str, colour: str, width: float) -> None:
    if track is not None:
        axes.plot(track.positions[:, 0], track.positions[:, 1], label=label, color=colour, linewidth=width)


def draw_markers(axes: Axes, markers: MarkerArray) -> None:
    points = {each.ns: rows(each.points)[:, :2] for each in markers.markers if each.action == Marker.ADD}
    for name, label, colour in [
        ("loop_closures", "loop closure", "tab:green"),
        ("rejected", "rejected", "red"),
    ]:
        if name in points:
            segments = list(points[name].reshape(-1, 2, 2))
            axes.add_collection(LineCollection(segments, label=label, color=colour, linewidth=0.6, alpha=0.7))
    if "landmarks" in points:
        x, y = points["landmarks"].T
        axes.scatter(x, y, s=18, marker="^", color="black", label="landmark or beacon", zorder=3)
