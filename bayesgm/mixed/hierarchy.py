"""The mixed model of the sweeps' estimates, and exact draws of its effects given the spreads."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..family.priors import Priors
from ..laws.parameters import SIZE
from ..support.arrays import Array
from ..support.linalg import root
from .reduction import SweepEstimates
from .sampler.inputs import VALUE, ModelInputs
from .tree import DEVICE, Tree

Pulls = Callable[[Array, Array, Array, Array], Array]


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedModel:
    """θ of a sweep is the centre plus an effect for each level of `tree`.

    `excess` is the covariance of a further effect for each device, which keeps a stray out of the spread.
    `mismatch` is a factor on each device's effect. `positions` has columns for each device, like those of the
    crossed errors, but their effects are the device's own.
    """

    tree: Tree
    estimates: SweepEstimates
    excess: Array
    priors: Priors
    mismatch: Array
    positions: Array

    @cached_property
    def spreads(self) -> list[tuple[int, Array]]:
        """At each depth, the place of its spread among those sampled, and each node's factor on its SDs."""
        sampled = self.tree.spread_levels
        factors = [
            np.full(len(parents), float(level in sampled))
            for level, parents in zip(self.tree.levels, self.tree.parents, strict=True)
        ]
        return [
            (sampled.index(level) if level in sampled else 0, self.mismatch if level == DEVICE else factor)
            for level, factor in zip(self.tree.levels, factors, strict=True)
        ]

    @cached_property
    def crossed(self) -> Array:
        """Each sweep's columns: those of the errors, and then those of the positions."""
        return np.concatenate([self.estimates.crossed, self.positions[self.tree.owners(DEVICE)]], axis=2)

    @cached_property
    def known(self) -> list[Array]:
        """At each depth, the part of the effects' covariance that is not sampled."""
        known = [np.zeros((len(parents), SIZE, SIZE)) for parents in self.tree.parents]
        known[0] += np.diag(np.square(self.priors.centre_sd))
        known[self.tree.depths[DEVICE]] += self.excess
        return known

    @cached_property
    def inputs(self) -> ModelInputs:
        estimates, counts = self.estimates, [len(parents) for parents in self.tree.parents]
        firsts = np.cumsum([0, *counts])
        blocks = np.zeros((firsts[-1], VALUE + 1 + self.crossed.shape[2], SIZE))
        blocks[:, :VALUE] = np.concatenate(estimates.errors) + np.concatenate(self.known)
        blocks[firsts[-2] :, VALUE] = estimates.values - self.priors.centre
        blocks[firsts[-2] :, VALUE + 1 :] = self.crossed.mT
        parents = np.concatenate(
            [own + firsts[max(depth - 1, 0)] for depth, own in enumerate(self.tree.parents)]
        )
        places, factors = zip(*self.spreads, strict=True)
        shapes = self.priors.sd_shape, self.priors.correlation
        return ModelInputs(
            blocks=blocks,
            links=np.column_stack([parents, np.repeat(places, counts), np.concatenate(factors) ** 2]),
            priors=np.array([[*self.priors.spreads(level), *shapes] for level in self.tree.spread_levels]),
        )

    @cached_property
    def _roots(self) -> list[tuple[Array, Array]]:
        return [
            (root(known), root(error)) for known, error in zip(self.known, self.estimates.errors, strict=True)
        ]

    def draw(self, roots: Array, rng: np.random.Generator, pulls: Pulls) -> tuple[list[Array], Array]:
        """θ of every node by depth, and each device's effect of position, for each draw of the levels' `roots`.

        Draws are on the last axis.

        This is Matheron's rule. Effects u and data y are drawn from the prior, and u + Cov(u, y) Cov(y)⁻¹ (data
        - y) is then a draw from the posterior.
        """
        count, tree, estimates = len(roots), self.tree, self.estimates
        effects, implied = [], np.zeros((1, SIZE, count))
        for depth, (known, error) in enumerate(self._roots):
            effect = np.zeros((len(known), SIZE, count))
            wide = np.flatnonzero(known.any(axis=(1, 2)))
            effect[wide] = known[wide] @ rng.standard_normal((len(wide), SIZE, count))
            place, factor = self.spreads[depth]
            if factor.any():
                effect += (roots[:, place] @ rng.standard_normal((count, SIZE, len(known))) * factor).T
            effects.append(effect)
            implied = implied[tree.parents[depth]] + effect + error @ rng.standard_normal(effect.shape)
        standard = rng.standard_normal((self.crossed.shape[2], count))
        implied += self.crossed @ standard

        gap = (estimates.values - self.priors.centre)[..., None] - implied
        spreads = np.ascontiguousarray(roots @ roots.mT)
        pulled = pulls(
            spreads, self.inputs.blocks, self.inputs.links, np.ascontiguousarray(gap.transpose(2, 0, 1))
        )
        by_depth = np.split(pulled, np.cumsum([len(effect) for effect in effects])[:-1], axis=1)
        of_positions = standard[estimates.crossed.shape[2] :]
        of_positions += np.einsum("djk,cdj->kc", self.positions, by_depth[tree.depths[DEVICE]])
        placed = self.positions @ of_positions
        totals = [self.priors.centre[None, :, None]]
        for depth, (effect, pull) in enumerate(zip(effects, by_depth, strict=True)):
            effect += self.known[depth] @ np.ascontiguousarray(pull.transpose(1, 2, 0))
            place, factor = self.spreads[depth]
            if factor.any():
                effect += (pull @ spreads[:, place] * factor[:, None] ** 2).transpose(1, 2, 0)
            if depth == tree.depths[DEVICE]:
                effect += placed
            totals.append(totals[-1][tree.parents[depth]] + effect)
        return totals[1:], placed


def spread_roots(sd: Array, partial: Array) -> Array:
    """Roots of the covariances with these SDs, whose inverses have these partial correlations."""
    factor = np.zeros((*partial.shape[:-1], SIZE, SIZE)) + np.eye(SIZE)
    factor[(..., *np.tril_indices(SIZE, -1))] = partial
    factor[..., 1:] *= np.cumprod(np.sqrt(1 - factor**2), axis=-1)[..., :-1]
    roots = np.linalg.inv(factor).mT
    return sd[..., None] * roots / np.linalg.norm(roots, axis=-1, keepdims=True)
