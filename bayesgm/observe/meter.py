"""The errors of a meter, as entries of a sweep's vector.

true current = (reading - offset - leak V - range offset) exp(-range gain)
true voltage = reading - the steps of the voltage ranges below it
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from ..data.sweep import Forced
from ..support.arrays import Array
from ..support.compiled import Matrix, Stack, Vector, kernel

# The planes of a design: what one unit of an entry adds to ln I, to I in amperes, to I for each volt, and to V.
TO_GAIN, TO_OFFSET, TO_LEAK, TO_VOLTAGE, _PLANES = range(5)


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

    def design(self, v: Array, i: Array, places: range) -> Array:
        """What one unit of these entries adds to each reading, by plane, reading and entry."""
        return _design(self._actions, v, i, places.start, len(places))

    @cached_property
    def _actions(self) -> Array:
        """A row for each entry: its index, its plane, what it adds, and the readings between which it does."""
        rows = []
        for entry in self.entries:
            plane, amount = {
                Role.OFFSET: (TO_OFFSET, self.current_unit),
                Role.LEAK: (TO_LEAK, self.current_unit),
                Role.FLOOR_GAP: (TO_OFFSET, 0.0),
                Role.GAIN: (TO_GAIN, 1.0),
                Role.RANGE_OFFSET: (TO_OFFSET, entry.low),
                Role.VOLTAGE_STEP: (TO_VOLTAGE, 1.0),
            }[entry.role]
            rows.append((entry.index, plane, amount, entry.low, entry.high))
        return np.array(rows, float)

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
        return corrected(v, i, self.design(v, i, range(len(vector))), vector)[:2]


@kernel
def _design(actions: Matrix, v: Vector, i: Vector, first: int, count: int) -> Stack:
    design = np.zeros((_PLANES, len(i), count))
    for row in range(len(actions)):
        index, plane, amount, low, high = actions[row]
        if not first <= index < first + count:
            raise IndexError("the vector has no place for an entry of the meter")
        for n in range(len(i)):
            if low < (v[n] if plane == TO_VOLTAGE else i[n]) <= high:
                design[int(plane), n, int(index) - first] = amount
    return design


@kernel
def corrected(v: Vector, i: Vector, design: Stack, errors: Vector) -> tuple[Vector, Vector, Vector]:
    """The readings less these errors, and their log gains. A trial offset cannot make a current vanish."""
    voltage, current, log_gain = v.copy(), np.empty(len(i)), np.zeros(len(i))
    for n in range(len(i)):
        offset = 0.0
        for k in range(len(errors)):
            log_gain[n] += design[TO_GAIN, n, k] * errors[k]
            offset += (design[TO_OFFSET, n, k] + design[TO_LEAK, n, k] * v[n]) * errors[k]
            voltage[n] -= design[TO_VOLTAGE, n, k] * errors[k]
        current[n] = max(i[n] - offset, i[n] / 10) * np.exp(-log_gain[n])
    return voltage, current, log_gain


def range_entries(edges: Sequence[Edge]) -> list[tuple[Role, float, float]]:
    """A gain for each current range, an offset for each but the lowest, and a step at each voltage edge."""
    currents = sorted(edge.level for edge in edges if edge.quantity == "current")
    spans = list(zip([-np.inf, *currents], [*currents, np.inf], strict=True)) if currents else []
    return [
        *((Role.GAIN, *span) for span in spans),
        *((Role.RANGE_OFFSET, *span) for span in spans[1:]),
        *((Role.VOLTAGE_STEP, edge.level, np.inf) for edge in edges if edge.quantity == "voltage"),
    ]
