"""Solves and checks GTSAM's graphs. Only a caller who has one imports this, and with it GTSAM."""

from typing import Any

import gtsam

from .. import _native
from .._results import CheckResult, Result
from .opinion import Opinion
from .translation import Translation

KERNELS_REPLACED = (
    "the robust kernels were replaced by rejecting outliers, so the result is about the factors that were "
    "kept, at their full weight. Odometry is never rejected"
)


def solve(graph: Any, options: _native.Options, reject_outliers: bool) -> Result:
    translation = Translation(graph, None, reject_outliers)
    result = Result(_native.solve(translation.native, options))
    _restate(result, translation)
    opinion = Opinion(translation, result.rejected)
    result.gtsam_error = opinion.error(graph, result.values)
    result._lines["GTSAM error"] = f"{result.gtsam_error:.9g}"
    if doubt := opinion.of_cost(result.values, result.objective):
        result.warnings.append(doubt)
        result._remark = "GTSAM's cost differs"
    return result


def check(graph: Any, values: object, options: _native.Options, reject_outliers: bool) -> CheckResult:
    if not isinstance(values, gtsam.Values):
        raise TypeError(f"a GTSAM graph takes gtsam.Values, not {type(values).__qualname__}")
    translation = Translation(graph, values, reject_outliers)
    result = CheckResult(_native.check(translation.native, None, options))
    _restate(result, translation)
    result.strained = [translation.indices[index] for index in result.strained]
    if result.strained:
        result._lines["most strain"] = f"factors {', '.join(map(str, result.strained))}"
    opinion = Opinion(translation, result.rejected)
    result.gtsam_error = opinion.error(graph, values)
    result.best_gtsam_error = opinion.error(graph, result.values)
    result._lines["GTSAM error"] = (
        f"{result.gtsam_error:.9g} as given, {result.best_gtsam_error:.9g} at the best map"
    )
    if overruled := opinion.of_verdict(result, values):
        result.verdict, reason = overruled
        result.warnings.append(reason)
        result._lines["verdict"] = f"{result.verdict}: see the last warning"
        result._remark = f"the map as given: {result.verdict.replace('_', ' ')}"
    return result


def _restate(result: Result, translation: Translation) -> None:
    """Puts the result in GTSAM's types, keys and indices."""
    result._frontend = translation
    result.values = translation.values(result.values)
    result.rejected = [translation.indices[index] for index in result.rejected]
    if result.rejected:
        result._lines["rejected"] = f"{len(result.rejected)}, whose indices are in `rejected`"
    result.warnings = [translation.in_words(text) for text in result.warnings]
    if unmeasured := result.values.size() - result.poses - result.landmarks:
        result.warnings.append(f"no factor measures {unmeasured} of the values, which are left as they were")
    if translation.kernels:
        result.warnings.append(KERNELS_REPLACED)
