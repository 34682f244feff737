"""One family's fit, step by step."""

from concurrent.futures import BrokenExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from ..data.family import Family
from ..laws.catalogue import law_named
from ..laws.law import I_NORM
from ..laws.reported import Reported
from ..mixed.hierarchy import Hierarchy, Spread
from ..mixed.sampler.effort import CHAINS, Effort
from ..mixed.sampler.nuts import LOADING, fast_path_fault
from ..mixed.terms import Owner
from ..observe.curves import DeviceCurves
from ..support.linalg import diagonals, root
from ..support.processes import watched, worth_sending
from ..support.workers import Workers, one_blas_thread
from .capacitance.fitting import fit_charge
from .checks.caveats import caveats, data_problems, reading_notes
from .checks.charge import charge_notes
from .checks.drain import drain_notes
from .checks.earlier import conflicts
from .checks.unusual import flag_unusual
from .details import PosteriorDetails
from .drain.fitting import fit_drain
from .draws import coarsened, with_members_coarsened
from .earlier import earlier_notes, require_suitable
from .effects import NuisanceModel
from .estimates.bench_errors import bench_estimates
from .estimates.expansion_points import CannotFollow
from .estimates.own_estimates import (
    OwnEstimates,
    outlier_covariances,
    own_curves,
    own_estimates,
    own_sweep_estimates,
)
from .estimates.pooling import PooledFamily, pool
from .estimates.positions import WithinGroups
from .estimates.selection import Candidates, Selection, fit_each, select
from .levels import CHIP, DEVICE, FAMILY, is_large_lot
from .options import FitOptions, provenance
from .posterior import FamilyPosterior
from .priors import Priors
from .records import SweepRecord, by_device
from .relocation import relocated
from .sampling import LOT_DRAWS, PosteriorDraws, SamplingJob, draw_posterior, effort_for
from .spread_priors import spread_prior
from .surface.fitting import fit_surface
from .surface.moving import moved_to_reference
from .surface.surface import Surface


def infer(family: Family, options: FitOptions, workers: Workers) -> FamilyPosterior:
    """Fit one family."""
    if not worth_sending(CHAINS * LOT_DRAWS * len(family.takes)):
        # It would fill its memory with libraries, and never use them.
        workers = replace(workers, helper=None)
    workers.in_advance(partial(fast_path_fault, law_named(options.law).size))
    with one_blas_thread():
        candidates, stated = fit_each(family, options, workers), options.stated
        stated.require_suitable(candidates.design, has_curves=bool(family.cv_curves))
        fit = fit_candidates(candidates, options, workers)
        if family.cv_curves:
            workers.progress("Fitting the capacitances", 0, 0)
        charge, notes = fit_charge(fit, family.cv_curves, stated)
    notes += [*(charge_notes(charge, stated) if charge else ()), *reading_notes(family, fit.sweeps)]
    details = replace(fit.details, charge=charge, flicker=stated.flicker)
    return replace(fit, details=details, notes=(*fit.notes, *notes))


def pool_candidates(
    candidates: Candidates, options: FitOptions, workers: Workers, window: tuple[float, float] | None = None
) -> tuple[Selection, PooledFamily]:
    """Pool screened sweeps. Any that the model cannot follow are left out, and the rest are tried again."""
    while True:
        selection = select(candidates, options, window)
        require_suitable(options.earlier, selection.records)
        try:
            pooled = pool(selection, workers)
        except CannotFollow as failure:
            candidates = candidates.without(failure.sweeps)
        else:
            return selection, replace(
                pooled, records=_with_own_curves(pooled, selection.i_ref, options.priors)
            )


def fit_candidates(candidates: Candidates, options: FitOptions, workers: Workers) -> FamilyPosterior:
    """Fit screened sweeps."""
    selection, pooled = pool_candidates(candidates, options, workers)
    options = replace(options, priors=options.priors.for_geometry(selection.design.reference))
    drain = fit_drain(selection, pooled, options.average, workers)
    surface = fit_surface(pooled, selection.design, workers) if selection.design.levels else None
    pooled = moved_to_reference(pooled, surface) if surface else pooled
    of_sweeps = own_sweep_estimates(pooled)
    within = WithinGroups.of(pooled, of_sweeps)

    effort = effort_for(
        pooled.tree, options.draws, options.tune, trusted=not data_problems(selection, pooled)
    )
    options = replace(options, draws=effort.draws, tune=effort.tune)
    drawn, priors = _sampled(selection, pooled, within, options, effort, workers)

    own = own_estimates(pooled, of_sweeps, drawn.take_covariance)
    fit = _assembled(selection, pooled, own, drawn, surface, replace(options, priors=priors))
    fit = relocated(fit, fit.design.reference) if surface else fit
    problems, notes = caveats(fit, selection, pooled, within)
    details = replace(fit.details.in_single_precision(), drain=drain.posterior)
    fit = replace(fit, sweeps=(*fit.sweeps, *drain.left_out), details=details)
    notes += [*drain_notes(fit), *earlier_notes(options.earlier, fit.simulated), *drawn.notes]
    if is_large_lot(pooled.tree):
        details = replace(details, chip_misfit=coarsened(details.chip_misfit))
        fit = replace(fit, named_draws=with_members_coarsened(fit.named_draws), details=details)
    # After a rough run, the sampler's own complaints would only hide the cause.
    of_sampler = () if effort.rough else fit.problems
    return replace(fit, problems=(*problems, *of_sampler), notes=(*fit.notes, *notes))


def _sampled(
    selection: Selection,
    pooled: PooledFamily,
    within: WithinGroups,
    options: FitOptions,
    effort: Effort,
    workers: Workers,
) -> tuple[PosteriorDraws, Priors]:
    """The draws, and the priors that they rest on. A learnt prior that the data contradict gives way."""

    def draw_with(priors: Priors) -> PosteriorDraws:
        job = _sampling_job(selection, pooled, within, priors, effort, options.seed)
        if not workers.helper or not worth_sending(CHAINS * effort.draws * len(job.devices)):
            return draw_posterior(job, workers.progress)
        workers.progress(LOADING, 0, 0)
        meanwhile = partial(workers.meanwhile, len(job.devices))
        try:
            return watched(workers.helper, partial(draw_posterior, job), workers.progress, meanwhile)
        except BrokenExecutor:
            return draw_posterior(job, workers.progress, "its process ended abruptly")

    priors, drawn = options.priors, draw_with(options.priors)
    if priors.earlier:
        means, nothing = {name: own.mean(axis=0) for name, own in drawn.positions.items()}, 0 * within.spread
        placed = np.array([means.get(name, nothing) for name in within.names])
        if found := conflicts(priors, pooled, selection.i_ref, selection.design, placed):
            priors = replace(priors, earlier=priors.earlier.given_way())
            drawn = draw_with(priors)
            drawn = replace(drawn, notes=(*found, *drawn.notes))
    return drawn, priors


def _assembled(
    selection: Selection,
    pooled: PooledFamily,
    own: OwnEstimates,
    drawn: PosteriorDraws,
    surface: Surface | None,
    options: FitOptions,
) -> FamilyPosterior:
    """The draws, together with what pooling found."""
    details = PosteriorDetails(
        basis=pooled.basis,
        variation=drawn.variation,
        misfit=drawn.family[:, pooled.law.size : pooled.grid.size].copy(),
        chip_misfit=drawn.chip_misfit,
        estimate=own.devices,
        variance=diagonals(own.errors.covariances(pooled.tree, FAMILY)),
        errors=own.errors,
        positions=drawn.positions,
        surface=surface,
    )
    moved = [replace(r, moved=pooled.curves[n], estimate=own.sweeps[n]) for n, r in enumerate(pooled.records)]
    records, unusual_chips = flag_unusual(moved, pooled, details)
    in_use = iter(records)
    return FamilyPosterior(
        name=selection.name,
        window=selection.window,
        i_ref=selection.i_ref,
        design=selection.design,
        simulated=selection.simulated,
        diagnostics=drawn.diagnostics,
        problems=tuple(drawn.diagnostics.problems()),
        notes=tuple(unusual_chips),
        priors=options.priors,
        provenance=provenance(options, drawn.sampler),
        benches=bench_estimates(pooled, drawn.family),
        sweeps=tuple(next(in_use) if record.points else record for record in selection.records),
        named_draws=drawn.named,
        sampler_statistics=drawn.statistics,
        details=details,
    )


def _sampling_job(
    selection: Selection,
    pooled: PooledFamily,
    within: WithinGroups,
    priors: Priors,
    effort: Effort,
    seed: int,
) -> SamplingJob:
    law, tree = pooled.law, pooled.tree
    devices, terms = by_device(tuple(pooled.records)), list(pooled.problem.terms)
    of_new_parts = [
        t.name for t in terms if t.level in (CHIP, DEVICE) and t.owner is not Owner.BENCH and not t.fixed
    ]
    positions = within.position_terms()
    return SamplingJob(
        model=Hierarchy(
            tree=tree,
            estimates=pooled.estimates,
            prior_mean=priors.mean(law),
            known={FAMILY: np.diag(priors.sds(law, "centre") ** 2), DEVICE: outlier_covariances(pooled)},
            spreads=[
                Spread(
                    level=level,
                    prior=spread_prior(
                        priors, level, pooled.basis, selection.i_ref, selection.design.reference
                    ),
                    factors=pooled.mismatch if level == DEVICE else 1.0,
                )
                for level in tree.spread_levels
            ],
            crossed=positions,
        ),
        nuisance=NuisanceModel(
            summaries=pooled.summaries,
            terms=terms,
            scales=pooled.scales,
            curve_size=pooled.grid.size,
            voltmeter_offset=priors.voltmeter_offset,
        ),
        reported=Reported(law, selection.i_ref, selection.design.reference.temperature),
        mismatch=pooled.mismatch,
        scale_quantiles={name: pooled.scale_quantiles[name] for name in of_new_parts},
        outliers=pooled.outliers,
        positions={name: within.names.index(name) for name in within.positions[0] if positions},
        chips=list(dict.fromkeys(device.chip for device in devices)),
        devices=[device.label for device in devices],
        effort=effort,
        seed=seed,
    )


def _with_own_curves(pooled: PooledFamily, i_ref: float, priors: Priors) -> list[SweepRecord]:
    """The records of the sweeps in use, with each one's fitted curve at its own conditions."""
    law, curves, records = pooled.law, pooled.curves.copy(), []
    best = DeviceCurves.of(curves, pooled.basis, i_ref).best_fit(pooled.basis.window[1])
    covariances = own_curves(pooled, known=-1).covariances
    covariances[:, law.v_ref, law.v_ref] += priors.voltmeter_offset**2
    errors, roots = covariances[:, : law.size, : law.size], root(covariances).astype(np.float32)
    for n, (record, state) in enumerate(zip(pooled.records, pooled.states, strict=True)):
        sweep = state.sweep
        reported = Reported(law, i_ref * sweep.current_ratio, record.conditions.temperature)
        for vectors in (curves, best):
            vectors[n, I_NORM] += np.log(sweep.current_ratio)
        own = replace(
            record,
            noise=state.noise,
            true_current=sweep.meter.corrected(sweep.points.v, sweep.points.i, state.vector)[1],
            coefficients=curves[n],
            coefficient_root=roots[n],
            parameters=reported.values(best[n]),
            parameter_sd=np.sqrt(diagonals(reported.covariance(errors[n], best[n]))),
        )
        records.append(own)
    return records
