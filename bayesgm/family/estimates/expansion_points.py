"""The points about which the sweeps' likelihoods are expanded."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...laws.law import V_NORM, Law
from ...mixed.random_effects import RandomEffects
from ...mixed.reduction import LeafEstimates, LeafSummary
from ...mixed.scale_problem import ScaleProblem
from ...mixed.terms import Scales, Term
from ...observe.lone_sweep import lone_sweep
from ...observe.maximise import Solution
from ...observe.meter import Role
from ...observe.transfer import LinearisedTransfer, TransferCurve, through_points
from ...support.arrays import Array, Mask
from ...support.linalg import inverse, solved, times
from ...support.workers import Workers
from ..levels import CHIP, DEVICE, FAMILY, FamilyTree
from ..priors import Priors
from .lone_fits import LoneFit

POOLING = "Pooling the misfit and the meter"


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepState:
    """A sweep, the vector about which its likelihood is expanded, and its levels of noise."""

    sweep: TransferCurve
    vector: Array
    noise: Array

    def linearised(self) -> LinearisedTransfer:
        return self.sweep.linearise(self.vector)


def moved_toward(states: Sequence[SweepState], targets: Array, share: float) -> list[SweepState]:
    """The states after that share of the way to their `targets`, and no further than a linear model holds."""
    grid, vectors = states[0].sweep.grid, np.array([state.vector for state in states])
    law, steps = grid.law, share * (targets - vectors)
    of_parameters = np.abs(steps[:, : law.size] / law.each("longest_step")).max(axis=1)
    # Like ln V_norm, the misfit adds to ln g_m.
    of_misfit = (
        np.abs(steps[:, law.size : grid.size] @ grid.basis.T).max(axis=1)
        / law.parameters[V_NORM].longest_step
    )
    vectors += steps / np.maximum(1, np.maximum(of_parameters, of_misfit))[:, None]
    vectors[:, : law.size] = np.clip(vectors[:, : law.size], *law.each("bounds").T)
    return [replace(state, vector=vector) for state, vector in zip(states, vectors, strict=True)]


class CannotFollow(Exception):
    """The model cannot describe these sweeps, given by their places."""

    def __init__(self, sweeps: Sequence[int]) -> None:
        super().__init__(sweeps)
        self.sweeps = sweeps


def require_followed(followed: Mask) -> None:
    if not followed.all():
        raise CannotFollow(np.flatnonzero(~followed).tolist())


def first_points(
    sweeps: Sequence[TransferCurve], fits: Sequence[LoneFit], centre: Array, length: int, workers: Workers
) -> list[SweepState]:
    """Each sweep's best curve near its own fit, as far as that fit can be believed. Vectors have this `length`."""
    law = sweeps[0].law
    alone, errors = np.array([fit.vector for fit in fits]), np.array([fit.covariance for fit in fits])
    # Vague estimates are drawn toward the centre, and sharp ones stay where they are.
    pull = solved(errors + np.diag(law.each("neighbourhood") ** 2), alone - centre)
    jobs = [
        (sweep, start if fit.identified else centre, fit.noise, max(fit.misfit, Solution.misfit), length)
        for sweep, fit, start in zip(sweeps, fits, alone - times(errors, pull), strict=True)
    ]
    vectors = np.array(workers.map(POOLING, _best_curve, jobs))
    require_followed(np.isfinite(vectors).all(axis=1))
    return [
        SweepState(sweep=sweep, vector=vector, noise=fit.noise)
        for sweep, fit, vector in zip(sweeps, fits, vectors, strict=True)
    ]


def _best_curve(sweep: TransferCurve, parameters: Array, noise: Array, misfit: float, length: int) -> Array:
    """With a misfit of this SD, and with the `parameters` tied to their neighbourhood. NaN where none is found."""
    vector, size, i_ref = np.zeros(length), sweep.grid.size, np.exp(sweep.grid.x_ref)
    parameters = through_points(sweep.law, sweep.points.scaled(1 / sweep.current_ratio), parameters, i_ref)
    problem = lone_sweep(sweep.points, sweep.grid, sweep.current_ratio)[1]
    problem = replace(problem, parameter_sd=sweep.law.each("neighbourhood"))
    start = replace(problem.start(parameters, noise), misfit=misfit)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            found = problem.maximise(start).vector
    except (FloatingPointError, np.linalg.LinAlgError):
        return vector * np.nan
    vector[:size] = found[:size]
    vector[sweep.meter.index(Role.OFFSET)] = (
        found[size] * sweep.points.offset_scale / sweep.meter.current_unit
    )
    return vector


def rough_parameters(
    law: Law, tree: FamilyTree, estimates: LeafEstimates, outliers: Mask, sds: Scales
) -> tuple[Array, dict[str, float]]:
    """Each sweep's posterior mean of θ under a rough hierarchy, and its SDs.

    Its parameters are uncorrelated, and its SDs are the most probable ones near the default priors. Their search
    starts at `sds`.
    """
    wide, axes = np.diag(law.each("neighbourhood")), np.eye(law.size)
    terms = [Term(name=FAMILY, level=FAMILY, root=wide, typical_scale=1.0, fixed=True)]
    if outliers.any():
        terms.append(replace(terms[0], name="outliers", level=DEVICE, weights=outliers.astype(float)))
    for level in tree.levels[1:]:
        for k, sd in enumerate(Priors().sds(law, level if level in tree.spread_levels else CHIP)):
            terms.append(Term(name=f"{level} {k}", level=level, root=axes[:, [k]], typical_scale=sd))
    # Noiseless sweeps would make this problem too stiff for the precision of a float.
    information = inverse(estimates.errors[-1] + (1e-4 * wide) ** 2)
    score = information @ (estimates.values - np.median(estimates.values, axis=0))[..., None]
    rough = ScaleProblem(tree=tree, terms=terms, information=information, score=score)
    sds = rough.most_probable(sds)
    # The shift from each estimate, with the stiffness that was added above taken out again.
    pull = score - information @ rough.solved(sds).effects(score)[1][-1]
    return estimates.values - (estimates.errors[-1] @ pull)[..., 0], sds


def vectors_given(parameters: Array, summaries: LeafSummary, problem: ScaleProblem, scales: Scales) -> Array:
    """Each sweep's whole vector: these θ, plus the posterior mean of the nuisance effects given them."""
    given = RandomEffects(problem.tree, problem.terms, scales, summaries.information_given_parameters())
    vectors = given.effects(summaries.score_given(parameters[..., None]))[1][-1][..., 0]
    vectors[:, : parameters.shape[1]] += parameters
    return vectors
