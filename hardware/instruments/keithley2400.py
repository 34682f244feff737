"""The driver for the Keithley 2400, 2400-LV and 2401."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from bayesgm.errors import BayesgmError
from bayesgm.units import format_quantity

from ..names import name_key
from ..schedule import Batch
from . import interrupts
from .dialogue import ATTEMPTS, Dialogue
from .link import Connection, InstrumentError, Link
from .replies import Reading, decode
from .specs import Function, Status

# Autoranging the voltmeter repeats a reading for each of its steps.
_REPEATED_READINGS = 4


class OutputUnconfirmed(InstrumentError):
    """The output could not be confirmed to be off."""


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What is sourced, the limit on the other quantity, and where."""

    source: Function
    compliance: float
    nplc: float
    rear: bool = False

    @property
    def limited(self) -> Function:
        return "VOLT" if self.source == "CURR" else "CURR"

    def commands(self) -> list[str]:
        """What turns the state after ``*RST`` into this one."""
        return [
            f":ROUT:TERM {'REAR' if self.rear else 'FRON'}",
            f":SOUR:FUNC {self.source}",
            f":SENS:{self.limited}:PROT {self.compliance:.6E}",
            ':SENS:FUNC "VOLT","CURR"',
            f":SENS:{self.limited}:RANG:AUTO ON",
            f":SENS:{self.limited}:NPLC {self.nplc:g}",
            ":FORM:ELEM VOLT,CURR,TIME,STAT",
            f":SOUR:{self.source}:MODE LIST",
            ":SOUR:SWE:RANG FIX",
            ":SOUR:SWE:CAB LATE",
            # The instrument turns itself off after each list, even if this computer has died by then.
            ":SOUR:CLE:AUTO ON",
            ":SOUR:CLE:AUTO:MODE TCO",
            ":SYST:TIME:RES",
        ]


class Keithley2400:
    """An identified instrument whose output is off, except inside `sourcing`."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.resource = link.connection.resource
        self._setup: Setup | None = None
        self._talk = Dialogue(link)
        self.identity = self._talk.identify()
        self.turn_off()

    @contextmanager
    def sourcing(self, setup: Setup) -> Iterator[None]:
        """Set the instrument up from any state. However the block ends, the output is then checked off."""
        with interrupts.held():
            try:
                self._configure(setup)
                yield
            except BaseException as error:
                self.turn_off()
                error.add_note("The output is off.")
                raise
            else:
                self.turn_off()
            finally:
                self._setup = None

    def run(self, batch: Batch, keep: Callable[[list[Reading]], None]) -> float | None:
        """Run one list and hand `keep` its readings, even if it then fails.

        Returns the level at which the list met compliance, if it did.
        """
        if self._setup is None:
            raise BayesgmError("A list can run only inside sourcing(), which sets the compliance first.")
        source = self._setup.source
        self._talk.send(
            # A pulse skips the two auto-zero conversions, which would double its length.
            *((":SYST:AZER ONCE", ":SYST:AZER OFF") if batch.hot else (":SYST:AZER ON",)),
            f":SOUR:{source}:RANG {batch.source_range:g}",
            f":SOUR:DEL {batch.delay:g}",
            f":TRIG:COUN {len(batch.levels)}",
            f":SOUR:LIST:{source} {','.join(f'{level:.6E}' for level in batch.levels)}",
        )
        if (length := self._talk.ask(f":SOUR:LIST:{source}:POIN?")).lstrip("+") != str(len(batch.levels)):
            raise InstrumentError(
                f"{self.resource} holds a list of {length[:20]!a} points, not {len(batch.levels)}. "
                "Check the cable, or lower the baud rate."
            )
        self._talk.send(":OUTP ON")
        seconds = 1.2 * batch.seconds + _REPEATED_READINGS * batch.seconds_per_reading
        try:
            reply = self._talk.ask(":READ?", seconds=seconds)
        except BaseException:
            self._rescue(batch, keep)
            raise
        readings, whole = decode(reply, batch.levels)
        keep(readings)
        if not whole:
            raise self._talk.garbled(":READ?", reply)
        for reading in readings:
            if reading.in_compliance:
                return reading.level
            self._check(reading, batch, source)
        if len(readings) < len(batch.levels):
            # The manual does not say whether the reading that ends a list is sent.
            return batch.levels[len(readings)]
        # A simulated part does not warm up.
        if not self.identity.simulated:
            with interrupts.interruptible():
                time.sleep(batch.rest)
        return None

    def turn_off(self) -> None:
        """Stop whatever runs, turn the output off and confirm it, or raise `OutputUnconfirmed`."""
        with interrupts.held():
            for attempt in range(ATTEMPTS):
                try:
                    if attempt == ATTEMPTS - 1:
                        self.link.reopen()
                    if lost := attempt or not self._talk.in_step:
                        self.link.clear()
                    self.link.write(":ABOR")
                    self.link.write(":OUTP OFF")
                    if lost:
                        self._talk.find_place()
                    if (state := self._talk.ask(":OUTP?", stoppable=False)) == "0":
                        return
                    problem = f"{self.resource}: the reply to :OUTP? was {state[:40]!r}."
                except InstrumentError as error:
                    problem = error.message
            raise OutputUnconfirmed(
                "THE OUTPUT MAY STILL BE ON. Turn it off with the instrument's ON/OFF key before you touch "
                f"the fixture.\n{problem}"
            )

    def swap_simulated_part(self, chip: str, device: str, take: int) -> None:
        """Have the simulator put the named device in its socket, as a person would on the bench."""
        if self.identity.simulated:
            self._talk.send(f":SIM:SWAP {name_key(chip)},{name_key(device)},{take}")

    def _rescue(self, batch: Batch, keep: Callable[[list[Reading]], None]) -> None:
        """Turn off first, then keep what came of a reply that was late or broke off."""
        # Leaving `sourcing` tries again, and reports a failure.
        with suppress(InstrumentError):
            self.turn_off()
        self.link.end_line()
        keep(max((decode(line, batch.levels)[0] for line in self.link.heard), key=len, default=[]))

    def _configure(self, setup: Setup) -> None:
        # *RST does not stop the buffer from storing, and storing forbids some settings.
        for line in ("*RST", ":TRAC:FEED:CONT NEV", "*CLS"):
            self.link.write(line)
        self._talk.send(*setup.commands())
        source, limit = self._talk.ask(":SOUR:FUNC?"), self._talk.ask(f":SENS:{setup.limited}:PROT?")
        with suppress(ValueError):
            if source == setup.source and math.isclose(float(limit), setup.compliance, rel_tol=1e-3):
                self._setup = setup
                return
        raise InstrumentError(
            f"{self.resource}: the compliance reads back as {limit[:20]!r} sourcing {source[:20]!r}, not "
            f"{setup.compliance:g} sourcing {setup.source}, so the output stays off. Restart the instrument."
        )

    def _check(self, reading: Reading, batch: Batch, source: Function) -> None:
        """Refuse a reading that shows the instrument to be doing something else than it was told."""
        wanted = Status.MEASURING_VOLT | Status.MEASURING_CURR | Status[f"SOURCING_{source}"]
        found, unit = (reading.current, "A") if source == "CURR" else (reading.voltage, "V")
        # Many times the specified accuracy.
        astray = abs(found - reading.level) > 0.02 * abs(reading.level) + 0.01 * batch.source_range
        if astray or reading.status & wanted != wanted:
            raise InstrumentError(
                f"{self.resource} read {format_quantity(found, unit)} with status {reading.status} where "
                f"{format_quantity(reading.level, unit)} was set. Keep off its front panel during a sweep; "
                "if this happens again, have it calibrated."
            )


@contextmanager
def connect(connection: Connection | str) -> Iterator[Keithley2400]:
    """Open an instrument, identify it, and turn its output off.

    Parameters
    ----------
    connection
        A VISA name, or a `Connection` with further settings.

    Returns
    -------
    context manager
        It gives the instrument, and closes the link at the end.

    Raises
    ------
    InstrumentError
        Where nothing answers, or what answers is not a supported instrument.

    Examples
    --------
    >>> from bayesgm import hardware
    >>> from bayesgm.hardware import simulator
    >>> with simulator.serve(simulator.simulated_instrument()) as server:
    ...     with hardware.connect(server.resource) as instrument:
    ...         print(instrument.identity.simulated)
    True
    """
    link = Link(Connection(connection) if isinstance(connection, str) else connection)
    try:
        yield Keithley2400(link)
    finally:
        link.close()
