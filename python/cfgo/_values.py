"""A map as NumPy arrays."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ._native import Error

Array: TypeAlias = NDArray[np.float64]


def row(numbers: ArrayLike) -> list[float]:
    array = np.asarray(numbers, dtype=float)
    if array.ndim != 1:
        raise Error(f"a row of numbers is needed here, not an array of shape {array.shape}")
    return list(array.tolist())


class Table(Mapping[str, Array]):
    """Rows of numbers by id. `np.asarray(table)` has them all, in the order of the graph."""

    def __init__(self, ids: Sequence[str], rows: ArrayLike, width: int) -> None:
        self._index = {name: index for index, name in enumerate(ids)}
        self._rows = np.asarray(rows, dtype=float).reshape(len(ids), width)

    def __getitem__(self, id: str | int) -> Array:
        found: Array = self._rows[self._index[str(id)]]
        return found

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __len__(self) -> int:
        return len(self._index)

    def __eq__(self, other: object) -> bool:
        is_alike = isinstance(other, Table) and self._index == other._index
        return is_alike and np.array_equal(self._rows, np.asarray(other))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return self._rows.astype(dtype or float, copy=bool(copy))

    def __repr__(self) -> str:
        return f"<cfgo.Table of {len(self)} rows>"


@dataclass(frozen=True)
class Values:
    """A map: poses as `[x, y, yaw]` or `[x, y, z, qx, qy, qz, qw]`, and landmarks as positions, by id.

    Those of a result are `Table`s. Any mapping will do for `check`.
    """

    poses: Mapping[Any, Any]
    landmarks: Mapping[Any, Any] = field(default_factory=dict)
