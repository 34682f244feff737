"""Testing an instrument's ranges against a known resistor.

Each range sources a level of both signs. Their difference gives the resistance free of all offsets, and their
sum gives the offset.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesgm.support.units import format_quantity

from .bias_plans import DRAIN, BiasPlan
from .instruments.outputs import sourcing
from .instruments.protocol import Batch, Reading, Setup, SourceMeter
from .instruments.specs import UNITS, Function, InstrumentModel, Range, other
from .plans import Plan

_SAMPLES = 3
_DELAY = 0.05
_MOST_POWER = 0.1  # watts
_HEADROOM = 0.8
_LEADS = 1.0  # ohms, in a two-wire connection
# A test that cannot tell the resistance more closely than this shows nothing.
_COARSEST = 0.05


@dataclass(frozen=True, kw_only=True)
class Check:
    """One test. `passed` is None where it could not be made."""

    name: str
    passed: bool | None
    finding: str
    remedy: str = ""


@dataclass(frozen=True, kw_only=True)
class _Trial:
    """The level that one range sources into `resistor`, and the limit on the other quantity."""

    source: Function
    model: InstrumentModel
    used: Range
    level: float
    compliance: float
    resistor: float

    @property
    def response(self) -> float:
        return self.level * self.resistor if self.source == "CURR" else self.level / self.resistor

    @property
    def meter(self) -> Range:
        return self.model.range_for(other(self.source), self.response)

    @property
    def blur(self) -> float:
        """What noise and rounding alone can do to the resistance, as a fraction of it."""
        pairs = ((self.used, self.level), (self.meter, self.response))
        return sum((3 * each.measure_step + each.source_noise) / value for each, value in pairs)

    @property
    def resolves(self) -> bool:
        return self.blur <= _COARSEST and self.level >= 2 * self.used.source_offset

    def check(self, passed: bool | None, finding: str, remedy: str = "") -> Check:
        name = f"{format_quantity(self.used.size, UNITS[self.source])} range"
        return Check(name=name, passed=passed, finding=finding, remedy=remedy)


def range_checks(
    instrument: SourceMeter,
    plan: Plan | BiasPlan,
    *,
    resistor: float,
    tolerance: float,
    wiring: dict[str, bool],
    progress: Callable[[str, int, int], None] | None,
) -> list[Check]:
    """A check of each range that the plan uses. `wiring` holds the `rear` and `four_wire` of a `Setup`."""
    model = instrument.identity.model
    trials = _trials(plan, model, resistor)
    allowed = tolerance + (0.0 if wiring["four_wire"] else _LEADS / resistor)
    checks = []
    for done, trial in enumerate(trials):
        if progress:
            progress("Testing the ranges", done, len(trials))
        if not trial.resolves:
            better = format_quantity(0.1 / trial.used.size if trial.source == "CURR" else 1e3, "Ω", 1)
            remedy = f"Run the check again with about {better}."
            checks.append(trial.check(None, "This resistor cannot test it.", remedy))
            continue
        readings: list[Reading] = []
        volts = trial.level if trial.source == "VOLT" else None
        setup = Setup(source=trial.source, compliance=trial.compliance, nplc=1.0, top_voltage=volts, **wiring)
        with sourcing({DRAIN: instrument}, {DRAIN: setup}) as outputs:
            levels = (trial.level,) * _SAMPLES + (-trial.level,) * _SAMPLES
            batch = Batch(levels=levels, source_range=trial.used.size, delay=_DELAY, nplc=1.0)
            outputs[DRAIN].run(batch, readings.extend)
        checks.append(_judged(trial, readings, allowed))
        if any(reading.in_compliance for reading in readings):
            # What is connected is not that resistor, and may be a part.
            rest = Check(name="Further ranges", passed=None, finding="Not tested.", remedy="Mend that first.")
            return checks + [rest] * (done + 1 < len(trials))
    if all(check.passed is None for check in checks):
        remedy = "Use about 1 kΩ."
        checks.append(Check(name="Ranges", passed=False, finding="None could be tested.", remedy=remedy))
    return checks


def _trials(plan: Plan | BiasPlan, model: InstrumentModel, resistor: float) -> list[_Trial]:
    sourced: dict[Function, list[float]]
    if isinstance(plan, Plan):
        sourced = {"CURR": list(plan.currents)}
        limits = {"CURR": abs(plan.currents[-1]), "VOLT": plan.compliance}
    else:
        # The drain current is measured on every range up to its compliance.
        amps = [each.size for each in model.ranges["CURR"] if each.size < plan.compliance] + [plan.compliance]
        volts = [curve.reach(terminal) for curve in plan.planned_curves() for terminal in plan.terminals]
        sourced, limits = {"CURR": amps, "VOLT": volts}, {"CURR": plan.compliance, "VOLT": max(*volts, 0.2)}
    most_amps = min(
        _HEADROOM * limits["CURR"], _HEADROOM * limits["VOLT"] / resistor, math.sqrt(_MOST_POWER / resistor)
    )
    most = {"CURR": most_amps, "VOLT": most_amps * resistor}
    return [
        _Trial(
            source=source,
            model=model,
            used=used,
            level=float(f"{min(used.size, most[source]):.2g}"),
            compliance=limits[other(source)],
            resistor=resistor,
        )
        for source, levels in sourced.items()
        for used in sorted({model.range_for(source, level) for level in levels}, key=lambda each: each.size)
    ]


def _judged(trial: _Trial, readings: list[Reading], allowed: float) -> Check:
    source, used, meter, blur, unit = trial.source, trial.used, trial.meter, trial.blur, UNITS[trial.source]

    if any(reading.in_compliance for reading in readings):
        state = "open, or has a much higher" if source == "CURR" else "shorted, or has a much lower"
        return trial.check(
            False,
            f"{format_quantity(trial.level, unit)} drove it into compliance: the circuit is {state} resistance.",
            "Check both leads, the resistor, and whether the front or the rear terminals are in use (--rear).",
        )

    # Each is the mean at the positive level, and at the negative one.
    forced, answered = (
        np.array([reading.measured(name) for reading in readings]).reshape(2, -1).mean(axis=1)
        for name in (source, other(source))
    )
    calibrate = "Let the instrument warm up for an hour. If it fails again, have it calibrated."
    if not trial.model.own_accuracy:
        calibrate += " The limit is partly assumed: compare your model's specification."
    missed = float(np.abs(forced - [trial.level, -trial.level]).max())
    gains = used.source_gain + used.measure_gain + blur
    limit = gains * trial.level + used.source_offset + used.measure_offset
    if not missed <= limit + used.source_step:
        gap, most = (format_quantity(value, unit, 2) for value in (missed, limit))
        finding = f"Its source and its meter differ by {gap}, where {most} is specified."
        return trial.check(False, finding, calibrate)

    ratio = float((answered[0] - answered[1]) / (forced[0] - forced[1]))
    ohms = ratio if source == "CURR" else 1 / ratio if ratio else math.inf
    allowed += used.measure_gain + meter.measure_gain + blur
    finding = f"It measures {format_quantity(ohms, 'Ω', 5)}, where ±{100 * allowed:.2g} % is allowed."
    if not abs(ohms / trial.resistor - 1) <= allowed:
        return trial.check(
            False,
            finding,
            "If all ranges agree with each other, check the resistor's value, --tolerance and the leads. "
            "If only this one differs, have the instrument calibrated.",
        )
    offset = abs(float(answered.mean() - ratio * forced.mean()))
    limit = meter.measure_offset + ratio * used.measure_offset + blur * trial.response
    if not offset <= limit:
        gap, most = (format_quantity(value, UNITS[other(source)], 2) for value in (offset, limit))
        remedy = f"Look for a rectifying contact, a warm joint or a ground loop. {calibrate}"
        return trial.check(
            False, f"The two signs show an offset of {gap}, where {most} is specified.", remedy
        )
    return trial.check(True, finding)
