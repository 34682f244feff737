"""The errors of the meters, as entries of a sweep's vector, and the terms by which sweeps share them.

true current = (reading - offset - leak V - range offset) exp(-range gain)
true voltage = reading - the steps of the voltage ranges below it
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import count

import numpy as np

from ...data.screening.screen import ScreenedSweep
from ...data.sweep import Forced
from ...mixed.random_effects import Term
from ...mixed.tree import CHIP, FAMILY, TAKE, Tree
from ...support.arrays import Array

# A floor this many times the family's usual least current is the device's own leakage.
LEAKY = 10
# Where no floor shows, an offset is expected to be below a few nanoamperes, or below this share of the readings.
_USUAL_OFFSET, _USUAL_OFFSET_SHARE = 1e-9, 0.002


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

    def design(self, v: Array, i: Array, size: int) -> tuple[Array, Array, Array]:
        """What one unit of each entry adds to each reading: to ln I, to I in amperes, and to V in volts."""
        gain, offset, voltage = np.zeros((3, size, len(i)))
        for entry in self.entries:
            if entry.role is Role.OFFSET:
                offset[entry.index] = self.current_unit
            elif entry.role is Role.LEAK:
                offset[entry.index] = self.current_unit * v
            elif entry.role is Role.GAIN:
                gain[entry.index] = (i > entry.low) & (i <= entry.high)
            elif entry.role is Role.RANGE_OFFSET:
                offset[entry.index] = entry.low * ((i > entry.low) & (i <= entry.high))
            elif entry.role is Role.VOLTAGE_STEP:
                voltage[entry.index] = v > entry.low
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
        return corrected(v, i, *(errors @ vector for errors in self.design(v, i, len(vector))))


@dataclass(frozen=True, eq=False, kw_only=True)
class MeterLayout:
    """All meters' entries in a vector of `size`: those of each bench, then those of edges that one chip has alone.

    Chips never share the second kind, so every chip uses the same places for them.
    """

    benches: list[Meter]
    sweeps: list[Meter]
    size: int

    @classmethod
    def build(
        cls,
        first: int,
        *,
        current_unit: float,
        bench_edges: Sequence[Sequence[Edge]],
        chip_edges: Sequence[Sequence[Edge]],
        places: Sequence[tuple[int, int]],
    ) -> "MeterLayout":
        """The entries start at `first`. `places` gives each sweep's bench and chip."""
        indices, benches = count(first), []
        for edges in bench_edges:
            plain = [(role, -np.inf, np.inf) for role in (Role.OFFSET, Role.LEAK, Role.FLOOR_GAP)]
            entries = (
                Entry(index=next(indices), role=r, low=lo, high=hi) for r, lo, hi in plain + _ranges(edges)
            )
            benches.append(Meter(entries=tuple(entries), edges=tuple(edges), current_unit=current_unit))
        slots: dict[tuple[Role, int], int] = {}
        chips = []
        for edges in chip_edges:
            own: list[Entry] = []
            ranges = _ranges(edges)
            # Where chips have meters of their own, one whose steps went unseen still has a gain error.
            if any(chip_edges) and all(role is not Role.GAIN for role, *_ in ranges):
                ranges.append((Role.GAIN, -np.inf, np.inf))
            for role, low, high in ranges:
                slot = role, sum(entry.role is role for entry in own)
                if slot not in slots:
                    slots[slot] = next(indices)
                own.append(Entry(index=slots[slot], role=role, low=low, high=high))
            chips.append(own)
        at_place = {
            (b, c): replace(
                benches[b],
                entries=(*benches[b].entries, *chips[c]),
                edges=(*benches[b].edges, *chip_edges[c]),
            )
            for b, c in set(places)
        }
        sweeps = [at_place[place] for place in places]
        return cls(benches=benches, sweeps=sweeps, size=next(indices))

    def terms(self, tree: Tree, points: Sequence[ScreenedSweep]) -> list[Term]:
        """A bench's errors, how they differ from chip to chip, and a small part for each sweep.

        The second makes one meter and one meter a chip two cases of the same model, and the data choose.
        """
        shared = {entry.index: entry.role for meter in self.benches for entry in meter.entries}
        own = {e.index: e.role for meter in self.sweeps for e in meter.entries if e.index not in shared}
        scale = np.array([offset_scale(each) for each in points]) / self.benches[0].current_unit
        of_chip = np.array([max(np.median(scale[rows]), 1) for rows in tree.groups(CHIP)])
        leaking = np.where(leaky(points), scale, 0.0)

        def term(name: str, level: str, role: Role, size: float, roles: dict[int, Role] = shared) -> Term:
            columns = [index for index, its_role in roles.items() if its_role is role]
            weights = {CHIP: of_chip, TAKE: scale}.get(level) if role in _IN_AMPERES else None
            return Term(
                name=name,
                level=level,
                root=np.eye(self.size)[:, columns],
                typical_size=size,
                most_size=_MOST.get(role, np.inf),
                weights=weights,
            )

        terms = [term(f"meter's {NAMES[role]}", FAMILY, role, size) for role, size in _OF_A_BENCH.items()]
        if tree.count(CHIP) > 1:
            for role, size in _OF_A_BENCH.items():
                terms.append(term(f"chips' {NAMES[role]}", CHIP, role, size * _CHIP_SHARE))
                terms.append(term(f"chips' own {NAMES[role]}", CHIP, role, size, own))
        for role in (Role.OFFSET, Role.FLOOR_GAP):
            terms.append(term(f"sweeps' {NAMES[role]}", TAKE, role, _OF_A_BENCH[role] * _SWEEP_SHARE))
        if leaking.any():
            for role in (Role.OFFSET, Role.LEAK, Role.FLOOR_GAP):
                leak = term(f"leaky devices' {NAMES[role]}", TAKE, role, _OF_A_BENCH[role])
                terms.append(replace(leak, fixed=True, weights=leaking))
        return [term for term in terms if term.root.size]


NAMES = {
    Role.OFFSET: "offset",
    Role.LEAK: "leak",
    Role.FLOOR_GAP: "floor",
    Role.GAIN: "range gains",
    Role.RANGE_OFFSET: "range offsets",
    Role.VOLTAGE_STEP: "voltage steps",
}
# Typical sizes, and the shares of them by which chips and sweeps typically differ.
_OF_A_BENCH = {
    Role.OFFSET: 0.5,
    Role.LEAK: 0.05,
    Role.FLOOR_GAP: 0.02,
    Role.GAIN: 0.003,
    Role.RANGE_OFFSET: 0.0005,
    Role.VOLTAGE_STEP: 0.001,
}
_CHIP_SHARE, _SWEEP_SHARE = 0.05, 0.02
_MOST = {Role.GAIN: 0.5, Role.RANGE_OFFSET: 0.5}
_IN_AMPERES = (Role.OFFSET, Role.LEAK, Role.FLOOR_GAP)


def corrected(v: Array, i: Array, gain: Array, offset: Array, voltage: Array) -> tuple[Array, Array]:
    """The readings less these errors. A trial offset cannot make a current vanish."""
    return v - voltage, np.maximum(i - offset, i / 10) * np.exp(-gain)


def offset_scale(points: ScreenedSweep) -> float:
    """How large an offset the sweep may well have, in amperes."""
    if points.floor:
        return max(points.floor, points.floor_noise)
    # Screening's scale is half the least current, which says little of the meter where that is far above
    # nanoamperes.
    return min(points.offset_scale, max(_USUAL_OFFSET, 2 * _USUAL_OFFSET_SHARE * points.offset_scale))


def leaky(points: Sequence[ScreenedSweep]) -> Array:
    """Which sweeps have a floor far above the others' least currents."""
    return np.array([each.floor for each in points]) > LEAKY * np.median([each.window[0] for each in points])


def _ranges(edges: Sequence[Edge]) -> list[tuple[Role, float, float]]:
    """A gain for each current range, an offset for each but the lowest, and a step at each voltage edge."""
    currents = sorted(edge.level for edge in edges if edge.quantity == "current")
    spans = list(zip([-np.inf, *currents], [*currents, np.inf], strict=True)) if currents else []
    return [
        *((Role.GAIN, *span) for span in spans),
        *((Role.RANGE_OFFSET, *span) for span in spans[1:]),
        *((Role.VOLTAGE_STEP, edge.level, np.inf) for edge in edges if edge.quantity == "voltage"),
    ]
