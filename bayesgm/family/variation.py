"""How each level of a family varies, in every posterior draw; and the errors of the devices' own estimates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..mixed.tree import Tree
from ..support.arrays import Array, Index, Mask
from ..support.linalg import outer, root, times
from .levels import DEVICE

# The relative SD of a new outlier's departure about that of a measured one.
OUTLIER_SCATTER = 0.25


@dataclass(frozen=True, eq=False, kw_only=True)
class Variation:
    """How the members of one level differ from their parent, in curves: the parameters, then the misfit.

    Attributes
    ----------
    roots
        For each draw, a root of the covariance of θ.
    patterns, scales
        The root of each further term by name; and their scales, a row for each draw and a column for each term.
    tied, ties
        One pattern that follows θ, and for each draw how much of it comes with each column of `roots`.
    outliers, members
        The departure of each unusual member, and how many members there are in all.
    """

    roots: Array
    patterns: dict[str, Array]
    scales: Array
    tied: Array
    ties: Array
    outliers: Array
    members: int

    @classmethod
    def of_term(cls, size: int, name: str, pattern: Array, scales: Array) -> "Variation":
        """A variation by one term alone, which has a scale for each draw. θ has `size` entries."""
        draws = len(scales)
        return cls(
            roots=np.zeros((draws, size, size)),
            patterns={name: pattern},
            scales=scales[:, None],
            tied=np.zeros(len(pattern)),
            ties=np.zeros((draws, size)),
            outliers=np.empty((0, len(pattern))),
            members=1,
        )

    @classmethod
    def among(cls, effects: Array, length: int) -> "Variation":
        """That of one of some `effects` on θ, which are by member and draw. A curve has this `length`."""
        members, draws, size = effects.shape
        apart = np.moveaxis(effects - effects.mean(axis=0), 0, -1)
        return cls(
            roots=root(outer(apart) / members),
            patterns={},
            scales=np.empty((draws, 0)),
            tied=np.zeros(length),
            ties=np.zeros((draws, size)),
            outliers=np.empty((0, length)),
            members=members,
        )

    @property
    def size(self) -> int:
        """The length of θ."""
        return self.roots.shape[1]

    @property
    def of_ordinary(self) -> "Variation":
        """Without the unusual members."""
        return replace(self, outliers=self.outliers[:0])

    def scaled(self, factor: float) -> "Variation":
        """With every departure `factor` times as large."""
        return replace(
            self, **{name: factor * getattr(self, name) for name in ("roots", "scales", "ties", "outliers")}
        )

    def with_pattern(self, name: str, pattern: Array, scales: Array) -> "Variation":
        """With a further term, in place of any earlier one of that name."""
        others = [own != name for own in self.patterns]
        return replace(
            self,
            patterns={**{own: each for own, each in self.patterns.items() if own != name}, name: pattern},
            scales=np.column_stack([self.scales[:, others], scales]),
        )

    @cached_property
    def covariance(self) -> Array:
        """For each draw, the covariance of an ordinary member's parameters."""
        return (
            outer(self.roots + self.tied[: self.size, None] * self.ties[:, None]) + self.covariance_of_terms
        )

    @property
    def covariance_of_terms(self) -> Array:
        """The part of that which the `patterns` cause."""
        parts = [outer(pattern[: self.size]) for pattern in self.patterns.values()]
        return np.tensordot(self.scales**2, np.reshape(parts, (-1, self.size, self.size)), 1)

    def variance(self, slopes: Array, counted: Mask | bool = True) -> Array:
        """For each draw, the variance of ``slopes @ curve`` among ordinary members, by θ and `counted` terms."""
        by_term = np.array([np.sum((slopes @ pattern) ** 2) for pattern in self.patterns.values()])
        by_column = slopes[: self.size] @ self.roots + (slopes @ self.tied) * self.ties
        return np.sum(by_column**2, axis=1) + self.scales**2 @ (by_term * counted)

    def draw(self, rows: Index, rng: np.random.Generator) -> Array:
        """How a new member departs from its parent, in each of these draws.

        It is unusual as often as the measured ones were, and then in about the way of one of them.
        """
        standard = rng.standard_normal((len(rows), self.size))
        departures = np.sum(self.ties[rows] * standard, axis=1, keepdims=True) * self.tied
        departures[:, : self.size] += times(self.roots[rows], standard)
        model = rng.integers(self.members, size=len(rows))
        rare = model < len(self.outliers)
        departures[rare] += self.outliers[model[rare]] * rng.normal(1, OUTLIER_SCATTER, (rare.sum(), 1))
        for pattern, scale in zip(self.patterns.values(), self.scales[rows].T, strict=True):
            departures += scale[:, None] * rng.standard_normal((len(rows), pattern.shape[1])) @ pattern.T
        return departures


@dataclass(frozen=True, eq=False, kw_only=True)
class ReducedErrors:
    """The covariances of the errors in the devices' own estimates, for the nodes at each depth down to the devices.

    `excess` is that of an outlier's further effect. The meter of a new chip has an offset with the mean and the SD
    in `offset`, in amperes, and its gain wanders by `gain_walk` over one e-fold of current.
    """

    nodes: list[Array]
    excess: Array
    offset: Array
    gain_walk: Array

    def of_reading(self, current: float) -> float:
        """The rms error that such a meter gives ln g_m, where that is a slope over two e-folds about a current."""
        return float(np.hypot(np.linalg.norm(self.offset) / current, self.gain_walk / np.sqrt(2)))

    def covariances(self, tree: Tree, below: str) -> Array:
        """For each device, the covariance of the errors that it does not share with all others of a level."""
        last = tree.depths[DEVICE]
        depths = range(min(tree.depths[below] + 1, last), last + 1)
        return np.sum([self.nodes[depth][tree.ancestors(depth, last)] for depth in depths], axis=0)


def new_vectors(centre: Array, variation: Mapping[str, Variation], rng: np.random.Generator) -> Array:
    """For each draw of the centre, the parameters of a device that is new at every level."""
    every = np.arange(len(centre))
    return centre + sum(each.draw(every, rng)[:, : each.size] for each in variation.values())
