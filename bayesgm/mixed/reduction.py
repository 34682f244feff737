"""Reducing sweeps to estimates of their parameters, with the misfit and the meters integrated out.

The parameters of a sweep are written θ + u, where u is what the random effects add to them. Only θ is left for the
sampler. What is unknown about the effects becomes error in the estimates of θ, and sweeps share that error as they
share the effects.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ..family.estimates.linearise import SweepState, floor_likelihood, linearise
from ..fit.mle.likelihood import DAMPING
from ..laws.parameters import SIZE
from ..observe.tabulated_curve import LogCurrentGrid
from ..support.arrays import Array
from ..support.linalg import inverse, outer, symmetric, thin_root, whitening
from .random_effects import RandomEffects

# A shared error that loads differently on the sweeps is carried exactly while it exceeds their own errors.
_MOST_CROSSED = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepSummary:
    """The likelihood of one sweep, or of many along a first axis, for θ and the sum e of its random effects.

    Given e, θ is estimated as ``estimate - loading @ e`` with `covariance`. The shape of the sweep adds
    ``score' e - e' information e / 2`` to the log-likelihood.
    """

    estimate: Array
    covariance: Array
    loading: Array
    information: Array
    score: Array

    @classmethod
    def stack(cls, summaries: Sequence["SweepSummary"]) -> "SweepSummary":
        return cls(**{f.name: np.array([getattr(each, f.name) for each in summaries]) for f in fields(cls)})

    def changed(self, point: Array, new_point: Array, jacobian: Array) -> "SweepSummary":
        """One sweep's likelihood for a new vector. The old one is ``point + jacobian @ (new - new_point)``."""
        gradient = self.score - self.information @ point
        gradient += self.loading.T @ np.linalg.solve(self.covariance, self.estimate - self.loading @ point)
        information = jacobian.T @ self.information_given_parameters() @ jacobian
        return _split(information, jacobian.T @ gradient, new_point)

    def of_sweep(self, n: int) -> "SweepSummary":
        return SweepSummary(**{f.name: getattr(self, f.name)[n] for f in fields(self)})

    def information_given_parameters(self) -> Array:
        """The information on e, where θ is known."""
        return self.information + self._weighted @ self.loading

    def score_given(self, parameters: Array) -> Array:
        """The score for e, where θ is known. `parameters` has a last axis with a column for each case."""
        return self.score_columns() @ self.mixture_given(parameters)

    def score_columns(self) -> Array:
        """Where θ is known, the score for e is a mixture of these columns."""
        return np.concatenate([self.score[..., None], self._weighted], axis=-1)

    def mixture_given(self, parameters: Array) -> Array:
        """The weights of the `score_columns` in each case."""
        gap = self.estimate[..., None] - parameters
        return np.concatenate([np.ones_like(gap[..., :1, :]), gap], axis=-2)

    @cached_property
    def _weighted(self) -> Array:
        return np.asarray(np.linalg.solve(self.covariance, self.loading), float).mT


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepEstimates:
    """Each sweep's estimate of θ, with its errors.

    `errors` has a covariance for each node at each depth, which all sweeps under that node share. The error
    ``crossed @ w``, with one standard normal w for the whole family, is added to them.
    """

    values: Array
    errors: list[Array]
    crossed: Array

    def with_errors(self, added: Sequence[Array]) -> "SweepEstimates":
        """With further errors for the nodes at each depth."""
        return replace(self, errors=[own + more for own, more in zip(self.errors, added, strict=True)])


def summarise(state: SweepState, grid: LogCurrentGrid) -> SweepSummary:
    """Expand a sweep about its state, and split its likelihood into that of θ and that of its shape."""
    expansion = linearise(state, grid)
    weighted = expansion.shapes.covariance(state.noise).solve(expansion.jacobian)
    summary = _split(expansion.jacobian.T @ weighted, weighted.T @ expansion.residual, state.vector)
    information, score = floor_likelihood(state, grid)
    return replace(summary, information=summary.information + information, score=summary.score + score)


def _split(information: Array, gradient: Array, point: Array) -> SweepSummary:
    """From the log-likelihood's curvature and gradient at a point."""
    whiten = whitening(information[:SIZE, :SIZE] + np.diag(DAMPING))
    explained = whiten @ information[:SIZE]
    covariance, loading = whiten.T @ whiten, whiten.T @ explained
    shape = information - explained.T @ explained
    score = gradient - loading.T @ gradient[:SIZE]
    loading[:, :SIZE] = np.eye(SIZE)
    shape[:SIZE], shape[:, :SIZE], score[:SIZE] = 0, 0, 0
    # Rounding can leave a little negative information, which a wide prior would turn into a negative variance.
    shape = outer(thin_root(shape))
    return SweepSummary(
        estimate=loading @ point + covariance @ gradient[:SIZE],
        covariance=covariance,
        loading=loading,
        information=shape,
        score=score + shape @ point,
    )


def sweep_estimates(summaries: SweepSummary, effects: RandomEffects, *, crossed: bool) -> SweepEstimates:
    """Integrate the effects out.

    The part of a node's error that its children have in common stays with the node. The small rest counts as the
    children's own, except that with `crossed` the largest parts of the family's stay exact.
    """
    tree = effects.tree
    values = (
        summaries.estimate - (summaries.loading @ effects.effects(summaries.score[..., None])[1][-1])[..., 0]
    )
    loadings: list[Array] = []
    through = summaries.loading
    for depth in range(tree.leaf_depth, -1, -1):
        nodes, owner = effects.messages[depth], tree.ancestors(depth)
        loadings.insert(0, through @ (nodes.loading @ nodes.root)[owner])
        through = through @ nodes.follow[owner]
    errors = [summaries.covariance + outer(loadings.pop())]
    border = np.empty((len(values), SIZE, 0))
    if crossed:
        border, loadings[0] = _crossed_part(loadings[0], errors[0])
    weights = inverse(errors[0])
    for depth in range(tree.leaf_depth, 0, -1):
        mean_error = inverse(tree.sum_by_parent(depth, weights))
        common = [mean_error @ tree.sum_by_parent(depth, weights @ loading) for loading in loadings]
        for loading, shared in zip(loadings, common, strict=True):
            errors[0] = errors[0] + outer(loading - shared[tree.parents[depth]])
        errors.insert(0, outer(common.pop()))
        loadings, weights = common, inverse(mean_error + errors[0])
    return SweepEstimates(values=values, errors=[symmetric(error) for error in errors], crossed=border)


def _crossed_part(loading: Array, errors: Array) -> tuple[Array, Array]:
    """Split the loadings into the directions in which sweeps differ by more than their errors, and the rest."""
    weights = np.linalg.inv(errors)
    apart = loading - np.linalg.solve(weights.sum(axis=0), (weights @ loading).sum(axis=0))
    values, vectors = np.linalg.eigh((apart.mT @ weights @ apart).sum(axis=0))
    count = min(int(np.sum(values > np.sqrt(len(loading)))), _MOST_CROSSED)
    split = len(values) - count
    return loading @ vectors[:, split:], loading @ vectors[:, :split]
