"""The probability that a member of a group is an outlier, under a mixture of two scales.

In each feature, a member's value is its group's mean plus a normal departure. Its variance is the feature's spread
squared, plus the member's error variance. An outlier's variance is WIDER² times that. The means have flat priors
and are integrated out exactly. The log of (spread² + the median error variance) has a flat prior, and is integrated
on a grid. With k outliers among the n - 1 other members of all groups,

    odds of being an outlier = (1 + k) / (_ORDINARY_PER_OUTLIER + n - 1 - k) × the mean Bayes factor

A feature's Bayes factor is the density of the member's value as an outlier over that as an ordinary member, both
predicted from the other ordinary members. Their mean says that the fault shows in any one feature. Unlike their
product, it is not inflated by correlation between the features.

The odds are conditional on who else is ordinary. That set starts as the closest half of each group, so that
outliers cannot hide each other. It takes in all whose probability is at most a half, until it stops growing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, expit

from ..support.arrays import Array, Index, Mask, blocks
from ..support.workers import in_threads
from .tree import group_sums, members

_ORDINARY_PER_OUTLIER = 19.0  # The share of outliers has the prior Beta(1, 19).
WIDER = 100.0
_NODES = 40
_NOTHING = -100.0  # as the log of a share. An exponential that underflows is slow.


@dataclass(frozen=True, eq=False, kw_only=True)
class Outliers:
    """Each member's probability; and by feature, its departure from its ordinary siblings and the SD of that."""

    probability: Array
    departure: Array
    sd: Array

    @property
    def flagged(self) -> Mask:
        return self.probability > 0.5


def find_outliers(values: Array, variances: Array, group: Index, *, lone: bool = False) -> Outliers:
    """`values` and their positive error `variances` are members by features. `group` counts up from 0.

    With `lone`, all the others count as ordinary. So a member that has company is no outlier.
    """
    has_siblings, error = np.bincount(group)[group] > 1, np.median(variances, axis=0)
    if not has_siblings.any():
        return Outliers(probability=np.zeros(len(group)), departure=0 * values, sd=np.sqrt(variances))
    apart = values - np.array([np.median(values[rows], axis=0) for rows in members(group)])[group]
    rough = np.maximum(np.median(apart[has_siblings] ** 2, axis=0) / chdtri(1, 0.5), error)
    cores, radii = zip(
        *(_core(values[rows], rough + variances[rows]) for rows in members(group)), strict=True
    )
    core, mode = np.concatenate(cores), np.log(rough)
    # A core so loose that the rough variance would make an outlier of it is no start.
    ordinary = lone | core & (np.array(radii)[group] / 2 < np.log(_ORDINARY_PER_OUTLIER * WIDER))
    while True:
        found, mode = _given_ordinary(values, variances, group, ordinary, core, mode)
        if ordinary[~found.flagged].all():
            return found
        ordinary |= ~found.flagged


def _given_ordinary(
    values: Array, variances: Array, group: Index, ordinary: Mask, core: Mask, mode: Array
) -> tuple[Outliers, Array]:
    """The probabilities, and the mode of each feature's log variance."""
    count, has_siblings = len(group), np.bincount(group)[group] > 1
    jobs = [
        (values[:, some], variances[:, some], group, ordinary, core, mode[some])
        for some in blocks(len(mode), count * _NODES)
    ]
    log_factors, gap, variance, mode = (
        np.concatenate(parts, axis=-1) for parts in zip(*in_threads(_by_feature, jobs), strict=True)
    )
    suspect = (~ordinary & has_siblings).astype(int)
    others = suspect.sum() - suspect
    log_odds = np.log((1 + others) / (_ORDINARY_PER_OUTLIER + count - 1 - others))
    log_odds += has_siblings * (_log_sum(log_factors) - np.log(len(mode)))
    return Outliers(probability=expit(log_odds), departure=gap, sd=np.sqrt(variance)), mode


def _by_feature(
    values: Array, variances: Array, group: Index, ordinary: Mask, core: Mask, mode: Array
) -> tuple[Array, Array, Array, Array]:
    """Each member's log Bayes factors, its departures and their variances; and the new modes.

    The axes in here are member, feature and grid node. NumPy is fastest with a long axis last.
    """
    count, has_siblings = len(group), np.bincount(group)[group] > 1
    values, error = values[..., None], np.median(variances, axis=0)[:, None]
    edges = np.maximum(mode[:, None] + _grid(count), np.log(error))
    nodes = (edges[:, 1:] + edges[:, :-1]) / 2
    total = np.exp(nodes) - error + variances[..., None]

    # A group with no ordinary pair is judged against its core, and says nothing about the spread.
    has_pair = np.bincount(group, ordinary) > 1
    weight = np.where(has_pair[group], ordinary, core)[:, None, None] / total
    counted, of_group = (has_pair[group] & ordinary)[:, None, None], group_sums(weight, group)
    residual = values - (group_sums(weight * values, group) / of_group)[group]
    of_siblings = of_group[group] - weight * has_siblings[:, None, None]
    departure = residual * of_group[group] / of_siblings

    likelihood = (
        np.sum(counted * _log_normal(residual, total), axis=0) - np.log(of_group[has_pair]).sum(axis=0) / 2
    )
    narrow, wide = (_log_normal(departure, factor**2 * total + 1 / of_siblings) for factor in (1, WIDER))
    with np.errstate(divide="ignore"):
        without_member = likelihood + np.log(np.diff(edges)) - counted * narrow
    log_factors = _log_sum(without_member + wide) - _log_sum(without_member + narrow)

    best = without_member.argmax(axis=2, keepdims=True)
    gap, variance = (
        np.take_along_axis(each, best, 2)[..., 0] for each in (departure, total + 1 / of_siblings)
    )
    mode = np.take_along_axis(nodes, likelihood.argmax(axis=1, keepdims=True), 1)[:, 0]
    return log_factors, gap, variance, mode


def _log_sum(logs: Array) -> Array:
    """Along the last axis. SciPy's `logsumexp` takes five times as long."""
    largest = logs.max(axis=-1)
    return np.asarray(largest + np.log(np.exp(np.maximum(logs - largest[..., None], _NOTHING)).sum(axis=-1)))


def _grid(count: int, reach: float = 20.0) -> Array:
    """Log variances about their mode. They lie closest there, where so many members know it to about 1 / √count."""
    return np.sinh(np.linspace(-1, 1, _NODES) * np.arcsinh(reach * np.sqrt(count))) / np.sqrt(count)


def _core(values: Array, variances: Array, most_centres: int = 200) -> tuple[Mask, float]:
    """The half of a group, and at least two, that lies closest together; and its squared radius in SDs."""
    half, centres = (
        min(max((len(values) + 1) // 2, 2), len(values)),
        slice(None, None, len(values) // most_centres + 1),
    )
    distances = np.max((values - values[centres, None]) ** 2 / (variances + variances[centres, None]), axis=2)
    radii = np.partition(distances, half - 1, axis=1)[:, half - 1]
    return distances[radii.argmin()] <= radii.min(), float(radii.min())


def _log_normal(departure: Array, variance: Array) -> Array:
    return -(np.log(variance) + departure**2 / variance) / 2
