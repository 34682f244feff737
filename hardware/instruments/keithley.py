"""What the drivers of Keithley's instruments share, whatever their dialect."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress

from bayesgm.support import interrupts
from bayesgm.support.errors import BayesgmError
from bayesgm.support.units import format_quantity

from .dialogue import ATTEMPTS, Dialogue, told
from .link import NoReply, SpoiledReply
from .protocol import Identity, InstrumentError, OutputUnconfirmed, Reading, Setup, SourceMeter
from .specs import OVERFLOW, UNITS, SourceStatus, conversion_time

# Autoranging repeats a reading for each of its steps.
_REPEATED_READINGS = 4


class Keithley(SourceMeter):
    """A channel of an identified instrument. A dialect supplies its commands, and decodes its replies."""

    # What turns the output on, the lines that stop everything and turn it off, and the query of its state.
    _on_command: str
    _off_commands: tuple[str, ...]
    _output_query: str

    def __init__(self, talk: Dialogue, identity: Identity) -> None:
        self.talk, self.identity, self.resource = talk, identity, talk.resource
        self.may_be_on = False
        self._configured: Setup | None = None
        self._level = self._delay = 0.0
        self._last_time: float | None = None
        self._full_scale: float | None = None
        self._awaited: tuple[float, ...] = ()

    @property
    @abstractmethod
    def _read_query(self) -> str:
        """The query that measures."""

    @abstractmethod
    def interlock(self) -> bool:
        """Whether the instrument is set to obey its interlock."""

    @abstractmethod
    def tell_simulator(self, name: str, *values: object) -> None:
        """Have our simulator do what a person would do on the bench."""

    @abstractmethod
    def _reset(self, interlock: bool) -> bool:
        """Reset, which clears the interlock, and restore that in the same line. Gives whether it came back."""

    @abstractmethod
    def _setup_commands(self, setup: Setup) -> list[str]:
        """What turns the state after a reset into this one."""

    @abstractmethod
    def _level_command(self, level: float) -> str: ...

    @abstractmethod
    def _range_command(self, full_scale: float) -> str: ...

    @abstractmethod
    def _source_and_limit(self, setup: Setup) -> tuple[str, str]:
        """The function that the instrument says it forces, and its limit on the one that `setup` limits."""

    @abstractmethod
    def _stepping_commands(self) -> list[str]:
        """What prepares for single readings with the output left on."""

    @abstractmethod
    def _fetch_again(self) -> str:
        """The last readings once more, without measuring."""

    @abstractmethod
    def _decode(self, reply: str, levels: Sequence[float]) -> tuple[list[Reading], bool]:
        """The sound readings in a reply, and whether nothing in it is damaged."""

    @abstractmethod
    def _wrong_status(self, reading: Reading) -> str | None:
        """What a reading's status shows to be wrong, if anything."""

    @property
    def setup(self) -> Setup:
        if self._configured is None:
            raise BayesgmError("The output stays off until configure() has set the compliance.")
        return self._configured

    def configure(self, setup: Setup) -> None:
        self._configured = None
        self.talk.unreported.clear()
        if not self._reset(self.interlock()):
            raise InstrumentError(
                f"{self.resource}: its interlock did not come back on after the reset, so the output stays off. "
                "Turn output enable on again on the front panel."
            )
        self.talk.send(*self._setup_commands(setup))
        self._confirm_limit(setup)
        self._configured, self._full_scale, self._last_time = setup, None, None

    def apply(self, level: float, full_scale: float) -> None:
        if not self.may_be_on:
            self.talk.send(*self._stepping_commands())
            self._delay = 0.0
        if not self.may_be_on or full_scale != self._full_scale:
            self._select_range(full_scale)
        self.talk.send(self._level_command(level))
        self._level = level
        # It is turned on only once, so an output that a person has turned off stays off.
        if not self.may_be_on:
            self.may_be_on = True
            self.talk.send(self._on_command)

    def read(self) -> Reading:
        seconds = self._delay + conversion_time(self.setup.nplc, auto_zero=True)
        return self._measure(self._read_query, (self._level,), seconds)[0]

    def turn_off(self) -> None:
        link, self.may_be_on = self.talk.link, False
        with interrupts.held():
            for attempt in range(ATTEMPTS):
                try:
                    if attempt == ATTEMPTS - 1:
                        link.reopen()
                    if lost := attempt or not self.talk.in_step:
                        link.clear()
                    for command in self._off_commands:
                        link.write(command)
                    if lost:
                        self.talk.find_place()
                    if self._is_off(state := self.talk.ask(self._output_query, stoppable=False)):
                        return
                    problem = f"{self.resource}: the reply to {self._output_query} was {state[:40]!r}."
                except InstrumentError as error:
                    problem = error.message
            raise OutputUnconfirmed(
                "THE OUTPUT MAY STILL BE ON. Turn it off with the instrument's ON/OFF key before you touch "
                f"the fixture.\n{problem}"
            )

    def late_readings(self) -> list[Reading]:
        levels, self._awaited = self._awaited, ()
        self.talk.link.end_line()
        replies = (self._decode(line, levels)[0] for line in self.talk.link.heard if levels)
        return [reading for reading in max(replies, key=len, default=[]) if not self._wrong_status(reading)]

    def explain(self, error: InstrumentError) -> InstrumentError:
        if not isinstance(error, SpoiledReply):
            return error
        with suppress(InstrumentError):
            self.talk.find_place()
        errors, self.talk.unreported = self.talk.unreported, []
        return InstrumentError(f"{self.resource} stopped, and reports {told(errors)}") if errors else error

    def release(self) -> None:
        """Put back what the user had set, before the connection closes."""

    def _is_off(self, reply: str) -> bool:
        return reply == "0"

    def _select_range(self, full_scale: float) -> None:
        self.talk.send(self._range_command(full_scale))
        # A change of range can alter the limit, with no more than a warning.
        self._confirm_limit(self.setup)
        self._full_scale = full_scale

    def _confirm_limit(self, setup: Setup) -> None:
        source, limit = self._source_and_limit(setup)
        with suppress(ValueError):
            if source == setup.source and math.isclose(float(limit), setup.compliance, rel_tol=1e-3):
                return
        raise InstrumentError(
            f"{self.resource}: the compliance reads back as {limit[:20]!a} sourcing {source[:20]!a}, not "
            f"{setup.compliance:g} sourcing {setup.source}, so nothing more is applied. Restart the instrument."
        )

    def _measure(self, query: str, levels: tuple[float, ...], seconds_each: float) -> list[Reading]:
        """One checked reading for each level. After a failure, `late_readings` gives those that did come."""
        self.talk.link.heard.clear()
        self._awaited = levels
        try:
            reply = self.talk.ask(query, seconds=(1.2 * len(levels) + _REPEATED_READINGS) * seconds_each)
        except NoReply:
            # Where nothing came, a person or the interlock may have stopped it, and old readings may be stored.
            if not (reply := self.talk.link.end_line()):
                raise
        readings, sound = self._decode(reply, levels)
        for _ in range(ATTEMPTS - 1):
            if sound and self.talk.in_step:
                break
            self.talk.find_place()
            if self.talk.unreported:
                # The query itself may have been refused, and then the stored readings are older ones.
                raise self.talk.garbled(query, reply)
            readings, sound = self._decode(reply := self._fetch_again(), levels)
            if readings and readings[-1].time == self._last_time:
                self._awaited = ()
                raise self.talk.garbled(query, "an earlier reading")
        if not sound:
            raise self.talk.garbled(query, reply)
        if doubt := next(filter(None, map(self._doubt, readings)), None):
            raise SpoiledReply(f"{self.resource} {doubt}")
        if len(readings) < len(levels):
            raise SpoiledReply(
                f"{self.resource} stopped measuring after {len(readings)} of {len(levels)} readings. The LOCAL and "
                "ON/OFF keys, the interlock and overheating do that. Check these, and run the command again."
            )
        self._awaited, self._last_time = (), readings[-1].time
        return readings

    def _doubt(self, reading: Reading) -> str | None:
        """Why a reading shows the instrument to be doing something else than it was told."""
        if wrong := self._wrong_status(reading):
            return wrong
        source = self.setup.source
        found, unit = reading.measured(source), UNITS[source]
        used = self.identity.model.range_for(source, self._full_scale or reading.level)
        # Several times the specified accuracy. A forced current may still be charging the cable.
        allowed = 5 * (used.source_offset + used.source_gain * abs(reading.level))
        allowed += (0.02 * abs(reading.level) + 0.01 * used.size) * (source == "CURR")
        if reading.in_compliance or not abs(found - reading.level) > allowed:
            return None
        return (
            f"read {format_quantity(found, unit)} where {format_quantity(reading.level, unit)} was set. "
            "Keep off its front panel during a sweep. If this happens again, run bayesgm check-bench."
        )


def wrong_source_status(reading: Reading, setup: Setup) -> str | None:
    """What a status of the kind `SourceStatus` shows to be wrong, if anything."""
    if reading.status & SourceStatus.OVER_TEMPERATURE:
        return "is overheated. Clear its vents, and let it cool."
    if not reading.status & SourceStatus.OUTPUT_ON:
        return "has turned its output off. Keep off the ON/OFF key, and keep the fixture's lid closed."
    if bool(reading.status & SourceStatus.FOUR_WIRE) != setup.four_wire:
        return "has changed its sensing. Keep off its front panel during a sweep."
    return None


def as_measured(text: str) -> float:
    """A value of a reply, with NaN in place of the marks for an overflow or no value."""
    return math.nan if abs(value := float(text)) >= OVERFLOW else value
