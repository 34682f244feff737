"""One family's fit, step by step."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..data.family import Family
from ..laws.parameters import I_NORM, SIZE, V_REF
from ..mixed.hierarchy import MixedModel
from ..mixed.sampler.effort import CHAINS, Effort
from ..mixed.tree import CHIP, DEVICE, FAMILY
from ..observe.curves import DeviceCurves
from ..support.arrays import Array
from ..support.processes import worth_sending
from ..support.workers import Workers, one_blas_thread
from ..use.result import FamilyFit
from .bench_estimates import bench_estimates
from .checks.caveats import caveats, reading_notes
from .checks.unusual import flag_unusual
from .details import PosteriorDetails
from .effects import ShapeModel
from .estimates.expansion_points import CannotFollow
from .estimates.own_estimates import (
    OwnEstimates,
    own_curves,
    own_estimates,
    own_sweep_estimates,
    stray_covariances,
)
from .estimates.pooling import PooledFamily, pool
from .estimates.positions import WithinGroups
from .estimates.selection import Candidates, Selection, fit_each, select
from .options import FitOptions, provenance
from .priors import Priors
from .records import SweepRecord, by_device
from .relocation import relocated
from .sampling import PosteriorDraws, SamplingJob, draw_posterior
from .surface.fitting import fit_surface
from .surface.moving import moved_to_reference

# Runs the sampling that it is given, as in another process.
Sampler = Callable[[Callable[..., PosteriorDraws]], PosteriorDraws]

_SIZE_QUANTILES = (np.arange(1000) + 0.5) / 1000


def infer(
    family: Family, options: FitOptions, workers: Workers, reading: dict[str, Any], sampler: Sampler | None
) -> FamilyFit:
    """Fit one family. `reading` holds the options that its files were read with, for the record."""
    with one_blas_thread():
        fit = fit_candidates(fit_each(family, options, workers), options, workers, reading, sampler)
    return replace(fit, notes=(*fit.notes, *reading_notes(family, fit.sweeps)))


def fit_candidates(
    candidates: Candidates,
    options: FitOptions,
    workers: Workers,
    reading: dict[str, Any],
    sampler: Sampler | None,
) -> FamilyFit:
    """Fit screened sweeps. Any that the model cannot follow are left out, and the rest are tried again."""
    while True:
        selection = select(candidates, options)
        try:
            pooled = pool(selection, workers)
        except CannotFollow as failure:
            candidates = candidates.without(failure.sweeps)
        else:
            return _sample(selection, pooled, options, workers, reading, sampler)


def _sample(
    selection: Selection,
    pooled: PooledFamily,
    options: FitOptions,
    workers: Workers,
    reading: dict[str, Any],
    sampler: Sampler | None,
) -> FamilyFit:
    """Sample a pooled family, and judge the result."""
    options = replace(options, priors=options.priors.for_size(selection.design.reference))
    parameter_sd = _parameter_sd(pooled, options.priors)
    surface = fit_surface(pooled, selection.design, workers) if selection.design.levels else None
    pooled = moved_to_reference(pooled, surface) if surface else pooled
    of_sweeps = own_sweep_estimates(pooled)
    within = WithinGroups.of(pooled, of_sweeps)
    job = _sampling_job(pooled, within, options)
    draw = partial(draw_posterior, job)
    small = worth_sending(CHAINS * job.effort.draws * len(job.devices))
    drawn = sampler(draw) if sampler and small else draw(workers.progress)

    own = own_estimates(pooled, of_sweeps, drawn.take_covariance)
    details = PosteriorDetails(
        basis=pooled.basis,
        variation=drawn.variation,
        misfit=drawn.family[:, SIZE : pooled.grid.size].copy(),
        chip_misfit=drawn.chip_misfit,
        estimate=own.devices,
        variance=own.errors.variances(pooled.tree, FAMILY),
        errors=own.errors,
        positions=drawn.positions,
        surface=surface,
    )
    records, unusual_chips = flag_unusual(_completed(pooled, own, parameter_sd), pooled, details)
    in_use = iter(records)
    fit = FamilyFit(
        name=selection.name,
        window=selection.window,
        i_ref=selection.i_ref,
        design=selection.design,
        simulated=selection.simulated,
        diagnostics=drawn.diagnostics,
        problems=(),
        notes=(),
        priors=options.priors,
        provenance=provenance(
            replace(options, draws=job.effort.draws, tune=job.effort.tune), reading, drawn.sampler
        ),
        benches=bench_estimates(pooled, drawn.family),
        sweeps=tuple(next(in_use) if record.points else record for record in selection.records),
        posterior=drawn.posterior,
        sample_stats=drawn.sample_stats,
        details=details,
    )
    fit = relocated(fit, fit.design.reference) if surface else fit
    problems, notes = caveats(fit, selection, pooled, within)
    return replace(
        fit,
        details=fit.details.in_single_precision(),
        problems=(*drawn.diagnostics.problems(), *problems),
        notes=(*fit.notes, *unusual_chips, *notes, *drawn.notes),
    )


def _sampling_job(pooled: PooledFamily, within: WithinGroups, options: FitOptions) -> SamplingJob:
    devices, terms = by_device(tuple(pooled.records)), list(pooled.problem.terms)
    of_new_parts = [term for term in terms if term.real and not term.fixed and term.level in (CHIP, DEVICE)]
    quantiles = pooled.problem.quantiles(pooled.sizes, of_new_parts, _SIZE_QUANTILES)
    positions = within.position_columns()
    return SamplingJob(
        model=MixedModel(
            tree=pooled.tree,
            estimates=pooled.estimates,
            excess=stray_covariances(pooled),
            priors=options.priors,
            mismatch=pooled.mismatch,
            positions=positions,
        ),
        shapes=ShapeModel(
            summaries=pooled.summaries, terms=terms, sizes=pooled.sizes, curve_size=pooled.grid.size
        ),
        size_quantiles={term.name: row for term, row in zip(of_new_parts, quantiles, strict=True)},
        strays=pooled.strays,
        positions={name: within.names.index(name) for name in within.positions[0] if positions.size},
        chips=list(dict.fromkeys(device.chip for device in devices)),
        devices=[device.label for device in devices],
        effort=Effort.needed(pooled.tree, options.draws, options.tune),
        seed=options.seed,
    )


def _completed(pooled: PooledFamily, own: OwnEstimates, parameter_sd: Array) -> list[SweepRecord]:
    """The records of the sweeps in use, with what pooling found for each."""
    curves = np.array([state.vector[: pooled.grid.size] for state in pooled.states])
    best = DeviceCurves.of(curves, pooled.basis, np.exp(pooled.grid.x_ref)).best_fit(pooled.basis.window[1])
    for vectors in (curves, best):
        vectors[:, I_NORM] += np.log([state.scale for state in pooled.states])
    return [
        replace(
            record,
            noise=state.noise,
            true_current=state.meter.corrected(state.points.v, state.points.i, state.vector)[1],
            coefficients=curves[n],
            parameters=best[n],
            parameter_sd=parameter_sd[n],
            moved=pooled.curves[n],
            estimate=own.sweeps[n],
        )
        for n, (record, state) in enumerate(zip(pooled.records, pooled.states, strict=True))
    ]


def _parameter_sd(pooled: PooledFamily, priors: Priors) -> Array:
    """The error of each sweep's own parameters."""
    variances = np.diagonal(own_curves(pooled, known=-1).covariances, axis1=1, axis2=2)[:, :SIZE]
    return np.sqrt(variances + np.eye(SIZE)[V_REF] * priors.voltmeter_offset**2)
