"""What a column's values say about its role."""

import numpy as np

from ...support.arrays import Array
from ..measurement import STEADY
from ..parsing.cells import SENTINEL, is_number, to_numbers
from ..parsing.table import Column, Table, Unreadable

_FEWEST = 5
# A conductance is its current's slope within this, in spite of coarse steps.
_SLOPE_AGREEMENT = 0.1


def values_of(table: Table, column: Column, decimal: str | None) -> Array:
    """The column's numbers. They are NaN where it holds none."""
    try:
        return to_numbers(table, column, "", decimal).values
    except Unreadable:
        return np.full(len(table), np.nan)


def only_overflows(table: Table, column: Column, decimal: str | None) -> bool:
    """Whether the instrument marked every cell as not measured."""
    try:
        starts_so = abs(float(column.first().replace(",", "."))) >= SENTINEL
    except ValueError:
        return False
    return starts_so and not np.isfinite(values_of(table, column, decimal)).any()


def is_held(values: Array) -> bool:
    known = values[np.isfinite(values)]
    return len(known) > 1 and bool(np.ptp(known) == 0)


def is_set(values: Array) -> bool:
    """Whether voltages are held, or stepped through a few levels."""
    known = values[np.isfinite(values)]
    return not len(known) or bool(np.ptp(known) <= STEADY) or 4 * len(np.unique(known.round(2))) <= len(known)


def rise_together(one: Array, other: Array) -> bool:
    """Whether the magnitudes of two columns tend to grow together."""
    known = np.isfinite(one + other)
    if known.sum() < 2:
        return True
    ordered = np.abs(other[known])[np.argsort(np.abs(one[known]))]
    return bool(np.median(ordered[len(ordered) // 2 :]) >= np.median(ordered[: len(ordered) // 2]))


def current_among(table: Table, swept: Column, others: list[Column], decimal: str | None) -> Column | None:
    """The one column whose slope is in another: a simulator's current, beside its conductance."""
    voltage = values_of(table, swept, decimal)
    numbers = {
        column: np.abs(values_of(table, column, decimal)) for column in others if is_number(column.first())
    }
    found = [
        column
        for column, values in numbers.items()
        if any(_is_slope(voltage, values, slope) for other, slope in numbers.items() if other is not column)
    ]
    return found[0] if len(found) == 1 else None


def _is_slope(voltage: Array, current: Array, conductance: Array) -> bool:
    with np.errstate(all="ignore"):
        ratio = np.abs(np.diff(current) / np.diff(voltage)) / ((conductance[1:] + conductance[:-1]) / 2)
    ratio = ratio[np.isfinite(ratio)]
    return len(ratio) >= _FEWEST and bool(np.median(np.abs(ratio - 1)) < _SLOPE_AGREEMENT)
