"""Reducing each leaf's likelihood to an estimate of its parameters θ, with the other effects integrated out.

A leaf's vector is z = (θ, 0) + e, where e is the sum of its *nuisance* effects. They vary the entries after θ, and
may add to θ's entries too. Only θ is left for the sampler. What is unknown about e becomes error in the estimates
of θ, and leaves share that error as they share the effects.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ..support.arrays import Array
from ..support.linalg import inverse, outer, symmetric, thin_root, times, whitening
from .random_effects import RandomEffects

# Each crossed error slows the sampler, so only so many stay exact.
_MOST_CROSSED = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class LeafSummary:
    """The likelihood of one leaf, or of many along a first axis, as the product of two factors.

        estimate ~ Normal(θ + loading @ e, covariance)
        exp(score' e - e' information e / 2)

    The second is what the leaf says of e whatever θ is.
    """

    estimate: Array
    covariance: Array
    loading: Array
    information: Array
    score: Array

    @classmethod
    def of_quadratic(
        cls, curvature: Array, gradient: Array, point: Array, damping_sd: Array
    ) -> "LeafSummary":
        """From the log-likelihood's negative curvature H and its gradient g, at the vector `point`.

        With t for θ's entries, completing the square in them gives

            covariance = H[t, t]⁻¹
            loading = covariance @ H[t, :]
            estimate = loading @ point + covariance @ g[t]
            information = H - H[:, t] @ loading
            score = g - loading' g[t] + information @ point

        A prior about `point` with the SDs `damping_sd` is added to H[t, t], to keep it invertible. It has an entry
        for each of θ's.
        """
        own = slice(len(damping_sd))
        whiten = whitening(curvature[..., own, own] + np.diag(1 / damping_sd**2))
        explained = whiten @ curvature[..., own, :]
        covariance, loading = whiten.mT @ whiten, whiten.mT @ explained
        information = curvature - explained.mT @ explained
        score = gradient - times(loading.mT, gradient[..., own])
        # Without the damping, these would hold exactly.
        loading[..., own] = np.eye(len(damping_sd))
        information[..., own, :], information[..., own], score[..., own] = 0, 0, 0
        # Rounding can leave a little negative information, which a wide prior would turn into a negative variance.
        for leaf in np.ndindex(information.shape[:-2]):
            information[leaf] = outer(thin_root(information[leaf]))
        return cls(
            estimate=times(loading, point) + times(covariance, gradient[..., own]),
            covariance=covariance,
            loading=loading,
            information=information,
            score=score + times(information, point),
        )

    @classmethod
    def stack(cls, summaries: Sequence["LeafSummary"]) -> "LeafSummary":
        return cls(**{f.name: np.array([getattr(each, f.name) for each in summaries]) for f in fields(cls)})

    @classmethod
    def joined(cls, stacks: Sequence["LeafSummary"]) -> "LeafSummary":
        return cls(
            **{f.name: np.concatenate([getattr(each, f.name) for each in stacks]) for f in fields(cls)}
        )

    def of_leaf(self, n: int) -> "LeafSummary":
        return LeafSummary(**{f.name: getattr(self, f.name)[n] for f in fields(self)})

    def changed(self, point: Array, new_point: Array, jacobian: Array, damping_sd: Array) -> "LeafSummary":
        """One leaf's likelihood for a new vector. The old one is ``point + jacobian @ (new - new_point)``."""
        gradient = self.score - self.information @ point
        gradient += self.loading.T @ np.linalg.solve(self.covariance, self.estimate - self.loading @ point)
        curvature = jacobian.T @ self.information_given_parameters() @ jacobian
        return LeafSummary.of_quadratic(curvature, jacobian.T @ gradient, new_point, damping_sd)

    def information_given_parameters(self) -> Array:
        """The information on e where θ is known: ``information + loading' covariance⁻¹ loading``."""
        return self.information + self._weighted @ self.loading

    def score_given(self, parameters: Array) -> Array:
        """The score for e where θ is known: ``score + loading' covariance⁻¹ (estimate - θ)``.

        `parameters` has a last axis with a column for each case.
        """
        return self.score_columns() @ self.column_weights(parameters)

    def score_columns(self) -> Array:
        """`score_given` is a weighted sum of these few columns, whatever θ is."""
        return np.concatenate([self.score[..., None], self._weighted], axis=-1)

    def column_weights(self, parameters: Array) -> Array:
        """The weights of the `score_columns` in each case."""
        gap = self.estimate[..., None] - parameters
        return np.concatenate([np.ones_like(gap[..., :1, :]), gap], axis=-2)

    @cached_property
    def _weighted(self) -> Array:
        return np.asarray(np.linalg.solve(self.covariance, self.loading), float).mT


@dataclass(frozen=True, eq=False, kw_only=True)
class LeafEstimates:
    """Each leaf's estimate of θ, with its errors.

    `errors` has a covariance for each node at each depth, which all leaves under that node share. The error
    ``crossed @ w``, with one standard normal w for the whole tree, is added to them.
    """

    values: Array
    errors: list[Array]
    crossed: Array

    def with_errors(self, added: Sequence[Array]) -> "LeafEstimates":
        """With further errors for the nodes at each depth."""
        return replace(self, errors=[own + more for own, more in zip(self.errors, added, strict=True)])


def leaf_estimates(summaries: LeafSummary, effects: RandomEffects, *, crossed: bool) -> LeafEstimates:
    """Integrate e out. `effects` is its posterior from the summaries' second factors.

    That posterior is e = E[e] + a sum over the leaf's ancestors of independent standard normals, the *innovations*
    u_d. So, exactly,

        estimate - loading @ E[e] = θ + Σ_d A_d u_d + the leaf's own error

    A_d differs from leaf to leaf, but the sampler needs errors that are equal for all leaves of a node. So at each
    node, A_d is split into its precision-weighted mean M over the children, and each child's rest:

        A_d u_d = M u_d + (A_d - M) u_d

    The first part is passed up. The second is added to the child's own error. This is the approximation: it keeps
    the variance of each part, and drops the cross-covariances of the rests with each other and with M u_d. With
    `crossed`, the directions of the root's u in which that matters most stay exact.
    """
    tree, mean = effects.tree, effects.effects(summaries.score[..., None])[1][-1]
    values = summaries.estimate - (summaries.loading @ mean)[..., 0]
    loadings = _innovation_loadings(summaries, effects)
    errors = {tree.leaf_depth: summaries.covariance + outer(loadings[tree.leaf_depth])}
    exact = np.empty((*values.shape, 0))
    if crossed:
        exact, loadings[0] = _crossed_part(loadings[0], errors[tree.leaf_depth])
    weights = inverse(errors[tree.leaf_depth])
    for depth in range(tree.leaf_depth, 0, -1):
        # `loadings` enters with a row for each node at this depth, and leaves with one for each parent.
        error_of_mean = inverse(tree.sum_by_parent(depth, weights))
        for above in range(depth):
            common = error_of_mean @ tree.sum_by_parent(depth, weights @ loadings[above])
            errors[depth] = errors[depth] + outer(loadings[above] - common[tree.parents[depth]])
            loadings[above] = common
        errors[depth - 1] = outer(loadings[depth - 1])
        weights = inverse(error_of_mean + errors[depth - 1])
    return LeafEstimates(values=values, errors=[symmetric(errors[d]) for d in sorted(errors)], crossed=exact)


def _innovation_loadings(summaries: LeafSummary, effects: RandomEffects) -> dict[int, Array]:
    """A_d by depth, for each leaf: how an innovation at that depth passes down the tree and into the estimate."""
    loadings, through = {}, summaries.loading
    for depth in range(effects.tree.leaf_depth, -1, -1):
        nodes, owner = effects.messages[depth], effects.tree.ancestors(depth)
        loadings[depth] = through @ (nodes.loading @ nodes.root)[owner]
        through = through @ nodes.follow[owner]
    return loadings


def _crossed_part(loading: Array, errors: Array) -> tuple[Array, Array]:
    """Split the loadings into the directions in which leaves differ by more than their errors, and the rest.

    A direction's eigenvalue is the chi-square that it adds among n leaves. Chance moves a chi-square by about √n.
    """
    weights = np.linalg.inv(errors)
    apart = loading - np.linalg.solve(weights.sum(axis=0), (weights @ loading).sum(axis=0))
    values, vectors = np.linalg.eigh((apart.mT @ weights @ apart).sum(axis=0))
    count = min(int(np.sum(values > np.sqrt(len(loading)))), _MOST_CROSSED)
    split = len(values) - count
    return loading @ vectors[:, split:], loading @ vectors[:, :split]
