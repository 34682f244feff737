"""The maximum-likelihood fit of the modified ACM model to one sweep."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...data.screening.repeats import Average
from ...data.screening.screen import ScreenedSweep, UnusableSweep, screen
from ...data.sweep import Sweep, require_sweep
from ...errors import InputError
from ...models import acm
from ...models.acm import LABELS, PARAMETERS
from ...results import Z_95, Estimate, Result, estimates_table
from ...units import format_quantity
from ..verdicts import DIODE_M, LEAVES_SATURATION, WEAK_ONLY, diode_flag, missing_region
from .likelihood import ALL_SOURCES, Likelihood, Solution, rough_core, rough_noise
from .misfit_basis import PHYSICAL, MisfitBasis
from .noise import NOISE_NAMES
from .tabulated_curve import CORE, LogCurrentGrid

if TYPE_CHECKING:
    import pandas as pd

Weighting = Literal["covariance", "relative", "absolute"]

_SOURCES = {"covariance": ALL_SOURCES, "relative": np.arange(4) == 0, "absolute": np.arange(4) == 1}
# SDs of ln V_norm, ln I_norm and m beyond which an estimate says little.
_VAGUE = (0.25, 0.7, 0.12)
_NAMES = tuple(LABELS.values())


@dataclass(frozen=True, eq=False)
class FittedCurve:
    """The coefficients of any misfit on `basis`, and their covariance together with the four parameters."""

    basis: MisfitBasis | None
    misfit: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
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
    flags: tuple[str, ...]
    points: ScreenedSweep = field(repr=False)
    curve: FittedCurve = field(repr=False)

    @property
    def covariance(self) -> Array:
        """The covariance of (ln V_norm, ln I_norm, m, V_ref)."""
        return self.curve.covariance[:CORE, :CORE]

    @property
    def window(self) -> tuple[float, float]:
        """The least and the greatest current fitted, in amperes."""
        return self.points.window

    @property
    def trusted(self) -> bool:
        """Whether the search converged, inside its bounds, on a curve that the model describes."""
        return self.converged and not self.at_bound and not self.not_identified and not self.diode_like

    @property
    def diode_like(self) -> bool:
        """Whether m is so near 1 that the part may be no MOSFET."""
        return self.m.median >= DIODE_M

    def gm(self, current: ArrayLike) -> Array:
        """The g_m of the three fitted parameters, in siemens."""
        return acm.gm(current, self.v_norm.median, self.i_norm.median, self.m.median)

    def gm_band(self, current: ArrayLike) -> tuple[Array, Array]:
        """The 95 % interval of the device's own g_m, in siemens. Unlike `gm`, it includes the fitted misfit."""
        at, curve = np.asarray(current, float), self.curve
        shapes = curve.basis(at.ravel()) if curve.basis else np.empty((at.size, 0))
        by_core = acm.log_gm_sensitivities(at.ravel(), self.i_norm.median, self.m.median)
        slopes = np.hstack([by_core, np.zeros((at.size, 1)), shapes])
        reach = Z_95 * np.sqrt(np.einsum("ni,ij,nj->n", slopes, curve.covariance, slopes))
        low, high = (np.exp(shapes @ curve.misfit + way * reach).reshape(at.shape) for way in (-1, 1))
        return self.gm(at) * low, self.gm(at) * high

    def to_dict(self) -> dict[str, Any]:
        return {
            **{name: getattr(self, name).to_dict() for name in (*PARAMETERS, "v_ref")},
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
        return estimates_table({name: getattr(self, name) for name in (*PARAMETERS, "v_ref")})

    def remarks(self) -> tuple[str, ...]:
        return (*self.flags, *(f"set aside, {part.describe()}" for part in self.points.set_aside))


def fit_mle(
    sweep: Sweep,
    *,
    weighting: Weighting = "covariance",
    i_min: float | None = None,
    i_max: float | None = None,
    average: Average = "median",
) -> MleFit:
    """Fit (V_norm, I_norm, m) to one sweep by maximum likelihood.

    Parameters
    ----------
    weighting
        ``covariance`` weights current and g_m residuals by their estimated covariance, which includes a
        smooth misfit of the model. ``relative`` and ``absolute``
        fit the current alone, with independent errors of that kind.
    i_min, i_max
        The currents to fit between, in amperes.
    average
        How repeated samples of a point are combined.
    """
    require_sweep(sweep, "fit_mle")
    return fit_points(screen(sweep, i_min=i_min, i_max=i_max, average=average), weighting)


def fit_points(points: ScreenedSweep, weighting: Weighting = "covariance") -> MleFit:
    """Fit a sweep that is already screened."""
    if weighting not in _SOURCES:
        raise InputError(f"weighting is {weighting!r}. Use one of {', '.join(_SOURCES)}.")
    try:
        likelihood, solution, i_ref, basis = _maximum(points, weighting)
        covariance = likelihood.covariance(solution)
    except np.linalg.LinAlgError as error:
        reason = "the model cannot follow this curve at all. Check the part, its wiring and the columns read."
        raise UnusableSweep(points.source, reason) from error

    core, sd = solution.coefficients, np.sqrt(np.diag(covariance))
    on_edge = (core[:3] <= likelihood.lower) | (core[:3] >= likelihood.upper)
    vague, verdicts = _identification(points, core, sd)
    misfit = likelihood.misfit_rms(solution) if weighting == "covariance" else None
    if misfit and misfit > 0.15:
        verdicts.append(f"poor fit: the model misses g_m by {misfit:.0%} rms; try a narrower current window")
    flags = [*points.flags, *verdicts, *_doubts(likelihood, solution, weighting)]
    flags += [f"at a bound: {_NAMES[k]} is at the edge of its search range" for k in np.flatnonzero(on_edge)]
    v_norm, i_norm, m, v_ref = (Estimate.from_normal(core[k], sd[k], log=k < 2) for k in range(CORE))
    return MleFit(
        v_norm,
        i_norm,
        m,
        v_ref,
        i_ref,
        weighting,
        solution.converged,
        at_bound=tuple(PARAMETERS[k] for k in np.flatnonzero(on_edge)),
        not_identified=tuple(PARAMETERS[k] for k in vague),
        noise=dict(zip(NOISE_NAMES, solution.noise.tolist(), strict=True)),
        misfit=misfit,
        current_offset=float(solution.meter[0] * points.offset_scale),
        flags=tuple(flags),
        points=points,
        curve=FittedCurve(basis, core[CORE:], covariance),
    )


def _maximum(
    points: ScreenedSweep, weighting: Weighting
) -> tuple[Likelihood, Solution, float, MisfitBasis | None]:
    i_ref = round_reference(np.exp(rough_core(points, 1e-6)[1]), points.window)
    core, sources = rough_core(points, i_ref), _SOURCES[weighting]
    noise = rough_noise(points) * sources
    if weighting == "absolute":
        noise[1] = 1e-3 * points.i.max()
    if weighting != "covariance":
        likelihood = Likelihood(points, LogCurrentGrid.over(points.window, i_ref))
        return likelihood, likelihood.maximise(likelihood.start(core, noise), learn=sources), i_ref, None
    solution = None
    # The misfit is defined against the fitted model, so its basis is made again once that is known.
    for _ in range(2):
        basis = MisfitBasis.build(points.window, np.exp(core[1]), core[2], PHYSICAL)
        likelihood = Likelihood(points, LogCurrentGrid.over(points.window, i_ref, basis))
        solution = likelihood.maximise(solution or likelihood.start(core, noise), learn=sources)
        core = solution.coefficients
    assert solution is not None
    return likelihood, solution, i_ref, basis


def round_reference(i_norm: float, window: tuple[float, float]) -> float:
    """A round current near `i_norm` and inside the window: a power of ten where one fits."""
    for leading in ([1], [1, 2, 5], range(1, 10)):
        currents = np.array([float(f"{digit}e{power}") for digit in leading for power in range(-18, 6)])
        inside = currents[(currents >= window[0]) & (currents <= window[1])]
        if len(inside):
            return float(inside[np.argmin(np.abs(np.log(inside / i_norm)))])
    return window[0]


def _identification(points: ScreenedSweep, core: Array, sd: Array) -> tuple[list[int], list[str]]:
    """Which parameters the sweep leaves open, and why."""
    vague = {k for k in range(3) if sd[k] > _VAGUE[k]}
    cause = missing_region(points.window, np.exp(core[1]), core[2])
    if cause:
        vague |= {1, 2} if cause == WEAK_ONLY else {0, 1}
    cause = cause or "the sweep is too short or too noisy"
    names = "all three parameters" if len(vague) == 3 else " and ".join(_NAMES[k] for k in sorted(vague))
    return sorted(vague), [f"not identified: {names}, because {cause}"] if vague else []


def _doubts(likelihood: Likelihood, solution: Solution, weighting: Weighting) -> list[str]:
    doubts = []
    if not solution.converged:
        doubts.append("not converged: narrow the current window, or check the sweep with bayesgm inspect")
    m = solution.coefficients[2]
    if m >= DIODE_M:
        doubts.append(diode_flag(m))
    peak, fall = likelihood.gm_fall(solution)
    if fall > 0.15:
        at = format_quantity(peak, "A", 2)
        doubts.append(f"{LEAVES_SATURATION}: g_m falls by {fall:.0%} above {at}; fit below that with --i-max")
    residuals = likelihood.residuals(solution)
    if weighting == "absolute":
        residuals = residuals * likelihood.points.i
    elif (misfit := np.sqrt(np.mean(residuals**2))) > 0.25:
        doubts.append(f"poor fit: the current is off by {misfit:.0%} rms")
    if weighting != "covariance" and residuals[1:] @ residuals[:-1] > 0.5 * residuals @ residuals:
        doubts.append("intervals too narrow: the residuals are correlated; use the covariance weighting")
    return doubts
