"""A curve as plain values: ln(g_m/I) at some currents, and then V_GS at the reference current.

The surface is fitted to these values and not to the parameters. They are nearly independent of the window, and a
sweep that covers only a part of the window still gives some of them exactly.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...mixed.gaussian_process import matern
from ...observe.misfit_basis import LOCAL, MisfitBasis, even_currents
from ...support.arrays import Array
from ...support.linalg import solved, times

# Of all curves through the values, the one with the least misfit is taken. These SDs set that balance.
_VALUE_SD, _MISFIT_SD = 2e-4, 0.05


@dataclass(frozen=True, eq=False)
class CurveValues:
    """Turns curves into values and back. A curve is its parameters, and then its misfit in `basis`."""

    basis: MisfitBasis

    @cached_property
    def currents(self) -> Array:
        """Evenly spread in ln I, and as many as the misfit has coefficients."""
        return even_currents(self.basis.window, self.basis.count)

    @cached_property
    def _misfits(self) -> Array:
        return self.basis(self.currents)

    @property
    def count(self) -> int:
        return len(self.currents) + 1

    @cached_property
    def usual_correlation(self) -> Array:
        """How the values of a smooth change of the curve go together, before any data."""
        x, correlation = np.log(self.currents), np.eye(self.count)
        correlation[:-1, :-1] = matern((x[:, None] - x) / (2 * LOCAL))
        return correlation

    def of(self, curves: Array) -> Array:
        """The values of curves, along the last axis."""
        law = self.basis.law
        of_gm = law.log_gm_over_i(curves, self.currents) + curves[..., law.size :] @ self._misfits.T
        return np.concatenate([of_gm, curves[..., [law.v_ref]]], axis=-1)

    def jacobian(self, curves: Array) -> Array:
        law, jacobian = self.basis.law, np.zeros((*curves.shape[:-1], self.count, curves.shape[-1]))
        jacobian[..., :-1, : law.size] = law.sensitivities(curves, self.currents)
        jacobian[..., :-1, law.size :] = self._misfits
        jacobian[..., -1, law.v_ref] = 1
        return jacobian

    def inverse_jacobian(self, curves: Array) -> Array:
        """How the curves move with a small change of their values."""
        jacobian = self.jacobian(curves)
        return np.asarray(np.linalg.solve(self._normal(jacobian), jacobian.mT), float)

    def curves(self, values: Array, start: Array) -> Array:
        """The curves that have these values, by Gauss-Newton steps from `start`."""
        law = self.basis.law

        def step_from(curves: Array) -> Array:
            jacobian = self.jacobian(curves)
            gradient = times(jacobian.mT, values - self.of(curves))
            gradient[..., law.size :] -= (_VALUE_SD / _MISFIT_SD) ** 2 * curves[..., law.size :]
            return solved(self._normal(jacobian), gradient)

        return law.iterate(step_from, np.broadcast_to(start, (*values.shape[:-1], start.shape[-1])))

    def own_fit(self, values: Array, start: Array) -> tuple["CurveValues", Array]:
        """One curve, with a misfit that is defined against its own parameters. So they are its best fit."""
        own, curve = self, self.curves(values, start)
        for _ in range(2):
            own = CurveValues(self.basis.against(curve))
            curve = own.curves(values, curve)
        return own, curve

    def _normal(self, jacobian: Array) -> Array:
        sd = np.append(self.basis.law.each("damping_sd"), np.full(self.basis.count, _MISFIT_SD))
        return jacobian.mT @ jacobian + np.diag((_VALUE_SD / sd) ** 2)
