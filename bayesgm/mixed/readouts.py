"""Drawing only those sums of the nuisance effects that a posterior keeps."""

from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array, Mask
from ..support.linalg import outer, root
from .random_effects import RandomEffects
from .terms import Owner


@dataclass(frozen=True, eq=False, kw_only=True)
class Readout:
    """What is wanted of the standard effects w at one depth, as ``matrix @ w`` for each node.

    The first `rows` hold what the subject's terms add to the start of a node's vector. If some terms may be
    either's, as many rows follow for them, and `doubt_root` is a root of their prior covariance. The last row holds
    the w of the term that follows θ, or 0.
    """

    rows: int
    matrix: Array
    doubt_root: Array | None

    @classmethod
    def of(cls, effects: RandomEffects, depth: int, rows: int) -> "Readout":
        nodes = effects.messages[depth]
        loading = nodes.loading[:, :rows] @ nodes.directions.T
        own, doubtful = (
            loading * columns_owned(effects, depth, owner) for owner in (Owner.SUBJECT, Owner.EITHER)
        )
        follower = np.zeros((len(loading), 1, loading.shape[2]))
        for term in effects.terms_at(depth):
            follower[..., effects.columns[term.name]] = term.follows_parameters
        matrix = np.concatenate([own, doubtful, follower] if doubtful.any() else [own, follower], axis=1)
        return cls(rows=rows, matrix=matrix, doubt_root=root(outer(doubtful)) if doubtful.any() else None)

    def subjects_part(self, values: Array, share: Array, rng: np.random.Generator) -> Array:
        """From draws of the readout, and of the subject's `share` of the variance in doubt. Draws come last.

        If an effect e with the prior covariance K is the sum of independent parts with the shares s and 1 - s, the
        first is normal given e, with the mean s e and the covariance s (1 - s) K.
        """
        own, doubtful = values[:, : self.rows], values[:, self.rows : -1]
        if self.doubt_root is None:
            return own
        unknown = self.doubt_root @ rng.standard_normal(doubtful.shape)
        return own + share * doubtful + np.sqrt(share * (1 - share)) * unknown


def columns_owned(effects: RandomEffects, depth: int, owner: Owner) -> Mask:
    """Which columns of w at a depth belong to the terms of this owner."""
    owned = np.zeros(len(effects.messages[depth].directions), bool)
    for term in effects.terms_at(depth):
        owned[effects.columns[term.name]] = term.owner is owner
    return owned


class ReadoutSampler:
    """Draws of ``matrices[depth] @ w``, where each leaf's score is a weighted sum of its few `score_columns`.

    Most nodes are leaves, so their own w is never drawn. With a leaf's matrix M, score h and `Messages`, whose
    directions are D, root R and loading L, the readout given the parent's vector p is a small Gaussian:

        M w ~ Normal(M D (R R' L' h - gain p),  M D R R' D' M' + M (I - D D') M')
    """

    def __init__(self, effects: RandomEffects, matrices: list[Array], score_columns: Array) -> None:
        self._effects, self._matrices = effects, matrices[:-1]
        leaves, of_leaves = effects.messages[-1], matrices[-1]
        projected, self._upward = (by_depth[-1] for by_depth in effects.upward_scores(score_columns))
        seen = of_leaves @ leaves.directions
        learnt, unseen = seen @ leaves.root, of_leaves - seen @ leaves.directions.T
        self._by_weights, self._by_parent = learnt @ (leaves.root.mT @ projected), -seen @ leaves.gain
        self._root = root(outer(learnt) + outer(unseen))

    def draw(self, weights: Array, rng: np.random.Generator) -> tuple[list[Array], Array]:
        """The readouts at each depth, and the sum of the root's effects. Draws come last, here and in `weights`."""
        tree = self._effects.tree
        score = tree.sum_by_parent(tree.leaf_depth, self._upward @ weights)
        standard, vectors = self._effects.effects(score, rng, tree.leaf_depth - 1)
        of_leaves = self._by_weights @ weights + self._by_parent @ vectors[-1][tree.parents[-1]]
        of_leaves += self._root @ rng.standard_normal(of_leaves.shape)
        return [*map(np.matmul, self._matrices, standard), of_leaves], vectors[0][0]
