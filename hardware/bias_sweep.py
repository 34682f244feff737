"""Running a plan of forced voltages, with an instrument on each terminal that needs one."""

import math
from collections.abc import Callable

from bayesgm.support.units import counted, format_quantity

from .bias_plans import BODY, DRAIN, GATE, BiasPlan, PlannedCurve
from .instruments.outputs import Outputs
from .instruments.protocol import Reading
from .sweep_file import Ending, SweepFile, cells
from .wiring import Point, Verdict, judge_curve, judge_curves

# Volts. No output jumps by more than this.
RAMP_STEP = 0.5

_UNREAD = Reading(level=math.nan, voltage=math.nan, current=math.nan)


class BiasSweep:
    """Measures into `file`, point by point.

    Before each curve the body is raised first, then the gate, and the drain last. They come down in the opposite
    order. So no junction is ever forward-biased, and no drain current flows until the other biases are in place.
    """

    FORMAT = 2
    COLUMNS = "curve,V_GS (V),V_DS (V),V_SB (V),I_D (A),I_G (A),I_B (A),time (s),status,compliance"

    def __init__(self, plan: BiasPlan, file: SweepFile) -> None:
        self._plan, self._file, self._terminals = plan, file, plan.terminals
        self._curves = plan.planned_curves()
        self._number = 0
        self._levels = dict.fromkeys(self._terminals, 0.0)
        # One range for the whole run keeps these two offsets the same in every curve.
        self._full_scales = {name: max(c.reach(name) for c in self._curves) for name in self._terminals}
        self._unwritten: Point = {}

    def run(self, outputs: Outputs, progress: Callable[[int, int], None]) -> Ending:
        measured: list[list[Point]] = []
        warning = None
        for curve in self._curves:
            self._number += 1
            measured.append(self._measure(outputs, curve, progress))
            verdict = judge_curve(self._plan, curve, measured[-1])
            if verdict and verdict.certain:
                return Ending(f"partial, {verdict.name}", verdict)
            warning = warning or verdict
        return self._ending(measured, warning or judge_curves(measured))

    def keep_late(self, terminal: str, readings: list[Reading]) -> None:
        self._unwritten[terminal] = readings[0]

    def finish(self) -> None:
        """Write the point at which a fault struck, with the readings that it has."""
        if self._unwritten:
            self._write()

    def _measure(
        self, outputs: Outputs, curve: PlannedCurve, progress: Callable[[int, int], None]
    ) -> list[Point]:
        # The drain's range suits each curve, since 50 mV is read 3 % off on the 20 V range. It changes only at 0 V.
        self._full_scales[DRAIN] = curve.reach(DRAIN)
        rising = self._terminals[::-1]
        for terminal in rising:
            outputs[terminal].apply(0.0, self._full_scales[terminal])
        for terminal in rising:
            self._ramp(outputs, terminal, curve.held.get(terminal, curve.levels[0]))
        points: list[Point] = []
        for level in curve.levels:
            progress(self._file.rows, self._plan.readings)
            self._ramp(outputs, curve.swept, level)
            points += [self._read(outputs) for _ in range(self._plan.samples)]
            if _clamped(points[-1]):
                break
        for terminal in self._terminals:
            self._ramp(outputs, terminal, 0.0)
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
        point, self._unwritten = self._unwritten, {}
        drain, gate, body = (point.get(terminal, _UNREAD) for terminal in (DRAIN, GATE, BODY))
        values = cells(
            gate.voltage if GATE in self._terminals else drain.voltage,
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
