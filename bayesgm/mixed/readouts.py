"""Drawing only those sums of the shape effects that a posterior keeps."""

from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array
from ..support.linalg import outer, root
from .random_effects import RandomEffects


@dataclass(frozen=True, eq=False, kw_only=True)
class Readout:
    """What is wanted of the standard effects w at one depth, as ``matrix @ w`` for each node.

    A term counts as the transistor's own in a share of the draws. For each of the `shares`, so many `rows` hold
    what its terms add to the start of a node's vector. The last row holds the series resistance, if there is one.
    """

    shares: list[float]
    rows: int
    matrix: Array

    @classmethod
    def of(cls, effects: RandomEffects, depth: int, rows: int) -> "Readout":
        nodes, of_columns = effects.messages[depth], column_shares(effects, depth)
        shares = [share for share in np.unique(of_columns).tolist() if share]
        resistance = np.zeros((len(nodes.loading), 1, len(of_columns)))
        for term in effects.terms_at(depth):
            resistance[..., effects.columns[term.name]] = term.follows_parameters
        loading = nodes.loading[:, :rows] @ nodes.directions.T
        matrix = np.concatenate([*(loading * (of_columns == share) for share in shares), resistance], axis=1)
        return cls(shares=shares, rows=rows, matrix=matrix)

    def added(self, values: Array, chance: Array) -> Array:
        """What the terms that count add to each node. They do in a draw whose `chance` is below their share."""
        parts = values[:, :-1].reshape(len(values), len(self.shares), self.rows, len(chance))
        return np.einsum("nsrd,sd->nrd", parts, 1.0 * (chance < np.array(self.shares)[:, None]))


def column_shares(effects: RandomEffects, depth: int) -> Array:
    """The `share_in_measured` of each column of w at a depth."""
    shares = np.zeros(len(effects.messages[depth].directions))
    for term in effects.terms_at(depth):
        shares[effects.columns[term.name]] = term.share_in_measured
    return shares


class ReadoutSampler:
    """Draws of ``matrices[depth] @ w``, where each leaf's score is a weighted sum of its few `score_columns`.

    Most nodes are leaves, so their own w is never drawn. Given the parent's vector, the readout is a small
    Gaussian.
    """

    def __init__(self, effects: RandomEffects, matrices: list[Array], score_columns: Array) -> None:
        self._effects, self._matrices = effects, matrices[:-1]
        leaves, of_leaves = effects.messages[-1], matrices[-1]
        projected, self._upward = (by_depth[-1] for by_depth in effects.upward_scores(score_columns))
        seen = of_leaves @ leaves.directions
        spread, unseen = seen @ leaves.root, of_leaves - seen @ leaves.directions.T
        self._by_weights, self._by_parent = spread @ (leaves.root.mT @ projected), -seen @ leaves.gain
        self._root = root(outer(spread) + outer(unseen))

    def draw(self, weights: Array, rng: np.random.Generator) -> tuple[list[Array], Array]:
        """The readouts at each depth, and the root's vector. Draws are on the last axis, here and in `weights`."""
        tree = self._effects.tree
        score = tree.sum_by_parent(tree.leaf_depth, self._upward @ weights)
        standard, vectors = self._effects.effects(score, rng, tree.leaf_depth - 1)
        of_leaves = self._by_weights @ weights + self._by_parent @ vectors[-1][tree.parents[-1]]
        of_leaves += self._root @ rng.standard_normal(of_leaves.shape)
        return [*map(np.matmul, self._matrices, standard), of_leaves], vectors[0][0]
