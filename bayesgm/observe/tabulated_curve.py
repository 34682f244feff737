"""V_GS against x = ln I with its derivatives, tabulated so that a sweep of any length costs one look-up.

A curve's coefficients are its law's vector, followed by those of any misfit in ln g_m.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..laws.integration import quadrature
from ..laws.law import V_NORM, Law
from ..support.arrays import Array
from ..support.compiled import Matrix, Vector, kernel

_MARGIN = 2.5  # e-folds beyond the window, for currents that an offset has moved
_SPACING = 0.15
_GAUSS_POINTS = 2  # in each cell
_STRIDE = 1 + _GAUSS_POINTS
_CELL = quadrature(1.0, math.exp(_SPACING), _GAUSS_POINTS)


@dataclass(frozen=True, eq=False)
class LogCurrentGrid:
    """Even nodes in ln I, each followed by the points of its cell's quadrature; and the misfit at all of them.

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
        low, high = np.log(window) - np.log(i_ref)
        below, above = (int(np.ceil((max(reach, 0) + _MARGIN) / _SPACING)) for reach in (-low, high))
        nodes = np.log(i_ref) + np.arange(-below, above + 1) * _SPACING
        x = np.append(nodes[:-1, None] + np.log(np.append(1, _CELL[0])), nodes[-1])
        return cls(law, x, below, np.empty((len(x), 0)) if basis is None else basis(np.exp(x)))

    @property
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
        law = grid.law
        self._log_slope = (
            -law.log_gm_over_i(coefficients, grid.current) - grid.basis @ coefficients[law.size :]
        )
        self._values, self._rates = _tabulate(
            np.exp(self._log_slope),
            law.sensitivities(coefficients, grid.current),
            grid.basis,
            _CELL[1],
            grid.reference,
        )
        self._x = grid.x + math.log(current_ratio)
        self._v_ref = float(coefficients[law.v_ref])

    def voltage(self, x: Array) -> Array:
        """V_GS in volts."""
        return self._v_ref + _interpolate(self._values, self._rates, self._x[0], x, V_NORM + 1)[:, V_NORM]

    def jacobian(self, x: Array) -> Array:
        """The derivatives of V_GS by the coefficients, a row per point."""
        return _interpolate(self._values, self._rates, self._x[0], x, self._values.shape[1])

    def slope(self, x: Array) -> Array:
        """dV/dx, which is I/g_m, in volts."""
        return np.exp(np.interp(x, self._x, self._log_slope))

    def log_current(self, voltage: Array) -> Array:
        """Roughly the x at which the curve has each voltage."""
        return np.interp(voltage, self._v_ref + self._values[:, V_NORM], self._x[::_STRIDE])


@kernel
def _tabulate(
    slope: Vector, sensitivities: Matrix, basis: Matrix, weights: Vector, reference: int
) -> tuple[Matrix, Matrix]:
    """The derivatives of V_GS by the coefficients at each node; and at every point those of the `slope` dV/dx.

    The derivative by ln V_norm is also the curve itself, less V_ref.
    """
    nodes, own = len(slope) // _STRIDE + 1, sensitivities.shape[1]
    size = own + basis.shape[1]
    values, rates = np.zeros((nodes, size)), np.empty((len(slope), size))
    for n in range(len(slope)):
        for k in range(size):
            rates[n, k] = -slope[n] * (sensitivities[n, k] if k < own else basis[n, k - own])
    # The cells are summed from the reference outward.
    values[reference, own - 1] = 1.0
    for way, end in ((1, nodes - 1), (-1, 0)):
        for n in range(reference, end, way):
            first = _STRIDE * min(n, n + way) + 1
            for k in range(size):
                cell = 0.0
                for point in range(_GAUSS_POINTS):
                    cell += weights[point] * rates[first + point, k]
                values[n + way, k] = values[n, k] + way * cell
    return values, rates


@kernel
def _interpolate(values: Matrix, rates: Matrix, first: float, x: Vector, columns: int) -> Matrix:
    """Cubic Hermite interpolation of the first `columns`. The nodes start at x = `first`."""
    found, cells = np.empty((len(x), columns)), len(values) - 1
    for n in range(len(x)):
        place = (x[n] - first) / _SPACING
        cell = int(min(place, cells - 1)) if place > 0 else 0
        t = 0.0 if place < 0 else 1.0 if place > cells else place - cell
        rise, leaving, arriving = t * t * (3 - 2 * t), _SPACING * t * (1 - t) ** 2, _SPACING * t * t * (1 - t)
        for k in range(columns):
            found[n, k] = values[cell, k] + rise * (values[cell + 1, k] - values[cell, k])
            found[n, k] += leaving * rates[_STRIDE * cell, k] - arriving * rates[_STRIDE * (cell + 1), k]
    return found
