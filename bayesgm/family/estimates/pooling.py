"""From the selected sweeps to Gaussian estimates of their parameters θ, with the misfit and the meters pooled.

The sweeps are the leaves of a tree: family > lot > wafer > chip > group > device > setting > take. A sweep's vector
is

    z = (θ, 0) + e

where e sums the nuisance terms of `shape_terms` and `meters` over its ancestors. The covariances of θ are sampled
later. Here θ is left free, and the scales of e's terms are estimated.

The objective is the Gauss-Newton approximation of their marginal posterior. Each sweep is linearised about what the
whole family says of its z, so that its own noise does not choose the point. There are two loops.

    `_learn`   estimates the meters' edges, the outliers, the scales, the points, the noise and the misfit's basis,
               each given the others. After its rounds, all but the points are taken as known.
    `_settle`  moves the points until they are the means that they lead to, given `rough_parameters`.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...laws.law import Law
from ...mixed.reduction import LeafEstimates, LeafSummary, leaf_estimates
from ...mixed.scale_problem import ScaleProblem
from ...mixed.scales import working_scales
from ...mixed.terms import Scales
from ...observe.misfit_basis import LOCAL, MisfitBasis
from ...observe.tabulated_curve import LogCurrentGrid
from ...observe.transfer import TransferCurve
from ...support.arrays import Array, Mask, evenly
from ...support.errors import InputError
from ...support.linalg import diagonals
from ...support.workers import Workers
from ..levels import DEVICE, GROUP, FamilyTree, is_large_lot
from ..records import SweepRecord, design_tree
from .benches import SAMPLE_SWEEPS, Benches
from .expansion_points import (
    CannotFollow,
    SweepState,
    first_points,
    moved_toward,
    rough_parameters,
    vectors_given,
)
from .meters import MeterLayout
from .outliers import DeviceFeatures, device_features, find_unusual
from .passes import learnt_noise, require_curves_follow, summaries_of, with_noise_levels
from .selection import Selection
from .shape_terms import ShapeTerms

# A lone fit takes a drift for noise, and each round hands a part of it over to the drift's term.
_LEARNING_ROUNDS = 3
_MOST_SETTLING_ROUNDS = 17


@dataclass(frozen=True, eq=False, kw_only=True)
class Expansion:
    """The family as a linear mixed model about the sweeps' `states`, which may since have moved a little.

    `unusual` holds, for each device, how far it lies from its siblings in the `features` that stand out. `mismatch`
    is its factor by Pelgrom's law. `modes` are the terms' most probable scales.
    """

    tree: FamilyTree
    states: list[SweepState]
    basis: MisfitBasis
    meters: MeterLayout
    summaries: LeafSummary
    problem: ScaleProblem
    modes: dict[str, float]
    features: DeviceFeatures
    unusual: Array
    mismatch: Array

    @property
    def law(self) -> Law:
        return self.basis.law

    @property
    def grid(self) -> LogCurrentGrid:
        return self.states[0].sweep.grid

    @property
    def outliers(self) -> Mask:
        return np.asarray(self.unusual.any(axis=1))


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledFamily(Expansion):
    """All that is known of a family before its spreads are sampled.

    `records` are those of the sweeps in use, in the order of the tree's leaves. `curves` holds each one's curve at
    the reference condition, and `moving_errors` what moving them there has added to the errors at each depth.
    """

    records: list[SweepRecord]
    benches: Benches
    scale_quantiles: dict[str, Array]
    estimates: LeafEstimates
    curves: Array
    moving_errors: list[Array]
    settled: bool

    @cached_property
    def scales(self) -> dict[str, float]:
        return working_scales(self.scale_quantiles)


def pool(selection: Selection, workers: Workers) -> PooledFamily:
    """Pool the sweeps in use. Raises `CannotFollow`, with the sweeps at fault, where the model fails on some."""
    used = sorted(selection.fits)
    records = [selection.records[n] for n in used]
    tree = design_tree(records)
    benches = Benches.of(records, tree)
    try:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            learnt, rough_sds = _learn(selection, records, tree, benches, workers)
            return _settle(learnt, rough_sds, records, benches, workers)
    except CannotFollow as failure:
        raise CannotFollow([used[leaf] for leaf in failure.sweeps]) from None
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"The sweeps of family {selection.name} differ too much to be pooled. Check that they are of one part "
            "and size, and fit each separately, or narrow the window with --i-min and --i-max."
        ) from error


def _learn(
    selection: Selection, records: list[SweepRecord], tree: FamilyTree, benches: Benches, workers: Workers
) -> tuple[Expansion, Scales]:
    """The model after its last round, and the rough SDs of θ, where their next search can start."""
    law, design, fits = selection.law, selection.design, selection.lone_fits
    centre = np.median([fit.vector for fit in [fit for fit in fits if fit.identified] or fits], axis=0)
    basis = MisfitBasis.build(law, selection.window, centre, LOCAL)
    grid = LogCurrentGrid.over(law, selection.window, selection.i_ref, basis)
    meters = benches.layout(grid.size)
    sweeps = [
        TransferCurve(
            points=record.points,
            grid=grid,
            meter=meter,
            current_ratio=design.current_ratio(record.conditions),
        )
        for record, meter in zip(records, meters.sweeps, strict=True)
        if record.points
    ]
    states, rough_sds = first_points(sweeps, fits, centre, meters.size, workers), dict[str, float]()
    expanded = partial(_expanded, selection, tree)
    meters, states = benches.with_edges(states, workers, of_chips=False)
    summaries, steady, modes = summaries_of(states, workers), False, dict[str, float]()
    is_lot = is_large_lot(tree)
    for remaining in reversed(range(_LEARNING_ROUNDS)):
        if not remaining:
            # One chip's edges can be told from its bench's only once those have been fitted.
            edges = meters.edges
            meters, states = benches.with_edges(states, workers, of_chips=True)
            if edges != meters.edges:
                summaries = summaries_of(states, workers)
            elif steady:
                # This round would only repeat the last.
                break
        workers.lull()
        # A lot's rounds are dear. Its first scales only serve to find the noise, and it stops as soon as it can.
        is_first = not modes
        found = expanded(states, summaries, basis, meters, {}, roughly=is_lot and is_first)
        modes = found.modes
        cavities, vectors, rough_sds = _learnt_from(found, rough_sds)
        # The misfit is defined against the family's centre.
        basis = MisfitBasis.build(law, selection.window, np.median(vectors, axis=0), LOCAL)
        grid = LogCurrentGrid.over(law, selection.window, selection.i_ref, basis)
        states = [
            replace(state, sweep=replace(state.sweep.with_steps_of(state.vector), grid=grid))
            for state in moved_toward(states, vectors, 1.0)
        ]
        prior, steady = learnt_noise(states, *cavities)
        may_stop = is_lot and steady and not is_first
        if may_stop and benches.with_edges(states, workers, of_chips=True)[0].edges == meters.edges:
            return found, rough_sds
        del found, summaries  # or a lot would hold two rounds' matrices at once
        states, summaries = with_noise_levels(states, *cavities, prior, workers)
    return expanded(states, summaries, basis, meters, modes), rough_sds


def _learnt_from(found: Expansion, rough_sds: Scales) -> tuple[tuple[Array, Array], Array, dict[str, float]]:
    """What the other sweeps say of each one's vector, and then the `_posterior_means`."""
    effects = found.problem.solved(found.modes)
    estimates = leaf_estimates(found.summaries, effects, crossed=False)
    return effects.cavities(found.problem.score), *_posterior_means(found, estimates, found.modes, rough_sds)


def _settle(
    found: Expansion, rough_sds: Scales, records: list[SweepRecord], benches: Benches, workers: Workers
) -> PooledFamily:
    """Repeat Gauss-Newton steps. Those that do not shrink are halved, and again for as long as they swing."""
    quantiles, full_step_below = found.problem.posterior(found.modes), np.inf
    scales, share, earlier = working_scales(quantiles), 1.0, np.zeros(1)
    for remaining in reversed(range(_MOST_SETTLING_ROUNDS)):
        estimates = leaf_estimates(found.summaries, found.problem.solved(scales), crossed=True)
        vectors, rough_sds = _posterior_means(found, estimates, scales, rough_sds)
        move = _longest_move(found, vectors, estimates)
        steps = (vectors - np.array([state.vector for state in found.states]))[:, : found.law.size]
        swings, earlier = np.sum(steps * earlier) < 0, steps
        share = 1.0 if move < full_step_below else share / 2 if swings else 0.5
        found = replace(found, states=moved_toward(found.states, vectors, share))
        if move < 1 or not remaining:
            break
        summaries, full_step_below = summaries_of(found.states, workers), min(move, full_step_below) / 2
        problem = replace(found.problem, information=summaries.information, score=summaries.score[..., None])
        found = replace(found, summaries=summaries, problem=problem)
    require_curves_follow(found.states, workers)
    return PooledFamily(
        **vars(found),
        records=records,
        benches=benches,
        scale_quantiles=quantiles,
        estimates=estimates,
        curves=np.array([state.vector[: found.grid.size] for state in found.states]),
        moving_errors=[np.zeros_like(errors) for errors in estimates.errors],
        settled=move < 1,
    )


def _expanded(
    selection: Selection,
    tree: FamilyTree,
    states: list[SweepState],
    summaries: LeafSummary,
    basis: MisfitBasis,
    meters: MeterLayout,
    start: Scales,
    *,
    roughly: bool = False,
) -> Expansion:
    """Find the outliers, and search for the terms' scales from `start`."""
    design, used = selection.design, [record for record in selection.records if record.points]
    mismatch = np.array([design.mismatch(used[rows[0]].conditions) for rows in tree.groups(DEVICE)])
    factor = mismatch[:, None]
    features = device_features(summaries, states, tree, basis)
    unusual = factor * find_unusual(
        features.values / factor, features.variances / factor**2, tree.owners(GROUP, DEVICE)
    )
    readings = np.concatenate(
        [state.sweep.points.i / state.sweep.current_ratio for state in evenly(states, SAMPLE_SWEEPS)]
    )
    screened = np.median([fit.screened for fit in selection.lone_fits], axis=0)
    shapes = ShapeTerms.build(basis, selection.i_ref, readings, screened)
    terms = [
        *shapes.terms(
            tree,
            meters.size,
            np.asarray(unusual.any(axis=1)),
            mismatch if np.any(mismatch != 1) else None,
            start,
        ),
        *(shapes.of_conditions(tree, meters.size) if design.levels else ()),
        *meters.terms(tree, [state.sweep.points for state in states]),
    ]
    problem = ScaleProblem(
        tree=tree, terms=terms, information=summaries.information, score=summaries.score[..., None]
    )
    return Expansion(
        tree=tree,
        states=states,
        basis=basis,
        meters=meters,
        summaries=summaries,
        problem=problem,
        modes=problem.most_probable(start, roughly=roughly),
        features=features,
        unusual=unusual,
        mismatch=mismatch,
    )


def _posterior_means(
    found: Expansion, estimates: LeafEstimates, scales: Scales, rough_sds: Scales
) -> tuple[Array, dict[str, float]]:
    """Of each sweep's vector; and the rough SDs of θ that they rest on, whose search starts at `rough_sds`."""
    parameters, rough_sds = rough_parameters(found.law, found.tree, estimates, found.outliers, rough_sds)
    vectors = vectors_given(parameters, found.summaries, found.problem, scales)
    if not np.isfinite(vectors).all():
        raise np.linalg.LinAlgError("The pooled curves are not finite.")
    return vectors, rough_sds


def _longest_move(found: Expansion, vectors: Array, estimates: LeafEstimates) -> float:
    """Below 1, no point of expansion lies far enough from its goal to change an estimate by a tenth of its error.

    The error of a linear model grows with the square of the distance from its point of expansion. Only θ is
    checked, and all second derivatives are taken to be of order 1.
    """
    goals = np.clip(vectors[:, : found.law.size], *found.law.each("bounds").T)
    moves = goals - np.array([state.vector[: found.law.size] for state in found.states])
    allowed = 0.1 * np.sqrt(diagonals(estimates.errors[-1])) + found.law.each("resolution")
    return float(np.max(np.max(moves**2, axis=1, keepdims=True) / allowed))
