"""From the selected sweeps to Gaussian estimates, with the misfit and the meters pooled.

Each sweep's likelihood is expanded about what the whole family says of it, so that its own noise does not
choose the point. That point, the meters' edges, the noise levels, the strays and the terms' sizes depend on
each other, and are found in rounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...laws.parameters import I_NORM, RESOLUTION, SIZE, M
from ...mixed.reduction import SweepEstimates, SweepSummary, summarise, sweep_estimates
from ...mixed.tree import DEVICE, GROUP, Tree
from ...observe.misfit_basis import LOCAL, MisfitBasis
from ...observe.tabulated_curve import LogCurrentGrid
from ...support.arrays import Array, Mask, evenly
from ...support.errors import InputError
from ...support.workers import Workers
from ..records import SweepRecord, design_tree
from .benches import Benches
from .expansion_points import (
    CannotFollow,
    first_points,
    is_followed,
    next_points,
    require_followed,
    unpooled_vectors,
)
from .linearise import SweepState, moved_toward
from .meters import MeterLayout
from .noise_levels import NoiseProblem, shared_levels, sweep_levels
from .outliers import DeviceShapes, device_shapes, find_unusual
from .selection import Selection
from .shape_terms import Shapes
from .term_sizes import SizeProblem

_STEP = "Pooling the misfit and the meter"
# What is still learnt in each round. After that only the points of expansion move.
_EDGE_ROUNDS = (0, 2)
_LEARNING_ROUNDS = 3
_WARM_ROUNDS = (1, 3)  # these start from the last sizes
# A point that has not settled by then swings about its goal, which half steps cure.
_FULL_STEP_ROUNDS, _MOST_ROUNDS = 6, 20
_NOISE_SAMPLE = 24


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledFamily:
    """All that is known of a family before its spreads are sampled.

    `records` are those of the sweeps in use, in the order of the tree's leaves. `unusual` holds, for each device,
    how far it lies from its siblings in the features of `shapes` that stand out, and `mismatch` its factor by
    Pelgrom's law. `curves` holds each sweep's curve at the reference condition, and `moving_errors` what
    moving them there has added to the errors of the estimates at each depth.
    """

    records: list[SweepRecord]
    states: list[SweepState]
    grid: LogCurrentGrid
    basis: MisfitBasis
    benches: Benches
    meters: MeterLayout
    summaries: SweepSummary
    problem: SizeProblem
    sizes: dict[str, float]
    estimates: SweepEstimates
    shapes: DeviceShapes
    unusual: Array
    mismatch: Array
    curves: Array
    moving_errors: list[Array]
    settled: bool

    @property
    def tree(self) -> Tree:
        return self.problem.tree

    @property
    def strays(self) -> Mask:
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
    selection: Selection, records: list[SweepRecord], tree: Tree, benches: Benches, workers: Workers
) -> PooledFamily:
    fits = [selection.fits[n] for n in sorted(selection.fits)]
    design = selection.design
    scales = [design.scale(record.conditions) for record in records]
    mismatch = np.array([design.mismatch(records[rows[0]].conditions) for rows in tree.groups(DEVICE)])
    alone, whole = unpooled_vectors(fits, scales), [not fit.not_identified for fit in fits]
    centre = np.median(alone[whole] if any(whole) else alone, axis=0)
    typical_readings = np.concatenate(
        [
            record.points.i / design.scale(record.conditions)
            for record in evenly(records, _NOISE_SAMPLE)
            if record.points
        ]
    )
    sizes: dict[str, float] = {}
    spreads: dict[str, float] = {}
    earlier, settled = None, False
    for number in range(_MOST_ROUNDS):
        learning = number < _LEARNING_ROUNDS
        if learning:
            # The basis depends on the centre only weakly, and must stop moving for the rounds to settle.
            basis = MisfitBasis.build(
                selection.window, float(np.exp(centre[I_NORM])), float(centre[M]), LOCAL
            )
            grid = LogCurrentGrid.over(selection.window, selection.i_ref, basis)
            shapes = Shapes.build(basis, centre, selection.i_ref, typical_readings)
        if not number:
            meters = benches.layout(grid.size)
            states = first_points(records, fits, scales, centre, grid, meters, workers)
        if number in _EDGE_ROUNDS:
            meters, states = benches.with_edges(states, grid, workers, of_chips=number > 0)
        summaries = SweepSummary.stack(workers.map(_STEP, summarise, [(state, grid) for state in states]))
        require_followed(np.isfinite(summaries.estimate.sum(axis=1) + summaries.score.sum(axis=1)))
        if number <= _LEARNING_ROUNDS:
            features = device_shapes(summaries, states, tree, basis)
            factor = mismatch[:, None]
            unusual = factor * find_unusual(
                features.values / factor, features.variances / factor**2, tree.owners(GROUP, DEVICE)
            )
        strays = np.asarray(unusual.any(axis=1))
        terms = [
            *shapes.terms(tree, meters.size, strays, mismatch if np.any(mismatch != 1) else None),
            *(shapes.of_conditions(tree, meters.size) if design.levels else ()),
            *meters.terms(tree, [state.points for state in states]),
        ]
        score = summaries.score[..., None]
        problem = SizeProblem(tree=tree, terms=terms, information=summaries.information, score=score)
        if number <= _LEARNING_ROUNDS:
            sizes = problem.most_probable(sizes if number in _WARM_ROUNDS else {})
        if number == _LEARNING_ROUNDS:
            sizes = problem.cautious(sizes)
        effects = problem.solved(sizes)
        estimates = sweep_estimates(summaries, effects, crossed=not learning)
        vectors, spreads = next_points(summaries, estimates, problem, sizes, strays, spreads)
        if not np.isfinite(vectors).all():
            raise np.linalg.LinAlgError("The pooled curves are not finite.")
        share = 1.0 if number < _FULL_STEP_ROUNDS else 0.5
        states = moved_toward(states, vectors, grid, share)
        if learning:
            centre = np.median(vectors[:, :SIZE], axis=0)
            states = [state.with_fitted_steps() for state in states]
            states = _with_noise_levels(states, grid, *effects.cavities(score), workers)
        elif settled := _agree(earlier, states, estimates):
            break
        earlier = states
        del effects  # or a lot would hold two rounds' matrices at once
    require_followed(np.array(workers.map(_STEP, is_followed, [(state, grid) for state in states])))
    return PooledFamily(
        records=records,
        states=states,
        grid=grid,
        basis=basis,
        benches=benches,
        meters=meters,
        summaries=summaries,
        problem=problem,
        sizes=sizes,
        estimates=estimates,
        shapes=features,
        unusual=unusual,
        mismatch=mismatch,
        moving_errors=[np.zeros_like(errors) for errors in estimates.errors],
        curves=np.array([state.vector[: grid.size] for state in states]),
        settled=settled,
    )


def _with_noise_levels(
    states: Sequence[SweepState], grid: LogCurrentGrid, means: Array, covariances: Array, workers: Workers
) -> list[SweepState]:
    jobs = [(state, grid, means[n], covariances[n]) for n, state in enumerate(states)]
    sample = evenly(jobs, _NOISE_SAMPLE)
    shared = shared_levels(
        [NoiseProblem.of(*job) for job in sample], np.array([job[0].noise for job in sample])
    )
    levels = workers.map(_STEP, sweep_levels, [(*job, shared) for job in jobs])
    return [replace(state, noise=noise) for state, noise in zip(states, levels, strict=True)]


def _agree(
    earlier: Sequence[SweepState] | None, later: Sequence[SweepState], estimates: SweepEstimates
) -> bool:
    """Whether no point of expansion moved far enough to change an estimate by a fraction of its error.

    The error of a linear model grows with the square of the distance from its point of expansion.
    """
    if earlier is None:
        return False
    moves = np.array([new.vector - old.vector for new, old in zip(later, earlier, strict=True)])
    sd = np.sqrt(np.diagonal(estimates.errors[-1], axis1=1, axis2=2))
    return bool(np.all(np.max(moves[:, :SIZE] ** 2, axis=1, keepdims=True) < 0.1 * sd + RESOLUTION))
