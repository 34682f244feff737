"""The driver for the Keithley 2450 in its own SCPI."""

import re
from collections.abc import Sequence

from .keithley import Keithley, as_measured
from .protocol import Batch, Keep, Reading, Setup
from .specs import SourceStatus

_ELEMENTS = '"defbuffer1", SOUR, READ, SOURSTAT, REL'
# Values have no fixed width. The time comes last, so a reply that breaks off can only shorten that.
_READING = re.compile(r",\s*".join([r"([-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)"] * 4))


class Keithley2450(Keithley):
    """Takes one reading at a time, since the manual leaves open how the instrument's own sweeps end."""

    # Only later firmware has this setting.
    _interlock_headers = (":OUTP:INT:STAT",)
    _read_query = f":READ? {_ELEMENTS}"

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

    def _setup_commands(self, setup: Setup) -> list[str]:
        sense = f":SENS:{setup.limited}"
        return [
            f":ROUT:TERM {'REAR' if setup.rear else 'FRON'}",
            f":SOUR:FUNC {setup.source}",
            f':SENS:FUNC "{setup.limited}"',
            f"{sense}:RANG:AUTO ON",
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
        if reading.status & SourceStatus.OVER_TEMPERATURE:
            return "is overheated. Clear its vents, and let it cool."
        if not reading.status & SourceStatus.OUTPUT_ON:
            return "has turned its output off. Keep off the ON/OFF key, and keep the fixture's lid closed."
        if bool(reading.status & SourceStatus.FOUR_WIRE) != self.setup.four_wire:
            return "has changed its sensing. Keep off its front panel during a sweep."
        return None
