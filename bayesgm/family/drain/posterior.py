"""What a fit knows of the drain's tables, and draws of them for any device."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...data.conditions import CONDITIONS, GEOMETRY, Conditions
from ...mixed.scales import scale_factors
from ...support.arrays import Array
from ..levels import CHIP, DEVICE, FAMILY
from .curves import DrainCurve
from .terms import CURVE, TAILS, DrainTerms

# The prior of a family's table is far wider than any difference between its sizes.
_WIDE = 10.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Node:
    """The posterior of a measured size's vector, or with a `chip` and a `device` of that device's."""

    size: Conditions
    chip: str | None = None
    device: str | None = None
    mean: Array
    root: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class DrainPosterior:
    """Without `curves`, it is the prior. `scales` and `effective_dof` are by term."""

    terms: DrainTerms
    curves: Sequence[DrainCurve] = ()
    nodes: Sequence[Node] = ()
    scales: dict[str, float] = field(default_factory=dict)
    effective_dof: dict[str, float] = field(default_factory=dict)

    def table(self, conditions: Conditions, chip: str | None = None, device: str | None = None) -> Array:
        """The posterior mean table of a typical device, of one on a measured chip, or of a measured device."""
        return self.terms.tables(self._vector(conditions, chip, device)[0], self.terms.offsets(conditions))

    def _roots(
        self, conditions: Conditions, chip: str | None, device: str | None
    ) -> list[tuple[str, float, Array]]:
        """Each source of doubt about that table: its level, its effective dof, and a root on the flattened table.

        At the level of the family lies what is the same for all such devices.
        """
        terms, offsets = self.terms, self.terms.offsets(conditions)
        _, unknown, new_at = self._vector(conditions, chip, device)
        of_vectors = [(FAMILY, np.inf, unknown)]
        for term in (term for level in new_at for term in terms.nested(level, [conditions])):
            scale = self.scales.get(term.name, term.typical_scale) * (
                1 if term.weights is None else term.weights
            )
            of_vectors.append((term.level, self.effective_dof.get(term.name, 0.0), scale * term.root))
        found = [
            (level, dof, (terms.tables(root.T, offsets) - terms.law.usual).reshape(root.shape[1], -1).T)
            for level, dof, root in of_vectors
        ]
        # Each measured curve departed a little from its table, and so will the one that is asked for.
        for term in terms.curve_terms():
            scale = self.scales.get(term.name, term.typical_scale)
            found.append((CURVE, 0.0, scale * np.repeat(term.root, terms.law.columns, axis=0)))
        return found

    def departures(
        self,
        conditions: Conditions,
        count: int,
        rng: np.random.Generator,
        chip: str | None,
        device: str | None,
    ) -> Iterator[tuple[str, Array]]:
        """Draws of what each source of doubt adds to the flattened table, with its level."""
        for level, effective_dof, root in self._roots(conditions, chip, device):
            # What no curve has shown can be far from smooth, as at the onset of a current to the body.
            factors = (
                np.sqrt(TAILS / rng.chisquare(TAILS, count))
                if level in (FAMILY, CURVE)
                else scale_factors(effective_dof, count, rng)
            )
            yield level, factors[:, None] * (rng.standard_normal((count, root.shape[1])) @ root.T)

    def draws(
        self,
        conditions: Conditions,
        count: int,
        rng: np.random.Generator,
        chip: str | None,
        device: str | None,
    ) -> Array:
        """Draws of that table."""
        total = sum(draws for _, draws in self.departures(conditions, count, rng, chip, device))
        return self.table(conditions, chip, device) + np.reshape(total, (count, *self.terms.law.shape))

    def _vector(
        self, conditions: Conditions, chip: str | None, device: str | None
    ) -> tuple[Array, Array, tuple[str, ...]]:
        """The mean of the nearest measured node, a root of its covariance, and the levels that are new below it."""
        terms = self.terms
        if not self.nodes:
            prior = terms.crossed([terms.design.reference])
            root = np.hstack([term.typical_scale * term.root for term in prior if term.covariate is not None])
            return np.zeros(terms.size), root, (CHIP, DEVICE)
        alike = [node for node in self.nodes if _same_size(node.size, conditions)]
        siblings = [node for node in alike if chip is not None and node.chip == chip]
        if own := [node for node in siblings if node.device == device]:
            return own[0].mean, own[0].root, ()
        if siblings:
            return np.mean([node.mean for node in siblings], axis=0), siblings[0].root, (DEVICE, DEVICE)
        new_at = (DEVICE,) if {node.chip for node in self.nodes} == {None, chip} else (CHIP, DEVICE)
        return *((alike[0].mean, alike[0].root) if alike else self._between_sizes(conditions)), new_at

    def _between_sizes(self, conditions: Conditions) -> tuple[Array, Array]:
        """By kriging. The measured sizes' own doubt is taken to be that of the one that counts most."""
        sizes = [node for node in self.nodes if node.chip is None]
        means = np.array([node.mean for node in sizes])
        mean, roots, influence = np.zeros(self.terms.size), [], np.zeros(len(sizes))
        for part, pattern in self.terms.patterns.items():
            prior = _WIDE + self.terms.size_covariance(
                part, self.scales, [*(n.size for n in sizes), conditions]
            )
            weights = np.linalg.solve(prior[:-1, :-1], prior[-1, :-1])
            mean += pattern @ (weights @ means @ pattern / np.sum(pattern**2, axis=0))
            roots.append(pattern * np.sqrt(max(prior[-1, -1] - weights @ prior[-1, :-1], 0)))
            influence += weights
        return mean, np.hstack([sizes[int(influence.argmax())].root, *roots])


def _same_size(one: Conditions, other: Conditions) -> bool:
    return not any(CONDITIONS[name].varies(CONDITIONS[name].stated([one, other])) for name in GEOMETRY)
