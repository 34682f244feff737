"""The driver for the Keithley 2450 in its own SCPI."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

from .keithley import as_measured, wrong_source_status
from .protocol import Batch, InstrumentError, Keep, Reading, Setup
from .scpi import ScpiKeithley
from .specs import SourceStatus

_ELEMENTS = '"defbuffer1", SOUR, READ, SOURSTAT, REL'
# Values have no fixed width. The time comes last, so a reply that breaks off can only shorten that.
_READING = re.compile(r",\s*".join([r"([-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)"] * 4))
_PROTECTION = ":SOUR:VOLT:PROT"
# Volts. No plan needs a higher step.
_PROTECTION_STEPS = (2, 5, 10, 20, 40)
# With sense leads, the output lies above the part's voltage by the drop in the leads.
_FOR_THE_LEADS = 1.02
_REBOUND = ":SENS:CURR:RANG:AUTO:REB"


class Keithley2450(ScpiKeithley):
    """Takes one reading at a time, since the manual leaves open how the instrument's own sweeps end."""

    # Only later firmware has this setting.
    _interlock_headers = (":OUTP:INT:STAT",)
    _read_query = f":READ? {_ELEMENTS}"
    _users_protection: float | None = None
    _protection = math.inf
    # Whether the meter leaves a low range between readings, on which it would clamp the source.
    _rebounds = False
    _level_is_new = False

    def configure(self, setup: Setup) -> None:
        if self._users_protection is None:
            self._users_protection = self._protection = self._read_protection()
        volts = _FOR_THE_LEADS * (setup.compliance if setup.source == "CURR" else setup.top_voltage or 0.0)
        if volts > _FOR_THE_LEADS * self._users_protection:
            raise InstrumentError(
                f"{self.resource}: its overvoltage protection is set to {self._users_protection:g} V, below the "
                f"{volts / _FOR_THE_LEADS:g} V that may be needed. Raise it in the source settings, or lower "
                "the plan's voltages."
            )
        # With a loose sense lead, the output rises until something stops it.
        fitting = (
            step for step in _PROTECTION_STEPS if setup.four_wire and step > (volts or _PROTECTION_STEPS[-2])
        )
        self._protection = min(next(fitting, math.inf), self._users_protection)
        self._rebounds = setup.source == "VOLT" and self.talk.ask_if_known(f"{_REBOUND}?") is not None
        super().configure(setup)
        if self._read_protection() != self._protection:
            self._configured = None
            raise InstrumentError(
                f"{self.resource}: its overvoltage protection does not read back as set, so the output stays off. "
                "Restart the instrument."
            )

    def release(self) -> None:
        if self._users_protection not in (None, self._protection) and self.talk.in_step:
            with suppress(InstrumentError):
                self.talk.send(_protection_command(self._users_protection))

    def apply(self, level: float, full_scale: float) -> None:
        self._level_is_new |= not self.may_be_on or level != self._level
        super().apply(level, full_scale)

    def read_after(self, seconds: float) -> Reading:
        model, is_new, self._level_is_new = self.identity.model, self._level_is_new, False
        # Only the instrument's own delay is repeated after a change of range, and it follows only a new level.
        seconds = max(seconds, model.lowest_current_range.settling)
        if is_new:
            if seconds != self._delay:
                self.talk.send(f":SOUR:{self.setup.source}:DEL {seconds:g}")
                self._delay = seconds
            return self.read()
        self._settle(seconds)
        reading = self.read()
        if self._rebounds and not model.range_for("CURR", reading.current).settling:
            return reading
        # That reading has found the range, and has freed the source from the last one.
        self._settle(seconds)
        return self.read()

    def run(self, batch: Batch, keep: Keep) -> None:
        source, zeroing = self.setup.source, f":SENS:{self.setup.limited}:AZER"
        self.talk.send(
            *((":SENS:AZER:ONCE", f"{zeroing} OFF") if batch.hot else (f"{zeroing} ON",)),
            f":SOUR:{source}:DEL {batch.delay:g}",
        )
        self._select_range(batch.source_range)
        for level in batch.levels:
            # All in one line, so the instrument turns itself off even if this computer has died by then.
            pulse = f":SOUR:{source} {level:.6E};:OUTP ON;{self._read_query};:OUTP OFF"
            self.may_be_on = True
            readings = self._measure(pulse, (level,), batch.seconds_per_reading)
            self.may_be_on = False
            keep(readings)

    def _settle(self, seconds: float) -> None:
        self.wait(seconds)
        if self.identity.simulated:
            self.tell_simulator("wait", seconds)

    def _reset(self, interlock: bool) -> bool:
        """The reset clears the protection too, so that is set again at once."""
        restored = super()._reset(interlock)
        self.talk.send(_protection_command(self._protection))
        return restored

    def _read_protection(self) -> float:
        reply = self.talk.ask(f"{_PROTECTION}?")
        if not (match := re.fullmatch(r"NONE|(?:PROT)?(\d+)", reply)):
            raise self.talk.garbled(f"{_PROTECTION}?", reply)
        return float(match[1] or math.inf)

    def _setup_commands(self, setup: Setup) -> list[str]:
        sense = f":SENS:{setup.limited}"
        return [
            f":ROUT:TERM {'REAR' if setup.rear else 'FRON'}",
            f":SOUR:FUNC {setup.source}",
            f':SENS:FUNC "{setup.limited}"',
            f"{sense}:RANG:AUTO ON",
            *[f"{_REBOUND} ON"] * self._rebounds,
            f"{sense}:NPLC {setup.nplc:g}",
            f"{sense}:RSEN {'ON' if setup.four_wire else 'OFF'}",
            f":SOUR:{setup.source}:READ:BACK ON",
            ":SENS:COUN 1",
            ":FORM:ASC:PREC 7",
            ":TRAC:CLE",
            f"{self._limit_header(setup)} {setup.compliance:.6E}",
        ]

    def _limit_header(self, setup: Setup) -> str:
        return ":SOUR:CURR:VLIM" if setup.source == "CURR" else ":SOUR:VOLT:ILIM"

    def _stepping_commands(self) -> list[str]:
        return [f":SOUR:{self.setup.source}:DEL 0", f":SENS:{self.setup.limited}:AZER ON"]

    def _fetch_again(self) -> str:
        query = ':TRAC:ACT? "defbuffer1"'
        if not ((last := self.talk.ask(query)).isascii() and last.isdecimal()):
            raise self.talk.garbled(query, last)
        return self.talk.ask(f":TRAC:DATA? {last}, {last}, {_ELEMENTS}")

    def _decode(self, reply: str, levels: Sequence[float]) -> tuple[list[Reading], bool]:
        if not (match := _READING.fullmatch(reply.strip())) or not float(match[3]).is_integer():
            return [], False
        sourced, measured, status = as_measured(match[1]), as_measured(match[2]), int(float(match[3]))
        current, voltage = (sourced, measured) if self.setup.source == "CURR" else (measured, sourced)
        time, clamped = float(match[4]), bool(status & SourceStatus.AT_LIMIT)
        reading = Reading(
            level=levels[0], voltage=voltage, current=current, time=time, status=status, in_compliance=clamped
        )
        return [reading], True

    def _wrong_status(self, reading: Reading) -> str | None:
        return wrong_source_status(reading, self.setup)


def _protection_command(volts: float | None) -> str:
    return f"{_PROTECTION} {'NONE' if volts in (None, math.inf) else f'PROT{volts:g}'}"
