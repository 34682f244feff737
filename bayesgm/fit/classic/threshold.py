"""V_th and µC_ox W/L from transfer curves, and gamma and phi from the shift of V_th with body bias."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from ...laws.square_law import threshold_shift
from ...support.arrays import Array
from ...support.errors import Limits
from ...support.results import Z_95, Estimate
from .lines import (
    FEWEST_POINTS,
    Line,
    Unavailable,
    fit_line,
    followed_until,
    steepest_window,
    straight_until,
    within,
)
from .traces import BiasTrace

Region = Literal["linear", "saturation"]

PHI_RANGE = (0.6, 1.0)

# The window keeps slopes this near the peak, and spans at least this share of the curve's rise.
_TOLERANCE, _LEAST_RISE = 0.02, 0.08
# A sweep that ends nearer to the line's foot than this, in volts, has not reached strong inversion.
_LEAST_OVERDRIVE = 0.25
_LEAST_ON_OFF = 5.0
# Far past the peak of g_m, a tangent no longer points at the threshold.
_LEAST_OF_PEAK = 0.9


@dataclass(frozen=True, eq=False, kw_only=True)
class Threshold:
    """A line through I_D in the linear region, or through its square root in saturation, over `v_gs`.

    `upturn` is the V_GS from which the curve was left out, because its top is not the channel's.
    """

    trace: BiasTrace
    region: Region
    line: Line
    v_gs: Array
    upturn: float | None = None

    def v_th(self, slope: Array, intercept: Array) -> Array:
        return -intercept / slope - (self.trace.bias[1] / 2 if self.region == "linear" else 0)

    def beta(self, slope: Array, _: Array) -> Array:
        return slope / self.trace.bias[1] if self.region == "linear" else 2 * slope**2


@dataclass(frozen=True, eq=False, kw_only=True)
class BodyEffect:
    """V_th = `v_th0` + gamma (sqrt(phi + V_SB) - sqrt(phi)). `phi` is None with only two body biases."""

    thresholds: tuple[Threshold, ...]
    v_th0: float
    gamma: Estimate
    phi: Estimate | None
    fitted_phi: float

    @property
    def at_bound(self) -> bool:
        return self.phi is not None and self.fitted_phi in PHI_RANGE


def find_threshold(trace: BiasTrace, region: Region, window: Limits | None = None) -> Threshold:
    """Extrapolate from the steepest part of the curve that lies in `region`, or from a window of V_GS."""
    x, current, v_ds = trace.x, trace.current, trace.bias[1]
    if not current[-1] > _LEAST_ON_OFF * max(current.min(), 0) or not current[-1] > 0.5 * current.max():
        raise Unavailable("the current does not turn on as V_GS rises")
    y = current if region == "linear" else np.sqrt(np.maximum(current, 0))

    def fitted(part: slice, chosen: slice) -> Threshold:
        line = fit_line(x[part], y[part], chosen)
        if line.slope > 0:
            # Below the line's foot the transistor is off, so no other window may slide there.
            off = min(int(np.searchsorted(x[part], -line.intercept / line.slope)), chosen.start)
            # Nor may one slide to where the curve has flattened.
            usable = slice(off, followed_until(x[part], y[part], line, chosen.stop - 1))
            line = fit_line(x[part][usable], y[part][usable], slice(chosen.start - off, chosen.stop - off))
        if not (line.slope > 0 and (line.others[:, 0] > 0).all() and line.noisy[0, 0] < 2 * line.slope):
            raise Unavailable("the current does not rise steadily over the window")
        return Threshold(trace=trace, region=region, line=line, v_gs=x[part][chosen])

    if window is not None:
        return fitted(slice(None), within(x, *window))
    end = straight_until(x, y)
    upturn, x, y = float(x[end]) if end < len(x) else None, x[:end], y[:end]
    part, peak = slice(0, len(x)), 0.0
    # The region depends on V_th, so the search repeats until it narrows no more.
    while True:
        found = fitted(part, steepest_window(x[part], y[part], _LEAST_RISE * np.ptp(y), _TOLERANCE))
        peak = peak or found.line.slope
        if region == "linear" and found.line.slope < _LEAST_OF_PEAK * peak:
            raise Unavailable("g_m peaks before the linear region")
        v_th = found.line.value(found.v_th)
        # Mobility reduction straightens a saturated curve too, so "linear" needs half a V_DS to spare.
        edge = int(np.searchsorted(x, v_th + v_ds * (1.5 if region == "linear" else 1)))
        narrower = (
            slice(max(part.start, edge), len(x)) if region == "linear" else slice(0, min(part.stop, edge))
        )
        if narrower.stop - narrower.start <= FEWEST_POINTS:
            raise Unavailable(f"too few points lie in the {region} region")
        if narrower == part:
            break
        part = narrower
    if x[-1] + found.line.intercept / found.line.slope < _LEAST_OVERDRIVE:
        raise Unavailable("the sweep stops short of strong inversion")
    return replace(found, upturn=upturn)


def find_body_effect(thresholds: list[Threshold]) -> BodyEffect:
    """Fit gamma and phi to thresholds at two or more body biases."""
    v_sb = np.array([each.trace.bias[2] for each in thresholds])
    v_th = np.array([each.line.value(each.v_th) for each in thresholds])
    others = np.array([each.v_th(*each.line.others.T) for each in thresholds]).T
    noise = float(np.sqrt(np.mean([each.line.noise(each.v_th) ** 2 for each in thresholds])))

    # For a given phi the fit is linear, so the whole allowed range is searched.
    phis = np.linspace(*PHI_RANGE, 801)
    shapes = threshold_shift(v_sb, 1.0, phis[:, None])
    centred = shapes - shapes.mean(axis=1, keepdims=True)
    spread = (centred**2).sum(axis=1)

    def profile(values: Array) -> tuple[Array, Array, int]:
        gammas = centred @ values / spread
        squares = ((values - values.mean() - gammas[:, None] * centred) ** 2).sum(axis=1)
        return gammas, squares, int(np.argmin(squares)) if len(values) > 2 else len(phis) // 2

    gammas, squares, best = profile(v_th)
    bound = len(v_th) == 2 or best in (0, len(phis) - 1)
    if (freedom := len(v_th) - 3) == 0:
        # Three points fit exactly unless the bound is in the way. Then the miss itself is the error.
        noise = max(noise, Z_95 * np.sqrt(squares[best]))
    elif freedom > 0:
        noise = max(noise, stdtrit(freedom, 0.975) * np.sqrt(squares[best] / freedom))
    slack = noise**2 - (squares - squares[best])
    if bound:
        # A phi on its bound was chosen by the bound, so every allowed value stays in play.
        slack = np.maximum(slack, 0)
    allowed = slack >= 0
    reach = np.sqrt(slack[allowed] / spread[allowed])
    moved = np.array([(g[k], phis[k]) for g, _, k in map(profile, others)])

    def widened(value: float, low: float, high: float, alternatives: Array) -> Estimate:
        window = np.abs(alternatives - value).max()
        ends = value - np.hypot(value - low, window), value + np.hypot(high - value, window)
        return Estimate(float(value), *map(float, ends))

    lowest, highest = (gammas[allowed] - reach).min(), (gammas[allowed] + reach).max()
    gamma = widened(gammas[best], lowest, highest, moved[:, 0])
    step = phis[1] - phis[0]
    phi = widened(phis[best], phis[allowed].min() - step, phis[allowed].max() + step, moved[:, 1])
    phi = Estimate(phi.median, max(phi.lower, PHI_RANGE[0]), min(phi.upper, PHI_RANGE[1]))
    v_th0 = float(v_th.mean() - gammas[best] * shapes[best].mean())
    return BodyEffect(
        thresholds=tuple(thresholds),
        v_th0=v_th0,
        gamma=gamma,
        phi=phi if len(v_th) > 2 else None,
        fitted_phi=phi.median,
    )
