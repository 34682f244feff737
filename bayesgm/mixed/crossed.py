"""A mixed model whose widest nodes share crossed effects, at a cost that does not grow with the nodes below them.

Node s at depth 1 starts from ``X_s c`` in place of the root's vector, where c holds the standard effects of all
crossed terms. The nested terms pass up the information J_s and the score h_s about that start, so

    precision of c = I + sum of X_s' J_s X_s          mean of c = its inverse times the sum of X_s' h_s

A term's part of X_s is the Kronecker product of its covariate's row and its root, so X_s is never formed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy

from ..support.arrays import Array
from .random_effects import RandomEffects
from .terms import Scales, Term
from .tree import Tree


@dataclass(frozen=True, eq=False, kw_only=True)
class NodePosterior:
    """The posterior of the nodes' vectors, by depth from 1. `statistics` is as `RandomEffects.term_statistics`."""

    means: list[Array]
    covariances: list[Array]
    statistics: dict[str, tuple[float, float]]


def solve_crossed(
    tree: Tree, terms: Sequence[Term], scales: Scales, information: Array, score: Array
) -> NodePosterior:
    """The terms with a covariate must be of depth 1, and none may be of the root."""
    nested = RandomEffects(tree, [term for term in terms if term.covariate is None], scales, information)
    projected, upward = nested.upward_scores(score[..., None])
    crossed = [term for term in terms if term.covariate is not None]
    mean, covariance, statistics = _starts(crossed, scales, nested.messages[1].information, upward[1][..., 0])
    means, covariances = [], []
    for depth, nodes in enumerate(nested.messages[1:], 1):
        parents = tree.parents[depth] if depth > 1 else np.arange(len(mean))
        effects = nodes.root @ (nodes.root.mT @ projected[depth]) - nodes.gain @ mean[parents, :, None]
        squares = np.sum((nodes.directions @ effects)[..., 0] ** 2, axis=0)
        effective_dof = np.maximum(nodes.effective_dof(covariance, parents), 0)
        for term in nested.terms_at(depth):
            own = nested.columns[term.name]
            statistics[term.name] = float(squares[own].sum()), float(effective_dof[own].sum())
        mean = mean[parents] + (nodes.loading @ effects)[..., 0]
        covariance = nodes.covariances(covariance[parents])
        means.append(mean)
        covariances.append(covariance)
    return NodePosterior(means=means, covariances=covariances, statistics=statistics)


def _starts(
    terms: Sequence[Term], scales: Scales, information: Array, score: Array
) -> tuple[Array, Array, dict[str, tuple[float, float]]]:
    """The mean and the covariance of each ``X_s c``, and the terms' statistics."""
    count = len(score)
    rows = [np.asarray(term.covariate) for term in terms]
    roots = [scales.get(term.name, term.typical_scale) * term.root for term in terms]
    ends = np.cumsum([0, *(row.shape[1] * root.shape[1] for row, root in zip(rows, roots, strict=True))])
    places = list(map(slice, ends[:-1], ends[1:]))
    pairs = [(j, k) for j, k in product(range(len(terms)), repeat=2) if j >= k]
    products = {(j, k): (rows[j][:, :, None] * rows[k][:, None]).reshape(count, -1) for j, k in pairs}
    sizes = [(row.shape[1], root.shape[1]) for row, root in zip(rows, roots, strict=True)]

    precision, projected = np.eye(ends[-1]), [root.T @ information for root in roots]
    for j, k in pairs:
        summed = products[j, k].T @ (projected[j] @ roots[k]).reshape(count, -1)
        block = summed.reshape(sizes[j][0], sizes[k][0], sizes[j][1], sizes[k][1]).transpose(0, 2, 1, 3)
        precision[places[j], places[k]] += block.reshape(ends[j + 1] - ends[j], -1)
    factor = scipy.linalg.cho_factor(precision, lower=True, overwrite_a=True, check_finite=False)
    pull = np.concatenate([(row.T @ score @ root).ravel() for row, root in zip(rows, roots, strict=True)])
    effects, lower = scipy.linalg.cho_solve(factor, pull), scipy.linalg.lapack.dpotri(*factor)[0]
    of_effects = np.tril(lower) + np.tril(lower, -1).T

    half = np.zeros_like(information)
    for j, root in enumerate(roots):
        left = np.zeros((count, sizes[j][1], score.shape[1]))
        for k in range(j + 1):
            block = of_effects[places[j], places[k]].reshape(*sizes[j], *sizes[k]).transpose(0, 2, 1, 3)
            between = (products[j, k] @ block.reshape(products[j, k].shape[1], -1)) / (2 if j == k else 1)
            left += between.reshape(count, sizes[j][1], -1) @ roots[k].T
        half += root @ left
    mean = sum(rows[j] @ effects[own].reshape(sizes[j]) @ roots[j].T for j, own in enumerate(places))
    statistics = {
        term.name: (float(effects[own] @ effects[own]), float(np.sum(1 - of_effects.diagonal()[own])))
        for term, own in zip(terms, places, strict=True)
    }
    return np.asarray(mean), half + half.mT, statistics
