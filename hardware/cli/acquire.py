"""``bayesgm acquire``."""

import sys
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from bayesgm.cli.console import note, print_json, progress, say, warn
from bayesgm.cli.options import Quantity, json_option
from bayesgm.support.errors import InputError
from bayesgm.support.units import counted, format_quantity

from .. import acquisition
from ..acquisition import Acquisition, already_measured, require_terminals
from ..bias_plans import BODY, DRAIN, GATE, BiasPlan
from ..instruments.protocol import SourceMeter
from ..instruments.specs import KEITHLEY_2400, KEITHLEY_2450, MODELS
from ..leakage_record import recorded_leakage
from ..plan_files import BUILT_IN, load_plan
from ..plans import Plan
from ..sweeps.hand_set_gate import Ask
from ..takes import Target, finished_takes, still_to_measure
from . import prompts
from .connection_options import PART_CHOICE, Bench, bench_options, four_wire_option, out_option
from .dry_run import describe
from .targets import targets_of

MANUAL = "manual"
_LISTS = ("chips", "devices", "temperature", "width", "length", "multiplier")
_list_option = partial(click.option, multiple=True)


@click.command()
@click.option("--plan", "source", required=True, metavar="NAME|FILE", help=f"A file, or {BUILT_IN}.")
@_list_option("--chip", "chips", metavar="NAME[,NAME...]", help="The chip, or several.")
@_list_option("--device", "devices", metavar="NAME[,NAME...]", help="The devices of each chip.")
@out_option(help="The data folder.")
@click.option("--part", type=PART_CHOICE, help="Apply this part's limits to a plan file.")
@click.option(
    "--compliance", metavar="V|A", help="Stop at this voltage, or this current where voltage is forced."
)
@click.option(
    "--capacitance", type=Quantity("F"), help="Let this much cable and fixture settle.  [default: 200p]"
)
@_list_option("--temperature", metavar="23C[,85C...]", help="The part's temperature, or several.")
@_list_option("--width", metavar="10u[,...]", help="Record W, for all devices or for each.")
@_list_option("--length", metavar="1u[,...]", help="Record L, for all devices or for each.")
@_list_option("--multiplier", metavar="N[,...]", help="Record how many units are in parallel.")
@click.option("--bench", "bench_name", metavar="NAME", help="Record a name for this instrument and fixture.")
@click.option("--retake", is_flag=True, help="Add a further take of devices that are already measured.")
@click.option(
    "--guided",
    is_flag=True,
    help="Ask for each device and skip those already measured, even for one device or with --simulate.",
)
@click.option("--dry-run", is_flag=True, help="Print the plan and its duration, and send nothing.")
@click.option(
    "--gate", metavar="VISA|manual", help="The instrument on the gate, or manual for a supply that you set."
)
@click.option("--body", metavar="VISA", help="The instrument on the body.")
@four_wire_option
@bench_options
@json_option
def acquire(source: str, out: Path | None, dry_run: bool, as_json: bool, **options: Any) -> None:
    """Measure transistors with one to three source-measure channels, into DIR/CHIP/DEVICE.csv.

    With several chips, devices or temperatures, it prompts for each change, and resumes where an earlier run
    stopped.
    """
    bench = Bench.take_from(options)
    plan = load_plan(source, **{name: options[name] for name in ("part", "compliance", "capacitance")})
    targets = targets_of(**{name: options[name] for name in _LISTS})
    if dry_run:
        model = MODELS[bench.model or KEITHLEY_2400.name]
        baud = (
            None
            if model is KEITHLEY_2450 or model.channels > 1
            else bench.connection(bench.resource or "ASRL").line_rate
        )
        describe(plan, model, sweeps=len(targets) or 1, baud=baud, as_json=as_json)
        return
    others = {terminal: options[terminal] for terminal in (GATE, BODY) if options[terminal]}
    by_hand = others.get(GATE, "").lower() == MANUAL and bool(others.pop(GATE))
    bench.check(list(others.values()))
    if not targets or out is None:
        raise InputError("Give --chip, --device and --out, which say where the sweep is filed.")
    # Whether a second channel can serve the gate shows once the instrument has answered.
    may_have_two = not bench.model or MODELS[bench.model].channels > 1
    at_hand = {
        terminal for terminal in plan.terminals if bench.simulate or (terminal == GATE and may_have_two)
    }
    require_terminals(plan, {*others, *at_hand, *[GATE] * by_hand})
    if bench.simulate and not bench.sim_leakage and (record := recorded_leakage(out, simulated=True)):
        # The simulated fixture stays the one that was tested.
        bench = replace(bench, sim_leakage=record.resistance.median if record.resistance else None)

    resuming, retake = options["guided"] or len(targets) > 1, options["retake"]
    part = plan.part or ("ald1106" if plan.polarity > 0 else "ald1107")
    terminals = [terminal for terminal in plan.terminals if not (by_hand and terminal == GATE)]
    # The simulated person sets the supply just as asked.
    ask: Ask = prompts.ask_for_gate if options["guided"] or not bench.simulate else lambda _, volts: volts
    with bench.open(part, "part", terminals, others) as instruments:
        second = instruments[DRAIN].second_channel if GATE in plan.terminals else None
        gate = ask if by_hand else instruments.get(GATE, second)
        require_terminals(plan, {*instruments, *[GATE] * bool(gate)})
        simulated = any(each.identity.simulated for each in instruments.values())
        finished = [finished_takes(out, target, plan, simulated=simulated) for target in targets]
        if finished[0] and not (resuming or retake):
            raise already_measured(finished[0][0])
        needed = still_to_measure([len(files) for files in finished], retake=retake)
        remaining = [target for target, is_needed in zip(targets, needed, strict=True) if is_needed]
        if done := len(targets) - len(remaining):
            note(f"{done} of {counted(len(targets), 'sweep')} already {'retaken' if retake else 'measured'}.")
        if remaining:
            _advise(plan, out, instruments, rear=bench.rear, simulated=simulated)

        def measure(target: Target) -> Acquisition:
            # A progress bar would draw over the prompts.
            with nullcontext() if by_hand else progress() as report:
                sweep = acquisition.acquire(
                    instruments[DRAIN],
                    plan,
                    out,
                    chip=target.chip,
                    device=target.device,
                    gate=gate,
                    body=instruments.get(BODY),
                    **{name: getattr(target.conditions, name) for name in _LISTS[2:]},
                    bench=options["bench_name"],
                    rear=bench.rear,
                    four_wire=options["four_wire"],
                    retake=retake,
                    progress=report,
                )
            _tell(target, sweep, as_json)
            if by_hand:
                note(
                    "bayesgm cannot turn the gate's supply off. Turn it to 0 V before you take the part out."
                )
            return sweep

        prompting = options["guided"] or (resuming and not bench.simulate)
        sweeps, remaining = _walk(remaining, measure, prompting=prompting)
    if as_json:
        left = [
            {"chip": t.chip, "device": t.device, "temperature": t.conditions.temperature} for t in remaining
        ]
        print_json({"sweeps": [sweep.to_dict() for sweep in sweeps], "remaining": left})
    if remaining:
        note(f"{counted(len(remaining), 'sweep')} still to take. The same command resumes.")
        sys.exit(1)


def _walk(
    targets: list[Target], measure: Callable[[Target], Acquisition], *, prompting: bool
) -> tuple[list[Acquisition], list[Target]]:
    """Measure each target, and ask again while its wiring is wrong. Give the sweeps, and the targets left."""
    sweeps: list[Acquisition] = []
    left, reached = list(targets), None
    for target in targets:
        while target in left:
            changed = target.conditions.temperature != reached
            answer = prompts.ask_for(target, new_temperature=changed) if prompting else prompts.MEASURE
            if answer == prompts.QUIT:
                return sweeps, left
            if answer == prompts.SKIP:
                break
            reached = target.conditions.temperature
            sweeps.append(measure(target))
            if sweeps[-1].trusted:
                left.remove(target)
            elif not prompting:
                break
    return sweeps, left


def _advise(
    plan: Plan | BiasPlan, out: Path, instruments: Mapping[str, SourceMeter], *, rear: bool, simulated: bool
) -> None:
    model = instruments[DRAIN].identity.model
    for warning in plan.warnings(model) if isinstance(plan, Plan) else ():
        warn(warning)
    if model is KEITHLEY_2450 and not rear:
        note(
            "Below 1 µA, a 2450 may reach its accuracy only on the rear triaxial terminals. --rear uses them."
        )
    if model.channels > 1 and GATE not in plan.terminals:
        note(
            "This plan uses only channel A. Take channel B off the gate, because it holds 0 V while it is off."
        )
    if not (leakage := recorded_leakage(out, simulated=simulated)):
        return
    if leakage.resistance and GATE in plan.terminals:
        warn(
            "The recorded leakage is subtracted only where the gate is wired to the drain, so not from "
            "these sweeps."
        )
    elif leakage.resistance:
        note(f"The fits will subtract the leakage of {format_quantity(leakage.resistance.median, 'Ω')}.")
    elif leakage.flags:
        warn("The recorded leakage test was not to be trusted, so no correction is made. Run it again.")


def _tell(target: Target, sweep: Acquisition, as_json: bool) -> None:
    show = note if as_json else say
    if sweep.trusted:
        readings = counted(sweep.readings, "simulated reading" if sweep.simulated else "reading")
        show(f"{target.label}: ok, {readings} in {sweep.file}")
        for text in sweep.notes:
            warn(text)
    else:
        advice = " ".join(sweep.notes)
        show(f"{target.label}: {sweep.verdict}. {advice}\nIts readings are set aside in {sweep.file}")
