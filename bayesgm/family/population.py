"""Devices drawn from a fit, as curves that include the misfit."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..fit.mle.misfit_basis import MisfitBasis
from ..models import acm
from ..models.parameters import I_NORM, SIZE, V_NORM, V_REF, M, to_natural
from .posterior import model_values
from .result import FamilyFit
from .tree import CHIP, DEVICE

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

    def shifted(self, departures: Array) -> "DeviceCurves":
        return replace(self, core=self.core + departures[:, :SIZE], misfit=self.misfit + departures[:, SIZE:])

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


def centre_curves(fit: FamilyFit, count: int) -> DeviceCurves:
    """Posterior draws of the family's typical device."""
    rows = _rows(fit, count)
    return DeviceCurves(
        core=model_values(fit.posterior, "centre")[rows],
        misfit=fit.details.misfit[rows],
        basis=fit.details.basis,
        i_ref=fit.i_ref,
    )


def sweep_curves(fit: FamilyFit, coefficients: ArrayLike) -> DeviceCurves:
    """The curves with the coefficients that sweeps' records hold."""
    rows = np.atleast_2d(coefficients)
    return DeviceCurves(core=rows[:, :SIZE], misfit=rows[:, SIZE:], basis=fit.details.basis, i_ref=fit.i_ref)


def chip_curves(fit: FamilyFit, count: int, chip: str) -> DeviceCurves:
    """Posterior draws of a measured chip's typical device."""
    rows, index = _rows(fit, count), _chip_index(fit, chip)
    core, misfit = model_values(fit.posterior, "chip", index)[rows], fit.details.chip_misfit[rows, index]
    return DeviceCurves(core=core, misfit=misfit, basis=fit.details.basis, i_ref=fit.i_ref)


def new_devices(
    fit: FamilyFit, count: int, rng: np.random.Generator, chip: str | None = None
) -> DeviceCurves:
    """Devices not yet measured, each on an unmeasured chip of its own, or all on `chip`."""
    curves = centre_curves(fit, count) if chip is None else chip_curves(fit, count, chip)
    for level in levels_below(chip):
        curves = curves.shifted(fit.details.variation[level].draw(_rows(fit, count), rng))
    return curves


def levels_below(chip: str | None) -> tuple[str, ...]:
    """The levels at which a new device is new."""
    return (CHIP, DEVICE) if chip is None else (DEVICE,)


def _rows(fit: FamilyFit, count: int) -> np.ndarray:
    """`count` posterior draws, spread evenly over all of them."""
    return np.arange(count) * fit.details.draws // count


def _chip_index(fit: FamilyFit, chip: str) -> int:
    if chip not in fit.chips:
        known = ", ".join(fit.chips[:12]) + (" and more" if len(fit.chips) > 12 else "")
        raise InputError(f"Family {fit.name} has no chip {chip!r} in use. Choose from {known}.")
    if not fit.has_siblings:
        raise InputError(
            f"Family {fit.name} has one device a chip, so a second device on a known chip is not identified. "
            "Leave the chip out, or measure two devices on a chip."
        )
    return fit.chips.index(chip)
