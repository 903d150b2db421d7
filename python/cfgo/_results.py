"""What `solve`, `check` and `replay` give."""

import json
import pathlib
import re
import tempfile
from functools import cached_property
from typing import Any, Literal

import numpy as np

from . import _native
from ._graph import Key, Path, RotationError, checked
from ._notes import tell
from ._values import Array, Table, Values

# The width of a map in a notebook, in CSS pixels.
PICTURE_WIDTH = 1000


class Frontend:
    """The caller's names and conventions, here those of `Graph`."""

    def variable(self, key: Any) -> Key:
        return checked(key)

    def covariance(self, key: Any, matrix: Array, values: Any) -> Array:
        return matrix

    def in_words(self, text: str) -> str:
        return text


class Result:
    """A map with its certificate. The attributes are the names of `cfgo solve --json`, and these:

    `values` is the map: a `gtsam.Values` for a GTSAM graph, and else `Values`. `rejected` has the lines of a
    file, or else the indices of factors. `gtsam_error` is GTSAM's own `error`, half its chi-square, at the
    map that `objective` is of.
    """

    status: Literal["optimal", "bounded", "unverified"]
    objective: float
    lower_bound: float
    relative_gap: float
    warnings: list[str]
    rejected: list[int]
    poses: int
    landmarks: int
    measurements: int
    dimension: int
    components: int
    level: int
    iterations: int
    factorisations: int
    solve_seconds: float
    factorisation_seconds: float
    values: Any
    gtsam_error: float | None = None

    def __init__(self, outcome: _native.Outcome) -> None:
        vars(self).update(json.loads(outcome.json()))
        poses = Table(*outcome.poses(), 3 if self.dimension == 2 else 7)
        self.values = Values(poses, Table(*outcome.landmarks(), self.dimension))
        self._outcome, self._frontend = outcome, Frontend()
        # Lines of the summary that are added or replaced, by label; and a caveat for the picture.
        self._lines: dict[str, str] = {}
        self._remark = ""

    def covariance(self, key: Key | int) -> Array | None:
        """The marginal covariance of a pose or a landmark, or None where the data does not determine it.

        It is in the map frame, with translation first. For a GTSAM graph it is as `gtsam.Marginals` has it.
        """
        matrix = self._outcome.covariance(self._frontend.variable(key))
        return None if matrix is None else self._frontend.covariance(key, np.array(matrix), self.values)

    def radius(self, key: Key | int) -> float | None:
        """Every map that fits about as well has this pose or landmark within so many metres of `values`.

        Even with the right noise, about one point in a hundred can truly lie outside. None if not proven.
        """
        return self._outcome.radius(self._frontend.variable(key))

    @cached_property
    def proven_radius(self) -> float | None:
        """The largest `radius`, or None unless all have one. It takes long on a large map."""
        return self._outcome.largest_radius()

    def write(self, path: Path, *, rotation_error: RotationError = None) -> None:
        """Writes the map as `.cfgo`, `.g2o`, `.pyfg`, `.tum` or `.json`. It warns of what is lost."""
        tell(self._outcome.write(path, rotation_error))

    def plot(self, path: Path) -> None:
        """Draws the map as `.png` or `.svg`. A notebook shows the same."""
        self._outcome.plot(path, self._remark, "verdict" not in self._lines)

    def __repr__(self) -> str:
        lines = dict(re.findall(r"^(\S.{11}) (.*(?:\n .*)*)", self._outcome.summary(), re.MULTILINE))
        lines |= {f"{label:12}": text for label, text in self._lines.items()}
        shown = [f"{label} {text}" for label, text in lines.items()]
        return self._frontend.in_words("\n".join(shown + [f"warning      {text}" for text in self.warnings]))

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        with tempfile.TemporaryDirectory() as folder:
            self.plot(path := pathlib.Path(folder, "map.png"))
            return path.read_bytes(), {"width": PICTURE_WIDTH}


class CheckResult(Result):
    """The judgement of a map, under the names of `cfgo check --json`.

    `status`, `objective`, `relative_gap` and `gtsam_error` are of the map as given. `values`, what starts
    with `best_`, and what the methods give are of the best map that cfgo finds.
    """

    verdict: Literal["optimal", "same_basin", "wrong_basin", "unknown"]
    descended_objective: float
    best_objective: float
    best_status: Literal["optimal", "bounded", "unverified"]
    difference: dict[str, Any]
    strained: list[int]
    best_gtsam_error: float | None = None


class ReplayResult(Result):
    """The map of a bag, and what is wrong with the robot, under the names of `cfgo replay --json`."""

    findings: list[dict[str, Any]]
    fit: str
    sensors: list[dict[str, Any]]
    calibration: dict[str, Any]
    rejections: list[dict[str, Any]]
    cycles: int
    dropped: int
    folded: int
    bag_seconds: float
    replay_seconds: float

    def __init__(self, outcome: _native.Outcome, title: str) -> None:
        super().__init__(outcome)
        self._title = title
        self._remark = "" if self.fit == "good" else f"fit: {self.fit}"

    def write_params(self, path: Path) -> None:
        """Writes the parameters that were given, with those that mend the findings, as `.yaml`."""
        tell(self._outcome.write_params(path))

    def write_report(self, path: Path) -> None:
        """Writes one `.html` page with the findings, the map and each sensor's residuals."""
        causes = tuple(finding["cause"] for finding in self.findings)
        others = [text for text in self.warnings if not any(cause in text for cause in causes)]
        self._outcome.write_report(path, self._title, others)
