"""A GTSAM graph as one of ours, whole or not at all, and the way back for what is found."""

import re
from collections import Counter
from typing import Any

import gtsam
from gtsam import noiseModel

from .. import _native
from .._graph import Key
from .._native import Error
from .._results import Frontend
from .._values import Array, Values
from . import factors
from .factors import RULES, Reading
from .variables import Kind

KERNEL = (
    "it has a robust kernel, whose optimum cannot be proven. With reject_outliers=True, cfgo rejects the "
    "outliers and certifies the rest"
)
CONSTRAINT = "it has a standard deviation of zero, which only a prior can have, and only on all of its axes"
# Below this standard deviation GTSAM makes a noise model a constraint.
HELD = 1e-8


class Translation(Frontend):
    def __init__(
        self, graph: gtsam.NonlinearFactorGraph, given: gtsam.Values | None, reject_outliers: bool
    ) -> None:
        # GTSAM leaves None in the place of a factor that was removed.
        self.factors: dict[int, Any] = {
            at: one for at in range(graph.size()) if (one := graph.at(at)) is not None
        }
        self.graph, self._given = graph, given
        self._refuse_unknown_factors()
        keys = {index: factor.keys() for index, factor in self.factors.items()}
        self._kinds = self._find_kinds(keys)
        self._keys = {key: Key(str(key), kind.is_pose) for key, kind in sorted(self._kinds.items())}
        self._fixed: dict[int, list[float]] = {}
        models = {index: factor.noiseModel() for index, factor in self.factors.items()}
        # The Gaussian within each robust kernel.
        self.kernels = {at: model.noise() for at, model in models.items() if type(model) is noiseModel.Robust}
        if self.kernels and not reject_outliers:
            raise self._blame(next(iter(self.kernels)), KERNEL)

        self.native = _native.Graph(next(iter(self._kinds.values())).dimension)
        for key in self._keys:
            self._declare(key)
        # GTSAM's index of each of our factors.
        self.indices: list[int] = []
        for index, model in (models | self.kernels).items():
            try:
                self._add(index, keys[index], model)
            except ValueError as cause:
                raise self._blame(index, cause) from None

    def values(self, found: Values) -> gtsam.Values:
        """The map, with what was given for the keys that no factor has."""
        values = gtsam.Values()
        for key, (name, is_pose, _) in self._keys.items():
            numbers = (found.poses if is_pose else found.landmarks)[name].tolist()
            values.insert(key, self._kinds[key].value(numbers))
        if self._given is not None and self._given.size() > values.size():
            others = gtsam.Values(self._given)
            for key in self._keys:
                others.erase(key)
            values.insert(others)
        return values

    def variable(self, key: Any) -> Key:
        if key not in self._keys:
            raise Error(f"the graph has no key {key!r}")
        return self._keys[key]

    def covariance(self, key: Any, matrix: Array, values: Any) -> Array:
        return self._kinds[key].covariance(matrix, self._value(values, key))

    def in_words(self, text: str) -> str:
        """With symbols such as `x1` in the place of their 64-bit keys."""
        return re.sub(r"\b\d{19}\b", lambda key: gtsam.DefaultKeyFormatter(int(key[0])), text)

    def _refuse_unknown_factors(self) -> None:
        if not self.factors:
            raise Error("the graph has no factors, so there is nothing to solve")
        if unknown := [index for index, factor in self.factors.items() if type(factor) not in RULES]:
            counts = Counter(type(self.factors[index]).__name__ for index in unknown)
            cause = (
                "cfgo cannot hold this kind, and without it the optimum would be another graph's. In all: "
            )
            cause += ", ".join(f"{count} {name}" for name, count in counts.items())
            if any(name.startswith("NonlinearEqualityPo") for name in counts):
                cause += ". To hold a pose or a point still, give it a prior with noiseModel.Constrained.All"
            raise self._blame(unknown[0], cause)

    def _find_kinds(self, keys: dict[int, list[int]]) -> dict[int, Kind]:
        kinds: dict[int, Kind] = {}
        dimension = RULES[type(next(iter(self.factors.values())))].kinds[0].dimension
        for index, factor in self.factors.items():
            for key, kind in zip(keys[index], RULES[type(factor)].kinds, strict=True):
                if kind.dimension != dimension:
                    raise self._blame(
                        index, f"it is {kind.dimension}D, and the factors before it are {dimension}D"
                    )
                if kinds.setdefault(key, kind) is not kind:
                    name = gtsam.DefaultKeyFormatter(key)
                    raise self._blame(
                        index, f"it takes {name} for a {kind.name}, and another for a {kinds[key].name}"
                    )
        return kinds

    def _declare(self, key: int) -> None:
        if self._given is None:
            return self.native.declare(self._keys[key])
        try:
            self.native.set_value(
                self._keys[key], self._kinds[key].numbers(self._value(self._given, key)), False
            )
        except (Error, IndexError, RuntimeError) as cause:
            name, kind = gtsam.DefaultKeyFormatter(key), self._kinds[key].name
            raise Error(f"the values have no usable {kind} for {name}: {cause}") from None

    def _value(self, values: gtsam.Values, key: int) -> Any:
        return getattr(values, "at" + self._kinds[key].name)(key)

    def _add(self, index: int, keys: list[int], model: Any) -> None:
        factor = self.factors[index]
        add, kinds = RULES[type(factor)]
        if not isinstance(model, noiseModel.Gaussian):
            raise Error("its noise model is not a Gaussian")
        if type(model) is noiseModel.Constrained:
            if add is factors.prior and model.sigmas().max() < HELD:
                return self._fix(keys[0], kinds[0].numbers(factor.prior()))
            if not model.sigmas().all():
                raise Error(CONSTRAINT)
        is_odometry = add is factors.between and abs(keys[0] - keys[1]) == 1 and kinds[0].is_pose
        # Where some factors have kernels, those are the ones that the caller doubts.
        trusted = is_odometry or (index not in self.kernels if self.kernels else len(keys) == 1)
        ours = tuple([self._keys[key] for key in keys])
        add(self.native, Reading(factor, kinds[0], ours, model.information(), trusted))
        self.indices.append(index)

    def _fix(self, key: int, value: list[float]) -> None:
        if self._fixed.setdefault(key, value) != value:
            raise Error("another prior holds its variable at another value")
        self.native.set_value(self._keys[key], value, True)

    def _blame(self, index: int, cause: object) -> Error:
        factor = self.factors[index]
        keys = ", ".join(map(gtsam.DefaultKeyFormatter, factor.keys()))
        return Error(f"factor {index}, a {type(factor).__name__} on {keys}: {cause}")
