"""The hierarchy of the leaves' parameters θ, and exact draws of its effects given the spreads.

    θ of a leaf = centre + Σ over its ancestors of that node's effect + the crossed terms
    estimate    = θ + the errors of `LeafEstimates`

A level's *spread* is the covariance of its nodes' effects. The sampler draws the spreads alone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..support.arrays import Array
from ..support.linalg import root
from .reduction import LeafEstimates
from .sampler.inputs import ModelInputs
from .sampler.nuts import Pulls, SpreadDraws
from .spread_prior import SpreadPrior, spread_roots
from .terms import Term
from .tree import Tree


@dataclass(frozen=True, eq=False, kw_only=True)
class Spread:
    """A level whose covariance is unknown. Each node's SDs are its `factors` times the level's."""

    level: str
    prior: SpreadPrior
    factors: Array | float = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Hierarchy:
    """The model, with its data and its priors.

    Attributes
    ----------
    prior_mean
        That of the centre.
    known
        By level, the covariance of a further effect of each node. The root's is the prior of the centre.
    crossed
        Terms with a covariate, at their `typical_scale`.
    """

    tree: Tree
    estimates: LeafEstimates
    prior_mean: Array
    known: Mapping[str, Array]
    spreads: Sequence[Spread]
    crossed: Sequence[Term] = ()

    @property
    def size(self) -> int:
        return len(self.prior_mean)

    @cached_property
    def spread_at(self) -> list[tuple[int, Array]]:
        """At each depth, the place of its spread among `spreads`, and each node's factor: 0 without a spread."""
        found = [(0, np.zeros(len(parents))) for parents in self.tree.parents]
        for place, spread in enumerate(self.spreads):
            found[self.tree.depths[spread.level]] = (
                place,
                spread.factors * np.ones(self.tree.count(spread.level)),
            )
        return found

    @cached_property
    def known_at(self) -> list[Array]:
        """At each depth, the part of each node's covariance that is not sampled."""
        found = [np.zeros((len(parents), self.size, self.size)) for parents in self.tree.parents]
        for level, covariances in self.known.items():
            found[self.tree.depths[level]] += covariances
        return found

    @cached_property
    def _columns(self) -> list[Array]:
        return [term.typical_scale * term.crossed_columns() for term in self.crossed]

    @cached_property
    def _of_leaves(self) -> Array:
        """Each leaf's crossed columns: those of the errors, and then those of the terms."""
        of_terms = (
            own[self.tree.owners(t.level)] for t, own in zip(self.crossed, self._columns, strict=True)
        )
        return np.concatenate([self.estimates.crossed, *of_terms], axis=2)

    @cached_property
    def inputs(self) -> ModelInputs:
        """The model as the sampler takes it."""
        estimates, size, counts = self.estimates, self.size, [len(parents) for parents in self.tree.parents]
        firsts = np.cumsum([0, *counts])
        blocks = np.zeros((firsts[-1], size + 1 + self._of_leaves.shape[2], size))
        blocks[:, :size] = np.concatenate(estimates.errors) + np.concatenate(self.known_at)
        blocks[firsts[-2] :, size] = estimates.values - self.prior_mean
        blocks[firsts[-2] :, size + 1 :] = self._of_leaves.mT
        parents = np.concatenate(
            [own + firsts[max(depth - 1, 0)] for depth, own in enumerate(self.tree.parents)]
        )
        places, factors = zip(*self.spread_at, strict=True)
        return ModelInputs(
            blocks=blocks,
            links=np.column_stack([parents, np.repeat(places, counts), np.concatenate(factors) ** 2]),
            axes=np.array([spread.prior.axes for spread in self.spreads]),
            priors=np.array([spread.prior.row for spread in self.spreads]),
        )

    def vaguest_first(self, drawn: SpreadDraws) -> "Hierarchy":
        """The same model, with the axes whose SDs are least known in these draws first.

        The sampler's correlations are conditional on the earlier axes. With a vague axis last, what many members
        say of the others confines the posterior to a thin, bent ridge, on which NUTS diverges.
        """
        orders = np.argsort(-np.log(drawn.sd).std(axis=1).mean(axis=0))
        spreads = [
            replace(spread, prior=spread.prior.reordered(order))
            for spread, order in zip(self.spreads, orders, strict=True)
        ]
        return replace(self, spreads=spreads)

    def roots(self, drawn: SpreadDraws) -> Array:
        """Those of the sampler's spreads, by draw and level."""
        found = self.inputs.axes @ spread_roots(drawn.sd, drawn.partial)
        return found.reshape(-1, *self.inputs.axes.shape)

    @cached_property
    def _roots(self) -> list[tuple[Array, Array]]:
        return [
            (root(known), root(error))
            for known, error in zip(self.known_at, self.estimates.errors, strict=True)
        ]

    def draw(self, roots: Array, rng: np.random.Generator, pulls: Pulls) -> tuple[list[Array], list[Array]]:
        """One posterior draw for each draw of the spreads' `roots`, with the draws on the last axis.

        Gives θ of every node by depth, and each crossed term's part in the θ of its level's nodes.

        This is Matheron's rule. Effects u and data y are drawn from the prior. Then

            u + Cov(u, y) Cov(y)⁻¹ (estimates - y)

        is a draw from the posterior. For a node's effect, the correction is its covariance times its *pull*, which
        is the sum of Cov(y)⁻¹ (estimates - y) over its leaves. `pulls` is `likelihood.pulls`, compiled.
        """
        tree, spreads = self.tree, np.ascontiguousarray(roots @ roots.mT)
        effects, shared, simulated = self._prior_draw(roots, rng)
        gap = (self.estimates.values - self.prior_mean)[..., None] - simulated
        pulled = pulls(
            spreads, self.inputs.blocks, self.inputs.links, np.ascontiguousarray(gap.transpose(2, 0, 1))
        )
        by_depth = np.split(pulled, np.cumsum([len(effect) for effect in effects])[:-1], axis=1)

        for effect, pull, known, (place, factor) in zip(
            effects, by_depth, self.known_at, self.spread_at, strict=True
        ):
            effect += known @ np.ascontiguousarray(pull.transpose(1, 2, 0))
            if factor.any():
                effect += (pull @ spreads[:, place] * factor[:, None] ** 2).transpose(1, 2, 0)
        parts = []
        for term, columns, w in zip(self.crossed, self._columns, shared, strict=True):
            depth = tree.depths[term.level]
            parts.append(columns @ (w + np.einsum("njk,cnj->kc", columns, by_depth[depth])))
            effects[depth] += parts[-1]
        totals = [self.prior_mean[None, :, None]]
        for parents, effect in zip(tree.parents, effects, strict=True):
            totals.append(totals[-1][parents] + effect)
        return totals[1:], parts

    def _prior_draw(self, roots: Array, rng: np.random.Generator) -> tuple[list[Array], list[Array], Array]:
        """Each depth's effects, each crossed term's w, and the estimates that they give, less the centre."""
        count, size = len(roots), self.size
        effects, simulated = [], np.zeros((1, size, count))
        for parents, (known, error), (place, factor) in zip(
            self.tree.parents, self._roots, self.spread_at, strict=True
        ):
            effect = np.zeros((len(known), size, count))
            wide = np.flatnonzero(known.any(axis=(1, 2)))
            effect[wide] = known[wide] @ rng.standard_normal((len(wide), size, count))
            if factor.any():
                effect += (roots[:, place] @ rng.standard_normal((count, size, len(known))) * factor).T
            effects.append(effect)
            simulated = simulated[parents] + effect + error @ rng.standard_normal(effect.shape)
        standard = rng.standard_normal((self._of_leaves.shape[2], count))
        widths = [own.shape[2] for own in (self.estimates.crossed, *self._columns)]
        return effects, np.split(standard, np.cumsum(widths))[1:-1], simulated + self._of_leaves @ standard
