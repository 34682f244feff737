"""V_GS against x = ln I with its derivatives, tabulated so that a sweep of any length costs one look-up.

A curve's coefficients are (ln V_norm, ln I_norm, m, V_ref), followed by those of any misfit in ln g_m.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...models.parameters import I_NORM, SIZE, V_NORM, V_REF, M

_MARGIN = 2.5  # e-folds beyond the window, for currents that an offset has moved
_SPACING = 0.15


@dataclass(frozen=True, eq=False)
class LogCurrentGrid:
    """Even nodes in ln I with their midpoints, one of them at the reference current, and the misfit there."""

    x: Array
    reference: int
    basis: Array

    @classmethod
    def over(
        cls, window: tuple[float, float], i_ref: float, basis: Callable[[Array], Array] | None = None
    ) -> "LogCurrentGrid":
        low, high = np.log(window) - np.log(i_ref)
        below, above = (int(np.ceil((max(reach, 0) + _MARGIN) / _SPACING)) for reach in (-low, high))
        x = np.log(i_ref) + np.arange(-2 * below, 2 * above + 1) * _SPACING / 2
        return cls(x, below, np.empty((len(x), 0)) if basis is None else basis(np.exp(x)))

    @property
    def size(self) -> int:
        """How many coefficients a curve has."""
        return SIZE + self.basis.shape[1]

    @property
    def x_ref(self) -> float:
        return float(self.x[2 * self.reference])


class TabulatedCurve:
    """One device's curve on a grid. The device carries `scale` times the currents of the grid and of I_norm."""

    def __init__(self, grid: LogCurrentGrid, coefficients: Array, scale: float = 1.0) -> None:
        current = np.exp(grid.x)
        log_v_norm, log_i_norm, m, v_ref = coefficients[:SIZE].tolist()
        # The model's own formulae, joined: a lot of sweeps builds a hundred thousand curves.
        level = current * np.exp(-log_i_norm)
        log_level = np.log1p(level)
        power = np.exp(m * log_level)
        per_power = np.exp(log_v_norm - grid.basis @ coefficients[SIZE:]) / 2
        strong = per_power * power
        slope = per_power + strong
        rates = np.zeros((len(current), grid.size))
        rates[:, V_NORM], rates[:, I_NORM], rates[:, M] = (
            slope,
            strong * -m * level / (1 + level),
            strong * log_level,
        )
        np.multiply(grid.basis, -slope[:, None], out=rates[:, SIZE:])
        # Simpson's rule. The derivative by ln V_norm is also the curve itself, less V_ref.
        self._values = np.zeros((len(current) // 2 + 1, grid.size))
        cells = (rates[:-2:2] + 4 * rates[1::2] + rates[2::2]) * (_SPACING / 6)
        cells.cumsum(axis=0, out=self._values[1:])
        self._values -= self._values[grid.reference].copy()
        self._values[:, V_REF] = 1
        self._rates = rates[::2] * _SPACING
        self._x = grid.x + np.log(scale)
        self._nodes = self._x[::2]
        self._v_ref = v_ref
        self._log_slope = np.log(slope)

    def voltage(self, x: Array) -> Array:
        """V_GS in volts."""
        return self._v_ref + self._interpolate(x, slice(V_NORM, V_NORM + 1))[:, 0]

    def jacobian(self, x: Array) -> Array:
        """The derivatives of V_GS by the coefficients, a row per point."""
        return self._interpolate(x, slice(None))

    def slope(self, x: Array) -> Array:
        """dV/dx, which is I/g_m, in volts."""
        return np.exp(np.interp(x, self._x, self._log_slope))

    def log_current(self, voltage: Array) -> Array:
        """Roughly the x at which the curve has each voltage."""
        return np.interp(voltage, self._v_ref + self._values[:, V_NORM], self._nodes)

    def _interpolate(self, x: Array, columns: slice) -> Array:
        """Cubic Hermite interpolation: the integrand is the derivative."""
        place = ((x - self._nodes[0]) / _SPACING).clip(0, len(self._nodes) - 1 - 1e-9)
        cell = place.astype(int)
        t, following = (place - cell)[:, None], cell + 1
        values, rates = self._values[:, columns], self._rates[:, columns]
        start, rest = values.take(cell, axis=0), 1 - t
        found: Array = (values.take(following, axis=0) - start) * (t * t * (3 - 2 * t))
        found += start
        found += rates.take(cell, axis=0) * (t * rest * rest)
        found -= rates.take(following, axis=0) * (t * t * rest)
        return found
