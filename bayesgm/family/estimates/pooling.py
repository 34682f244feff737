"""From the selected sweeps to one Gaussian estimate per device, with the misfit pooled.

The likelihood is expanded about each sweep's curve. Pooling moves those curves, most where a sweep covers
only part of the window, so the two steps alternate until they agree.
"""

from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from ...arrays import Array, Index
from ...fit.mle.likelihood import Solution, through_points
from ...fit.mle.misfit_basis import LOCAL, PHYSICAL, MisfitBasis
from ...fit.mle.result import MleFit
from ...fit.mle.tabulated_curve import LogCurrentGrid
from ...linalg import times
from ...models.parameters import I_NORM, NAMES, NEIGHBOURHOOD, RESOLUTION, SIZE, M, to_vector
from ...workers import Workers
from ..records import SweepRecord
from .misfit import DeviceEstimates, loosen_takes, pool_misfit
from .reduction import merge_takes, reduce_sweep, take_spread
from .selection import Selection

_MOST_ROUNDS = 8
_HELD = 1e-7  # a prior SD that holds the misfit where pooling put it


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledFamily:
    """The devices' estimates and all that went into them. `takes` lists each device's rows of `records`."""

    records: list[SweepRecord]
    takes: list[list[int]]
    chip: Index
    basis: MisfitBasis
    pooled: DeviceEstimates
    settled: bool


def pool(selection: Selection, workers: Workers) -> PooledFamily:
    """Reduce every sweep in use, merge takes, and pool the misfit."""
    records, used = list(selection.records), sorted(selection.fits)
    takes = [list(rows) for _, rows in groupby(used, lambda n: (records[n].chip, records[n].device))]
    names = [records[rows[0]].chip for rows in takes]
    chip = np.cumsum([0] + [this != last for last, this in pairwise(names)])
    repeated = [d for d, rows in enumerate(takes) if len(rows) > 1]

    centre, starts = _first_starts(selection)
    pooled: DeviceEstimates | None = None
    settled = False
    for round_number in range(_MOST_ROUNDS):
        # The basis depends on the centre only weakly, and must stop moving for the rounds to settle.
        if round_number < 2:
            basis = MisfitBasis.build(
                selection.window, float(np.exp(centre[I_NORM])), float(centre[M]), LOCAL
            )
            grid, shape = LogCurrentGrid.over(selection.window, selection.i_ref, basis), basis.shape(PHYSICAL)
        if not round_number:
            starts = {
                n: replace(start, coefficients=np.pad(start.coefficients, (0, grid.size - SIZE)))
                for n, start in starts.items()
            }
        jobs = [(records[n].points, grid, starts[n]) for n in used]
        outcomes = dict(zip(used, workers.map("Pooling the misfit", reduce_sweep, jobs), strict=True))
        reduced = loosen_takes([[outcomes[n][2] for n in rows] for rows in takes])
        misfits = [outcomes[rows[0]][0].coefficients[SIZE:] for rows in takes]
        take_sd = take_spread([(reduced[d], misfits[d]) for d in repeated])
        earlier = pooled
        sizes = earlier.sizes if earlier and round_number > 1 else None
        pooled = pool_misfit([merge_takes(each, take_sd) for each in reduced], chip, shape, sizes)
        if earlier and round_number > 1 and _agree(earlier, pooled):
            settled = True
            break
        centre = np.median(pooled.estimate, axis=0)
        cores = _toward(centre, pooled.estimate, pooled.device_error)
        for d, rows in enumerate(takes):
            coefficients = np.append(cores[d], pooled.device_mean[d])
            starts |= {n: replace(outcomes[n][0], coefficients=coefficients, misfit=_HELD) for n in rows}

    assert pooled is not None
    for d, rows in enumerate(takes):
        for n, summary in zip(rows, reduced[d], strict=True):
            solution, true_current, _ = outcomes[n]
            estimate = summary.estimate - summary.loading @ pooled.device_mean[d]
            records[n] = replace(
                records[n], true_current=true_current, coefficients=solution.coefficients, estimate=estimate
            )
    return PooledFamily(records=records, takes=takes, chip=chip, basis=basis, pooled=pooled, settled=settled)


def _first_starts(selection: Selection) -> tuple[Array, dict[int, Solution]]:
    """A typical device, and where each sweep starts: at its own fit, as far as that can be believed."""
    fits = list(selection.fits.values())
    alone = np.array([_core(fit) for fit in fits])
    sound = np.array([not fit.not_identified for fit in fits])
    centre = np.median(alone[sound] if sound.any() else alone, axis=0)
    cores = _toward(centre, alone, np.array([fit.covariance for fit in fits]))
    starts = {}
    for (n, fit), core, believed in zip(selection.fits.items(), cores, sound, strict=True):
        placed = through_points(fit.points, core if believed else centre, selection.i_ref)
        noise = np.array(list(fit.noise.values()))
        starts[n] = Solution(
            coefficients=placed,
            meter=np.empty(0),
            noise=noise,
            misfit=max(fit.misfit or 0, 1e-3) if believed else 0.01,
        )
    return centre, starts


def _core(fit: MleFit) -> Array:
    return to_vector([getattr(fit, name).median for name in NAMES])


def _toward(centre: Array, estimates: Array, errors: Array) -> Array:
    """Draw vague estimates toward the centre, and leave sharp ones where they are."""
    pull = np.linalg.solve(errors + np.diag(NEIGHBOURHOOD**2), (estimates - centre)[..., None])[..., 0]
    return estimates - times(errors, pull)


def _agree(earlier: DeviceEstimates, later: DeviceEstimates) -> bool:
    """Whether no estimate moved by a fifth of its own error, or by anything that a meter could see."""
    sd = np.sqrt(np.diagonal(later.device_error, axis1=1, axis2=2))
    return bool(np.all(np.abs(later.estimate - earlier.estimate) < 0.2 * sd + RESOLUTION))
