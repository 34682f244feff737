"""Telling an open, shorted or reversed socket from a transistor, while the sweep is still running."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayesgm.data.simulate import PARTS
from bayesgm.support.units import format_quantity

from .bias_plans import BODY, DRAIN, GATE, BiasPlan, PlannedCurve
from .instruments.protocol import Reading
from .plans import Plan

# A junction drops under this at 100 µA, and gains about 60 mV a decade. The thesis's parts gain over 200 mV.
_DIODE_CURRENT = 100e-6
_DIODE_DROP = 0.85
_DIODE_DECADE = 0.15
# A part that is turned on carries more than this, and no usable fixture leaks as much.
_CONDUCTING = 100e-9
# Volts by which a sound part's threshold may differ from the typical one, and at which a junction is on.
_THRESHOLD_MARGIN, _JUNCTION_ON = 0.4, 0.3
_SHORT_CIRCUIT = 2.0  # ohms

# The readings of one bias point, by terminal.
Point = dict[str, Reading]


@dataclass(frozen=True)
class Verdict:
    """What is wrong with the socket, and what to do. One that is not `certain` is only a warning."""

    name: Literal["open", "short", "reversed"]
    advice: str
    certain: bool = True


def judge(plan: Plan, readings: Sequence[Reading], stopped_at: float | None = None) -> Verdict | None:
    """What the readings so far show to be wrong. `stopped_at` is the current that met compliance."""
    sound = [r for r in readings if not r.in_compliance and math.isfinite(r.voltage)]
    amps = np.array([abs(reading.level) for reading in sound])
    volts = np.array([reading.voltage * plan.polarity for reading in sound])
    return _open(plan, stopped_at) or _short(plan, amps, volts) or _reversed(plan, amps, volts)


def _typical_voltage(part: str, current: float) -> float:
    return float(PARTS[part].centre.voltage(np.array(current)))


def _open(plan: Plan, stopped_at: float | None) -> Verdict | None:
    if stopped_at is None:
        return None
    current = abs(stopped_at)
    if plan.part:
        too_early = 2 * _typical_voltage(plan.part, current) + 0.5 < plan.compliance
    else:
        too_early = current <= max(1e-6, abs(plan.currents[0]))
    if not too_early:
        return None
    return Verdict(
        "open",
        f"{format_quantity(current, 'A')} already drives the socket to {plan.compliance:g} V. "
        "Push the part fully into the socket, and check both leads and the link from gate to drain.",
    )


def _short(plan: Plan, amps: np.ndarray, volts: np.ndarray) -> Verdict | None:
    if not len(amps) or amps[-1] < 1e-6:
        return None
    least = 0.2 * _typical_voltage(plan.part, amps[-1]) if plan.part else 0.005
    if abs(volts[-1]) >= least:
        return None
    return Verdict(
        "short",
        f"{format_quantity(amps[-1], 'A')} gives only {format_quantity(abs(volts[-1]), 'V')}. "
        "Look for a bridge between HI and LO, or try another part: this one may be damaged.",
        # An unknown part may be a wide one with no threshold, which shows itself only at the top current.
        certain=bool(plan.part) or amps[-1] == abs(plan.currents[-1]),
    )


def _reversed(plan: Plan, amps: np.ndarray, volts: np.ndarray) -> Verdict | None:
    if not len(amps) or amps[-1] < _DIODE_CURRENT / 2 or amps[0] > _DIODE_CURRENT:
        return None
    top = min(amps[-1], max(_DIODE_CURRENT, 10 * amps[0]))
    if amps[0] > top / 9.9:
        return None
    below, drop = np.interp(np.log([top / 10, top]), np.log(amps), volts)
    if not (0.2 < drop < _DIODE_DROP and drop - below < _DIODE_DECADE):
        return None
    return Verdict(
        "reversed",
        f"{format_quantity(top, 'A')} gives {format_quantity(drop, 'V')}, only "
        f"{format_quantity(drop - below, 'V')} more than a decade lower, as through a body diode. "
        f"Put HI on gate and drain and LO on source and body, and check that the part is "
        f"{'nMOS' if plan.polarity > 0 else 'pMOS'} and is not inserted backwards.",
        # A wide transistor in weak inversion looks the same.
        certain=bool(plan.part),
    )


def judge_curve(plan: BiasPlan, curve: PlannedCurve, points: Sequence[Point]) -> Verdict | None:
    """What a curve of forced voltages shows to be wrong. Without a known part, the drain gives only warnings."""
    clamped = {terminal for terminal, reading in points[-1].items() if reading.in_compliance}
    if GATE in clamped:
        return Verdict(
            "short",
            f"The gate draws {format_quantity(plan.gate_compliance, 'A')}. Check that the gate's instrument is on "
            "the gate, and that the plan's polarity is the part's. If so, the gate may be damaged.",
        )
    if BODY in clamped and len(points) <= plan.samples:
        return Verdict(
            "reversed",
            f"The body draws {format_quantity(plan.body_compliance, 'A')}, as through a junction that is "
            "turned on. Remove any link from body to source, and check that the plan's polarity is the part's.",
        )
    drain, known = points[-1][DRAIN], plan.part is not None
    v_gs, v_ds = abs(points[-1].get(GATE, drain).voltage), abs(drain.voltage)
    too_early = plan.part and v_gs + _THRESHOLD_MARGIN < _typical_voltage(plan.part, plan.compliance / 3)
    if DRAIN in clamped and (too_early or v_ds < _SHORT_CIRCUIT * plan.compliance):
        return Verdict(
            "reversed" if v_ds > _JUNCTION_ON else "short",
            f"The drain draws {format_quantity(plan.compliance, 'A')} at V_GS = {format_quantity(v_gs, 'V')} and "
            f"V_DS = {format_quantity(v_ds, 'V')}. Look for a bridge from drain to source, and check the part's "
            "polarity and that it is not inserted backwards.",
            certain=known,
        )
    # Each volt of body bias is allowed to raise the threshold by one volt.
    drive = curve.reach(GATE if GATE in (curve.swept, *curve.held) else DRAIN) - abs(
        curve.held.get(BODY, 0.0)
    )
    turned_on = plan.part and drive > _typical_voltage(plan.part, 1e-4) + _THRESHOLD_MARGIN
    if turned_on and curve.reach(DRAIN) >= 0.01 and not _conducts(points):
        return _no_current(certain=True)
    return None


def judge_curves(curves: Sequence[Sequence[Point]]) -> Verdict | None:
    """A warning, where the last curve has no drain current. A contact that is lost stays lost."""
    return None if _conducts(curves[-1]) else _no_current(certain=False)


def _conducts(points: Sequence[Point]) -> bool:
    return any(abs(point[DRAIN].current) > _CONDUCTING for point in points)


def _no_current(*, certain: bool) -> Verdict:
    return Verdict(
        "open",
        f"In one curve, the drain current stays under {format_quantity(_CONDUCTING, 'A')}. Push the part "
        "fully into the socket, check each lead and that every LO is on the source, and check that the plan's "
        "polarity is the part's.",
        certain=certain,
    )
