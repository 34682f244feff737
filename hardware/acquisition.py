"""Measuring one device into a data folder."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesgm.errors import BayesgmError, InputError
from bayesgm.files import StrPath, unwritable
from bayesgm.remarks import Kind, Remark
from bayesgm.results import Result
from bayesgm.units import counted, format_quantity
from bayesgm.version import __version__

from .instruments import interrupts
from .instruments.keithley2400 import Keithley2400, OutputUnconfirmed, Setup
from .instruments.link import InstrumentError
from .leakage_record import Leakage, recorded_leakage
from .names import check_name, set_aside, take_path, takes
from .plans import Plan
from .schedule import schedule
from .sweep_file import SweepFile, is_partial
from .wiring import Verdict, judge

if TYPE_CHECKING:
    import pandas as pd

Progress = Callable[[str, int, int], None]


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

    @property
    def trusted(self) -> bool:
        """Whether a transistor was in the socket, the right way round."""
        return self.verdict == "ok"

    @property
    def flags(self) -> tuple[Remark, ...]:
        """The notes that cast doubt on the sweep."""
        return tuple(note for note in self.notes if note.affects)

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {
            "file": str(self.file),
            "notes": list(self.notes),
            "trusted": self.trusted,
            "flags": list(self.flags),
        }

    def summary(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame([self.to_dict()]).drop(columns=["notes", "flags"]).set_index(["chip", "device"])

    def remarks(self) -> tuple[str, ...]:
        return self.notes


def finished_take(folder: StrPath, chip: str, device: str) -> Path | None:
    """A file that already holds a whole measurement of the device."""
    return next((path for path in takes(folder, chip, device) if not is_partial(path)), None)


def check_target(folder: StrPath, chip: str, device: str, *, retake: bool) -> None:
    """Refuse names that cannot be filed, and a device that is already measured."""
    check_name(chip, "chip")
    check_name(device, "device")
    if not retake and (earlier := finished_take(folder, chip, device)):
        raise InputError(
            f"{earlier} exists, and a measurement is never overwritten. "
            "Use another name, or --retake to add a further take."
        )


def acquire(
    instrument: Keithley2400,
    plan: Plan,
    folder: StrPath,
    *,
    chip: str,
    device: str,
    temperature: float | None = None,
    rear: bool = False,
    retake: bool = False,
    progress: Progress | None = None,
) -> Acquisition:
    """Measure the device in the socket into ``<folder>/<chip>/<device>.csv``.

    However it ends, the output is turned off and checked. After an error or a signal, the readings so far
    are in the file, which is marked partial, and a note on the exception names it.

    Parameters
    ----------
    instrument
        What `connect` gives.
    plan
        The currents to force, and their limits.
    folder, chip, device
        Where the sweep is filed.
    temperature
        In kelvin, for the record.
    rear
        Use the rear terminals.
    retake
        Add a further take of a device that is already measured.
    progress
        Called with a label, the readings done and their total.

    Returns
    -------
    Acquisition
        The file, and the verdict on the wiring.

    Raises
    ------
    InputError
        Where a name cannot be filed, or the device is already measured.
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
    check_target(folder, chip, device, retake=retake)
    simulated = instrument.identity.simulated
    leakage = recorded_leakage(folder, simulated=simulated)
    take = max(takes(folder, chip, device).values(), default=0) + 1
    header = _header(instrument, plan, leakage, temperature, rear) | {"chip": chip, "device": device}
    with interrupts.held():
        file = SweepFile(take_path(folder, chip, device, take), header)
        end = None
        try:
            with instrument.sourcing(
                Setup(source="CURR", compliance=plan.compliance, nplc=plan.nplc, rear=rear)
            ):
                instrument.swap_simulated_part(chip, device, take)
                end, verdict, stopped_at = _sweep(instrument, plan, file, f"{chip}/{device}", progress)
        except BaseException as error:
            if file.readings:
                kept = "The sweep had ended" if end else "It is marked partial"
                error.add_note(
                    f"{file.path} holds the {counted(len(file.readings), 'reading')} taken. {kept}."
                )
            _close_after(error, file, end)
            raise
        file.close(end)
        path, name = file.path, "ok"
        if verdict and verdict.certain:
            path, name = _reject(file.path, verdict), verdict.name
    notes = _notes(plan, verdict, stopped_at)
    return Acquisition(
        chip=chip,
        device=device,
        file=path,
        verdict=name,
        end=end.split(",")[0],
        readings=len(file.readings),
        simulated=simulated,
        notes=notes,
    )


def _sweep(
    instrument: Keithley2400, plan: Plan, file: SweepFile, label: str, progress: Progress | None
) -> tuple[str, Verdict | None, float | None]:
    """Run the lists. Give the file's end line, the verdict, and the current that met compliance."""
    batches = schedule(plan)
    total = sum(len(batch.levels) for batch in batches)
    verdict = None
    for batch in batches:
        if progress:
            progress(f"Measuring {label}", len(file.readings), total)
        if (stopped_at := instrument.run(batch, file.append)) is not None:
            return "compliance", judge(plan, file.readings, stopped_at), stopped_at
        verdict = judge(plan, file.readings)
        if verdict and verdict.certain:
            return f"partial, {verdict.name}", verdict, None
    return "complete", verdict, None


def _close_after(error: BaseException, file: SweepFile, end: str | None) -> None:
    if isinstance(error, KeyboardInterrupt):
        reason = f"stopped by {str(error) or 'Ctrl-C'}"
    elif isinstance(error, OutputUnconfirmed):
        reason = "the link was lost and the output could not be confirmed off"
    else:
        reason = error.message if isinstance(error, InstrumentError) else type(error).__name__
    try:
        file.close(end or f"partial, {reason}")
    except BayesgmError as failure:
        # The first error matters more: it may say that the output is on.
        error.add_note(failure.message)


def _reject(path: Path, verdict: Verdict) -> Path:
    try:
        return set_aside(path, verdict.name)
    except OSError as error:
        raise unwritable(path, error) from error


def _notes(plan: Plan, verdict: Verdict | None, stopped_at: float | None) -> tuple[Remark, ...]:
    notes = []
    if verdict:
        text = verdict.advice if verdict.certain else f"It may be {verdict.name}: {verdict.advice}"
        notes.append(Remark(text, Kind.WIRING))
    if stopped_at is not None and not (verdict and verdict.certain):
        notes.append(
            Remark(
                f"The sweep stopped at {format_quantity(abs(stopped_at), 'A')}, at {plan.compliance:g} V.",
                Kind.COMPLIANCE,
            )
        )
    return tuple(notes)


def _header(
    instrument: Keithley2400, plan: Plan, leakage: Leakage | None, temperature: float | None, rear: bool
) -> dict[str, str]:
    if temperature is not None and not 0 < temperature < 1000:
        raise InputError(f"The temperature is {temperature}. Give it in kelvin.")
    header = {
        "forced": "current",
        "simulated": str(instrument.identity.simulated).lower(),
        "temperature_K": temperature and f"{temperature:.6g}",
        "leakage_ohm": leakage and leakage.resistance and f"{leakage.resistance.median:.6g}",
        "instrument": instrument.identity.text,
        "software": f"bayesgm {__version__}",
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "plan": Path(plan.name).name,
        "part": plan.part,
        "compliance_V": f"{plan.compliance:g}",
        "nplc": f"{plan.nplc:g}",
        "capacitance_F": f"{plan.capacitance:g}",
        "terminals": "rear" if rear else "front",
        "settings": "two-wire; filter off; best current range; voltage autorange; auto zero off above 1 mA",
    }
    return {key: value for key, value in header.items() if isinstance(value, str)}
