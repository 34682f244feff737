"""The smooth curves by which ln g_m may miss the model over a current window."""

import math
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..laws.law import I_NORM, Law
from ..mixed.gaussian_process import matern
from ..support.arrays import Array

_KNOT_SPACING = 1.15  # e-folds: two knots a decade
# Correlation lengths in e-folds. A transistor's own misfit bends over about three decades, and a shorter length
# would pull a sweep's poorly known ends toward the model and bias V_norm. What sets chips apart is more local.
PHYSICAL, LOCAL = 6.9, 2.3
WINDOW_SAMPLES, _DEGREE = 200, 3
_LEAST_SHOWN = 1e-4  # as a share of the largest singular value
# The four cubic B-splines of an interval, a column each, as coefficients of 1, t, t² and t³.
_PIECES = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@dataclass(frozen=True, eq=False, kw_only=True)
class MisfitBasis:
    """Cubic splines in ln I, less whatever the law's parameters could do themselves.

    Over the window, evenly in ln I, each curve is orthogonal to the sensitivities of ln g_m at the vector `about`.
    So the parameters stay the best fit over the window whatever the misfit. Independent coefficients of SD s give a
    smooth misfit of rms s. Outside the window each curve keeps its value at the edge.

    `weights` has a column for each curve, and a row for each spline and then for each sensitivity.
    """

    law: Law
    window: tuple[float, float]
    about: Array
    weights: Array

    @classmethod
    def build(cls, law: Law, window: tuple[float, float], about: Array, length: float) -> "MisfitBasis":
        """For a misfit with this correlation length in e-folds."""
        smooth = _smooth_sums(math.log(window[1] / window[0]), length)
        weights, curves = _orthogonal(law, window, about, smooth)
        rms = math.sqrt(np.vdot(curves, curves) / len(curves))
        return cls(law=law, window=window, about=about[: law.size], weights=weights / rms)

    @property
    def count(self) -> int:
        """How many curves there are, which is also the number of splines."""
        return self.weights.shape[1]

    def root_for(self, length: float) -> Array:
        """The matrix that turns independent coefficients into ours, for a misfit of another correlation length."""
        other = MisfitBasis.build(self.law, self.window, self.about, length)
        return np.asarray(np.linalg.solve(self.weights[: self.count], other.weights[: self.count]), float)

    def against(self, vector: Array) -> "MisfitBasis":
        """The same curves, less what the parameters of another device could do. Coefficients keep their meaning."""
        splines = np.linalg.lstsq(_sampled_splines(self.count), self(even_currents(self.window)))[0]
        weights = _orthogonal(self.law, self.window, vector, splines)[0]
        return replace(self, about=vector[: self.law.size], weights=weights)

    def scaled(self, factor: float) -> "MisfitBasis":
        """The same curves, for a device that carries `factor` times the current."""
        about = self.about + np.eye(self.law.size)[I_NORM] * math.log(factor)
        return replace(self, window=(self.window[0] * factor, self.window[1] * factor), about=about)

    def sd_over_window(self, coefficients: Array) -> float:
        """That of the misfit with these coefficients."""
        sensitivities = self.law.sensitivities(self.about, even_currents(self.window))[:, :-1]
        columns = np.concatenate([_sampled_splines(self.count), sensitivities], axis=1)
        return float((columns @ (self.weights @ coefficients)).std())

    def __call__(self, current: ArrayLike) -> Array:
        """The curves at each current, a row per current."""
        low, high = self.window
        at = np.minimum(np.maximum(np.atleast_1d(current), low), high)
        splines = _even_splines(self.count, np.log(at / low) / math.log(high / low))
        return (
            np.concatenate([splines, self.law.sensitivities(self.about, at)[:, :-1]], axis=1) @ self.weights
        )


@lru_cache(maxsize=4)
def _smooth_sums(span: float, length: float) -> Array:
    """The weights of the splines over `span` e-folds, a column for each independent coefficient."""
    index = np.arange(math.ceil(span / _KNOT_SPACING) + _DEGREE)
    # Neighbouring coefficients are correlated by a Matérn 3/2 kernel, so long waves are the likeliest.
    correlation = matern((index[:, None] - index) * span / (len(index) - _DEGREE) / length)
    return np.asarray(np.linalg.cholesky(correlation), float)


def _orthogonal(
    law: Law, window: tuple[float, float], about: Array, of_splines: np.ndarray
) -> tuple[Array, Array]:
    """The weights of these sums of splines, less their projections on the sensitivities; and their samples."""
    curves = _sampled_splines(len(of_splines)) @ of_splines
    sensitivities = law.sensitivities(about, even_currents(window))[:, :-1]
    # Least squares by the normal equations, without the directions that the window hardly shows.
    sizes, directions = np.linalg.eigh(sensitivities.T @ sensitivities)
    shown = sizes > _LEAST_SHOWN**2 * sizes[-1]
    absorbed = (directions[:, shown] / sizes[shown]) @ ((sensitivities @ directions[:, shown]).T @ curves)
    return np.concatenate([of_splines, -absorbed]), curves - sensitivities @ absorbed


def even_currents(window: tuple[float, float], count: int = WINDOW_SAMPLES) -> Array:
    """The middles of so many equal parts of the window, in ln I."""
    return window[0] * (window[1] / window[0]) ** ((np.arange(count) + 0.5) / count)


def _even_splines(count: int, places: Array) -> Array:
    """So many cubic B-splines on equal intervals of the range from 0 to 1, a row for each place.

    SciPy has them too, but importing it for them would slow every prediction.
    """
    intervals = places * (count - _DEGREE)
    first = np.fmin(intervals, count - _DEGREE - 1).astype(np.intp)
    splines = np.zeros((len(places), count))
    own = (first + count * np.arange(len(places)))[:, None] + np.arange(_DEGREE + 1)
    splines.flat[own] = np.vander(intervals - first, _DEGREE + 1, increasing=True) @ _PIECES
    return splines


@cache
def _sampled_splines(count: int) -> Array:
    """Their values at `even_currents`."""
    return _even_splines(count, (np.arange(WINDOW_SAMPLES) + 0.5) / WINDOW_SAMPLES)
