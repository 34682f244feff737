"""A curve as plain values: ln(g_m/I) at some currents, and then V_GS at the reference current.

The surface is fitted to these values and not to the parameters. They are nearly independent of the window, and a
sweep that covers only a part of the window still gives some of them exactly.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...laws import acm
from ...laws.parameters import GM_PART, I_NORM, LONGEST_STEP, SIZE, V_NORM, V_REF, M, to_natural
from ...observe.misfit_basis import LOCAL, MisfitBasis, matern
from ...support.arrays import Array
from ...support.linalg import times

# Of all curves through the values, the one with the least misfit is taken. These SDs set that balance.
_VALUE_SD, _MISFIT_SD, _STEP_SD = 2e-4, 0.05, 3.0
_STEPS, _SETTLED = 40, 1e-7
_LEAST_M = 0.05


@dataclass(frozen=True, eq=False)
class CurveValues:
    """Turns curves into values and back. A curve is its parameters, and then its misfit in `basis`."""

    basis: MisfitBasis

    @cached_property
    def currents(self) -> Array:
        """Evenly spread in ln I, and as many as the misfit has coefficients."""
        return np.geomspace(*self.basis.window, 2 * self.basis.weights.shape[1] + 1)[1::2]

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
        natural = to_natural(curves)[..., None]
        gm = acm.gm(self.currents, natural[..., V_NORM, :], natural[..., I_NORM, :], natural[..., M, :])
        shape = np.log(gm / self.currents) + curves[..., SIZE:] @ self._misfits.T
        return np.concatenate([shape, curves[..., [V_REF]]], axis=-1)

    def jacobian(self, curves: Array) -> Array:
        natural = to_natural(curves)[..., None]
        jacobian = np.zeros((*curves.shape[:-1], self.count, curves.shape[-1]))
        jacobian[..., :-1, GM_PART] = acm.log_gm_sensitivities(
            self.currents, natural[..., I_NORM, :], natural[..., M, :]
        )
        jacobian[..., :-1, SIZE:] = self._misfits
        jacobian[..., -1, V_REF] = 1
        return jacobian

    def inverse_jacobian(self, curves: Array) -> Array:
        """How the curves move with a small change of their values."""
        jacobian = self.jacobian(curves)
        return np.asarray(np.linalg.solve(self._normal(jacobian), jacobian.mT), float)

    def curves(self, values: Array, start: Array) -> Array:
        """The curves that have these values, by Gauss-Newton steps from `start`."""
        curves = np.array(np.broadcast_to(start, (*values.shape[:-1], start.shape[-1])))
        for _ in range(_STEPS):
            jacobian = self.jacobian(curves)
            gradient = times(jacobian.mT, values - self.of(curves))
            gradient[..., SIZE:] -= (_VALUE_SD / _MISFIT_SD) ** 2 * curves[..., SIZE:]
            step = np.linalg.solve(self._normal(jacobian), gradient[..., None])[..., 0]
            curves += step / np.maximum(
                np.max(np.abs(step[..., :SIZE]) / LONGEST_STEP, axis=-1, keepdims=True), 1
            )
            curves[..., M] = np.maximum(curves[..., M], _LEAST_M)
            if np.abs(step[..., :SIZE]).max() < _SETTLED:
                break
        return curves

    def own_fit(self, values: Array, start: Array) -> tuple["CurveValues", Array]:
        """One curve, with a misfit that is defined against its own parameters. So they are its best fit."""
        own, curve = self, self.curves(values, start)
        for _ in range(2):
            own = CurveValues(self.basis.against(float(np.exp(curve[I_NORM])), float(curve[M])))
            curve = own.curves(values, curve)
        return own, curve

    @staticmethod
    def _normal(jacobian: Array) -> Array:
        sd = np.where(np.arange(jacobian.shape[-1]) < SIZE, _STEP_SD, _MISFIT_SD)
        return jacobian.mT @ jacobian + np.diag((_VALUE_SD / sd) ** 2)
