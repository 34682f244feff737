"""A transfer curve on its own, where no other sweep says anything of its meter."""

import math

import numpy as np

from ..data.screening.screen import ScreenedSweep
from ..laws.law import I_NORM
from .maximise import LoneProblem
from .meter import Edge, Entry, Meter, Role, range_entries
from .tabulated_curve import LogCurrentGrid
from .transfer import TransferCurve

_I_NORM_REACH = 9.0  # e-folds beyond the grid


def lone_sweep(
    points: ScreenedSweep, grid: LogCurrentGrid, current_ratio: float = 1.0
) -> tuple[TransferCurve, LoneProblem]:
    """The meter has an offset, and changes range where screening found a step.

    Each range's errors have the size of the steps beside it as their prior SD.
    """
    found = {
        math.sqrt(points.i[k - 1] * points.i[k]): abs(points.step[k]) for k in np.flatnonzero(points.step)
    }
    edges = tuple(Edge(quantity="current", low=level, high=level) for level in sorted(found))
    steps = {edge.level: found[edge.low] for edge in edges}
    entries, sds = [Entry(index=grid.size, role=Role.OFFSET)], [1.0]
    for role, low, high in range_entries(edges):
        entries.append(Entry(index=grid.size + len(entries), role=role, low=low, high=high))
        sds.append(max(steps.get(low, 0), steps.get(high, 0) * (role is Role.GAIN)))
    meter = Meter(entries=tuple(entries), edges=edges, current_unit=points.offset_scale)
    sweep = TransferCurve(
        points=points, grid=grid, meter=meter, steps=tuple(steps.values()), current_ratio=current_ratio
    )
    bounds = grid.law.each("bounds")
    bounds[I_NORM] = grid.x[0] - _I_NORM_REACH, grid.x[-1] + _I_NORM_REACH
    return sweep, LoneProblem(
        observation=sweep, misfits=grid.basis.shape[1], meter_sd=np.array(sds), bounds=bounds
    )
