"""Devices as curves that include the misfit."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..laws import acm
from ..laws.parameters import GM_NAMES, GM_PART, I_NORM, LONGEST_STEP, SIZE, V_NORM, V_REF, M, to_natural
from ..support.arrays import Array
from .misfit_basis import MisfitBasis

_SAMPLES, _STEPS = 60, 8
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


@dataclass(frozen=True, eq=False, kw_only=True)
class DeviceCurves:
    """Devices, a row each: (ln V_norm, ln I_norm, m, V_ref) and the coefficients of their misfit.

    Methods give a row per device and a column per current.
    """

    core: Array
    misfit: Array
    basis: MisfitBasis
    i_ref: float

    @classmethod
    def of(cls, coefficients: Array | None, basis: MisfitBasis, i_ref: float) -> "DeviceCurves":
        """From one row, or several, of parameters and then misfit."""
        rows = np.atleast_2d(np.asarray(coefficients))
        return cls(core=rows[:, :SIZE], misfit=rows[:, SIZE:], basis=basis, i_ref=i_ref)

    def shifted(self, departures: Array) -> "DeviceCurves":
        return replace(self, core=self.core + departures[:, :SIZE], misfit=self.misfit + departures[:, SIZE:])

    def scaled(self, factor: float) -> "DeviceCurves":
        """Devices that carry `factor` times the current."""
        core = self.core + np.eye(SIZE)[I_NORM] * np.log(factor)
        return replace(self, core=core, basis=self.basis.scaled(factor), i_ref=self.i_ref * factor)

    def slopes(self, current: float) -> tuple[Array, Array]:
        """The derivatives of ln g_m and of V_GS at a current by a curve's coefficients, for the typical curve."""
        typical = replace(
            self, core=np.median(self.core, axis=0)[None], misfit=self.misfit.mean(axis=0)[None]
        )
        at, weights = self.quadrature(current)
        currents, natural = np.append(at, current), to_natural(typical.core[0])
        by_parameters = acm.log_gm_sensitivities(currents, natural[I_NORM], natural[M])
        of_gm = np.hstack([by_parameters, np.zeros((len(currents), SIZE - V_REF)), self.basis(currents)])
        of_v_gs = -(weights * at / typical.gm(at)[0]) @ of_gm[:-1]
        of_v_gs[V_REF] = 1
        return of_gm[-1], of_v_gs

    def model_gm(self, current: ArrayLike) -> Array:
        """g_m in siemens, by the three parameters alone."""
        return acm.gm(
            np.atleast_1d(current),
            np.exp(self.core[:, [V_NORM]]),
            np.exp(self.core[:, [I_NORM]]),
            self.core[:, [M]],
        )

    def gm(self, current: ArrayLike) -> Array:
        """g_m in siemens."""
        return self.model_gm(current) * np.exp(self.misfit @ self.basis(current).T)

    def v_gs(self, current: ArrayLike) -> Array:
        """The magnitude of V_GS in volts."""
        ends = np.atleast_1d(np.asarray(current, float))
        at, weights = self.quadrature(ends)
        slopes = at.ravel() / self.gm(at.ravel())
        return self.core[:, [V_REF]] + np.sum(slopes.reshape(-1, *at.shape) * weights, axis=-1)

    def quadrature(self, end: ArrayLike) -> tuple[Array, Array]:
        """Currents and weights, along a new last axis, that integrate over ln I from the reference to `end`."""
        span = np.log(np.asarray(end, float) / self.i_ref)[..., None]
        return self.i_ref * np.exp(span * (_NODES + 1) / 2), _WEIGHTS * span / 2

    def best_fit(self, top: float) -> Array:
        """The parameters that fit ln g_m best from the window's bottom to `top`, by Gauss-Newton steps."""
        current = np.geomspace(self.basis.window[0], top, 2 * _SAMPLES + 1)[1::2]
        vectors, log_gm = np.array(self.core, float), np.log(self.gm(current))
        for _ in range(_STEPS):
            natural = to_natural(vectors)[..., None]
            left = log_gm - np.log(acm.gm(current, natural[:, V_NORM], natural[:, I_NORM], natural[:, M]))
            slopes = acm.log_gm_sensitivities(current, natural[:, I_NORM], natural[:, M])
            step = np.linalg.solve(
                slopes.mT @ slopes + 1e-9 * np.eye(len(GM_NAMES)), slopes.mT @ left[..., None]
            )[..., 0]
            vectors[:, GM_PART] += (
                step / np.maximum(np.max(np.abs(step) / LONGEST_STEP[GM_PART], axis=1), 1)[:, None]
            )
        return vectors
