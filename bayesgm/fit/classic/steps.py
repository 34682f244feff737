"""The steps of an extraction: each chooses its curves, and enters an estimate or the reason for none."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import numpy as np
from scipy.special import stdtrit

from ...data.layouts.bias_table import BIASES, UNSTATED
from ...laws.physics import VOLTS_PER_KELVIN
from ...support.arrays import Array
from ...support.errors import Limits
from ...support.remarks import Kind, Remark
from ...support.results import Estimate
from ...support.units import format_quantity
from .lines import Unavailable
from .result import Window
from .slopes import ABOVE_FLOOR, Modulation, Subthreshold, find_modulation, find_subthreshold
from .threshold import PHI_RANGE, BodyEffect, Region, Threshold, find_body_effect, find_threshold
from .traces import BiasTrace

Found = TypeVar("Found")

_REGIONS: tuple[Region, ...] = ("linear", "saturation")
_LARGE_V_DS, _WIDE_STEP = 0.3, 0.21
# lambda is averaged over curves at least this far above threshold, in volts.
_STRONG_OVERDRIVE = 0.1
_SAME_REACH = 0.02  # volts
_ENOUGH_THRESHOLDS = 3  # for both gamma and phi


@dataclass(kw_only=True)
class Findings:
    """What has been found so far."""

    estimates: dict[str, Estimate] = field(default_factory=dict)
    windows: dict[str, Window] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    flags: list[Remark] = field(default_factory=list)

    def record(
        self, name: str, estimate: Estimate, axis: int, used: Iterable[tuple[BiasTrace, Array]]
    ) -> None:
        """Enter an estimate taken from these values of the bias `axis` on these curves."""
        corners = np.array([[*t.bias[:axis], x, *t.bias[axis + 1 :]] for t, xs in used for x in xs[[0, -1]]])
        self.estimates[name] = estimate
        spans = zip(BIASES, corners.T, strict=True)
        self.windows[name] = {b: (float(v.min()), float(v.max())) for b, v in spans if UNSTATED not in v}

    def flag(self, text: str, kind: Kind) -> None:
        self.flags.append(Remark(text, kind))

    def refuse(self, reason: str, *names: str) -> None:
        self.reasons |= dict.fromkeys(names, reason)

    def first(self, attempts: Iterable[tuple[BiasTrace, Callable[[], Found]]], *names: str) -> Found | None:
        """The first attempt that works. If none does, the first one's reason stands for `names`."""
        reasons = []
        for trace, attempt in attempts:
            try:
                return attempt()
            except Unavailable as why:
                where = "In this sweep" if trace.bias[1] == UNSTATED else f"At V_DS = {trace.bias[1]:.3g} V"
                reasons.append(f"{where}, {why}.")
        self.refuse(reasons[0] if reasons else "No transfer curve sweeps V_GS at a fixed V_DS.", *names)
        return None


def _scaled(estimate: Estimate, factor: float) -> Estimate:
    return Estimate(estimate.median * factor, estimate.lower * factor, estimate.upper * factor)


def enter_threshold(
    findings: Findings,
    curves: list[BiasTrace],
    window: Limits | None,
    width: float | None,
    length: float | None,
) -> Threshold | None:
    def attempt(trace: BiasTrace, region: Region) -> Threshold:
        if trace.bias[1] == UNSTATED:
            raise Unavailable("V_DS is not stated. Give it with --v-ds")
        found = find_threshold(trace, region, window)
        overdrive = np.mean(found.v_gs) - found.line.value(found.v_th)
        if (overdrive >= trace.bias[1]) != (region == "linear"):
            raise Unavailable(f"the window is not in the {region} region")
        return found

    attempts = [(trace, partial(attempt, trace, region)) for region in _REGIONS for trace in curves]
    found = findings.first(attempts, "v_th", "mu_cox", "beta")
    if found is None:
        return None
    used, beta = [(found.trace, found.v_gs)], found.line.estimate(found.beta)
    findings.record("v_th", found.line.estimate(found.v_th), 0, used)
    findings.record("beta", beta, 0, used)
    if width and length:
        findings.record("mu_cox", _scaled(beta, length / width), 0, used)
    else:
        reason = "W and L are not both stated. Give --width and --length; beta is µC_ox W/L."
        findings.refuse(reason, "mu_cox")
    if found.region == "saturation":
        findings.flag(
            "No curve is in the linear region, so V_th and µC_ox come from the square root of I_D in "
            "saturation. Both then tend to read low. Add a transfer curve at a V_DS of 50 to 100 mV.",
            Kind.METHOD_LIMIT,
        )
    elif (v_ds := found.trace.bias[1]) > _LARGE_V_DS:
        text = f"V_th comes from V_DS = {v_ds:.3g} V. A curve at 50 to 100 mV would be more accurate."
        findings.flag(text, Kind.METHOD_LIMIT)
    if found.upturn is not None:
        text = (
            "At its top the current rises faster than a channel's, as when a JFET's gate conducts. "
            f"So the curve is used only below V_GS = {found.upturn:.3g} V."
        )
        findings.flag(text, Kind.LEAKAGE)
    if (step := np.median(np.diff(found.v_gs))) > _WIDE_STEP:
        text = f"V_GS moves in steps of {step:.3g} V, which can miss the peak of g_m."
        findings.flag(text, Kind.METHOD_LIMIT)
    return found


def enter_body(
    findings: Findings,
    curves: list[BiasTrace],
    threshold: Threshold | None,
    window_is_set: bool,
    limits: Limits | None,
) -> BodyEffect | None:
    # The square root needs phi + V_SB above zero for every allowed phi.
    low, high = limits or (-np.inf, np.inf)
    low = max(low, 0.1 - PHI_RANGE[0])
    families: dict[float, list[BiasTrace]] = {}
    for curve in curves:
        if curve.bias[1] != UNSTATED and low - 1e-3 <= curve.bias[2] <= high + 1e-3:
            families.setdefault(round(curve.bias[1], 2), []).append(curve)
    own = round(threshold.trace.bias[1], 2) if threshold else None

    def window_for(curve: BiasTrace, region: Region) -> Limits | None:
        """A window that was set follows the threshold, by keeping to the same currents."""
        if not (threshold and window_is_set and (round(curve.bias[1], 2), region) == (own, threshold.region)):
            return None
        levels = np.interp(threshold.v_gs[[0, -1]], threshold.trace.x, threshold.trace.current)
        ends = np.interp(levels, np.maximum.accumulate(curve.current), curve.x)
        first, last = curve.x[np.abs(curve.x - ends[:, None]).argmin(axis=1)]
        return first, last

    options = []
    for v_ds, family in families.items():
        for region in _REGIONS if len({round(curve.bias[2], 2) for curve in family}) > 1 else ():
            found, left = [], []
            for curve in family:
                try:
                    found.append(find_threshold(curve, region, window_for(curve, region)))
                except Unavailable as why:
                    text = f"V_SB = {curve.bias[2]:.3g} V is left out of gamma: {why}."
                    left.append(Remark(text, Kind.LEFT_OUT))
            # The least is the best: enough thresholds, then V_th's own V_DS, the lowest V_DS, the most thresholds.
            rank = -min(len(found), _ENOUGH_THRESHOLDS), v_ds != own, v_ds, -len(found)
            options.append((rank, found, left))
    if not options:
        findings.refuse("No two transfer curves share a stated V_DS and differ in V_SB.", "gamma", "phi")
        return None
    _, found, left = min(options, key=lambda option: option[0])
    if len({round(each.trace.bias[2], 2) for each in found}) < 2:
        findings.refuse(f"V_th is found at fewer than two values of V_SB. {left[0]}", "gamma", "phi")
        return None

    body, used = find_body_effect(found), [(each.trace, each.v_gs) for each in found]
    findings.flags += left
    findings.record("gamma", body.gamma, 0, used)
    if body.phi is None:
        reason = "Two values of V_SB give gamma alone, here for phi from 0.6 to 1 V. Add a third."
        findings.refuse(reason, "phi")
    else:
        findings.record("phi", body.phi, 0, used)
    if body.at_bound:
        findings.flag(
            f"phi ends on its {body.fitted_phi:g} V bound, so the data do not measure it. "
            "The interval of gamma covers every phi from 0.6 to 1 V.",
            Kind.AT_BOUND,
        )
    if body.gamma.upper < 0:
        text = "V_th falls with reverse body bias. Check the sign of the body voltage."
        findings.flag(text, Kind.IMPLAUSIBLE)
    return body


def enter_subthreshold(
    findings: Findings, curves: list[BiasTrace], window: Limits | None, temperature: float | None
) -> Subthreshold | None:
    v_th = findings.estimates["v_th"].upper if "v_th" in findings.estimates else None
    attempts = [(trace, partial(find_subthreshold, trace, v_th, window)) for trace in reversed(curves)]
    found = findings.first(attempts, "swing", "n", "i_off")
    if found is None:
        return None
    trace, used = found.trace, [(found.trace, found.v_gs)]
    findings.record("swing", found.swing, 0, used)
    if temperature:
        n = _scaled(found.swing, 1 / (np.log(10) * VOLTS_PER_KELVIN * temperature))
        findings.record("n", n, 0, used)
        if n.upper < 1:
            text = "n is below 1, which no MOSFET has. Check the temperature and the window."
            findings.flag(text, Kind.IMPLAUSIBLE)
    else:
        findings.refuse("The temperature is not stated. Give --temperature.", "n")
    if found.v_gs[-1] < 0 and found.i_off.median > 10 * np.interp(0, trace.x, trace.current):
        reason = "The device has left weak inversion at V_GS = 0, so the line does not apply."
        findings.refuse(reason, "i_off")
        return found
    findings.record("i_off", found.i_off, 0, used)
    if trace.x[0] <= 1e-3 and (read := abs(np.interp(0, trace.x, trace.current))) > 3 * found.i_off.upper:
        findings.flag(
            f"I_off is only the channel's current. The reading at V_GS = 0 is {format_quantity(read, 'A')}, "
            "which is leakage or the meter's floor.",
            Kind.LEAKAGE,
        )
    return found


def enter_modulation(
    findings: Findings, curves: list[BiasTrace], floor: float, window: Limits | None, limits: Limits | None
) -> tuple[list[Modulation], list[Modulation]]:
    v_th = findings.estimates["v_th"].median if "v_th" in findings.estimates else None
    found: list[Modulation] = []
    left: dict[str, list[float]] = {}
    for curve in sorted(curves, key=lambda each: -each.bias[0]):
        try:
            if curve.current[-1] < ABOVE_FLOOR * floor:
                raise Unavailable("the current is in the noise")
            # A lower gate voltage saturates earlier, however steep its curve is.
            saturates = any(each.trace.x[-1] <= curve.x[-1] + _SAME_REACH for each in found)
            found.insert(0, find_modulation(curve, v_th, window, saturates))
        except Unavailable as why:
            left.setdefault(str(why), []).insert(0, curve.bias[0])
    passed = [
        Remark(f"No lambda at V_GS = {f'{v[0]:.3g} to ' * (len(v) > 1)}{v[-1]:.3g} V: {why}.", Kind.LEFT_OUT)
        for why, v in reversed(left.items())
    ]

    top = max((each.trace.current[-1] for each in found), default=0)
    if limits is not None:
        averaged = [each for each in found if limits[0] - 1e-3 <= each.trace.bias[0] <= limits[1] + 1e-3]
    elif v_th is not None:
        averaged = [each for each in found if each.trace.bias[0] >= v_th + _STRONG_OVERDRIVE]
    else:
        averaged = [each for each in found if each.trace.current[-1] >= 0.02 * top]
        averaged = [each for each in averaged if not each.is_steep] or averaged[-1:]
    if not averaged:
        where = "above threshold" if limits is None else "in the range of V_GS"
        reason = " ".join([f"No output curve {where} can be used.", *passed])
        findings.refuse(reason if curves else "No output curve sweeps V_DS at a fixed V_GS.", "lambda")
        return found, []

    each = np.array([(e.median, e.upper - e.median) for e in (curve.estimate for curve in averaged)])
    mean, count = each[:, 0].mean(), len(each)
    # lambda drifts with V_GS, so more curves over the same range do not pin its mean down further.
    groups = min(count, 6)
    between = stdtrit(groups - 1, 0.975) * each[:, 0].std(ddof=1) / np.sqrt(groups) if count > 1 else 0
    half = np.hypot(between, each[:, 1].mean())
    estimate = Estimate(*map(float, (mean, mean - half, mean + half)))
    findings.record("lambda", estimate, 1, [(curve.trace, curve.v_ds) for curve in averaged])
    findings.flags += passed
    if estimate.upper < 0:
        text = "lambda is negative: the current falls with V_DS, as it does when a device heats."
        findings.flag(text, Kind.IMPLAUSIBLE)
    return found, averaged
