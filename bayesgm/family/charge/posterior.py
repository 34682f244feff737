"""What a fit knows of the charges: a Gaussian posterior of the effects that give the vector at any length."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...data.conditions import Conditions
from ...laws.charge import BODY_ODDS, ENTRIES, OVERLAP, OXIDE, SHIFT, STRETCH, Gate, junction
from ...support.arrays import Array

FAMILY, SHORT, LENGTHS, CHIPS, STRUCTURES, MISFIT = (
    "family",
    "short channels",
    "lengths",
    "chips",
    "structures",
    "misfit",
)


def _root(sds: dict[int, float]) -> Array:
    return np.eye(ENTRIES)[:, list(sds)] * list(sds.values())


# How the vector moves with a term of scale 1. Saved fits depend on these, and on `shared_roots`.
_OF_A_CHANNEL = {BODY_ODDS: 0.3, SHIFT: 5.0, STRETCH: 1.0}
ROOTS = {
    CHIPS: _root({OXIDE: 1.0}),
    STRUCTURES: _root({OXIDE: 1.0, **_OF_A_CHANNEL}),
}
# Metres: the length at which short-channel effects have half their size, and the centres of smooth effects.
SHORT_LENGTH, CENTRES = 2e-7, np.geomspace(1e-8, 1e-3, 13)
# With this height, the squares of the bumps about those centres add up to 1.
_OF_BUMPS = 0.736 * _root({OXIDE: 0.5, **_OF_A_CHANNEL})


def length_features(conditions: Conditions) -> Array:
    """1, how short the channel is, and a bump in ln L about each centre. A part of unknown size has only the 1."""
    if not (conditions.width and (length := conditions.length)):
        return np.eye(2 + len(CENTRES))[0]
    return np.array(
        [1, SHORT_LENGTH / (SHORT_LENGTH + length), *np.exp(-(np.log(length / CENTRES) ** 2) / 2)]
    )


def shared_roots(features: Array) -> dict[str, Array]:
    """How the vector moves with the effects that all devices share."""
    return {
        FAMILY: features[0] * np.eye(ENTRIES),
        SHORT: features[1] * _root(_OF_A_CHANNEL),
        LENGTHS: np.kron(features[2:], _OF_BUMPS),
    }


def extent(conditions: Conditions) -> tuple[float, float]:
    """The width of all units together, and the length. A part of unknown size counts as 1 by 1."""
    width, length = conditions.geometry
    return (
        (conditions.multiplier or 1) * (width if width and length else 1.0),
        length if width and length else 1.0,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedCv:
    """The readings of a C-V sweep that were used, as magnitudes, with their model and its `stray` farads."""

    chip: str
    device: str
    source: str
    sha256: str | None
    kind: str
    conditions: Conditions
    v: Array
    c: Array
    modelled: Array
    stray: float

    @property
    def error(self) -> float:
        """The rms of ln(measured / model)."""
        return float(np.sqrt(np.mean(np.log(self.c / self.modelled) ** 2)))


@dataclass(frozen=True, eq=False, kw_only=True)
class ChargePosterior:
    """The effects of `shared_roots` have this `mean` and covariance `root`.

    `scales` are those of the terms that a new device draws anew. `drain` is the area and the perimeter of its
    junction for each width, where that is known.
    """

    mean: Array
    root: Array
    scales: dict[str, float]
    drain: tuple[float, float] | None
    curves: Sequence[FittedCv] = ()

    @property
    def by_feature(self) -> Array:
        """The typical device's vector is the sum of these rows, each times one of its `length_features`."""
        return np.array([_loading(features) @ self.mean for features in np.eye(2 + len(CENTRES))])

    def vector(self, conditions: Conditions) -> Array:
        return _possible(_loading(length_features(conditions)) @ self.mean)

    def draws(self, conditions: Conditions, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The vectors of new devices, and a factor on each one's capacitances for the model's misfit."""
        shared = _loading(length_features(conditions)) @ self.root
        whole = np.hstack([shared, *(self.scales[name] * own for name, own in ROOTS.items())])
        vectors = self.vector(conditions) + rng.standard_normal((count, whole.shape[1])) @ whole.T
        return _possible(vectors), rng.lognormal(0, self.scales[MISFIT], count)

    def gate(self, conditions: Conditions, vector: Array) -> Gate:
        return Gate.of(vector, *extent(conditions))

    def junction(self, conditions: Conditions, vector: Array, reverse: Array | float) -> Array:
        return extent(conditions)[0] * junction(vector, *(self.drain or (0.0, 0.0)), reverse)


def _possible(vectors: Array) -> Array:
    vectors[..., [OVERLAP, BODY_ODDS]] = np.maximum(vectors[..., [OVERLAP, BODY_ODDS]], 0)
    return vectors


def _loading(features: Array) -> Array:
    return np.hstack(list(shared_roots(features).values()))
