"""Which sweeps share a meter, and the search for each meter's range edges."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...mixed.tree import Tree
from ...observe.meter import Edge, Entry
from ...support.arrays import Index, evenly
from ...support.workers import Workers
from ..levels import CHIP
from ..records import SweepRecord
from .edges import SAME_PLACE, find_edges
from .expansion_points import SweepState
from .meters import MeterLayout, offset_scale

_STEP = "Finding the meter's range edges"
# So many sweeps speak for a family's meter, its noise and its plan.
SAMPLE_SWEEPS = 48
# If none of so many chips has edges of its own, the rest are not searched.
_TRIAL_CHIPS = 12


@dataclass(frozen=True, eq=False, kw_only=True)
class Benches:
    """Each sweep's `bench` and `chip`, as numbers. The name None stands for sweeps whose bench is not stated.

    A stated bench that measured one chip and nothing else counts with those. Its errors are that chip's, which the
    model has anyway, and so the vector does not grow with the number of such benches.
    """

    names: list[str | None]
    bench: Index
    chip: Index
    current_unit: float

    @classmethod
    def of(cls, records: Sequence[SweepRecord], tree: Tree) -> "Benches":
        chips: dict[str | None, set[str]] = {}
        on_chip: dict[str, set[str | None]] = {}
        for record in records:
            chips.setdefault(record.bench, set()).add(record.chip)
            on_chip.setdefault(record.chip, set()).add(record.bench)
        private = {name for name, own in chips.items() if len(own) == 1 and len(on_chip[min(own)]) == 1}
        labels = [
            None if record.bench in private and len(private) > 1 else record.bench for record in records
        ]
        names = list(dict.fromkeys(labels))
        return cls(
            names=names,
            bench=np.array([names.index(label) for label in labels]),
            chip=tree.owners(CHIP),
            current_unit=float(
                np.median([offset_scale(record.points) for record in records if record.points])
            ),
        )

    def layout(
        self,
        first: int,
        bench_edges: Sequence[Sequence[Edge]] = (),
        chip_edges: Sequence[Sequence[Edge]] = (),
    ) -> MeterLayout:
        """The meters' entries, from `first` on. Without edges, each meter has one range."""
        return MeterLayout.build(
            first,
            current_unit=self.current_unit,
            bench_edges=bench_edges or [()] * len(self.names),
            chip_edges=chip_edges or [()] * (self.chip[-1] + 1),
            places=list(zip(self.bench, self.chip, strict=True)),
        )

    def with_edges(
        self, states: Sequence[SweepState], workers: Workers, *, of_chips: bool
    ) -> tuple[MeterLayout, list[SweepState]]:
        """Search afresh for each bench's edges, and with `of_chips` for those that only one chip shows."""

        def search(layout: MeterLayout, group: Index, numbers: range) -> list[list[Edge]]:
            samples = (evenly(np.flatnonzero(group == number).tolist(), SAMPLE_SWEEPS) for number in numbers)
            jobs = [([_moved(states[n], layout, n) for n in rows],) for rows in samples]
            return workers.map(_STEP, find_edges, jobs)

        grid = states[0].sweep.grid
        bench_edges = search(self.layout(grid.size), self.bench, range(len(self.names)))
        layout, chips = self.layout(grid.size, bench_edges), self.chip[-1] + 1
        if of_chips and chips > 1:
            own = search(layout, self.chip, range(min(chips, _TRIAL_CHIPS)))
            own += (
                search(layout, self.chip, range(len(own), chips)) if any(own) else [[]] * (chips - len(own))
            )
            layout = self.layout(grid.size, bench_edges, own)
        return layout, [_moved(state, layout, n) for n, state in enumerate(states)]


def _moved(state: SweepState, layout: MeterLayout, sweep: int) -> SweepState:
    """The state of that sweep in another layout. An entry keeps its value where its range is about the same."""
    meter, vector, unused = layout.sweeps[sweep], np.zeros(layout.size), list(state.sweep.meter.entries)
    curve = slice(state.sweep.grid.size)
    vector[curve] = state.vector[curve]
    for entry in meter.entries:
        if old := next((old for old in unused if _alike(old, entry)), None):
            vector[entry.index] = state.vector[old.index]
            unused.remove(old)
    return replace(state, sweep=replace(state.sweep, meter=meter).with_steps_of(vector), vector=vector)


def _alike(one: Entry, other: Entry) -> bool:
    ends = (one.low, other.low), (one.high, other.high)
    return one.role is other.role and all(
        math.isclose(*pair, rel_tol=1 - math.exp(-SAME_PLACE)) for pair in ends
    )
