"""What the rest of a tree predicts for each of its nodes, by passing Gaussian messages up and down again."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array
from ..support.linalg import inverse, times
from .tree import Tree, group_sums, weighted_means


@dataclass(frozen=True, eq=False, kw_only=True)
class LeftOut:
    """For each node at one depth, and for each case, given only the values that are not below that node.

    `log_density` is that of the values below it. `mean` and `covariance` are those of its parent's vector.
    """

    log_density: Array
    mean: Array
    covariance: Array


def leave_each_out(
    tree: Tree, values: Array, covariances: Sequence[Array], prior_mean: Array
) -> dict[int, LeftOut]:
    """By depth, for values that are `prior_mean` plus an independent effect of each of their ancestors.

    `covariances` has those effects' for each depth down to that of the values, by node and by case.
    """
    last, origin = len(covariances) - 1, np.median(values, axis=0)
    means = {last: np.repeat((values - origin)[:, None], covariances[last].shape[1], axis=1)}
    weights, inside = {last: inverse(covariances[last])}, {last: np.zeros(means[last].shape[:2])}
    for depth in range(last, 0, -1):
        parents = tree.parents[depth]
        means[depth - 1], error = weighted_means(means[depth], weights[depth], parents)
        weights[depth - 1] = inverse(error + covariances[depth - 1])
        # The log-density of the values below a node, given their mean.
        apart = inside[depth] + _log_normal(means[depth] - means[depth - 1][parents], weights[depth])
        inside[depth - 1] = group_sums(apart, parents) - _log_normal(0 * means[depth - 1], inverse(error))

    found, mean, covariance = {}, (prior_mean - origin)[None, None], 0 * covariances[0]
    for depth in range(1, last + 1):
        parents, outside = tree.parents[depth], inverse(covariance + covariances[depth - 1])
        pulls = times(weights[depth], means[depth])
        score = (times(outside, mean) + group_sums(pulls, parents))[parents] - pulls
        covariance = inverse((outside + group_sums(weights[depth], parents))[parents] - weights[depth])
        mean, marginal = times(covariance, score), inverse(covariance + inverse(weights[depth]))
        density = inside[depth] + _log_normal(means[depth] - mean, marginal)
        found[depth] = LeftOut(log_density=density, mean=mean + origin, covariance=covariance)
    return found


def _log_normal(gap: Array, precision: Array) -> Array:
    squares = np.sum(gap * times(precision, gap), axis=-1)
    return (np.linalg.slogdet(precision)[1] - squares - gap.shape[-1] * np.log(2 * np.pi)) / 2
