"""A nested design as data: which leaves share a node at each level."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from ..support.arrays import Array, Index
from ..support.linalg import inverse, times

_WORTH_A_PRODUCT = 50_000  # values


@dataclass(frozen=True, eq=False, kw_only=True)
class Tree:
    """Groups within groups, from the one root at depth 0 to the leaves, which are the things observed.

    `parents[d]` gives the parent of each node at depth d, and never falls. A level that divides nothing further
    shares the depth of the level above it.
    """

    depths: Mapping[str, int]
    parents: tuple[Index, ...]

    @classmethod
    def from_labels(cls, root: str, labels: Mapping[str, Sequence[Hashable]]) -> Self:
        """From each leaf's label at each level, widest first. The leaves of one group must stand together."""
        depths, parents = {root: 0}, [np.zeros(1, np.intp)]
        node = np.zeros(len(next(iter(labels.values()))), np.intp)
        for level, names in labels.items():
            keys = list(zip(node.tolist(), names, strict=True))
            first = np.array([k == 0 or key != keys[k - 1] for k, key in enumerate(keys)])
            # The widest level stays even with one member, because its spread widens the centre.
            if first.sum() > len(parents[-1]) or len(parents) == 1:
                parents.append(node[first])
                node = np.cumsum(first) - 1
            depths[level] = len(parents) - 1
        return cls(depths=depths, parents=tuple(parents))

    @property
    def leaf_depth(self) -> int:
        return len(self.parents) - 1

    @property
    def levels(self) -> tuple[str, ...]:
        """The name of each depth, which is that of the widest level there."""
        names = {depth: name for name, depth in reversed(list(self.depths.items()))}
        return tuple(names[depth] for depth in range(len(self.parents)))

    def count(self, level: str) -> int:
        return len(self.parents[self.depths[level]])

    def degrees_of_freedom(self, level: str) -> int:
        """Those of a level's spread: its nodes, less their parents."""
        return self.count(level) - len(self.parents[self.depths[level] - 1])

    def ancestors(self, depth: int, below: int | None = None) -> Index:
        """The node at `depth` that holds each leaf, or each node at the depth `below`."""
        below = self.leaf_depth if below is None else below
        node = np.arange(len(self.parents[below]))
        for parents in self.parents[below:depth:-1]:
            node = parents[node]
        return node

    def owners(self, level: str, of: str | None = None) -> Index:
        """The node of `level` that holds each node of a lower level, or else each leaf."""
        return self.ancestors(self.depths[level], None if of is None else self.depths[of])

    def groups(self, level: str, of: str | None = None) -> list[Index]:
        """The nodes of a lower level, or else the leaves, under each node of `level`."""
        return members(self.owners(level, of))

    def sum_by_parent(self, depth: int, values: Array) -> Array:
        """Add up the rows of siblings, for nodes at `depth`."""
        return group_sums(values, self.parents[depth])


def members(group: Index) -> list[Index]:
    """The rows of each group. `group` never falls."""
    return np.split(np.arange(len(group)), np.flatnonzero(np.diff(group)) + 1)


def group_sums(values: Array, group: Index) -> Array:
    """Add up the rows of each group. `group` numbers them from 0, and never falls."""
    rows = values.reshape(len(values), math.prod(values.shape[1:]))
    firsts = np.flatnonzero(np.diff(group, prepend=-1))
    if rows.size < _WORTH_A_PRODUCT:
        return np.add.reduceat(values, firsts)
    # NumPy reduces one column at a time, which is slow for long rows.
    adding = scipy.sparse.csr_array((np.ones(len(rows)), np.arange(len(rows)), np.append(firsts, len(rows))))
    return np.reshape(adding @ rows, (len(firsts), *values.shape[1:]))


def weighted_means(values: Array, weights: Array, group: Index) -> tuple[Array, Array]:
    """Each group's mean of vectors with these precisions, and the covariance of that mean."""
    # Taken relative to one member's, large values cost no digits.
    first = values[np.flatnonzero(np.diff(group, prepend=-1))]
    error = inverse(group_sums(weights, group))
    return first + times(error, group_sums(times(weights, values - first[group]), group)), error
