"""``bayesgm acquire``."""

import sys
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import click

from bayesgm.cli.console import note, print_json, print_table, progress, say, warn
from bayesgm.cli.options import Quantity, Temperature, json_option
from bayesgm.errors import InputError
from bayesgm.text import printable
from bayesgm.units import counted, format_quantity, format_range

from .. import acquisition
from ..acquisition import Acquisition, check_target, finished_take
from ..instruments.keithley2400 import Keithley2400
from ..leakage_record import recorded_leakage
from ..plan_files import load_plan
from ..plans import PART_CURRENT, Plan
from ..schedule import duration, schedule
from .connection_options import Bench, bench_options


@click.command()
@click.option(
    "--plan", "source", required=True, metavar="NAME|FILE", help=f"{', '.join(PART_CURRENT)}, or a file."
)
@click.option("--chip", "chips", multiple=True, metavar="NAME[,NAME...]", help="The chip, or several.")
@click.option(
    "--device", "devices", multiple=True, metavar="NAME[,NAME...]", help="The devices of each chip."
)
@click.option(
    "--out", type=click.Path(file_okay=False, path_type=Path), metavar="DIR", help="The data folder."
)
@click.option(
    "--part", type=click.Choice(list(PART_CURRENT)), help="Apply this part's limits to a plan file."
)
@click.option("--compliance", type=Quantity("V"), help="Stop at this voltage, in place of the plan's.")
@click.option(
    "--capacitance", type=Quantity("F"), help="Let this much cable and fixture settle.  [default: 200p]"
)
@click.option("--temperature", type=Temperature(), help="Record the part's temperature.")
@click.option("--retake", is_flag=True, help="Add a further take of devices that are already measured.")
@click.option("--guided", is_flag=True, help="Prompt and resume, even for one device or with --simulate.")
@click.option("--dry-run", is_flag=True, help="Print the plan and its duration, and send nothing.")
@bench_options
@json_option
def acquire(source: str, out: Path | None, dry_run: bool, as_json: bool, **options: Any) -> None:
    """Measure diode-connected transistors with a Keithley 2400, into DIR/CHIP/DEVICE.csv.

    With several chips or devices, it prompts for each swap, and resumes where an earlier run stopped.
    """
    bench = Bench.take_from(options)
    plan = load_plan(source, **{name: options[name] for name in ("part", "compliance", "capacitance")})
    targets = [(chip, device) for chip in _names(options["chips"]) for device in _names(options["devices"])]
    if not dry_run:
        bench.check()
        if not targets or out is None:
            raise InputError("Give --chip, --device and --out, which say where the sweep is filed.")
    if dry_run or out is None:
        _describe(plan, len(targets) or 1, bench.connection(bench.resource or "ASRL").line_rate, as_json)
        return

    resuming = options["guided"] or len(targets) > 1
    for target in targets:
        check_target(out, *target, retake=resuming or options["retake"])
    remaining = [target for target in targets if options["retake"] or not finished_take(out, *target)]
    if len(remaining) < len(targets):
        note(f"{len(targets) - len(remaining)} of {counted(len(targets), 'device')} already measured.")
    if bench.simulate and not bench.sim_leakage and (record := recorded_leakage(out, simulated=True)):
        # The simulated fixture stays the one that was tested.
        bench = replace(bench, sim_leakage=record.resistance.median if record.resistance else None)
    sweeps: list[Acquisition] = []
    if remaining:
        with bench.open(plan.part or ("ald1106" if plan.polarity > 0 else "ald1107"), "part") as instrument:
            _advise(plan, out, instrument)
            prompting = options["guided"] or (resuming and not bench.simulate)
            settings = {
                "temperature": options["temperature"],
                "rear": bench.rear,
                "retake": options["retake"],
            }
            for chip, device in list(remaining):
                while (answer := _prompt(chip, device) if prompting else "") == "":
                    with progress() as report:
                        sweep = acquisition.acquire(
                            instrument, plan, out, chip=chip, device=device, progress=report, **settings
                        )
                    sweeps.append(sweep)
                    _tell(sweep, as_json)
                    if sweep.verdict == "ok":
                        remaining.remove((chip, device))
                    if sweep.verdict == "ok" or not prompting:
                        break
                if answer == "q":
                    break
    if as_json:
        left = [{"chip": chip, "device": device} for chip, device in remaining]
        print_json({"sweeps": [sweep.to_dict() for sweep in sweeps], "remaining": left})
    if remaining:
        note(f"{counted(len(remaining), 'device')} still to measure. The same command resumes.")
        sys.exit(1)


def _names(values: tuple[str, ...]) -> list[str]:
    names = [name.strip() for value in values for name in value.split(",")]
    folded = [name.casefold() for name in names]
    if twice := [name for name in names if folded.count(name.casefold()) > 1]:
        raise InputError(
            f"The name {twice[0]!r} is given twice. Give each once; case does not tell them apart."
        )
    return names


def _prompt(chip: str, device: str) -> str:
    """Wait for the swap. The answer is empty to measure, ``s`` to skip or ``q`` to quit."""
    while True:
        question = (
            f"The output is off. Connect chip {chip}, device {device}. Enter measures, s skips, q quits: "
        )
        click.echo(printable(question), nl=False, err=True)
        line = sys.stdin.readline()
        if not (line and sys.stdin.isatty()):
            note("")
        answer = line.strip().lower() if line else "q"
        if answer in ("", "s", "skip", "q", "quit"):
            return answer[:1]


def _advise(plan: Plan, out: Path, instrument: Keithley2400) -> None:
    for warning in plan.warnings():
        warn(warning)
    if not (leakage := recorded_leakage(out, simulated=instrument.identity.simulated)):
        return
    if leakage.resistance:
        note(f"The fits will subtract the leakage of {format_quantity(leakage.resistance.median, 'Ω')}.")
    elif leakage.flags:
        warn("The recorded leakage test was not to be trusted, so no correction is made. Run it again.")


def _tell(sweep: Acquisition, as_json: bool) -> None:
    show = note if as_json else say
    label = f"{sweep.chip}/{sweep.device}"
    if sweep.verdict == "ok":
        readings = counted(sweep.readings, "simulated reading" if sweep.simulated else "reading")
        show(f"{label}: ok, {readings} in {sweep.file}")
        for text in sweep.notes:
            warn(text)
    else:
        show(f"{label}: {sweep.verdict}. {' '.join(sweep.notes)}\nIts readings are set aside in {sweep.file}")


def _describe(plan: Plan, sweeps: int, baud: int | None, as_json: bool) -> None:
    batches, points = schedule(plan), plan.points()
    seconds, readings = duration(batches, baud), sum(samples for _, samples in points)
    hot = sum(batch.seconds for batch in batches if batch.hot)
    for warning in plan.warnings():
        warn(warning)
    if as_json:
        print_json(
            {
                "plan": plan.name,
                "part": plan.part,
                "compliance": plan.compliance,
                "currents": [current for current, _ in points],
                "samples": [samples for _, samples in points],
                "readings": readings,
                "duration": seconds,
                "time_above_1mA": hot,
                "warnings": list(plan.warnings()),
            }
        )
        return
    rows = []
    for size, group in groupby(batches, key=lambda batch: batch.source_range):
        lists = list(group)
        levels = [level for batch in lists for level in batch.levels]
        delays = dict.fromkeys(format_quantity(batch.delay, "s") for batch in (lists[0], lists[-1]))
        rows.append(
            [
                format_quantity(size, "A"),
                format_range(levels[0], levels[-1], "A"),
                str(len(set(levels))),
                str(len(levels)),
                " to ".join(delays),
                f"{duration(lists, baud):.1f} s",
            ]
        )
    title = f"{plan.name}: {'nMOS' if plan.polarity > 0 else 'pMOS'}, stopping at {plan.compliance:g} V"
    print_table(["Range", "Currents", "Points", "Readings", "Delay", "Time"], rows, title)
    link = f"at {baud} baud" if baud else "over GPIB"
    say(f"{counted(len(points), 'point')}, {counted(readings, 'reading')}.")
    say(f"Duration: about {_clock(seconds)} {link}.")
    if hot:
        say(f"Above 1 mA the output is on for {format_quantity(hot, 's', 2)} in all, in pulses.")
    if sweeps > 1:
        say(f"{sweeps} devices take about {_clock(sweeps * seconds)}, besides the swaps.")
    say("Nothing was sent.")


def _clock(seconds: float) -> str:
    minutes, rest = divmod(max(round(seconds), 1), 60)
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"
