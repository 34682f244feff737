"""The search for the scales of the terms on a tree."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..support.arrays import Array
from .random_effects import RandomEffects
from .scales import ScaleSearch
from .terms import Scales, Term
from .tree import Tree


@dataclass(frozen=True, eq=False, kw_only=True)
class ScaleProblem(ScaleSearch):
    """A tree with its terms and each leaf's likelihood. `score` has one column."""

    tree: Tree
    terms: Sequence[Term]
    information: Array
    score: Array

    def solved(self, scales: Scales) -> RandomEffects:
        return RandomEffects(self.tree, self.terms, scales, self.information)

    def statistics(self, scales: Scales) -> tuple[float, dict[str, tuple[float, float]]]:
        model = self.solved(scales)
        return model.evidence(self.score), model.term_statistics(self.score)

    def dof_if_doubled(self, scales: Scales, names: Sequence[str]) -> list[float]:
        # A term's scale does not change the messages from below its level.
        messages, by_name, found = self.solved(scales).messages, {term.name: term for term in self.terms}, []
        for term in map(by_name.__getitem__, names):
            below = messages[self.tree.depths[term.level] + 1 :]
            doubled = {**scales, term.name: 2 * scales[term.name]}
            found.append(
                RandomEffects(self.tree, self.terms, doubled, self.information, below).effective_dof(term)
            )
        return found

    def uncrossed(self) -> "ScaleProblem":
        """The same problem in the nested form that `RandomEffects` solves.

        The shared effects c of the crossed terms become further entries of the vector, which only the root varies.
        A leaf then sees ``[I, X] @ (z, c)``, where X holds its covariates' columns.
        """
        size, tree = self.score.shape[1], self.tree
        crossed = [term for term in self.terms if term.covariate is not None]
        blocks = [term.crossed_columns()[tree.owners(term.level)] for term in crossed]
        seen = np.concatenate([np.broadcast_to(np.eye(size), self.information.shape), *blocks], axis=2)
        entries = np.split(np.eye(seen.shape[2]), np.cumsum([size, *(b.shape[2] for b in blocks)]), axis=1)
        terms = [replace(term, root=entries[0] @ term.root) for term in self.terms if term.covariate is None]
        terms += [
            replace(term, level=tree.levels[0], root=own, covariate=None)
            for term, own in zip(crossed, entries[1:], strict=False)
        ]
        return replace(
            self, terms=terms, information=seen.mT @ self.information @ seen, score=seen.mT @ self.score
        )
