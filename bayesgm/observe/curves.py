"""Devices as curves that include the misfit."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..laws.integration import quadrature, voltage_rise
from ..laws.law import I_NORM, Law
from ..support.arrays import Array
from .misfit_basis import MisfitBasis, even_currents


@dataclass(frozen=True, eq=False, kw_only=True)
class DeviceCurves:
    """Devices, a row each: their law's vector in `core`, and the coefficients of their misfit.

    Methods give a row per device and a column per current.
    """

    core: Array
    misfit: Array
    basis: MisfitBasis
    i_ref: float

    @classmethod
    def of(cls, coefficients: Array | None, basis: MisfitBasis, i_ref: float) -> "DeviceCurves":
        """From one row, or several, of parameters and then misfit."""
        core, misfit = np.hsplit(np.atleast_2d(np.asarray(coefficients)), [basis.law.size])
        return cls(core=core, misfit=misfit, basis=basis, i_ref=i_ref)

    @property
    def law(self) -> Law:
        return self.basis.law

    def rows(self, chosen: slice) -> "DeviceCurves":
        return replace(self, core=self.core[chosen], misfit=self.misfit[chosen])

    def shifted(self, departures: Array) -> "DeviceCurves":
        of_core, of_misfit = np.hsplit(departures, [self.law.size])
        return replace(self, core=self.core + of_core, misfit=self.misfit + of_misfit)

    def scaled(self, factor: float) -> "DeviceCurves":
        """Devices that carry `factor` times the current."""
        core = self.core + np.eye(self.law.size)[I_NORM] * np.log(factor)
        return replace(self, core=core, basis=self.basis.scaled(factor), i_ref=self.i_ref * factor)

    def slopes(self, current: float) -> tuple[Array, Array]:
        """The derivatives of ln g_m and of V_GS at a current by a curve's coefficients, for the typical curve."""
        typical = replace(
            self, core=np.median(self.core, axis=0)[None], misfit=self.misfit.mean(axis=0)[None]
        )
        at, weights = quadrature(self.i_ref, current)
        currents = np.append(at, current)
        of_gm = np.hstack([self.law.sensitivities(typical.core[0], currents), self.basis(currents)])
        of_v_gs = -(weights * at / typical.gm(at)[0]) @ of_gm[:-1]
        of_v_gs[self.law.v_ref] = 1
        return of_gm[-1], of_v_gs

    def model_gm(self, current: ArrayLike) -> Array:
        """g_m in siemens, by the law alone."""
        return self.law.gm(self.core, np.atleast_1d(current))

    def gm(self, current: ArrayLike) -> Array:
        """g_m in siemens."""
        return self.model_gm(current) * np.exp(self.misfit @ self.basis(current).T)

    def v_gs(self, current: ArrayLike) -> Array:
        """The magnitude of V_GS in volts."""
        return self.core[:, -1:] + voltage_rise(self._gm_at, self.i_ref, np.atleast_1d(current))

    def v_gs_along(self, currents: Array) -> Array:
        """The same for many currents that follow each other closely, at less cost."""
        steps, middle = voltage_rise(self._gm_at, currents[:-1], currents[1:], nodes=2), len(currents) // 2
        rise = np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1)
        return rise - rise[:, [middle]] + self.v_gs(currents[middle])

    def _gm_at(self, currents: Array) -> Array:
        return self.gm(currents.ravel()).reshape(-1, *currents.shape)

    def best_fit(self, top: float, law: Law | None = None) -> Array:
        """The vectors of their own law, or of another, that fit ln g_m best from the window's bottom to `top`."""
        current = even_currents((self.basis.window[0], top), 60)
        return (law or self.law).best_fit(current, self.gm(current), self.core)

    def in_law(self, law: Law) -> Array:
        """Their vectors under any law, over the whole window."""
        return self.core if law.name == self.law.name else self.best_fit(self.basis.window[1], law)
