"""Running a plan of forced voltages, with an instrument on each terminal that needs one."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesgm.support.arrays import Array
from bayesgm.support.units import counted, format_quantity

from ..bias_plans import BODY, DRAIN, GATE, BiasPlan, PlannedCurve
from ..instruments.outputs import Outputs
from ..instruments.protocol import Reading
from ..sweep_file import Ending, SweepFile, cells
from ..wiring import Point, Verdict, judge_curve, judge_curves
from . import hand_set_gate
from .hand_set_gate import Ask

# Volts. No output jumps by more than this.
RAMP_STEP = 0.5
_REQUESTS = 3

_UNREAD = Reading(level=math.nan, voltage=math.nan, current=math.nan)


class BiasSweep:
    """Measures into `file`, point by point.

    Before each curve the body is raised first, then the gate, and the drain last. They come down in the opposite
    order. So no junction is ever forward-biased, and no drain current flows until the other biases are in place.
    With `ask`, a person sets the gate.
    """

    FORMAT = 2
    COLUMNS = "curve,V_GS (V),V_DS (V),V_SB (V),I_D (A),I_G (A),I_B (A),time (s),status,compliance"

    def __init__(self, plan: BiasPlan, file: SweepFile, ask: Ask | None = None) -> None:
        self._plan, self._file, self._ask = plan, file, ask
        self._terminals = tuple(name for name in plan.terminals if not (ask and name == GATE))
        self._curves = hand_set_gate.by_hand(plan.planned_curves()) if ask else plan.planned_curves()
        self._readings = plan.samples * sum(len(curve.levels) for curve in self._curves)
        self._number = 0
        self._levels = dict.fromkeys(self._terminals, 0.0)
        # One range for the whole run keeps these two offsets the same in every curve.
        self._full_scales = {name: max(c.reach(name) for c in self._curves) for name in self._terminals}
        self._unwritten: Point = {}
        # The magnitudes of V_GS and I_D at the highest V_DS so far, and that V_DS.
        self._transfer: tuple[Array, Array] | None = None
        self._transfer_drain = 0.0
        # The gate on its supply, and the volts and amperes with which that was last checked.
        self._supplied: Point = {}
        self._checked: tuple[float, float] | None = None
        self._doubts: list[str] = []

    def run(self, outputs: Outputs, progress: Callable[[int, int], None]) -> Ending:
        measured: list[list[Point]] = []
        warning = None
        if self._ask and GATE not in self._curves[0].held:
            self._ask(hand_set_gate.LINK, None)
        for planned in self._curves:
            curve = self._with_own_gate(planned)
            if self._ask and GATE in curve.held and not self._have_gate_set(outputs, curve, self._ask):
                continue
            self._number += 1
            measured.append(self._measure(outputs, curve, progress))
            verdict = judge_curve(self._plan, curve, measured[-1])
            if verdict and verdict.certain:
                return Ending(f"partial, {verdict.name}", verdict)
            warning = warning or verdict
            self._note_transfer(curve, measured[-1])
        return replace(self._ending(measured, warning or judge_curves(measured)), doubts=tuple(self._doubts))

    def keep_late(self, terminal: str, readings: list[Reading]) -> None:
        self._unwritten[terminal] = readings[0]

    def finish(self) -> None:
        """Write the point at which a fault struck, with the readings that it has."""
        if self._unwritten:
            self._write()

    def _note_transfer(self, curve: PlannedCurve, points: list[Point]) -> None:
        sound = [point for point in points if not _clamped(point) and math.isfinite(point[DRAIN].current)]
        if (
            sound
            and GATE not in curve.held
            and not curve.held.get(BODY)
            and curve.reach(DRAIN) > self._transfer_drain
        ):
            pairs = sorted(
                (point[curve.swept].level * self._plan.polarity, point[DRAIN].current * self._plan.polarity)
                for point in sound
            )
            volts, amps = np.array(pairs).T
            self._transfer, self._transfer_drain = (volts, amps), curve.reach(DRAIN)

    def _with_own_gate(self, curve: PlannedCurve) -> PlannedCurve:
        """The voltage lies within the transfer curve, so it is within the plan's limits."""
        if curve.current is None or self._transfer is None:
            return curve
        volts = round(hand_set_gate.gate_for(self._transfer, curve.current), 2 if self._ask else 3)
        return replace(curve, held=curve.held | {GATE: self._plan.polarity * volts})

    def _have_gate_set(self, outputs: Outputs, curve: PlannedCurve, ask: Ask) -> bool:
        """Ask until one trial reading bears the stated voltage out. Gives whether the curve is worth taking."""
        doubt, wanted = "", curve.held[GATE]
        for _ in range(_REQUESTS):
            if failure := outputs.turn_off():
                raise failure
            stated = ask(
                f"{doubt} {hand_set_gate.request(wanted, linked=not self._supplied)}".strip(), wanted
            )
            volts = self._plan.checked_gate(stated)
            self._supplied = {GATE: replace(_UNREAD, level=wanted, voltage=volts)}
            self._start(outputs, curve, max(curve.levels, key=abs))
            now = (
                self._plan.polarity * volts,
                self._plan.polarity * outputs[DRAIN].read_after(self._plan.delay).current,
            )
            self._stop(outputs)
            unchanged = hand_set_gate.is_unchanged(now, self._checked, self._transfer)
            doubt = (
                hand_set_gate.UNCHANGED
                if unchanged
                else hand_set_gate.contradiction(*now, self._transfer) or ""
            )
            if not doubt:
                break
        else:
            fate = "is left out" if unchanged else "is in doubt"
            self._doubts.append(f"The curve at V_GS = {format_quantity(volts, 'V')} {fate}. {doubt}")
        self._checked = self._checked if unchanged else now
        return not unchanged

    def _start(self, outputs: Outputs, curve: PlannedCurve, level: float) -> None:
        # The drain's range suits each curve, since 50 mV is read 3 % off on the 20 V range. It changes only at 0 V.
        self._full_scales[DRAIN] = curve.reach(DRAIN)
        rising = self._terminals[::-1]
        for terminal in rising:
            outputs[terminal].apply(0.0, self._full_scales[terminal])
        for terminal in rising:
            self._ramp(outputs, terminal, curve.held.get(terminal, level))

    def _stop(self, outputs: Outputs) -> None:
        for terminal in self._terminals:
            self._ramp(outputs, terminal, 0.0)

    def _measure(
        self, outputs: Outputs, curve: PlannedCurve, progress: Callable[[int, int], None]
    ) -> list[Point]:
        self._start(outputs, curve, curve.levels[0])
        points: list[Point] = []
        for level in curve.levels:
            progress(self._file.rows, self._readings)
            self._ramp(outputs, curve.swept, level)
            points += [self._read(outputs) for _ in range(self._plan.samples)]
            if _clamped(points[-1]):
                break
        self._stop(outputs)
        return points

    def _ramp(self, outputs: Outputs, terminal: str, target: float) -> None:
        start = self._levels[terminal]
        steps = math.ceil(abs(target - start) / RAMP_STEP - 1e-9)
        for left in reversed(range(steps)):
            outputs[terminal].apply(target - (target - start) * left / steps, self._full_scales[terminal])
        self._levels[terminal] = target

    def _read(self, outputs: Outputs) -> Point:
        self._unwritten[DRAIN] = outputs[DRAIN].read_after(self._plan.delay)
        for terminal in self._terminals[1:]:
            self._unwritten[terminal] = outputs[terminal].read()
        return self._write()

    def _write(self) -> Point:
        point, self._unwritten = self._unwritten | self._supplied, {}
        drain, gate, body = (point.get(terminal, _UNREAD) for terminal in (DRAIN, GATE, BODY))
        values = cells(
            gate.voltage if GATE in (*self._terminals, *point) else drain.voltage,
            drain.voltage,
            # As set, so that all benches name a step alike, and no offset passes for a forward bias.
            0.0 - self._levels.get(BODY, 0.0),
            *(drain.current, gate.current, body.current, drain.time),
        )
        self._file.append([f"{self._number},{values},{drain.status},{int(_clamped(point))}"])
        return point

    def _ending(self, measured: list[list[Point]], verdict: Verdict | None) -> Ending:
        stopped = [points[-1] for points in measured if _clamped(points[-1])]
        if not stopped:
            return Ending("complete", verdict)
        terminal = next(name for name, reading in stopped[0].items() if reading.in_compliance)
        limit = format_quantity(self._plan.compliance_of(terminal), "A")
        curves = counted(len(stopped), "curve")
        stop = f"{curves} stopped early, the first at a {terminal} current of {limit}."
        return Ending("compliance", verdict, stop)


def _clamped(point: Point) -> bool:
    return any(reading.in_compliance for reading in point.values())
