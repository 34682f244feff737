"""How a form depends on W and L, in as few numbers as its accuracy allows."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy

from ..data.conditions import GEOMETRY, Conditions
from ..support.arrays import Array
from ..use.interface import Design

_FURTHER_SIZES = 6
# Rounding a number may move a result by this share of what would be noticed.
_ROUNDING = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class SizeInterpolation:
    """Interpolation in ln W and ln L by the distances to `sites`, with a plane. It cannot overshoot much."""

    sites: Array

    def features(self, points: Array) -> Array:
        """For each point: 1, its two coordinates, and its distance to each site."""
        held = np.clip(points, self.sites.min(axis=0), self.sites.max(axis=0))
        return np.column_stack([np.ones(len(held)), held, scipy.spatial.distance.cdist(held, self.sites)])

    def weights(self, values: Array) -> Array:
        """The weights of the features that give these rows of values at the sites."""
        features = self.features(self.sites)
        # The weights of the distances must add no plane of their own.
        system = np.vstack([features, np.hstack([np.zeros((3, 3)), features[:, :3].T])])
        return np.asarray(np.linalg.lstsq(system, np.pad(values, ((0, 3), (0, 0))))[0], float)


def leading_modes(effects: Array) -> tuple[Array, Array]:
    """The fewest patterns over the sizes that give each row of `effects` within 1, with a column for each.

    Each pattern has the mean 0 and reaches 1. Also gives the largest effect of each.
    """
    left, singular, right = np.linalg.svd(rest := effects - effects.mean(axis=0), full_matrices=False)
    count = 0
    while np.abs(rest).max(initial=0) > 1:
        rest, count = rest - singular[count] * np.outer(left[:, count], right[count]), count + 1
    reach = np.abs(left[:, :count]).max(axis=0)
    return left[:, :count] / reach, reach * singular[:count] * np.abs(right[:count]).max(axis=1, initial=0)


def shortened(values: Array, sensitivity: Array) -> Array:
    """Without the decimals that nobody would notice, if a change of 1 has this effect."""
    step = 10.0 ** np.floor(np.log10(_ROUNDING / sensitivity))
    return np.round(values / step) * step


def log_sizes(conditions: list[Conditions]) -> Array:
    """ln W and ln L, in micrometres."""
    return np.log([[1e6 * (value or 1e-6) for value in each.geometry] for each in conditions])


def sizes_to_follow(design: Design, measured: list[Conditions]) -> list[Conditions]:
    """The measured sizes, and a grid that fills the range between them."""
    if not design.geometry_varies:
        return [replace(design.reference, multiplier=None)]
    axes = [
        np.geomspace(min(design.levels[name]), max(design.levels[name]), _FURTHER_SIZES).tolist()
        if name in design.levels
        else [getattr(design.reference, name)]
        for name in GEOMETRY
    ]
    chosen: list[Conditions] = []
    candidates = [(each.geometry, 0.002) for each in (*measured, design.reference)]
    candidates += [(geometry, 0.3) for geometry in product(*axes)]
    for (width, length), least_gap in candidates:
        size = replace(design.reference, width=width, length=length, multiplier=None)
        if not chosen or np.linalg.norm(log_sizes(chosen) - log_sizes([size]), axis=1).min() > least_gap:
            chosen.append(size)
    return chosen
