"""A linear mixed model on a tree, solved by Gaussian message passing in time linear in the number of leaves.

Each node adds ``loading @ w`` to its parent's vector, with w standard normal. Each leaf has the log-likelihood
``score' z - z' information z / 2`` for its vector z. The columns of the loadings belong to named terms, and each
term has one scale.

With a node's loading L, information J and score h, and its parent's vector p:

    C = (I + L' J L)⁻¹                  the covariance of its w, given p
    E[w | p] = C L' (h - J p)
    J - J L C L' J  and  h - J L C L' h   the information and the score that it passes to its parent

A parent's information and score are the sums over its children. So one pass up the tree gives the evidence, and one
pass down gives the effects.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ..support.arrays import Array, Index, blocks
from ..support.linalg import ROUNDING, outer, symmetric, whitening
from ..support.workers import in_threads
from .terms import Scales, Term
from .tree import Tree


@dataclass(frozen=True, eq=False, kw_only=True)
class Messages:
    """The nodes at one depth, given the data below them.

    The terms have more columns than the vector has entries, so only ``u = directions' w`` reaches the data, and the
    rest of w keeps its prior. Given its parent's vector p, a node's u has the covariance C = ``root @ root'``, and
    the mean ``C @ loading' score - gain @ p``. `information` is what the node's data say about p.
    """

    loading: Array
    directions: Array
    root: Array
    gain: Array
    information: Array

    @classmethod
    def of(cls, loading: Array, directions: Array, information: Array) -> "Messages":
        """From the information that each node's data hold on its own vector."""
        count, size, width = len(information), *loading.shape[1:]
        # Both are stored transposed, so that `effective_dof` can sum over all nodes in one product.
        whiten, gain = np.empty((count, width, width)), np.empty((count, size, width))
        upward = np.empty_like(information)

        def solve(rows: slice) -> None:
            own = loading[rows] if len(loading) > 1 else loading
            projected = own.mT @ information[rows]
            precision = projected @ own
            diagonal = np.einsum("njj->nj", precision)
            diagonal += ROUNDING * np.abs(diagonal).max(axis=1, keepdims=True, initial=0)
            # Going through the factor loses half as many digits as going through the inverse.
            whiten[rows] = whitening(precision, 1.0)
            explained = whiten[rows] @ projected
            np.matmul(explained.mT, whiten[rows], out=gain[rows])
            np.subtract(information[rows], explained.mT @ explained, out=upward[rows])

        list(in_threads(solve, [(rows,) for rows in blocks(count, size**2)]))
        return cls(loading=loading, directions=directions, root=whiten.mT, gain=gain.mT, information=upward)

    @property
    def log_determinant(self) -> float:
        """That of all the nodes' precisions."""
        return -2 * float(np.log(np.diagonal(self.root, axis1=1, axis2=2)).sum())

    def effective_dof(self, of_parents: Array, parents: Index) -> Array:
        """For each column of w, the sum of 1 - its posterior variance. It takes the parents' covariances."""

        def left(rows: slice) -> Array:
            gain, whiten = self.gain[rows].mT, self.root[rows].mT
            return _summed_products(whiten, whiten) + _summed_products(gain, of_parents[parents[rows]] @ gain)

        jobs = [(rows,) for rows in blocks(len(parents), of_parents[0].size)]
        shrunk = len(parents) * np.eye(self.root.shape[1]) - sum(in_threads(left, jobs))
        return np.sum(self.directions @ shrunk * self.directions, axis=1)

    def covariances(self, of_parents: Array) -> Array:
        """The covariance of each node's vector, given that of its parent's."""
        follow = self.follow
        return follow @ of_parents @ follow.mT + outer(self.loading @ self.root)

    @property
    def follow(self) -> Array:
        """How a node's vector moves with its parent's."""
        return np.eye(self.loading.shape[1]) - self.loading @ self.gain


class RandomEffects:
    """The posterior of all effects for given scales. The scores are passed to each method, so that they can vary.

    Scores and effects have a last axis with a column for each case.
    """

    def __init__(
        self,
        tree: Tree,
        terms: Sequence[Term],
        scales: Scales,
        information: Array,
        below: Sequence[Messages] = (),
    ) -> None:
        """`below` holds the messages of the deepest depths, if they are already known for these scales."""
        self.tree, self.terms = tree, terms
        self.columns = {
            name: own for depth in range(len(tree.parents)) for name, own in self._columns(depth).items()
        }
        self.messages = list(below)
        for depth in range(tree.leaf_depth - len(below), -1, -1):
            if self.messages:
                information = tree.sum_by_parent(depth + 1, self.messages[0].information)
            self.messages.insert(
                0, Messages.of(*self._loading(depth, scales, information.shape[-1]), information)
            )

    def terms_at(self, depth: int) -> list[Term]:
        return [term for term in self.terms if self.tree.depths[term.level] == depth]

    def _groups(self, depth: int) -> list[list[Term]]:
        """The terms at a depth, with those together that have the same weights."""
        alike: dict[int, list[Term]] = {}
        for term in self.terms_at(depth):
            alike.setdefault(id(term.weights), []).append(term)
        return list(alike.values())

    def _columns(self, depth: int) -> dict[str, slice]:
        columns, first = {}, 0
        for term in (term for group in self._groups(depth) for term in group):
            columns[term.name] = slice(first, first := first + term.root.shape[1])
        return columns

    def _loading(self, depth: int, scales: Scales, rows: int) -> tuple[Array, Array]:
        """The loadings of the nodes at `depth`, one for each or one for all; and the directions of w that count."""
        groups = self._groups(depth)
        if not groups:
            return np.empty((1, rows, 0)), np.empty((0, 0))
        roots = [np.hstack([scales.get(t.name, t.typical_scale) * t.root for t in group]) for group in groups]
        directions = [_directions(root) for root in roots]
        weights = np.column_stack(np.broadcast_arrays(*(_weights(group[0]) for group in groups)))
        by_column = np.repeat(weights, [each.shape[1] for each in directions], axis=1)
        loading = np.hstack(list(map(np.matmul, roots, directions))) * by_column[:, None]
        return loading, scipy.linalg.block_diag(*directions)

    def upward_scores(self, score: Array, deepest: int | None = None) -> tuple[list[Array], list[Array]]:
        """At each depth, ``loading' score`` of each node, and the score that it passes to its parent."""
        projected: list[Array] = []
        upward: list[Array] = []
        for depth in range(self.tree.leaf_depth if deepest is None else deepest, -1, -1):
            nodes = self.messages[depth]
            projected.insert(0, nodes.loading.mT @ score)
            upward.insert(0, score - nodes.gain.mT @ projected[0])
            score = self.tree.sum_by_parent(depth, upward[0])
        return projected, upward

    def evidence(self, score: Array) -> float:
        """The log marginal likelihood of one case, up to a constant."""
        pairs = zip(self.messages, self.upward_scores(score)[0], strict=True)
        return (
            sum(float(np.sum((nodes.root.mT @ own) ** 2)) - nodes.log_determinant for nodes, own in pairs) / 2
        )

    def effects(
        self, score: Array, rng: np.random.Generator | None = None, deepest: int | None = None
    ) -> tuple[list[Array], list[Array]]:
        """Each depth's w and vectors: their posterior means, or with `rng` a draw for each case.

        With `deepest`, the scores are the sums of those passed up to that depth, and nothing below it is given.
        """
        standard, vectors = [], []
        above = np.zeros((1, *score.shape[1:]))
        for nodes, own, parents in zip(
            self.messages, self.upward_scores(score, deepest)[0], self.tree.parents, strict=False
        ):
            above = above[parents]
            u = nodes.root @ (nodes.root.mT @ own) - nodes.gain @ above
            if rng is None:
                w = nodes.directions @ u
            else:
                w = rng.standard_normal((len(u), len(nodes.directions), u.shape[-1]))
                prior = nodes.directions.T @ w
                u += nodes.root @ prior
                w += nodes.directions @ (u - prior)
            above += nodes.loading @ u
            standard.append(w)
            vectors.append(above)
        return standard, vectors

    def parents_covariances(self, deepest: int | None = None) -> list[Array]:
        """For each depth down to `deepest`, the posterior covariances of the vectors one depth above it."""
        size = self.messages[0].loading.shape[1]
        found = [np.zeros((1, size, size))]
        for nodes, parents in zip(self.messages[:-1][:deepest], self.tree.parents, strict=False):
            found.append(nodes.covariances(found[-1][parents]))
        return found

    def leaf_covariances(self, known: int) -> Array:
        """The posterior covariance of each leaf's vector, if those at depth `known` and above were known; or -1."""
        size = self.messages[0].loading.shape[1]
        above = np.zeros((len(self.tree.parents[max(known, 0)]), size, size))
        for nodes, parents in zip(self.messages[known + 1 :], self.tree.parents[known + 1 :], strict=True):
            above = nodes.covariances(above[parents])
        return above

    def term_statistics(self, score: Array) -> dict[str, tuple[float, float]]:
        """For each term, the sum of squares of its mean w, and their effective degrees of freedom.

        The first less the second is the derivative of the evidence by the log of the term's scale.
        """
        means = self.effects(score)[0]
        by_column = list(
            map(Messages.effective_dof, self.messages, self.parents_covariances(), self.tree.parents)
        )
        statistics = {}
        for term in self.terms:
            depth, columns = self.tree.depths[term.level], self.columns[term.name]
            effective_dof = float(np.sum(by_column[depth][columns]))
            statistics[term.name] = float(np.sum(means[depth][:, columns] ** 2)), max(effective_dof, 0.0)
        return statistics

    def effective_dof(self, term: Term) -> float:
        """The second of one term's `term_statistics`."""
        depth = self.tree.depths[term.level]
        effective_dof = self.messages[depth].effective_dof(
            self.parents_covariances(depth)[-1], self.tree.parents[depth]
        )
        return max(float(effective_dof[self.columns[term.name]].sum()), 0.0)

    def cavities(self, score: Array) -> tuple[Array, Array]:
        """The mean and covariance of each leaf's vector, given the data of all other leaves."""
        leaves, parents = self.messages[-1], self.tree.parents[-1]
        mean, covariance = self.effects(score)[1][-2][parents], self.parents_covariances()[-1][parents]
        without = np.linalg.solve(np.eye(mean.shape[1]) - covariance @ leaves.information, covariance)
        pull = self.upward_scores(score)[1][-1] - leaves.information @ mean
        return (mean - without @ pull)[..., 0], symmetric(np.asarray(without, float)) + outer(leaves.loading)


def _weights(term: Term) -> Array:
    """One for each node, or one for all where they are equal."""
    if term.weights is None:
        return np.ones(1)
    return term.weights if np.ptp(term.weights) else term.weights[:1]


def _summed_products(left: Array, right: Array) -> Array:
    """The sum of ``left' right`` over a stack."""
    shape = left.shape[0] * left.shape[1], left.shape[2]
    return left.reshape(shape).T @ right.reshape(shape)


def _directions(root: Array) -> Array:
    """Orthonormal columns that span the rows of `root`."""
    rows = root[root.any(axis=1)]
    return np.linalg.qr(rows.T)[0] if len(rows) < root.shape[1] else np.eye(root.shape[1])
