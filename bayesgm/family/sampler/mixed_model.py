"""The mixed model of the sweeps' estimates, and exact draws of its effects given the spreads."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...linalg import root
from ...models.parameters import SIZE
from ..estimates.reduction import SweepEstimates
from ..priors import Priors
from ..tree import DEVICE, Tree
from .inputs import VALUE, ModelInputs

Pulls = Callable[[Array, Array, Array, Array], Array]


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedModel:
    """θ of a sweep is the centre plus an effect for each level of `tree`.

    `excess` is the covariance of a further effect for each device, which keeps a stray out of the spread.
    """

    tree: Tree
    estimates: SweepEstimates
    excess: Array
    priors: Priors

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
        blocks = np.zeros((firsts[-1], VALUE + 1 + estimates.crossed.shape[2], SIZE))
        blocks[:, :VALUE] = np.concatenate(estimates.errors) + np.concatenate(self.known)
        blocks[firsts[-2] :, VALUE] = estimates.values - self.priors.centre
        blocks[firsts[-2] :, VALUE + 1 :] = estimates.crossed.mT
        parents = np.concatenate(
            [own + firsts[max(depth - 1, 0)] for depth, own in enumerate(self.tree.parents)]
        )
        shapes = self.priors.sd_shape, self.priors.correlation
        return ModelInputs(
            blocks=blocks,
            links=np.column_stack([parents, np.repeat(np.arange(len(counts)) - 1, counts)]).astype(float),
            priors=np.array([[*self.priors.spreads(level), *shapes] for level in self.tree.levels[1:]]),
        )

    @cached_property
    def _roots(self) -> list[tuple[Array, Array]]:
        return [
            (root(known), root(error)) for known, error in zip(self.known, self.estimates.errors, strict=True)
        ]

    def draw(self, roots: Array, rng: np.random.Generator, pulls: Pulls) -> list[Array]:
        """θ of every node, by depth, for each draw of the levels' `roots`. Draws are on the last axis.

        This is Matheron's rule. Effects u and data y are drawn from the prior, and u + Cov(u, y) Cov(y)⁻¹ (data
        - y) is then a draw from the posterior.
        """
        count, tree, estimates = len(roots), self.tree, self.estimates
        effects, implied = [], np.zeros((1, SIZE, count))
        for depth, (known, error) in enumerate(self._roots):
            effect = np.zeros((len(known), SIZE, count))
            wide = np.flatnonzero(known.any(axis=(1, 2)))
            effect[wide] = known[wide] @ rng.standard_normal((len(wide), SIZE, count))
            if depth:
                effect += (roots[:, depth - 1] @ rng.standard_normal((count, SIZE, len(known)))).T
            effects.append(effect)
            implied = implied[tree.parents[depth]] + effect + error @ rng.standard_normal(effect.shape)
        implied += estimates.crossed @ rng.standard_normal((estimates.crossed.shape[2], count))

        gap = (estimates.values - self.priors.centre)[..., None] - implied
        spreads = np.ascontiguousarray(roots @ roots.mT)
        pulled = pulls(
            spreads, self.inputs.blocks, self.inputs.links, np.ascontiguousarray(gap.transpose(2, 0, 1))
        )
        by_depth = np.split(pulled, np.cumsum([len(effect) for effect in effects])[:-1], axis=1)
        totals = [self.priors.centre[None, :, None]]
        for depth, (effect, pull) in enumerate(zip(effects, by_depth, strict=True)):
            effect += self.known[depth] @ np.ascontiguousarray(pull.transpose(1, 2, 0))
            if depth:
                effect += (pull @ spreads[:, depth - 1]).transpose(1, 2, 0)
            totals.append(totals[-1][tree.parents[depth]] + effect)
        return totals[1:]


def spread_roots(sd: Array, partial: Array) -> Array:
    """Roots of the covariances with these SDs, whose inverses have these partial correlations."""
    factor = np.zeros((*partial.shape[:-1], SIZE, SIZE)) + np.eye(SIZE)
    factor[(..., *np.tril_indices(SIZE, -1))] = partial
    factor[..., 1:] *= np.cumprod(np.sqrt(1 - factor**2), axis=-1)[..., :-1]
    roots = np.linalg.inv(factor).mT
    return sd[..., None] * roots / np.linalg.norm(roots, axis=-1, keepdims=True)
