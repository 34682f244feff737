"""Each device's own estimate of its best-fit parameters, before any shrinkage, with its errors."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...linalg import inverse, times
from ...models.parameters import NEIGHBOURHOOD, SIZE
from ..posterior import ReducedErrors
from ..tree import CHIP, DEVICE, FAMILY, group_sums
from .meters import Role
from .pooling import PooledFamily
from .random_effects import Term
from .reduction import sweep_estimates


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnEstimates:
    """The estimate of each sweep and of each device, and the latter's errors."""

    sweeps: Array
    devices: Array
    errors: ReducedErrors


def stray_covariances(pooled: PooledFamily) -> Array:
    """For each device, the covariance of a further effect. A stray's is so wide that it says nothing."""
    variances = np.minimum(NEIGHBOURHOOD, 1) ** 2 + pooled.unusual[:, :SIZE] ** 2
    return pooled.strays[:, None, None] * variances[:, None] * np.eye(SIZE)


def own_estimates(pooled: PooledFamily, take_covariance: Array) -> OwnEstimates:
    """`take_covariance` is the spread between the takes of a device."""

    def misfit_only(term: Term) -> Term:
        """What a real effect adds to the parameters belongs to the best fit, so it is not taken out."""
        return replace(term, root=np.pad(term.root[SIZE:], ((SIZE, 0), (0, 0)))) if term.real else term

    tree = pooled.tree
    problem = replace(pooled.problem, terms=[misfit_only(term) for term in pooled.problem.terms])
    estimates = sweep_estimates(pooled.summaries, problem.solved(pooled.sizes), crossed=False)
    device = tree.owners(DEVICE)
    weights = inverse(estimates.errors[-1] + take_covariance)
    error = inverse(group_sums(weights, device))
    first = estimates.values[np.unique(device, return_index=True)[1]]
    values = first + times(error, group_sums(times(weights, estimates.values - first[device]), device))
    if tree.depths[DEVICE] < tree.leaf_depth:
        error += estimates.errors[tree.depths[DEVICE]]
    has_siblings = tree.depths[CHIP] < tree.depths[DEVICE]
    offset, gain_walk = _new_meter(pooled)
    errors = ReducedErrors(
        device=error,
        chip=estimates.errors[tree.depths[CHIP]] * has_siblings,
        family=estimates.errors[tree.depths[FAMILY]][0],
        excess=stray_covariances(pooled),
        offset=offset,
        gain_walk=gain_walk,
    )
    return OwnEstimates(sweeps=estimates.values, devices=values, errors=errors)


def _new_meter(pooled: PooledFamily) -> tuple[Array, Array]:
    """What the meters that were seen say of one more: its offset's mean and SD, and the wander of its gain."""
    offsets, squares = [], []
    for state in pooled.states:
        meter, vector = state.meter, state.vector
        offsets.append(meter.current_unit * vector[meter.index(Role.OFFSET)])
        steps = [
            step for edge, step in zip(meter.edges, state.steps, strict=True) if edge.quantity == "current"
        ]
        squares.append(np.sum(np.square(steps)) / np.ptp(np.log(state.points.window)))
    middle = np.median(offsets)
    # The upper quartile of a normal's distance from its median is 1.15 SDs. A leaky device must not count.
    sd = np.quantile(np.abs(offsets - middle), 0.75) / 1.15
    return np.array([middle, sd]), np.sqrt(np.mean(squares))
