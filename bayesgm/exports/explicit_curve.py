"""The drain current as an explicit function of the gate voltage, which a circuit simulator needs.

The fit gives the inverse, V_GS(I). Solving that on an internal node is exact, but it does not converge without
help. So the current is written as

    z = m (V - V_0) / V_norm
    ln I = ln I_0 + ln(softplus(z)) / m + sum of c_k tanh((z - z_k) / w_k)

The first two terms have the limits, in weak and in strong inversion, of the modified ACM that fits the curve best,
whatever its law. The sum is a small correction for the moderate inversion between them and for the misfit. It
levels off outside the window.

A *form* is the vector (ln I_0, m, V_0, ln V_norm, c_1, c_2, ...). In a whole model, the channel's and the drain's
entries follow.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..laws import modified_acm as acm
from ..laws.law import I_NORM
from ..laws.modified_acm import MODIFIED_ACM
from ..laws.reported import Reported
from ..support.arrays import Array, Mask
from ..use.interface import DeviceCurves

LOG_I0, EXPONENT, V0, LOG_V_NORM = range(4)
BASE = 4

# All in e-folds of current.
_KNOT_SPACING = 0.8
_MARGIN = 2.0
_SAMPLE_SPACING = 0.08
_DEEP_IN_WEAK_INVERSION = 25.0

_WIDTH_OVER_SPACING = 1.3
# Errors of these sizes weigh alike: a fraction of g_m, and volts. Outside the window they weigh much less.
_GM_ERROR, _V_GS_ERROR, _OUTSIDE_WEIGHT = 1e-3, 2e-4, 0.003
# So weak a pull toward zero only keeps neighbouring coefficients from growing against each other.
_COEFFICIENT_SD = 0.05
_DIFFERENCE = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledCurves:
    """Curves at common values of ln I, a row each: V_GS, and the slope d ln I / dV_GS, which is g_m/I."""

    log_current: Array
    v_gs: Array
    slope: Array
    inside: Mask

    @classmethod
    def of(cls, curves: DeviceCurves) -> "SampledCurves":
        """The curves over their window and a margin."""
        low, high = np.log(curves.basis.window)
        steps = int(np.ceil((high - low) / _SAMPLE_SPACING))
        beyond = int(_MARGIN / _SAMPLE_SPACING)
        x = low + (high - low) * np.arange(-beyond, steps + beyond + 1) / steps
        current = np.exp(x)
        inside = (x >= low - 1e-9) & (x <= high + 1e-9)
        v_gs, slope = curves.v_gs_along(current), curves.gm(current) / current
        return cls(log_current=x, v_gs=v_gs, slope=slope, inside=inside)

    def like(self, curves: list[DeviceCurves], bottom: float) -> "SampledCurves":
        """These curves at the same places in their own windows. That of the present ones starts at `bottom`."""
        currents = [np.exp(self.log_current) * each.basis.window[0] / bottom for each in curves]
        return replace(
            self,
            v_gs=np.vstack([each.v_gs_along(i) for each, i in zip(curves, currents, strict=True)]),
            slope=np.vstack([each.gm(i) / i for each, i in zip(curves, currents, strict=True)]),
        )


def base_forms(curves: DeviceCurves) -> Array:
    """The first four entries of each curve's form. They make it agree with the model deep in weak inversion."""
    vectors = curves.in_law(MODIFIED_ACM)
    v_norm, i_norm, m, v_ref = Reported(MODIFIED_ACM, curves.i_ref).natural(vectors).T
    faint = np.minimum(i_norm, curves.i_ref) * np.exp(-_DEEP_IN_WEAK_INVERSION)
    gate = acm.gate_voltage(faint, v_norm, i_norm, m, curves.i_ref, v_ref)
    log_i0 = vectors[:, I_NORM] + np.log(2) / m
    return np.column_stack([log_i0, m, gate - v_norm * (np.log(faint) - log_i0), np.log(v_norm)])


@dataclass(frozen=True, eq=False)
class ExplicitCurve:
    """The places z_k and the widths w_k of the correction's steps."""

    knots: Array
    widths: Array

    @classmethod
    def spanning(cls, bases: Array, sampled: SampledCurves) -> "ExplicitCurve":
        """Steps that lie evenly in ln I, over the windows of all these curves."""
        z, m = _drive(bases, sampled.v_gs[:, sampled.inside]), float(np.median(bases[:, EXPONENT]))
        low, high = np.log(np.logaddexp(0, [z.min(), z.max()])) / m
        count = int(np.ceil((high - low) / _KNOT_SPACING)) + 3
        softplus = np.exp(m * ((low + high) / 2 + _KNOT_SPACING * (np.arange(count) - (count - 1) / 2)))
        knots = softplus + np.log(-np.expm1(-softplus))
        return cls(knots, _WIDTH_OVER_SPACING * np.gradient(knots))

    def evaluate(self, forms: Array, v_gs: Array) -> tuple[Array, Array]:
        """ln I and its derivative by V_GS, with a row for each form."""
        log_current, slope, steps, step_slopes = self._parts(forms, v_gs)
        weights = forms[:, BASE:, None]
        return log_current + (steps @ weights)[..., 0], slope + (step_slopes @ weights)[..., 0]

    def completed(self, bases: Array, sampled: SampledCurves) -> Array:
        """The forms with these first four entries that follow the curves best, in g_m and in V_GS."""
        log_current, slope, steps, step_slopes = self._parts(bases, sampled.v_gs)
        care = np.where(sampled.inside, 1.0, _OUTSIDE_WEIGHT)
        # In weak inversion a millivolt is several per cent of the current, which must be right too.
        by_value = care / np.minimum(sampled.slope * _V_GS_ERROR, _GM_ERROR)
        by_slope = care / (sampled.slope * _GM_ERROR)
        design = np.concatenate([steps * by_value[..., None], step_slopes * by_slope[..., None]], axis=1)
        design = np.concatenate([design, np.hstack([by_value, 0 * by_slope])[..., None]], axis=2)
        gaps = np.hstack([(sampled.log_current - log_current) * by_value, (sampled.slope - slope) * by_slope])
        pull = np.diag(np.append(np.full(len(self.knots), _COEFFICIENT_SD**-2), 0.0))
        solved = np.linalg.solve(design.mT @ design + pull, design.mT @ gaps[..., None])[..., 0]
        forms = np.hstack([bases, solved[:, :-1]])
        forms[:, LOG_I0] += solved[:, -1]
        return forms

    def sensitivities(self, forms: Array) -> Array:
        """How each entry moves ln I and ln g_m near the mean of these forms, in units of what would be noticed."""
        form = forms.mean(axis=0)
        v_gs = form[V0] + self.knots[None, 1:-1] * np.exp(form[LOG_V_NORM]) / form[EXPONENT]
        log_current, slope = self.evaluate(form + _DIFFERENCE * np.eye(len(form) + 1, len(form), -1), v_gs)
        scores = np.hstack(
            [log_current / np.minimum(slope[0] * _V_GS_ERROR, _GM_ERROR), np.log(slope) / _GM_ERROR]
        )
        return (scores[1:] - scores[0]) / _DIFFERENCE

    def errors(self, forms: Array, sampled: SampledCurves) -> tuple[float, float]:
        """The largest errors over the window at equal currents: a fraction of g_m, and volts of V_GS."""
        log_current, slope = self.evaluate(forms, sampled.v_gs)
        volts = (sampled.log_current - log_current) / slope
        gm = self.evaluate(forms, sampled.v_gs + volts)[1] / sampled.slope - 1
        return float(np.abs(gm[:, sampled.inside]).max()), float(np.abs(volts[:, sampled.inside]).max())

    def _parts(self, forms: Array, v_gs: Array) -> tuple[Array, Array, Array, Array]:
        """ln I and its slope without the correction; then each step and its slope, along a new last axis."""
        m, z = forms[:, [EXPONENT]], _drive(forms, v_gs)
        per_volt, softplus = m * np.exp(-forms[:, [LOG_V_NORM]]), np.logaddexp(0, z)
        steps = np.tanh((z[..., None] - self.knots) / self.widths)
        log_current = forms[:, [LOG_I0]] + np.log(softplus) / m
        slope = per_volt * scipy.special.expit(z) / (m * softplus)
        return log_current, slope, steps, per_volt[..., None] * (1 - steps**2) / self.widths


def _drive(forms: Array, v_gs: Array) -> Array:
    return forms[:, [EXPONENT]] * (v_gs - forms[:, [V0]]) * np.exp(-forms[:, [LOG_V_NORM]])
