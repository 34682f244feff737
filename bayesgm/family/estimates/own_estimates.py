"""Each device's own estimate of its best-fit parameters, before any shrinkage, with its errors."""

from dataclasses import dataclass, replace

import numpy as np

from ...mixed.reduction import LeafEstimates, leaf_estimates
from ...mixed.terms import Owner, Term
from ...mixed.tree import weighted_means
from ...observe.meter import Role
from ...support.arrays import Array
from ...support.linalg import inverse
from ..levels import DEVICE
from ..variation import ReducedErrors
from .pooling import PooledFamily


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnEstimates:
    """The estimate of each sweep and of each device, and the latter's errors."""

    sweeps: Array
    devices: Array
    errors: ReducedErrors


def outlier_covariances(pooled: PooledFamily) -> Array:
    """For each device, the covariance of a further effect. An outlier's is so wide that it says nothing."""
    variances = (
        np.minimum(pooled.law.each("neighbourhood"), 1) ** 2 + pooled.unusual[:, : pooled.law.size] ** 2
    )
    return pooled.outliers[:, None, None] * variances[:, None] * np.eye(pooled.law.size)


def own_sweep_estimates(pooled: PooledFamily) -> LeafEstimates:
    """Each sweep's best-fit parameters, with only the errors of measurement taken out."""

    def misfit_only(term: Term) -> Term:
        """What a transistor's own effect adds to the parameters belongs to the best fit, so it is not taken out."""
        of_misfit = np.arange(len(term.root))[:, None] >= pooled.law.size
        return term if term.owner is Owner.BENCH else replace(term, root=term.root * of_misfit)

    problem = replace(pooled.problem, terms=[misfit_only(term) for term in pooled.problem.terms])
    estimates = leaf_estimates(pooled.summaries, problem.solved(pooled.scales), crossed=False)
    return estimates.with_errors(pooled.moving_errors)


def own_estimates(pooled: PooledFamily, estimates: LeafEstimates, take_covariance: Array) -> OwnEstimates:
    """From `own_sweep_estimates`. `take_covariance` is the spread between the takes of a device."""
    tree = pooled.tree
    values, error = estimates.values, estimates.errors[-1] + take_covariance
    for depth in range(tree.leaf_depth, tree.depths[DEVICE], -1):
        values, error = weighted_means(values, inverse(error), tree.parents[depth])
        error += estimates.errors[depth - 1]
    offset, gain_walk = _new_meter(pooled)
    errors = ReducedErrors(
        nodes=[*estimates.errors[: tree.depths[DEVICE]], error],
        excess=outlier_covariances(pooled),
        offset=offset,
        gain_walk=gain_walk,
    )
    return OwnEstimates(sweeps=estimates.values, devices=values, errors=errors)


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnCurves:
    """Each sweep's curve with its parameters left free, and the covariance of its error.

    `shrinkage` is the part of that covariance which comes from the prior on the sweep's shape. It is no noise:
    sweeps of the same shape have the same such error.
    """

    curves: Array
    covariances: Array
    shrinkage: Array


def own_curves(pooled: PooledFamily, known: int) -> OwnCurves:
    """The errors are those that remain if the effects down to the depth `known` are known; -1 for none."""
    summaries, size = pooled.summaries, pooled.grid.size
    effects = pooled.problem.solved(pooled.scales)
    nuisance = effects.effects(summaries.score[..., None])[1][-1]
    # The curve is the effects, plus the parameters that the sweep gives for them.
    through = np.eye(nuisance.shape[1])[:size] - np.pad(
        summaries.loading, ((0, 0), (0, size - pooled.law.size), (0, 0))
    )
    curves = (through @ nuisance)[..., 0]
    curves[:, : pooled.law.size] += summaries.estimate
    of_nuisance = effects.leaf_covariances(min(known, pooled.tree.leaf_depth - 1))
    covariances = through @ of_nuisance @ through.mT
    by_noise = through @ of_nuisance @ summaries.information @ of_nuisance @ through.mT
    shrinkage = covariances - by_noise
    covariances[:, : pooled.law.size, : pooled.law.size] += summaries.covariance
    return OwnCurves(curves=curves, covariances=covariances, shrinkage=shrinkage)


def _new_meter(pooled: PooledFamily) -> tuple[Array, Array]:
    """What the meters that were seen say of one more: its offset's mean and SD, and the wander of its gain."""
    offsets, squares = [], []
    for state in pooled.states:
        meter, vector = state.sweep.meter, state.vector
        offsets.append(meter.current_unit * vector[meter.index(Role.OFFSET)])
        steps = np.compress([edge.quantity == "current" for edge in meter.edges], state.sweep.steps)
        squares.append(np.sum(np.square(steps)) / np.ptp(np.log(state.sweep.points.window)))
    middle = np.median(offsets)
    # The upper quartile of a normal's distance from its median is 1.15 SDs. A leaky device must not count.
    sd = np.quantile(np.abs(offsets - middle), 0.75) / 1.15
    return np.array([middle, sd]), np.sqrt(np.mean(squares))
