"""The smooth curves by which ln g_m may miss the model over a current window."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..laws.law import I_NORM, Law
from ..mixed.gaussian_process import matern
from ..support.arrays import Array

_KNOT_SPACING = 1.15  # e-folds: two knots a decade
# Correlation lengths in e-folds. A transistor's own misfit bends over about three decades, and a shorter length
# would pull a sweep's poorly known ends toward the model and bias V_norm. What sets chips apart is more local.
PHYSICAL, LOCAL = 6.9, 2.3
_SAMPLES, _DEGREE = 200, 3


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
        span = math.log(window[1] / window[0])
        index = np.arange(math.ceil(span / _KNOT_SPACING) + _DEGREE)
        # Neighbouring coefficients are correlated by a Matérn 3/2 kernel, so long waves are the likeliest.
        smooth = np.linalg.cholesky(matern((index[:, None] - index) * span / (len(index) - _DEGREE) / length))
        basis = cls(law=law, window=window, about=about[: law.size], weights=np.eye(len(index)))._orthogonal(
            smooth
        )
        rms = np.sqrt(np.mean(np.sum(basis(even_currents(window)) ** 2, axis=1)))
        return replace(basis, weights=basis.weights / rms)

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
        current = even_currents(self.window)
        splines = np.linalg.lstsq(self._features(current)[0], self(current))[0]
        return replace(self, about=vector[: self.law.size])._orthogonal(splines)

    def scaled(self, factor: float) -> "MisfitBasis":
        """The same curves, for a device that carries `factor` times the current."""
        about = self.about + np.eye(self.law.size)[I_NORM] * math.log(factor)
        return replace(self, window=(self.window[0] * factor, self.window[1] * factor), about=about)

    def __call__(self, current: ArrayLike) -> Array:
        """The curves at each current, a row per current."""
        return np.hstack(self._features(np.clip(np.atleast_1d(current), *self.window))) @ self.weights

    def _orthogonal(self, of_splines: np.ndarray) -> "MisfitBasis":
        splines, sensitivities = self._features(even_currents(self.window))
        absorbed = np.linalg.lstsq(sensitivities, splines @ of_splines, rcond=1e-4)[0]
        return replace(self, weights=np.vstack([of_splines, -absorbed]))

    def _features(self, current: Array) -> tuple[Array, Array]:
        """The B-splines, and the sensitivities to the parameters of g_m."""
        place = np.log(current / self.window[0]) / math.log(self.window[1] / self.window[0])
        return _even_splines(self.count)(place), self.law.sensitivities(self.about, current)[:, :-1]


def even_currents(window: tuple[float, float], count: int = _SAMPLES) -> Array:
    """The middles of so many equal parts of the window, in ln I."""
    return window[0] * (window[1] / window[0]) ** ((np.arange(count) + 0.5) / count)


@cache
def _even_splines(count: int) -> Any:
    """So many B-splines on equal intervals of the range from 0 to 1."""
    return scipy.interpolate.BSpline(
        np.arange(-_DEGREE, count + 1) / (count - _DEGREE), np.eye(count), _DEGREE
    )
