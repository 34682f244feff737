"""The points about which the sweeps' likelihoods are expanded."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...fit.mle.likelihood import Likelihood, through_points
from ...fit.mle.result import MleFit
from ...laws.parameters import I_NORM, NEIGHBOURHOOD, PARAMETERS, SIZE
from ...mixed.random_effects import RandomEffects, Term
from ...mixed.reduction import SweepEstimates, SweepSummary
from ...mixed.scales import Sizes
from ...mixed.tree import CHIP, DEVICE, FAMILY
from ...observe.noise import ABSOLUTE
from ...observe.tabulated_curve import LogCurrentGrid
from ...support.arrays import Array, Mask
from ...support.linalg import inverse, times
from ...support.workers import Workers
from ..priors import Priors
from ..records import SweepRecord
from .linearise import SweepState, linearise
from .meters import MeterLayout, Role
from .term_sizes import SizeProblem

_FIRST_MISFIT = 0.01
_LOST = 1.0  # rms, in ln I


class CannotFollow(Exception):
    """The model cannot describe these sweeps, given by their places."""

    def __init__(self, sweeps: Sequence[int]) -> None:
        super().__init__(sweeps)
        self.sweeps = sweeps


def require_followed(followed: Mask) -> None:
    if not followed.all():
        raise CannotFollow(np.flatnonzero(~followed).tolist())


def is_followed(state: SweepState, grid: LogCurrentGrid) -> bool:
    """Whether the sweep's curve, misfit included, runs through its readings."""
    return bool(np.sqrt(np.mean(linearise(state, grid).misfit ** 2)) < _LOST)


def unpooled_vectors(fits: Sequence[MleFit], scales: Sequence[float]) -> Array:
    """The parameters of each sweep's own fit, in the amperes of the reference device."""
    vectors = np.array([fit.vector for fit in fits])
    vectors[:, I_NORM] -= np.log(scales)
    return vectors


def first_points(
    records: Sequence[SweepRecord],
    fits: Sequence[MleFit],
    scales: Sequence[float],
    centre: Array,
    grid: LogCurrentGrid,
    meters: MeterLayout,
    workers: Workers,
) -> list[SweepState]:
    """Each sweep's best curve near its own fit, as far as that fit can be believed."""
    alone, errors = unpooled_vectors(fits, scales), np.array([fit.covariance for fit in fits])
    # Vague estimates are drawn toward the centre, and sharp ones stay where they are.
    pull = np.linalg.solve(errors + np.diag(NEIGHBOURHOOD**2), (alone - centre)[..., None])[..., 0]
    jobs = []
    for record, fit, scale, start, meter in zip(
        records, fits, scales, alone - times(errors, pull), meters.sweeps, strict=True
    ):
        assert record.points is not None
        vector = np.zeros(meters.size)
        vector[:SIZE] = through_points(
            record.points.scaled(1 / scale), centre if fit.not_identified else start, np.exp(grid.x_ref)
        )
        state = SweepState(
            points=record.points,
            meter=meter,
            vector=vector,
            noise=np.array([*fit.noise.values()]),
            scale=scale,
        )
        jobs.append((state, grid, max(fit.misfit or 0, _FIRST_MISFIT)))
    states = workers.map("Pooling the misfit and the meter", _settled, jobs)
    require_followed(np.array([np.isfinite(state.vector).all() for state in states]))
    return states


def _settled(state: SweepState, grid: LogCurrentGrid, misfit: float) -> SweepState:
    likelihood, vector = Likelihood(state.points.scaled(1 / state.scale), grid), state.vector.copy()
    noise = state.noise.copy()
    noise[ABSOLUTE] /= state.scale
    start = replace(likelihood.start(vector[:SIZE], noise), misfit=misfit)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            solution = likelihood.maximise(start, core_precision=NEIGHBOURHOOD**-2)
    except (FloatingPointError, np.linalg.LinAlgError):
        return replace(state, vector=vector * np.nan)
    vector[: grid.size] = solution.coefficients
    vector[state.meter.index(Role.OFFSET)] = (
        solution.meter[0] * state.points.offset_scale / state.meter.current_unit
    )
    return replace(state, vector=vector)


def next_points(
    summaries: SweepSummary,
    estimates: SweepEstimates,
    problem: SizeProblem,
    sizes: Sizes,
    strays: Mask,
    spreads: Sizes,
) -> tuple[Array, dict[str, float]]:
    """Each sweep's posterior mean under rough spreads, and those spreads. `spreads` are the last round's."""
    tree, usual = problem.tree, Priors()
    wide = np.diag(NEIGHBOURHOOD)
    terms = [Term(name=FAMILY, level=FAMILY, root=wide, typical_size=1.0, fixed=True)]
    if strays.any():
        terms.append(
            Term(
                name="strays",
                level=DEVICE,
                root=wide,
                typical_size=1.0,
                fixed=True,
                weights=strays.astype(float),
            )
        )
    for level in tree.levels[1:]:
        for k, size in enumerate(usual.spreads(level if level in tree.spread_levels else CHIP)):
            name = f"{level} {PARAMETERS[k].name}"
            terms.append(Term(name=name, level=level, root=np.eye(SIZE)[:, [k]], typical_size=size))
    centre = np.median(estimates.values, axis=0)
    # Noiseless sweeps would make this problem too stiff for the precision of a float.
    information = inverse(estimates.errors[-1] + np.diag((1e-4 * NEIGHBOURHOOD) ** 2))
    score = information @ (estimates.values - centre)[..., None]
    rough = SizeProblem(tree=tree, terms=terms, information=information, score=score)
    spreads = rough.most_probable(spreads)
    # The shift from each estimate, with the stiffness that was added above taken out again.
    pull = score - information @ rough.solved(spreads).effects(score)[1][-1]
    parameters = estimates.values[..., None] - estimates.errors[-1] @ pull

    given = RandomEffects(tree, problem.terms, sizes, summaries.information_given_parameters())
    vectors = given.effects(summaries.score_given(parameters))[1][-1][..., 0]
    vectors[:, :SIZE] += parameters[..., 0]
    return vectors, spreads
