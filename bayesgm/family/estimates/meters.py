"""Where the meters' errors lie in a family's vector, and the terms by which sweeps share them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from ...data.screening.screen import ScreenedSweep
from ...mixed.terms import Term
from ...mixed.tree import Tree
from ...observe.meter import Edge, Entry, Meter, Role, range_entries
from ...support.arrays import Array
from ..levels import CHIP, FAMILY, TAKE

# A floor this many times the family's usual least current is the device's own leakage.
LEAKY = 10
# The ranges of the poorest meter err by this share, rms. Allowing more would let one faulty sweep turn real
# differences between all chips into errors of their meters.
WORST_RANGE = 0.03
# Where no floor shows, an offset is expected to be below a few nanoamperes, or below this share of the readings.
_USUAL_OFFSET, _USUAL_OFFSET_SHARE = 1e-9, 0.002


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
                Entry(index=next(indices), role=r, low=lo, high=hi)
                for r, lo, hi in plain + range_entries(edges)
            )
            benches.append(Meter(entries=tuple(entries), edges=tuple(edges), current_unit=current_unit))
        slots: dict[tuple[Role, int], int] = {}
        chips = []
        for edges in chip_edges:
            own: list[Entry] = []
            ranges = range_entries(edges)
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

    @property
    def edges(self) -> list[tuple[Edge, ...]]:
        """Those of each sweep's meter."""
        return [meter.edges for meter in self.sweeps]

    def terms(self, tree: Tree, points: Sequence[ScreenedSweep]) -> list[Term]:
        """A bench's errors, how they differ from chip to chip, and a small part for each sweep.

        The second makes one meter and one meter a chip two cases of the same model, and the data choose.
        """
        shared = {entry.index: entry.role for meter in self.benches for entry in meter.entries}
        own = {e.index: e.role for meter in self.sweeps for e in meter.entries if e.index not in shared}
        offsets = np.array([offset_scale(each) for each in points]) / self.benches[0].current_unit
        of_chip = np.array([max(np.median(offsets[rows]), 1) for rows in tree.groups(CHIP)])
        leaking = np.where(leaky(points), offsets, 0.0)

        def term(name: str, level: str, role: Role, scale: float, roles: dict[int, Role] = shared) -> Term:
            columns = [index for index, its_role in roles.items() if its_role is role]
            weights = {CHIP: of_chip, TAKE: offsets}.get(level) if role in _IN_AMPERES else None
            return Term(
                name=name,
                level=level,
                root=np.eye(self.size)[:, columns],
                typical_scale=scale,
                greatest_scale=WORST_RANGE if role in (Role.GAIN, Role.RANGE_OFFSET) else np.inf,
                may_saturate=True,
                weights=weights,
            )

        terms = [
            term(f"meter's {ROLE_NAMES[role]}", FAMILY, role, scale) for role, scale in _OF_A_BENCH.items()
        ]
        if tree.count(CHIP) > 1:
            for role, scale in _OF_A_BENCH.items():
                terms.append(term(f"chips' {ROLE_NAMES[role]}", CHIP, role, scale * _OWN_SHARE))
                terms.append(term(f"chips' own {ROLE_NAMES[role]}", CHIP, role, scale, own))
        for role in (Role.OFFSET, Role.FLOOR_GAP):
            terms.append(term(f"sweeps' {ROLE_NAMES[role]}", TAKE, role, _OF_A_BENCH[role] * _OWN_SHARE))
        if leaking.any():
            for role in (Role.OFFSET, Role.LEAK, Role.FLOOR_GAP):
                leak = term(f"leaky devices' {ROLE_NAMES[role]}", TAKE, role, _OF_A_BENCH[role])
                terms.append(replace(leak, fixed=True, weights=leaking))
        return [term for term in terms if term.root.size]


ROLE_NAMES = {
    Role.OFFSET: "offset",
    Role.LEAK: "leak",
    Role.FLOOR_GAP: "floor",
    Role.GAIN: "range gains",
    Role.RANGE_OFFSET: "range offsets",
    Role.VOLTAGE_STEP: "voltage steps",
}
# Typical scales, and the share of them by which chips and sweeps typically differ.
_OF_A_BENCH = {
    Role.OFFSET: 0.5,
    Role.LEAK: 0.05,
    Role.FLOOR_GAP: 0.02,
    Role.GAIN: 0.003,
    Role.RANGE_OFFSET: 0.0005,
    Role.VOLTAGE_STEP: 0.001,
}
_OWN_SHARE = 0.03
_IN_AMPERES = (Role.OFFSET, Role.LEAK, Role.FLOOR_GAP)


def offset_scale(points: ScreenedSweep) -> float:
    """How large an offset the sweep may well have, in amperes."""
    if points.floor:
        return max(points.floor, points.floor_noise)
    # Screening's `offset_scale` is half the least current, which says little of the meter where that is far above
    # nanoamperes.
    return min(points.offset_scale, max(_USUAL_OFFSET, 2 * _USUAL_OFFSET_SHARE * points.offset_scale))


def leaky(points: Sequence[ScreenedSweep]) -> Array:
    """Which sweeps have a floor far above the others' least currents."""
    return np.array([each.floor for each in points]) > LEAKY * np.median([each.window[0] for each in points])
