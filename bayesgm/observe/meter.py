"""The errors of a meter, as entries of a sweep's vector.

true current = (reading - offset - leak V - range offset) exp(-range gain)
true voltage = reading - the steps of the voltage ranges below it
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ..data.sweep import Forced
from ..support.arrays import Array


class Role(Enum):
    """What an entry does to the readings."""

    OFFSET = auto()
    LEAK = auto()
    FLOOR_GAP = auto()  # by how much the floor differs from the offset, as with gate leakage
    GAIN = auto()
    RANGE_OFFSET = auto()  # as a share of the range's least current
    VOLTAGE_STEP = auto()


@dataclass(frozen=True, kw_only=True)
class Edge:
    """Where a meter of `quantity` changes range. Readings between `low` and `high` may be on either range."""

    quantity: Forced
    low: float
    high: float

    @property
    def level(self) -> float:
        return (
            float(np.sqrt(self.low * self.high)) if self.quantity == "current" else (self.low + self.high) / 2
        )


@dataclass(frozen=True, kw_only=True)
class Entry:
    """An entry of the vector. It acts on the readings above `low` and up to `high`."""

    index: int
    role: Role
    low: float = -np.inf
    high: float = np.inf


@dataclass(frozen=True, eq=False, kw_only=True)
class Meter:
    """The entries that act on one sweep. Offsets are in `current_unit` amperes, and leaks in that a volt."""

    entries: tuple[Entry, ...]
    edges: tuple[Edge, ...]
    current_unit: float

    def index(self, role: Role) -> int:
        return next(entry.index for entry in self.entries if entry.role is role)

    def design(self, v: Array, i: Array, places: range) -> tuple[Array, Array, Array]:
        """What one unit of these entries adds to each reading: to ln I, to I in amperes, and to V in volts."""
        gain, offset, voltage = np.zeros((3, len(places), len(i)))
        for entry in self.entries:
            row = entry.index - places.start
            if entry.role is Role.OFFSET:
                offset[row] = self.current_unit
            elif entry.role is Role.LEAK:
                offset[row] = self.current_unit * v
            elif entry.role is Role.GAIN:
                gain[row] = (i > entry.low) & (i <= entry.high)
            elif entry.role is Role.RANGE_OFFSET:
                offset[row] = entry.low * ((i > entry.low) & (i <= entry.high))
            elif entry.role is Role.VOLTAGE_STEP:
                voltage[row] = v > entry.low
        return gain.T, offset.T, voltage.T

    def step(self, edge: Edge, size: int) -> Array:
        """The row that turns a vector into the jump of the readings at an edge: a fraction, or volts."""
        row, level = np.zeros(size), edge.level
        for entry in self.entries:
            if entry.low == level:
                row[entry.index] = 1
            elif entry.high == level:
                row[entry.index] = -1 if entry.role is Role.GAIN else -entry.low / level
        return row

    def corrected(self, v: Array, i: Array, vector: Array) -> tuple[Array, Array]:
        """The voltages and currents with the meter's errors taken out."""
        return corrected(v, i, *(errors @ vector for errors in self.design(v, i, range(len(vector)))))


def corrected(v: Array, i: Array, gain: Array, offset: Array, voltage: Array) -> tuple[Array, Array]:
    """The readings less these errors. A trial offset cannot make a current vanish."""
    return v - voltage, np.maximum(i - offset, i / 10) * np.exp(-gain)


def range_entries(edges: Sequence[Edge]) -> list[tuple[Role, float, float]]:
    """A gain for each current range, an offset for each but the lowest, and a step at each voltage edge."""
    currents = sorted(edge.level for edge in edges if edge.quantity == "current")
    spans = list(zip([-np.inf, *currents], [*currents, np.inf], strict=True)) if currents else []
    return [
        *((Role.GAIN, *span) for span in spans),
        *((Role.RANGE_OFFSET, *span) for span in spans[1:]),
        *((Role.VOLTAGE_STEP, edge.level, np.inf) for edge in edges if edge.quantity == "voltage"),
    ]
