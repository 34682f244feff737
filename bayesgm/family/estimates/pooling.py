"""From the selected sweeps to Gaussian estimates, with the misfit and the meters pooled.

Each sweep's likelihood is expanded about what the whole family says of it, so that its own noise does not
choose the point. That point, the meters' edges, the noise levels, the outliers and the terms' scales depend on
each other, and are found in rounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...laws.law import Law
from ...mixed.reduction import LeafEstimates, LeafSummary, leaf_estimates
from ...mixed.scale_problem import ScaleProblem
from ...observe.misfit_basis import LOCAL, MisfitBasis
from ...observe.tabulated_curve import LogCurrentGrid
from ...observe.transfer import TransferCurve
from ...support.arrays import Array, Mask, evenly
from ...support.errors import InputError
from ...support.workers import Workers
from ..levels import DEVICE, GROUP, FamilyTree
from ..records import SweepRecord, design_tree
from .benches import Benches
from .expansion_points import (
    POOLING,
    CannotFollow,
    first_points,
    is_followed,
    require_followed,
    rough_parameters,
    vectors_given,
)
from .meters import MeterLayout
from .noise_levels import NoiseProblem, shared_levels, sweep_levels
from .outliers import DeviceFeatures, device_features, find_unusual
from .selection import Selection
from .shape_terms import ShapeTerms
from .states import SweepState, moved_toward

# What is still learnt in each round. After that only the points of expansion move.
_EDGE_ROUNDS = (0, 2)
_LEARNING_ROUNDS = 3
_WARM_ROUNDS = (1, 3)  # these start from the last scales
# A point that has not settled by then swings about its goal, which half steps cure.
_FULL_STEP_ROUNDS, _MOST_ROUNDS = 6, 20
_NOISE_SAMPLE = 24


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledFamily:
    """All that is known of a family before its spreads are sampled.

    `records` are those of the sweeps in use, in the order of the tree's leaves. `unusual` holds, for each device,
    how far it lies from its siblings in the `features` that stand out, and `mismatch` its factor by
    Pelgrom's law. `curves` holds each sweep's curve at the reference condition, and `moving_errors` what
    moving them there has added to the errors of the estimates at each depth.
    """

    tree: FamilyTree
    records: list[SweepRecord]
    states: list[SweepState]
    grid: LogCurrentGrid
    basis: MisfitBasis
    benches: Benches
    meters: MeterLayout
    summaries: LeafSummary
    problem: ScaleProblem
    scales: dict[str, float]
    estimates: LeafEstimates
    features: DeviceFeatures
    unusual: Array
    mismatch: Array
    curves: Array
    moving_errors: list[Array]
    settled: bool

    @property
    def law(self) -> Law:
        return self.basis.law

    @property
    def outliers(self) -> Mask:
        return np.asarray(self.unusual.any(axis=1))


def pool(selection: Selection, workers: Workers) -> PooledFamily:
    """Pool the sweeps in use. Raises `CannotFollow`, with the sweeps at fault, where the model fails on some."""
    used = sorted(selection.fits)
    records = [selection.records[n] for n in used]
    tree = design_tree(records)
    benches = Benches.of(records, tree)
    try:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            return _rounds(selection, records, tree, benches, workers)
    except CannotFollow as failure:
        raise CannotFollow([used[leaf] for leaf in failure.sweeps]) from None
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"The sweeps of family {selection.name} differ too much to be pooled. Check that they are of one part "
            "and size, and fit each separately, or narrow the window with --i-min and --i-max."
        ) from error


def _rounds(
    selection: Selection, records: list[SweepRecord], tree: FamilyTree, benches: Benches, workers: Workers
) -> PooledFamily:
    fits, design, law = selection.lone_fits, selection.design, selection.law
    mismatch = np.array([design.mismatch(records[rows[0]].conditions) for rows in tree.groups(DEVICE)])
    alone, whole = np.array([fit.vector for fit in fits]), [fit.identified for fit in fits]
    centre = np.median(alone[whole] if any(whole) else alone, axis=0)
    typical_readings = np.concatenate(
        [
            record.points.i / design.current_ratio(record.conditions)
            for record in evenly(records, _NOISE_SAMPLE)
            if record.points
        ]
    )
    scales: dict[str, float] = {}
    spreads: dict[str, float] = {}
    earlier, settled = None, False
    for number in range(_MOST_ROUNDS):
        learning = number < _LEARNING_ROUNDS
        if learning:
            # The basis depends on the centre only weakly, and must stop moving for the rounds to settle.
            basis = MisfitBasis.build(law, selection.window, centre, LOCAL)
            grid = LogCurrentGrid.over(law, selection.window, selection.i_ref, basis)
            shapes = ShapeTerms.build(basis, centre, selection.i_ref, typical_readings)
        if not number:
            meters = benches.layout(grid.size)
            sweeps = [
                TransferCurve(
                    points=r.points, grid=grid, meter=meter, current_ratio=design.current_ratio(r.conditions)
                )
                for r, meter in zip(records, meters.sweeps, strict=True)
                if r.points
            ]
            states = first_points(sweeps, fits, centre, meters.size, workers)
        states = [replace(state, sweep=replace(state.sweep, grid=grid)) for state in states]
        if number in _EDGE_ROUNDS:
            meters, states = benches.with_edges(states, workers, of_chips=number > 0)
        summaries = LeafSummary.stack(
            workers.map(POOLING, SweepState.summary, [(state,) for state in states])
        )
        require_followed(np.isfinite(summaries.estimate.sum(axis=1) + summaries.score.sum(axis=1)))
        if number <= _LEARNING_ROUNDS:
            features = device_features(summaries, states, tree, basis)
            factor = mismatch[:, None]
            unusual = factor * find_unusual(
                features.values / factor, features.variances / factor**2, tree.owners(GROUP, DEVICE)
            )
        outliers = np.asarray(unusual.any(axis=1))
        terms = [
            *shapes.terms(tree, meters.size, outliers, mismatch if np.any(mismatch != 1) else None),
            *(shapes.of_conditions(tree, meters.size) if design.levels else ()),
            *meters.terms(tree, [state.sweep.points for state in states]),
        ]
        score = summaries.score[..., None]
        problem = ScaleProblem(tree=tree, terms=terms, information=summaries.information, score=score)
        if number <= _LEARNING_ROUNDS:
            scales = problem.most_probable(scales if number in _WARM_ROUNDS else {})
        if number == _LEARNING_ROUNDS:
            scales = problem.cautious(scales)
        effects = problem.solved(scales)
        estimates = leaf_estimates(summaries, effects, crossed=not learning)
        parameters, spreads = rough_parameters(law, tree, estimates, outliers, spreads)
        vectors = vectors_given(parameters, summaries, problem, scales)
        if not np.isfinite(vectors).all():
            raise np.linalg.LinAlgError("The pooled curves are not finite.")
        share = 1.0 if number < _FULL_STEP_ROUNDS else 0.5
        states = moved_toward(states, vectors, share)
        if learning:
            centre = np.median(vectors[:, : law.size], axis=0)
            states = [state.with_fitted_steps() for state in states]
            states = _with_noise_levels(states, *effects.cavities(score), workers)
        elif settled := _agree(earlier, states, estimates):
            break
        earlier = states
        del effects  # or a lot would hold two rounds' matrices at once
    require_followed(np.array(workers.map(POOLING, is_followed, [(state,) for state in states])))
    return PooledFamily(
        tree=tree,
        records=records,
        states=states,
        grid=grid,
        basis=basis,
        benches=benches,
        meters=meters,
        summaries=summaries,
        problem=problem,
        scales=scales,
        estimates=estimates,
        features=features,
        unusual=unusual,
        mismatch=mismatch,
        moving_errors=[np.zeros_like(errors) for errors in estimates.errors],
        curves=np.array([state.vector[: grid.size] for state in states]),
        settled=settled,
    )


def _with_noise_levels(
    states: Sequence[SweepState], means: Array, covariances: Array, workers: Workers
) -> list[SweepState]:
    jobs = [(state, means[n], covariances[n]) for n, state in enumerate(states)]
    sample = evenly(jobs, _NOISE_SAMPLE)
    shared = shared_levels(
        [NoiseProblem.of(*job) for job in sample], np.array([job[0].noise for job in sample])
    )
    levels = workers.map(POOLING, sweep_levels, [(*job, shared) for job in jobs])
    return [replace(state, noise=noise) for state, noise in zip(states, levels, strict=True)]


def _agree(
    earlier: Sequence[SweepState] | None, later: Sequence[SweepState], estimates: LeafEstimates
) -> bool:
    """Whether no point of expansion moved far enough to change an estimate by a fraction of its error.

    The error of a linear model grows with the square of the distance from its point of expansion.
    """
    if earlier is None:
        return False
    law = later[0].sweep.law
    moves = np.array([new.vector - old.vector for new, old in zip(later, earlier, strict=True)])
    sd = np.sqrt(np.diagonal(estimates.errors[-1], axis1=1, axis2=2))
    return bool(
        np.all(np.max(moves[:, : law.size] ** 2, axis=1, keepdims=True) < 0.1 * sd + law.each("resolution"))
    )
