"""What a fit has learnt of each meter."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..observe.meter import Role
from ..support.arrays import Array
from ..support.results import Estimate
from .estimates.meters import ROLE_NAMES
from .estimates.pooling import PooledFamily
from .levels import CHIP


@dataclass(frozen=True, kw_only=True)
class EdgeEstimate:
    """A change of range at `level` amperes or volts. The readings jump there by `step`: a fraction, or volts."""

    quantity: str
    level: float
    step: Estimate


@dataclass(frozen=True, kw_only=True)
class BenchEstimate:
    """One meter's errors. `bench` is None for the sweeps that state none, or whose benches each saw one chip.

    `offset` is in amperes and `leak` in siemens. The two SDs say how the offset and the range gains differ from
    chip to chip: they are near zero for one steady meter. `chip_edges` counts the edges that only one chip shows.
    """

    bench: str | None
    sweeps: int
    offset: Estimate
    leak: Estimate
    edges: tuple[EdgeEstimate, ...]
    sd_offset: Estimate | None
    sd_gain: Estimate | None
    chip_edges: int

    def to_dict(self) -> dict[str, Any]:
        return {**asdict(self), "edges": [asdict(edge) for edge in self.edges]}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "BenchEstimate":
        estimates = {name: Estimate(**value) for name, value in values.items() if isinstance(value, dict)}
        edges = tuple(EdgeEstimate(**edge | {"step": Estimate(**edge["step"])}) for edge in values["edges"])
        known: dict[str, Any] = {**values, **estimates, "edges": edges}
        return cls(**known)


def bench_estimates(pooled: PooledFamily, family: Array) -> tuple[BenchEstimate, ...]:
    """From draws of the family's vector."""

    def between_chips(role: Role, unit: float) -> Estimate | None:
        quantiles = pooled.scale_quantiles.get(f"{CHIP}s' {ROLE_NAMES[role]}")
        return None if quantiles is None else Estimate.from_draws(unit * quantiles)

    unit = pooled.benches.current_unit
    sd_offset, sd_gain = between_chips(Role.OFFSET, unit), between_chips(Role.GAIN, 1.0)
    found = []
    for number, (name, meter) in enumerate(zip(pooled.benches.names, pooled.meters.benches, strict=True)):
        rows = np.flatnonzero(pooled.benches.bench == number)
        steps = [Estimate.from_draws(family @ meter.step(edge, family.shape[1])) for edge in meter.edges]
        own = {(pooled.benches.chip[n], edge) for n in rows for edge in pooled.meters.sweeps[n].edges}
        found.append(
            BenchEstimate(
                bench=name,
                sweeps=len(rows),
                offset=Estimate.from_draws(unit * family[:, meter.index(Role.OFFSET)]),
                leak=Estimate.from_draws(unit * family[:, meter.index(Role.LEAK)]),
                edges=tuple(
                    EdgeEstimate(quantity=edge.quantity, level=float(edge.level), step=step)
                    for edge, step in zip(meter.edges, steps, strict=True)
                ),
                sd_offset=sd_offset,
                sd_gain=sd_gain if meter.edges else None,
                chip_edges=sum(edge not in meter.edges for _, edge in own),
            )
        )
    return tuple(found)
