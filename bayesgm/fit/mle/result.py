"""The result of a maximum-likelihood fit."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...data.screening.screen import ScreenedSweep
from ...laws import modified_acm as acm
from ...laws.modified_acm import LAW
from ...laws.reported import Reported
from ...observe.misfit_basis import MisfitBasis
from ...support.arrays import Array
from ...support.remarks import Kind, Remark
from ...support.results import Z_95, Estimate, Result, estimates_table
from ..verdicts import NOT_DESCRIBED

if TYPE_CHECKING:
    import pandas as pd

_NAMES = [parameter.name for parameter in LAW.parameters]
Weighting = Literal["covariance", "relative", "absolute"]


@dataclass(frozen=True, eq=False)
class FittedCurve:
    """The coefficients of any misfit on `basis`, and their covariance together with the four parameters."""

    basis: MisfitBasis | None
    misfit: Array
    covariance: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class MleFit(Result):
    """One device's parameters, with 95 % intervals and named verdicts.

    Attributes
    ----------
    v_norm, i_norm, m
        In volts, amperes and as a number.
    v_ref, i_ref
        V_GS in volts at the reference current, and that current in amperes.
    converged, at_bound, not_identified
        The verdicts. The last two hold parameter names.
    noise
        The SDs of the current (relative, and in A), of the voltage in V, and of ln g_m over one e-fold.
    misfit
        The rms of the smooth error of the model's g_m over the window, as a fraction. Only the covariance
        weighting estimates it; the others give None.
    current_offset
        The meter's fitted offset in amperes.
    flags
        The verdicts and whatever else is unusual, in words.
    """

    v_norm: Estimate
    i_norm: Estimate
    m: Estimate
    v_ref: Estimate
    i_ref: float
    weighting: Weighting
    converged: bool
    at_bound: tuple[str, ...]
    not_identified: tuple[str, ...]
    noise: dict[str, float]
    misfit: float | None
    current_offset: float
    flags: tuple[Remark, ...]
    points: ScreenedSweep = field(repr=False)
    curve: FittedCurve = field(repr=False)

    @property
    def vector(self) -> Array:
        """(ln V_norm, ln I_norm, m, V_ref)."""
        return Reported(LAW, self.i_ref).vectors([getattr(self, name).median for name in _NAMES])

    @property
    def covariance(self) -> Array:
        """The covariance of (ln V_norm, ln I_norm, m, V_ref)."""
        return self.curve.covariance[: LAW.size, : LAW.size]

    @property
    def window(self) -> tuple[float, float]:
        """The least and the greatest current fitted, in amperes."""
        return self.points.window

    @property
    def trusted(self) -> bool:
        """Whether the search converged, inside its bounds, on a curve that the model describes."""
        described = not any(flag.kind in NOT_DESCRIBED for flag in self.flags)
        return self.converged and not self.at_bound and not self.not_identified and described

    @property
    def diode_like(self) -> bool:
        """Whether the part may be a junction: m is near 1 with no sign of a channel, or V_norm is at kT/q."""
        return any(flag.kind is Kind.DIODE_LIKE for flag in self.flags)

    def gm(self, current: ArrayLike) -> Array:
        """The g_m of the three fitted parameters, in siemens."""
        return acm.gm(current, self.v_norm.median, self.i_norm.median, self.m.median)

    def gm_band(self, current: ArrayLike) -> tuple[Array, Array]:
        """The 95 % interval of the device's own g_m, in siemens. Unlike `gm`, it includes the fitted misfit."""
        at, curve = np.asarray(current, float), self.curve
        misfits = curve.basis(at.ravel()) if curve.basis else np.empty((at.size, 0))
        slopes = np.hstack([LAW.sensitivities(self.vector, at.ravel()), misfits])
        reach = Z_95 * np.sqrt(np.einsum("ni,ij,nj->n", slopes, curve.covariance, slopes))
        low, high = (np.exp(misfits @ curve.misfit + way * reach).reshape(at.shape) for way in (-1, 1))
        return self.gm(at) * low, self.gm(at) * high

    def to_dict(self) -> dict[str, Any]:
        return {
            **{name: getattr(self, name).to_dict() for name in _NAMES},
            "i_ref": self.i_ref,
            "covariance": self.covariance.tolist(),
            "window": list(self.window),
            "weighting": self.weighting,
            "converged": self.converged,
            "at_bound": list(self.at_bound),
            "not_identified": list(self.not_identified),
            "noise": dict(self.noise),
            "misfit": self.misfit,
            "current_offset": self.current_offset,
            "set_aside": [part.to_dict() for part in self.points.set_aside],
            "flags": list(self.flags),
            "trusted": self.trusted,
            "simulated": self.points.simulated,
        }

    def summary(self) -> pd.DataFrame:
        return estimates_table({name: getattr(self, name) for name in _NAMES})

    def remarks(self) -> tuple[str, ...]:
        return (*self.flags, *(f"set aside, {part.describe()}" for part in self.points.set_aside))
