"""V_GS against x = ln I with its derivatives, tabulated so that a sweep of any length costs one look-up.

A curve's coefficients are its law's vector, followed by those of any misfit in ln g_m.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..laws.law import V_NORM, Law
from ..support.arrays import Array
from ..support.compiled import Matrix, Vector, kernel

_MARGIN = 2.5  # e-folds beyond the window, for currents that an offset has moved
_SPACING = 0.15
_STRIDE = 2  # points from one node to the next


@dataclass(frozen=True, eq=False)
class LogCurrentGrid:
    """Even nodes in ln I, with a point midway between each two for Simpson's rule; and the misfit at all points.

    The node with the number `reference` is at the reference current.
    """

    law: Law
    x: Array
    reference: int
    basis: Array

    @classmethod
    def over(
        cls,
        law: Law,
        window: tuple[float, float],
        i_ref: float,
        basis: Callable[[Array], Array] | None = None,
    ) -> "LogCurrentGrid":
        reaches = math.log(i_ref / window[0]), math.log(window[1] / i_ref)
        below, above = (math.ceil((max(reach, 0) + _MARGIN) / _SPACING) for reach in reaches)
        x = math.log(i_ref) + np.arange(-_STRIDE * below, _STRIDE * above + 1) * (_SPACING / _STRIDE)
        return cls(law, x, below, np.empty((len(x), 0)) if basis is None else basis(np.exp(x)))

    @cached_property
    def size(self) -> int:
        """How many coefficients a curve has."""
        return self.law.size + self.basis.shape[1]

    @cached_property
    def current(self) -> Array:
        return np.exp(self.x)

    @property
    def x_ref(self) -> float:
        return float(self.x[_STRIDE * self.reference])


class TabulatedCurve:
    """One device's curve on a grid. It carries `current_ratio` times the currents of the grid and of I_norm."""

    def __init__(self, grid: LogCurrentGrid, coefficients: Array, current_ratio: float = 1.0) -> None:
        law, current = grid.law, grid.current
        self._log_slope, self._values, self._rates = _tabulate(
            coefficients,
            law.log_gm_over_i(coefficients, current),
            law.sensitivities(coefficients, current),
            grid.basis,
            grid.reference,
        )
        self._x = grid.x if current_ratio == 1 else grid.x + math.log(current_ratio)
        self._v_ref = float(coefficients[law.v_ref])

    def voltage(self, x: Array) -> Array:
        """V_GS in volts."""
        return self._v_ref + _interpolate(self._values, self._rates, self._x, x, V_NORM + 1)[:, V_NORM]

    def jacobian(self, x: Array) -> Array:
        """The derivatives of V_GS by the coefficients, a row per point."""
        return _interpolate(self._values, self._rates, self._x, x, self._values.shape[1])

    def slope(self, x: Array) -> Array:
        """dV/dx, which is I/g_m, in volts."""
        return _slopes(self._log_slope, self._x, x)

    def log_current(self, voltage: Array) -> Array:
        """Roughly the x at which the curve has each voltage."""
        return np.interp(voltage, self._v_ref + self._values[:, V_NORM], self._x[::_STRIDE])


@kernel
def _tabulate(
    coefficients: Vector,
    log_gm_over_i: Vector,
    sensitivities: Matrix,
    basis: Matrix,
    reference: int,
) -> tuple[Vector, Matrix, Matrix]:
    """ln dV/dx at every point, the derivatives of V_GS by the coefficients at each node, and those of dV/dx.

    The derivative by ln V_norm is also the curve itself, less V_ref.
    """
    points, own = sensitivities.shape
    nodes, size = points // _STRIDE + 1, own + basis.shape[1]
    log_slope, values, rates = np.empty(points), np.zeros((nodes, size)), np.empty((points, size))
    misfit = basis @ coefficients[own:size] if size > own else np.zeros(points)
    for n in range(points):
        log_slope[n] = -log_gm_over_i[n] - misfit[n]
        slope, by_misfit = np.exp(log_slope[n]), rates[n, own:]
        for k in range(own):
            rates[n, k] = -slope * sensitivities[n, k]
        for k in range(size - own):
            by_misfit[k] = -slope * basis[n, k]
    # The cells are summed from the reference outward.
    values[reference, own - 1] = 1.0
    for way, end in ((1, nodes - 1), (-1, 0)):
        for n in range(reference, end, way):
            middle, near, far = _STRIDE * n + way, values[n], values[n + way]
            for k in range(size):
                simpson = rates[middle - 1, k] + 4 * rates[middle, k] + rates[middle + 1, k]
                far[k] = near[k] + way * _SPACING / 6 * simpson
    return log_slope, values, rates


@kernel
def _interpolate(values: Matrix, rates: Matrix, grid: Vector, x: Vector, columns: int) -> Matrix:
    """Cubic Hermite interpolation of the first `columns`. The nodes start where the `grid` does."""
    found, cells = np.empty((len(x), columns)), len(values) - 1
    for n in range(len(x)):
        place = (x[n] - grid[0]) / _SPACING
        cell = int(min(place, cells - 1)) if place > 0 else 0
        t = 0.0 if place < 0 else 1.0 if place > cells else place - cell
        rise, leaving, arriving = t * t * (3 - 2 * t), _SPACING * t * (1 - t) ** 2, _SPACING * t * t * (1 - t)
        for k in range(columns):
            bend = leaving * rates[_STRIDE * cell, k] - arriving * rates[_STRIDE * (cell + 1), k]
            found[n, k] = values[cell, k] + rise * (values[cell + 1, k] - values[cell, k]) + bend
    return found


@kernel
def _slopes(log_slope: Vector, grid: Vector, x: Vector) -> Vector:
    """Linear interpolation in the logarithm. Beyond the `grid`, the slope stays as at its end."""
    found, last = np.empty(len(x)), len(grid) - 1
    for n in range(len(x)):
        place = (x[n] - grid[0]) * (_STRIDE / _SPACING)
        left = int(min(place, last - 1)) if place > 0 else 0
        t = 0.0 if place < 0 else 1.0 if place > last else place - left
        found[n] = np.exp(log_slope[left] + t * (log_slope[left + 1] - log_slope[left]))
    return found
