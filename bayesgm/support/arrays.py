"""The types of arrays, and small operations on them that belong to no one model."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Array = NDArray[np.float64]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]
Item = TypeVar("Item")

MOST_STEPS = 40  # of a search that should need about ten
_BLOCK_VALUES = 160_000  # fit into a processor's cache


def blocks(count: int, values_each: int, multiple: int = 1) -> list[slice]:
    """Slices of `count` rows, for work that would otherwise need a large copy. Each starts at a `multiple`."""
    rows = multiple * max(2, _BLOCK_VALUES // (multiple * max(values_each, 1)))
    return [slice(first, first + rows) for first in range(0, count, rows)]


def evenly(items: Sequence[Item], most: int) -> list[Item]:
    """At most `most` of the items, spread over all of them."""
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[k] for k in np.unique(places.round().astype(int))]


def covers(limits: Sequence[float], value: float) -> bool:
    """Whether a positive value lies within two limits. One on a limit does, whatever its last digits."""
    return limits[0] * (1 - 1e-9) <= value <= limits[1] * (1 + 1e-9)


def rises(values: Array) -> Array:
    """``np.diff`` of a vector, without the checks that take most of its time."""
    return values[1:] - values[:-1]


def median(values: Array) -> float:
    """Of a short vector without NaN, for which ``np.median`` spends most of its time on checks."""
    ranked = np.sort(values)
    return float(ranked[(len(ranked) - 1) // 2] + ranked[len(ranked) // 2]) / 2 if len(ranked) else np.nan


def running_median(values: Array, width: int, ends: Literal["edge", "reflect"]) -> Array:
    """Of an odd `width`, with the `ends` continued as by ``np.pad``. SciPy's is slow on short vectors."""
    return running_rank(values, width, width // 2, ends)


def running_rank(values: Array, width: int, rank: int, ends: Literal["edge", "reflect"]) -> Array:
    """As `running_median`, but the value at this place among the sorted neighbours."""
    if not len(values):
        return values
    windows = values[_neighbours(len(values), width, ends)]
    windows.sort()
    return windows[:, rank].copy()


@lru_cache(maxsize=8)
def _neighbours(count: int, width: int, ends: Literal["edge", "reflect"]) -> Index:
    return sliding_window_view(np.pad(np.arange(count), width // 2, ends), width)


def single_precision(values: Array) -> Array:
    """Rounded so that they can be stored in half the room and read back unchanged."""
    return values.astype(np.float32).astype(float)


def fourth_differences(x: Array, y: Array) -> Array:
    """What each five neighbours leave beyond a cubic, scaled so that its SD is that of white noise in `y`."""
    places = sliding_window_view(x, 5)
    gaps = (places[:, :, None] - places[:, None, :]) / np.ptp(x)
    weights = 1 / np.where(gaps == 0, 1, gaps).prod(axis=2)
    left: Array = (weights * sliding_window_view(y, 5)).sum(axis=1) / np.linalg.norm(weights, axis=1)
    return left
