"""Each meter's errors, from the draws of a pooled family."""

import numpy as np

from ...observe.meter import Role
from ...support.arrays import Array
from ...support.results import Estimate
from ..bench_estimates import BenchEstimate, EdgeEstimate
from ..levels import CHIP
from .meters import ROLE_NAMES
from .pooling import PooledFamily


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
