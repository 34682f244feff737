"""The search for the sizes of the terms on a tree."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...mixed.random_effects import RandomEffects, Term
from ...mixed.scales import Sizes, SizeSearch
from ...mixed.tree import FAMILY, Tree
from ...support.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class SizeProblem(SizeSearch):
    """A tree with its terms and each leaf's likelihood. `score` has one column."""

    tree: Tree
    terms: Sequence[Term]
    information: Array
    score: Array

    def solved(self, sizes: Sizes) -> RandomEffects:
        return RandomEffects(self.tree, self.terms, sizes, self.information)

    def statistics(self, sizes: Sizes) -> tuple[float, dict[str, tuple[float, float]]]:
        model = self.solved(sizes)
        return model.evidence(self.score), model.term_statistics(self.score)

    def determined_if_doubled(self, sizes: Sizes, names: Sequence[str]) -> list[float]:
        # A term's size does not change the messages from below its level.
        messages, by_name, found = self.solved(sizes).messages, {term.name: term for term in self.terms}, []
        for name in names:
            below, doubled = (
                messages[self.tree.depths[by_name[name].level] + 1 :],
                {**sizes, name: 2 * sizes[name]},
            )
            found.append(
                RandomEffects(self.tree, self.terms, doubled, self.information, below).determined(
                    by_name[name]
                )
            )
        return found

    def cautious(self, sizes: Sizes) -> dict[str, float]:
        """The sizes, with the family's and those of errors raised."""
        terms = [term for term in self.terms if (term.level == FAMILY or term.real < 1) and not term.fixed]
        return self.raised(sizes, terms)
