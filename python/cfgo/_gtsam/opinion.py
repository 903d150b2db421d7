"""Holds a result against GTSAM's own cost, which is ours only to second order in the errors.

GTSAM's optimiser runs only where its `error` at the maps as they are speaks against the result.
"""

from collections.abc import Iterable
from functools import cache
from typing import Any, Literal

import gtsam

from .._results import CheckResult
from .translation import Translation

# As in `cfgo check`, a map must cost this share more than another to be worse, beyond so much rounding.
WORSE, ROUNDING = 1e-3, 1e-6
# Optimal values that differ by more than this share are those of different problems.
ANOTHER_COST = 0.1
# GTSAM was not done with a map from which its first step gains this share.
UNDER_WAY = 1e-2
# It is done once a step gains less than this share.
AT_REST = 1e-6
MAX_STEPS = 100


class Descent:
    """GTSAM's Levenberg-Marquardt, a step at a time, so that Ctrl-C is heard."""

    def __init__(self, graph: gtsam.NonlinearFactorGraph, values: gtsam.Values) -> None:
        measured = gtsam.Values(values)
        if values.size() > graph.keys().size():
            for key in set(values.keys()) - set(graph.keyVector()):
                measured.erase(key)
        parameters = gtsam.LevenbergMarquardtParams()
        parameters.setRelativeErrorTol(AT_REST)
        self._optimiser = gtsam.LevenbergMarquardtOptimizer(graph, measured, parameters)

    @property
    def error(self) -> float:
        return float(self._optimiser.error())

    def gains(self, share: float) -> bool:
        before = self.error
        self._optimiser.iterate()
        return before - self.error > share * before

    def comes_to_rest(self) -> bool:
        return not all(self.gains(AT_REST) for _ in range(MAX_STEPS))


class Opinion:
    def __init__(self, translation: Translation, rejected: Iterable[int]) -> None:
        factors, kernels, left_out = translation.factors, translation.kernels, set(rejected)
        self.error = cache(gtsam.NonlinearFactorGraph.error)
        # What the caller's optimiser descends on, and what cfgo's certificate is about.
        self._own = self._kept = translation.graph
        if left_out or kernels:
            self._own = _graph(one for at, one in factors.items() if at in kernels or at not in left_out)
            kept = ((one, kernels.get(at)) for at, one in factors.items() if at not in left_out)
            self._kept = _graph(
                one if model is None else one.cloneWithNewNoiseModel(model) for one, model in kept
            )

    def of_cost(self, best: gtsam.Values, objective: float, given: gtsam.Values | None = None) -> str | None:
        """A warning if GTSAM's least chi-square around our best map is far from our `objective`."""
        chi_square = 2 * min(self.error(self._kept, values) for values in (best, given) if values is not None)
        if _differ(chi_square, objective):
            descent = Descent(self._kept, best)
            descent.comes_to_rest()
            chi_square = min(chi_square, 2 * descent.error)
        if not _differ(chi_square, objective):
            return None
        return (
            f"the proof is about cfgo's cost, and says little here about GTSAM's: that comes to a "
            f"chi-square of {chi_square:.6g}, against {objective:.6g}. The two agree only for small errors"
        )

    def of_verdict(
        self, result: CheckResult, given: gtsam.Values
    ) -> tuple[Literal["wrong_basin", "unknown"], str] | None:
        """Another verdict and its reason, if GTSAM does not bear out that of `result`."""
        is_condemned = result.verdict == "wrong_basin"
        if is_condemned or _is_worse(self.error(self._own, given), self.error(self._own, result.values)):
            theirs = Descent(self._own, given)
            if is_condemned or not theirs.gains(UNDER_WAY):
                ours = Descent(self._own, result.values)
                has_ended, _ = theirs.comes_to_rest(), ours.comes_to_rest()
                errors = (
                    f"an error of {theirs.error:.6g} from the given map, and {ours.error:.6g} from cfgo's"
                )
                if not _is_worse(theirs.error, ours.error):
                    if is_condemned:
                        return (
                            "unknown",
                            f"cfgo's cost prefers another map, but GTSAM's does not: it reaches {errors}",
                        )
                elif is_condemned:
                    return None
                elif has_ended:
                    return "wrong_basin", f"GTSAM's optimiser is caught: it ends at {errors}"
                elif result.verdict != "unknown":
                    return (
                        "unknown",
                        f"GTSAM's optimiser does not settle: in {MAX_STEPS} steps it reaches {errors}",
                    )
        is_accepted = result.verdict in ("optimal", "same_basin")
        doubt = is_accepted and self.of_cost(result.values, result.best_objective, given)
        return ("unknown", doubt) if doubt else None


def _graph(factors: Iterable[Any]) -> gtsam.NonlinearFactorGraph:
    graph = gtsam.NonlinearFactorGraph()
    for factor in factors:
        graph.add(factor)
    return graph


def _is_worse(error: float, other: float) -> bool:
    return error > other * (1 + WORSE) + ROUNDING


def _differ(one: float, other: float) -> bool:
    return not abs(one - other) <= ANOTHER_COST * max(one, other) + ROUNDING
