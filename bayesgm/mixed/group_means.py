"""The means and the variance components of one quantity, in groups that each have a nested design.

    value = the group's mean + an effect at each level + an error of known variance

The means have flat priors. They and the effects are integrated out exactly. The log of a level's SD is the sum of a
logistic part that all groups share and a logistic part of the group's own. So a small group borrows from a large
one. These few variables are drawn by adaptive importance sampling.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ..support.arrays import MOST_STEPS, Array, Index
from .sampler.inputs import LOGISTIC_SD
from .tree import group_sums

_DRAWS = 4000
# The SD of a group's own part. One group's spread may well be twice or three times another's.
_OWN_DOUBT = 0.6
# The degrees of freedom of the proposal, and the least share of effective draws that it is fitted to.
_TAILS, _EFFECTIVE = 5, 0.1


@dataclass(frozen=True)
class SdPrior:
    """The median of an SD, and the SD of its logarithm."""

    typical: float
    doubt: float

    @classmethod
    def like(cls, draws: Array) -> "SdPrior":
        return cls(float(np.median(draws)), float(np.std(np.log(draws))))


@dataclass(frozen=True, eq=False, kw_only=True)
class NestedValues:
    """`nodes` numbers the node that holds each value, by level from the narrowest. The numbers never fall."""

    values: Array
    variances: Array
    nodes: Mapping[str, Index]

    def given(self, sds: Array) -> tuple[Array, Array, Array]:
        """For each column of the levels' SDs: the log-likelihood, and the mean's expectation and variance."""
        means, variances, total = self.values[:, None], self.variances[:, None], np.zeros(sds.shape[1])
        below = np.arange(len(means))
        for node, sd in zip([*self.nodes.values(), 0 * below], [*sds, 0.0], strict=True):
            parent = np.unique(node[np.unique(below, return_index=True)[1]], return_inverse=True)[1]
            error = 1 / group_sums(1 / variances, parent)
            pooled = error * group_sums(means / variances, parent)
            total -= np.sum((means - pooled[parent]) ** 2 / variances + np.log(variances), axis=0) / 2
            total += np.log(error).sum(axis=0) / 2
            means, variances, below = pooled, error + sd**2, node
        return total, means[0], variances[0]


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupDraws:
    """Posterior draws of a group's mean, and by level of its SDs. The draws of all groups go together."""

    mean: Array
    sds: dict[str, Array]


def group_draws(
    groups: Sequence[NestedValues], priors: Mapping[str, SdPrior], rng: np.random.Generator
) -> list[GroupDraws]:
    """`priors` has the levels of each group's `nodes`, in their order."""
    typical, doubt = np.array([[each.typical, each.doubt] for each in priors.values()]).T[..., None]

    def sds(points: Array) -> Array:
        """By group, level and draw."""
        shared, *own = points.T.reshape(1 + len(groups), len(priors), -1)
        logs = np.sqrt(np.maximum(doubt**2 - _OWN_DOUBT**2, 0)) * shared + _OWN_DOUBT * np.array(own)
        return np.asarray(typical * np.exp(np.clip(logs, -50, 50)))

    def log_posterior(points: Array) -> Array:
        likelihood = sum(group.given(own)[0] for group, own in zip(groups, sds(points), strict=True))
        return np.asarray(likelihood + scipy.stats.logistic.logpdf(points * LOGISTIC_SD).sum(axis=1))

    found = []
    drawn = sds(_importance_draws(log_posterior, (1 + len(groups)) * len(priors), rng))
    for group, own in zip(groups, drawn, strict=True):
        _, mean, variance = group.given(own)
        found.append(
            GroupDraws(mean=rng.normal(mean, variance**0.5), sds=dict(zip(priors, own, strict=True)))
        )
    return found


def _importance_draws(log_density: Callable[[Array], Array], size: int, rng: np.random.Generator) -> Array:
    """Fit a Student's t to weighted draws, until it has twice in a row been near enough to need no tempering."""
    mean, covariance, was_near = np.zeros(size), np.eye(size), False
    for _ in range(MOST_STEPS):
        proposal = scipy.stats.multivariate_t(mean, covariance, df=_TAILS)
        points = proposal.rvs(_DRAWS, random_state=rng)
        logs = log_density(points) - proposal.logpdf(points)
        weights, is_near = np.exp(logs - logs.max()), True
        while weights.sum() ** 2 < _EFFECTIVE * _DRAWS * np.sum(weights**2):
            logs, is_near = logs / 2, False
            weights = np.exp(logs - logs.max())
        if was_near and is_near:
            break
        mean, covariance = np.average(points, axis=0, weights=weights), np.cov(points.T, aweights=weights)
        was_near = is_near
    return np.asarray(rng.choice(points, _DRAWS, p=weights / weights.sum()))
