"""What ``bayesgm acquire --dry-run`` prints."""

from itertools import groupby
from typing import Any

from bayesgm.cli.console import print_json, print_table, say, warn
from bayesgm.data.measurement import SYMBOLS
from bayesgm.support.units import counted, format_quantity, format_range

from ..bias_plans import BiasPlan, CurveSet
from ..instruments.specs import InstrumentModel
from ..plans import Plan
from ..schedule import bias_duration, duration, schedule
from ..takes import polarity_label


def describe(
    plan: Plan | BiasPlan, model: InstrumentModel, *, sweeps: int, baud: int | None, as_json: bool
) -> None:
    """Print a plan and the time that it takes. `baud` is None on a link that is faster than RS-232."""
    facts = _of_currents(plan, model, baud) if isinstance(plan, Plan) else _of_voltages(plan, baud)
    for warning in facts["warnings"]:
        warn(warning)
    if as_json:
        shared = {name: getattr(plan, name) for name in ("part", "compliance", "terminals")}
        print_json({"plan": plan.name, **shared, **facts})
        return
    title = f"{plan.name}: {polarity_label(plan)}, stopping at"
    if isinstance(plan, Plan):
        _print_ranges(plan, model, baud, f"{title} {plan.compliance:g} V")
    else:
        _print_curves(plan, f"{title} {format_quantity(plan.compliance, 'A')}")
    link = f"at {baud} baud" if baud else "over GPIB, USB or a network"
    say(f"Duration: about {_clock(facts['duration'])} {link}.")
    if hot := facts.get("time_above_1mA"):
        say(f"Above 1 mA the output is on for {format_quantity(hot, 's', 2)} in all, in pulses.")
    if sweeps > 1:
        say(f"{sweeps} sweeps take about {_clock(sweeps * facts['duration'])}, besides the swaps.")
    say("Nothing was sent.")


def _of_currents(plan: Plan, model: InstrumentModel, baud: int | None) -> dict[str, Any]:
    plan.require_resolved_by(model)
    batches, points = schedule(plan, model), plan.points()
    return {
        "currents": [current for current, _ in points],
        "samples": [samples for _, samples in points],
        "readings": sum(samples for _, samples in points),
        "duration": duration(batches, baud),
        "time_above_1mA": sum(batch.seconds for batch in batches if batch.hot),
        "warnings": list(plan.warnings(model)),
    }


def _of_voltages(plan: BiasPlan, baud: int | None) -> dict[str, Any]:
    curves, seconds = [vars(each) for each in plan.curves], bias_duration(plan, baud)
    return {"curves": curves, "readings": plan.readings, "duration": seconds, "warnings": []}


def _print_ranges(plan: Plan, model: InstrumentModel, baud: int | None, title: str) -> None:
    rows = []
    for size, group in groupby(schedule(plan, model), key=lambda batch: batch.source_range):
        lists = list(group)
        levels = [level for batch in lists for level in batch.levels]
        delays = dict.fromkeys(format_quantity(batch.delay, "s") for batch in (lists[0], lists[-1]))
        currents = [format_quantity(size, "A"), format_range(levels[0], levels[-1], "A")]
        counts = [str(len(set(levels))), str(len(levels))]
        rows.append([*currents, *counts, " to ".join(delays), f"{duration(lists, baud):.1f} s"])
    print_table(["Range", "Currents", "Points", "Readings", "Delay", "Time"], rows, title)
    points = plan.points()
    say(f"{counted(len(points), 'point')}, {counted(sum(samples for _, samples in points), 'reading')}.")


def _print_curves(plan: BiasPlan, title: str) -> None:
    def voltages(curves: CurveSet, name: str) -> str:
        values = getattr(curves, name)
        if name == curves.sweep:
            return f"swept from {format_range(values[0], values[-1], 'V')}, {counted(len(values), 'point')}"
        if name == "v_gs" and curves.i_d:
            return f"for {', '.join(format_quantity(current, 'A') for current in curves.i_d)}"
        return "V_GS" if values is None else ", ".join(format_quantity(value, "V") for value in values)

    rows = [[voltages(each, name) for name in SYMBOLS] for each in plan.curves]
    print_table(list(SYMBOLS.values()), rows, title)
    say(f"{counted(len(plan.planned_curves()), 'curve')}, {counted(plan.readings, 'reading')}.")
    say(f"It needs {counted(len(plan.terminals), 'source')}: {', '.join(plan.terminals)}.")


def _clock(seconds: float) -> str:
    minutes, rest = divmod(max(round(seconds), 1), 60)
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"
