"""The smooth curves by which ln g_m may miss the model over a current window."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..laws import acm
from ..support.arrays import Array

_KNOT_SPACING = 1.15  # e-folds: two knots a decade
# Correlation lengths in e-folds. A transistor's own misfit bends over about three decades, and a shorter length
# would pull a sweep's poorly known ends toward the model and bias V_norm. What sets chips apart is more local.
PHYSICAL, LOCAL = 6.9, 2.3
_SAMPLES = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class MisfitBasis:
    """Cubic splines in ln I, less whatever the model's three parameters could do themselves.

    Over the window, evenly in ln I, each curve is orthogonal to the sensitivities of ln g_m at `i_norm` and
    `m`. So the parameters stay the best fit over the window whatever the misfit. Independent coefficients of
    SD s give a smooth misfit of rms s. Outside the window each curve keeps its value at the edge.
    """

    window: tuple[float, float]
    i_norm: float
    m: float
    weights: Array

    @classmethod
    def build(cls, window: tuple[float, float], i_norm: float, m: float, length: float) -> "MisfitBasis":
        low, high = np.log(window)
        x = _samples(window)
        intervals = int(np.ceil((high - low) / _KNOT_SPACING))
        features = _features(x, window, i_norm, m, intervals)
        # Neighbouring coefficients are correlated by a Matérn 3/2 kernel, so long waves are the likeliest.
        index = np.arange(intervals + 3)
        smooth = np.linalg.cholesky(matern((index[:, None] - index) * (high - low) / intervals / length))
        absorbed = np.linalg.lstsq(features[:, -3:], features[:, :-3] @ smooth, rcond=1e-4)[0]
        weights = np.vstack([smooth, -absorbed])
        return cls(
            window=window,
            i_norm=i_norm,
            m=m,
            weights=weights / np.sqrt(np.sum((features @ weights) ** 2) / _SAMPLES),
        )

    def shape(self, length: float) -> Array:
        """The matrix that turns independent coefficients into ours, for a misfit of another correlation length."""
        other = MisfitBasis.build(self.window, self.i_norm, self.m, length)
        return np.asarray(np.linalg.solve(self.weights[:-3], other.weights[:-3]), float)

    def against(self, i_norm: float, m: float) -> "MisfitBasis":
        """The same curves, less what the parameters of another device could do. Coefficients keep their meaning."""
        x = _samples(self.window)
        features = _features(x, self.window, i_norm, m, len(self.weights) - 6)
        splines = np.linalg.lstsq(features[:, :-3], self(np.exp(x)))[0]
        absorbed = np.linalg.lstsq(features[:, -3:], features[:, :-3] @ splines, rcond=1e-4)[0]
        return replace(self, i_norm=i_norm, m=m, weights=np.vstack([splines, -absorbed]))

    def scaled(self, factor: float) -> "MisfitBasis":
        """The same curves, for a device that carries `factor` times the current."""
        return replace(
            self, window=(self.window[0] * factor, self.window[1] * factor), i_norm=self.i_norm * factor
        )

    def __call__(self, current: ArrayLike) -> Array:
        """The curves at each current, a row per current."""
        x = np.log(np.clip(np.atleast_1d(np.asarray(current, float)), *self.window))
        return _features(x, self.window, self.i_norm, self.m, len(self.weights) - 6) @ self.weights


def matern(distance: Array) -> Array:
    """The Matérn 3/2 correlation, at distances in correlation lengths."""
    scaled = np.sqrt(3) * np.abs(distance)
    return (1 + scaled) * np.exp(-scaled)


def _samples(window: tuple[float, float]) -> Array:
    """Evenly spread values of ln I."""
    low, high = np.log(window)
    return np.asarray(low + (high - low) * (np.arange(_SAMPLES) + 0.5) / _SAMPLES)


def _features(x: Array, window: tuple[float, float], i_norm: float, m: float, intervals: int) -> Array:
    """The B-splines and then the three sensitivities."""
    low, high = math.log(window[0]), math.log(window[1])
    splines = _even_splines(intervals)((x - low) / (high - low))
    return np.concatenate([splines, acm.log_gm_sensitivities(np.exp(x), i_norm, m)], axis=1)


@cache
def _even_splines(intervals: int) -> Any:
    """The cubic B-splines on so many equal intervals of the range from 0 to 1."""
    return scipy.interpolate.BSpline(np.arange(-3, intervals + 4) / intervals, np.eye(intervals + 3), 3)
