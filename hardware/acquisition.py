"""Measuring one device into a data folder."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesgm.data.conditions import Conditions
from bayesgm.support import interrupts
from bayesgm.support.disk.files import StrPath
from bayesgm.support.errors import BayesgmError, InputError, require_positive
from bayesgm.support.remarks import Kind, Remark
from bayesgm.support.results import Result
from bayesgm.support.units import counted
from bayesgm.support.version import __version__

from .bias_plans import BODY, DRAIN, GATE, BiasPlan
from .instruments.keithley import Keithley
from .instruments.outputs import sourcing
from .instruments.protocol import InstrumentError, OutputUnconfirmed, Setup, SourceMeter
from .instruments.specs import UNITS
from .leakage_record import recorded_leakage
from .names import name_key, set_aside, take_path, takes
from .plans import Plan
from .same_device import same_as_last
from .sweep_file import FORMAT_KEY, Ending, SweepFile
from .sweeps.bias_sweep import BiasSweep
from .sweeps.current_sweep import CurrentSweep
from .sweeps.hand_set_gate import Ask, by_hand
from .takes import Target, fingerprint, finished_takes, polarity_label

if TYPE_CHECKING:
    import pandas as pd

Progress = Callable[[str, int, int], None]

_RANGING = {
    "CURR": "best current range; voltage autorange; auto zero off above 1 mA",
    "VOLT": "best voltage range for each curve; current autorange",
}


@dataclass(frozen=True, kw_only=True)
class Acquisition(Result):
    """One sweep that ran to its end, to compliance, or until the wiring was seen to be wrong.

    `verdict` is ``ok``, ``open``, ``short`` or ``reversed``; `end` is ``complete``, ``compliance`` or
    ``partial``. Unless the verdict is ``ok``, `file` lies where the fits do not look.
    """

    chip: str
    device: str
    file: Path
    verdict: str
    end: str
    readings: int
    simulated: bool
    notes: tuple[Remark, ...]
    temperature: float | None = None

    @property
    def trusted(self) -> bool:
        """Whether a transistor was in the socket, the right way round."""
        return self.verdict == "ok"

    @property
    def flags(self) -> tuple[Remark, ...]:
        """The notes that cast doubt on the sweep."""
        return tuple(note for note in self.notes if note.affects)

    def to_dict(self) -> dict[str, Any]:
        plain = {"file": str(self.file), "notes": list(self.notes)}
        return vars(self) | plain | {"trusted": self.trusted, "flags": list(self.flags)}

    def summary(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame([self.to_dict()]).drop(columns=["notes", "flags"]).set_index(["chip", "device"])

    def remarks(self) -> tuple[str, ...]:
        return self.notes


def acquire(
    instrument: SourceMeter,
    plan: Plan | BiasPlan,
    folder: StrPath,
    *,
    chip: str,
    device: str,
    gate: SourceMeter | Ask | None = None,
    body: SourceMeter | None = None,
    temperature: float | None = None,
    width: float | None = None,
    length: float | None = None,
    multiplier: int | None = None,
    bench: str | None = None,
    rear: bool = False,
    four_wire: bool = False,
    retake: bool = False,
    progress: Progress | None = None,
) -> Acquisition:
    """Measure the device in the socket into ``<folder>/<chip>/<device>.csv``.

    However it ends, every output is turned off and checked. After an error or a signal, the readings so far
    are in the file, which is marked partial, and a note on the exception names it.

    Parameters
    ----------
    instrument
        What `connect` gives, or another `SourceMeter`. It drives the drain.
    plan
        The currents or the voltages to force, and their limits.
    folder, chip, device
        Where the sweep is filed.
    gate, body
        The instruments on these terminals, for a plan that needs them. Left out, the gate's is the second channel
        of `instrument`. For a gate on a supply, give a function of a request and the volts wanted. It shows the
        request, waits for the person, and gives the volts that they read. No volts are wanted for a change of
        wiring.
    temperature, width, length, multiplier
        In kelvins and metres, for the fits. A sweep at another temperature is filed as a further take.
    bench
        A name for the instrument and its fixture. Left out, the fits go by the instrument's identity.
    rear
        Use the rear terminals.
    four_wire
        Sense the drain's voltage through separate leads.
    retake
        Add a further take of a device that is already measured in this way.
    progress
        Called with a label, the readings done and their total.

    Returns
    -------
    Acquisition
        The file, and the verdict on the wiring.

    Raises
    ------
    InputError
        Where a name cannot be filed, the device is already measured, or the instruments do not suit the plan.
    InstrumentError
        Where the instrument or the link fails. `OutputUnconfirmed`, a kind of it, means that the output may be on.

    Examples
    --------
    >>> from bayesgm import hardware
    >>> from bayesgm.hardware import simulator
    >>> with simulator.serve(simulator.simulated_instrument()) as server:
    ...     with hardware.connect(server.resource) as instrument:
    ...         plan = hardware.load_plan("ald1106")
    ...         done = hardware.acquire(instrument, plan, "data", chip="A", device="Q1")
    >>> done.verdict, done.simulated
    ('ok', True)
    """
    if temperature is not None and not 0 < temperature < 1000:
        raise InputError(f"The temperature is {temperature}. Give it in kelvin.")
    require_positive(width=width, length=length, multiplier=multiplier)
    conditions = Conditions(temperature=temperature, width=width, length=length, multiplier=multiplier)
    target = Target(chip=chip, device=device, conditions=conditions)
    gate = gate or (instrument.second_channel if GATE in plan.terminals else None)
    require_terminals(plan, [name for name, each in ((GATE, gate), (BODY, body)) if each])
    ask = partial(_asking, gate, instrument, plan) if callable(gate) else None
    instruments = _assigned(plan, {DRAIN: instrument, GATE: None if callable(gate) else gate, BODY: body})
    simulated = any(each.identity.simulated for each in instruments.values())
    if (earlier := finished_takes(folder, target, plan, simulated=simulated)) and not retake:
        raise already_measured(earlier[0])
    setup = partial(Setup, source=plan.source, nplc=plan.nplc, rear=rear)
    setups = {terminal: setup(compliance=plan.compliance_of(terminal)) for terminal in instruments}
    setups[DRAIN] = replace(
        setups[DRAIN], four_wire=four_wire, top_voltage=_top_voltage(plan, by_supply=bool(ask))
    )
    header = _header(instruments, plan, target, setups[DRAIN], folder, bench, simulated=simulated)
    take = max(takes(folder, chip, device).values(), default=0) + 1

    def report(done: int, total: int) -> None:
        if progress:
            progress(f"Measuring {target.label}", done, total)

    with interrupts.held():
        file = SweepFile(take_path(folder, chip, device, take), header, _sweep_kind(plan).COLUMNS)
        sweep = CurrentSweep(plan, file) if isinstance(plan, Plan) else BiasSweep(plan, file, ask)
        ending = None
        try:
            with sourcing(instruments, setups, sweep.keep_late) as outputs:
                _swap_simulated_part(outputs[DRAIN], target, take)
                ending = sweep.run(outputs, report)
        except BaseException as error:
            _close_after(error, sweep, file, ending)
            raise
        file.close(ending.line)
        rejected = ending.verdict if ending.verdict and ending.verdict.certain else None
        path = set_aside(file.path, rejected.name) if rejected else file.path
    return Acquisition(
        chip=chip,
        device=device,
        file=path,
        verdict=rejected.name if rejected else "ok",
        end=ending.line.split(",")[0],
        readings=file.rows,
        simulated=simulated,
        notes=(Remark(rejected.advice, Kind.WIRING),) if rejected else _notes(ending, path),
        temperature=temperature,
    )


def already_measured(path: Path) -> InputError:
    return InputError(
        f"{path} exists, and a measurement is never overwritten. Use another name, or --retake to add a "
        "further take."
    )


def require_terminals(plan: Plan | BiasPlan, given: Collection[str]) -> None:
    """Refuse a plan for which one instrument is missing, or one would be left connected and unused."""
    for terminal in (GATE, BODY):
        if terminal in plan.terminals and terminal not in given:
            by_supply = ", or write manual there for a supply that you set" * (terminal == GATE)
            raise InputError(
                f"{plan.name} needs an instrument on the {terminal}. Give it with --{terminal}{by_supply}."
            )
        if terminal in given and terminal not in plan.terminals:
            tied = "drain" if terminal == GATE else "source"
            raise InputError(
                f"{plan.name} uses no instrument on the {terminal}. Wire the {terminal} to the {tied} and leave "
                f"out --{terminal}, or choose another plan."
            )


def _assigned(plan: Plan | BiasPlan, offered: Mapping[str, SourceMeter | None]) -> dict[str, SourceMeter]:
    instruments = {terminal: each for terminal, each in offered.items() if each is not None}
    if len(set(map(id, instruments.values()))) < len(instruments):
        raise InputError("One instrument is given for two terminals. Each needs its own.")
    if isinstance(plan, Plan):
        plan.require_resolved_by(instruments[DRAIN].identity.model)
    return instruments


def _sweep_kind(plan: Plan | BiasPlan) -> type[CurrentSweep] | type[BiasSweep]:
    return CurrentSweep if isinstance(plan, Plan) else BiasSweep


def _swap_simulated_part(instrument: SourceMeter, target: Target, take: int) -> None:
    """Have our simulator put the named device in its socket, as a person would on the bench."""
    if isinstance(instrument, Keithley) and instrument.identity.simulated:
        heat = [f"{kelvins:g}"] if (kelvins := target.conditions.temperature) else []
        instrument.tell_simulator("swap", name_key(target.chip), name_key(target.device), take, *heat)


def _asking(
    ask: Ask, drain: SourceMeter, plan: Plan | BiasPlan, request: str, volts: float | None
) -> float | None:
    with interrupts.interruptible():
        stated = ask(request, volts)
    if isinstance(drain, Keithley) and drain.identity.simulated and isinstance(plan, BiasPlan):
        drain.tell_simulator("gate", *([] if volts is None else [plan.checked_gate(stated)]))
    return stated


def _top_voltage(plan: Plan | BiasPlan, *, by_supply: bool) -> float | None:
    """The most that the drain is given."""
    if isinstance(plan, Plan):
        return None
    return max(
        curve.reach(DRAIN)
        for curve in (by_hand(plan.planned_curves()) if by_supply else plan.planned_curves())
    )


def _close_after(
    error: BaseException, sweep: CurrentSweep | BiasSweep, file: SweepFile, ending: Ending | None
) -> None:
    if isinstance(error, KeyboardInterrupt):
        reason = f"stopped by {str(error) or 'Ctrl-C'}"
    elif isinstance(error, OutputUnconfirmed):
        reason = "the link was lost and the output could not be confirmed off"
    else:
        reason = error.message if isinstance(error, InstrumentError) else type(error).__name__
    try:
        try:
            sweep.finish()
        finally:
            file.close(ending.line if ending else f"partial, {reason}")
    except BayesgmError as failure:
        # The first error matters more: it may say that the output is on.
        error.add_note(failure.message)
    if file.rows:
        kept = "The sweep had ended" if ending else "It is marked partial"
        error.add_note(f"{file.path} holds the {counted(file.rows, 'reading')} taken. {kept}.")


def _notes(ending: Ending, path: Path) -> tuple[Remark, ...]:
    notes = (
        ending.verdict and Remark(f"It may be {ending.verdict.name}: {ending.verdict.advice}", Kind.WIRING),
        Remark(ending.stop, Kind.COMPLIANCE) if ending.stop else None,
        *(Remark(doubt, Kind.WIRING) for doubt in ending.doubts),
        same_as_last(path),
    )
    return tuple(note for note in notes if note)


def _header(
    instruments: Mapping[str, SourceMeter],
    plan: Plan | BiasPlan,
    target: Target,
    setup: Setup,
    folder: StrPath,
    bench: str | None,
    *,
    simulated: bool,
) -> dict[str, str]:
    leakage, stated = recorded_leakage(folder, simulated=simulated), target.conditions
    # The fits subtract V_GS / R, which is the leakage only where the gate is wired to the drain.
    resistance = leakage.resistance if leakage and GATE not in plan.terminals else None
    meter = instruments[DRAIN].identity.model.lowest_current_range
    sensing = "four-wire" if setup.four_wire else "two-wire"
    header: dict[str, str | float | None] = {
        FORMAT_KEY: _sweep_kind(plan).FORMAT,
        "forced": "current" if plan.source == "CURR" else "voltage",
        "simulated": str(simulated).lower(),
        "temperature_K": stated.temperature,
        "width_m": stated.width,
        "length_m": stated.length,
        "multiplier": stated.multiplier,
        "leakage_ohm": resistance.median if resistance else None,
        "meter_offset_A": meter.measure_offset if plan.source == "VOLT" else None,
        "bench": bench,
        "instrument": instruments[DRAIN].identity.text,
        **{f"{name}_instrument": each.identity.text for name, each in instruments.items() if name != DRAIN},
        **({f"{GATE}_instrument": "set by hand"} if GATE in set(plan.terminals) - set(instruments) else {}),
        "software": f"bayesgm {__version__}",
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "plan": Path(plan.name).name,
        "curves": fingerprint(plan),
        "type": polarity_label(plan),
        "part": plan.part,
        f"compliance_{UNITS[setup.limited]}": plan.compliance,
        "nplc": plan.nplc,
        **({"capacitance_F": plan.capacitance} if isinstance(plan, Plan) else {"delay_s": plan.delay}),
        "terminals": "rear" if setup.rear else "front",
        "settings": f"{sensing}; filter off; {_RANGING[plan.source]}",
        "chip": target.chip,
        "device": target.device,
    }
    return {key: v if isinstance(v, str) else f"{v:.6g}" for key, v in header.items() if v is not None}
