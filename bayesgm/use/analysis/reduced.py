"""The family as a small Gaussian model of each device's own estimate, and what leaving a part of it out gives."""

from dataclasses import dataclass

import numpy as np

from ...family.posterior import ReducedErrors
from ...laws.parameters import SIZE
from ...mixed.tree import CHIP, DEVICE, TAKE, group_sums, weighted_means
from ...support.arrays import Array, Index
from ...support.errors import InputError
from ...support.linalg import inverse, times
from ..result import FamilyFit


@dataclass(frozen=True, eq=False, kw_only=True)
class LeftOut:
    """For each draw of the spreads, with the centre and all effects integrated out.

    `of_devices` and `of_chips` are the log-densities of each one's estimates, given all the others. `centre` and
    `centre_covariance` describe each chip's wafer, or else the family's centre, as the other chips show it.
    """

    of_devices: Array
    of_chips: Array
    centre: Array
    centre_covariance: Array


def reduced_errors(fit: FamilyFit, function: str) -> ReducedErrors:
    if fit.details.errors is None:
        raise InputError(
            f"{function} needs more than the fit of {fit.name} holds, because an earlier release saved it in "
            "format 1. Fit the family again."
        )
    return fit.details.errors


def spread_factors(fit: FamilyFit) -> dict[str, Array]:
    """For each level with a spread, down to the devices, the factor on each member's SDs."""
    levels = [level for level in fit.tree.spread_levels if level != TAKE]
    return {level: fit.mismatch if level == DEVICE else np.ones(fit.tree.count(level)) for level in levels}


def leave_out(fit: FamilyFit, errors: ReducedErrors, rows: Index) -> LeftOut:
    """For the posterior draws in `rows`, by passing Gaussian messages up the tree and down again."""
    tree, last = fit.tree, fit.tree.depths[DEVICE]
    # Nodes are on the first axis here, and draws on the second.
    own = [np.repeat(error[:, None], len(rows), axis=1) for error in errors.nodes]
    own[0] += np.diag(np.square(fit.priors.centre_sd))
    own[last] += errors.excess[:, None]
    for level, factor in spread_factors(fit).items():
        own[tree.depths[level]] += (
            factor[:, None, None, None] ** 2 * fit.details.variation[level].covariance[rows]
        )

    origin = np.median(fit.details.estimate, axis=0)
    means = {last: np.repeat((fit.details.estimate - fit.placed - origin)[:, None], len(rows), axis=1)}
    weights, inside = {last: inverse(own[last])}, {last: np.zeros(means[last].shape[:2])}
    for depth in range(last, 0, -1):
        parents = tree.parents[depth]
        means[depth - 1], error = weighted_means(means[depth], weights[depth], parents)
        weights[depth - 1] = inverse(error + own[depth - 1])
        # The log-density of the data below a node, given their mean.
        apart = inside[depth] + _log_normal(means[depth] - means[depth - 1][parents], weights[depth])
        inside[depth - 1] = group_sums(apart, parents) - _log_normal(0 * means[depth - 1], inverse(error))

    centres, covariances, densities = {0: (fit.priors.centre - origin)[None, None]}, {0: 0 * own[0]}, {}
    for depth in range(1, last + 1):
        parents, outside = tree.parents[depth], inverse(covariances[depth - 1] + own[depth - 1])
        pulls = times(weights[depth], means[depth])
        score = (times(outside, centres[depth - 1]) + group_sums(pulls, parents))[parents] - pulls
        covariances[depth] = inverse(
            (outside + group_sums(weights[depth], parents))[parents] - weights[depth]
        )
        centres[depth] = times(covariances[depth], score)
        marginal = inverse(covariances[depth] + inverse(weights[depth]))
        densities[depth] = inside[depth] + _log_normal(means[depth] - centres[depth], marginal)
    chip = tree.depths[CHIP]
    return LeftOut(
        of_devices=densities[last].T,
        of_chips=densities[chip].T,
        centre=centres[chip].swapaxes(0, 1) + origin,
        centre_covariance=covariances[chip].swapaxes(0, 1),
    )


def _log_normal(gap: Array, precision: Array) -> Array:
    squares = np.sum(gap * times(precision, gap), axis=-1)
    return (np.linalg.slogdet(precision)[1] - squares - SIZE * np.log(2 * np.pi)) / 2
