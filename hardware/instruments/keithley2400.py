"""The driver for the Keithley 2400 and its relatives, and for a 2450 that is set to their language."""

import re
from collections.abc import Sequence

from .dialogue import ATTEMPTS
from .keithley import as_measured
from .protocol import Batch, InstrumentError, Keep, Reading, Setup
from .scpi import ScpiKeithley
from .specs import BYTES_PER_VALUE, VALUES_PER_READING, Status

_READING = re.compile(",".join([r"([-+]\d\.\d{6}E[-+]\d\d)"] * VALUES_PER_READING))
_WIDTH = VALUES_PER_READING * BYTES_PER_VALUE
_LOWEST_PROTECTION = 20.0


class Keithley2400(ScpiKeithley):
    """Runs batches as the instrument's own lists, after each of which it turns itself off."""

    # Firmware before C26 knows only the second.
    _interlock_headers = (":OUTP:ENAB", ":OUTP:INT")
    _read_query = ":READ?"

    def interlock(self) -> bool:
        found = super().interlock()
        if not self._interlock_headers and not is_emulation(self.identity.text):
            raise InstrumentError(
                f"{self.resource} does not say whether its interlock is in use, so it is not reset. "
                "Check the cable, and run the command again."
            )
        return found

    def run(self, batch: Batch, keep: Keep) -> None:
        source = self.setup.source
        for _ in range(ATTEMPTS):
            self.talk.send(
                # A pulse skips the two auto-zero conversions, which would double its length.
                *((":SYST:AZER ONCE", ":SYST:AZER OFF") if batch.hot else (":SYST:AZER ON",)),
                # The instrument turns itself off after the list, even if this computer has died by then.
                # The panel's keys undo this setting and the next, so each list repeats them.
                ":SOUR:CLE:AUTO ON",
                f":SOUR:{source}:MODE LIST",
                f":SOUR:{source}:RANG {batch.source_range:g}",
                f":SOUR:DEL {batch.delay:g}",
                f":TRIG:COUN {len(batch.levels)}",
                f":SOUR:LIST:{source} {','.join(f'{level:.6E}' for level in batch.levels)}",
            )
            if (length := self.talk.ask(f":SOUR:LIST:{source}:POIN?")).lstrip("+") == str(len(batch.levels)):
                break
        else:
            raise InstrumentError(
                f"{self.resource} holds a list of {length[:20]!a} points, not {len(batch.levels)}. "
                "Check the cable, or lower the baud rate."
            )
        self._full_scale, self.may_be_on = batch.source_range, True
        readings = self._measure(self._read_query, batch.levels, batch.seconds_per_reading)
        self.may_be_on = False
        keep(readings)

    def read_after(self, seconds: float) -> Reading:
        # The meter changes range only within a reading, and then repeats this delay. A wait before it is in vain.
        if seconds != self._delay:
            self.talk.send(f":SOUR:DEL {seconds:g}")
            self._delay = seconds
        return self.read()

    def _setup_commands(self, setup: Setup) -> list[str]:
        # With a loose sense lead, the output rises until something stops it.
        protected = setup.four_wire and (setup.source == "VOLT" or setup.compliance < _LOWEST_PROTECTION)
        return [
            # *RST does not stop the buffer from storing, and storing forbids some settings.
            ":TRAC:FEED:CONT NEV",
            f":ROUT:TERM {'REAR' if setup.rear else 'FRON'}",
            *[":SYST:RSEN ON"] * setup.four_wire,
            *[f":SOUR:VOLT:PROT {_LOWEST_PROTECTION:g}"] * protected,
            f":SOUR:FUNC {setup.source}",
            f"{self._limit_header(setup)} {setup.compliance:.6E}",
            ':SENS:FUNC "VOLT","CURR"',
            f":SENS:{setup.limited}:RANG:AUTO ON",
            f":SENS:{setup.limited}:NPLC {setup.nplc:g}",
            ":FORM:ELEM VOLT,CURR,TIME,STAT",
            ":SOUR:SWE:RANG FIX",
            # A list runs on in compliance, so its status words are the evidence, and a short reply is a fault.
            ":SOUR:SWE:CAB NEV",
            ":SOUR:CLE:AUTO:MODE TCO",
            ":SYST:TIME:RES",
        ]

    def _limit_header(self, setup: Setup) -> str:
        return f":SENS:{setup.limited}:PROT"

    def _stepping_commands(self) -> list[str]:
        mode = f":SOUR:{self.setup.source}:MODE FIX"
        return [":SOUR:CLE:AUTO OFF", mode, ":TRIG:COUN 1", ":SOUR:DEL 0", ":SYST:AZER ON"]

    def _fetch_again(self) -> str:
        return self.talk.ask(":FETC?")

    def _decode(self, reply: str, levels: Sequence[float]) -> tuple[list[Reading], bool]:
        return decode(reply, levels)

    def _wrong_status(self, reading: Reading) -> str | None:
        wanted = Status.MEASURING_VOLT | Status.MEASURING_CURR | Status[f"SOURCING_{self.setup.source}"]
        wanted |= Status.FOUR_WIRE * self.setup.four_wire
        if reading.status & (wanted | Status.FOUR_WIRE) == wanted:
            return None
        return f"has changed its settings (status {reading.status}). Keep off its front panel during a sweep."


def is_emulation(identity: str) -> bool:
    """Whether this is a 2450. It may call itself a 2400, but its firmware has a number like 1.6.7c, not C34."""
    return identity.split(",")[3].strip()[:1].isdecimal()


def decode(reply: str, levels: Sequence[float]) -> tuple[list[Reading], bool]:
    """The sound readings in a reply of voltage, current, time and status, and whether that is all of it."""
    # Every value has the same width, so where no byte is missing, damage spoils only its own reading.
    aligned = len(reply) + 1 == _WIDTH * len(levels)
    readings = []
    for start, level in zip(range(0, len(reply), _WIDTH), levels, strict=False):
        match = _READING.fullmatch(reply, start, start + _WIDTH - 1)
        if match and (status := float(match[4])).is_integer() and 0 <= status < 2**24:
            volts, amps, time = map(as_measured, match.groups()[:3])
            # The source is clamped by the compliance setting, or by the top of the measuring range.
            clamped = bool(int(status) & (Status.COMPLIANCE | Status.RANGE_COMPLIANCE))
            reading = Reading(
                level=level, voltage=volts, current=amps, time=time, status=int(status), in_compliance=clamped
            )
            readings.append(reading)
        elif not aligned:
            break
    return readings, len(reply) + 1 == _WIDTH * len(readings)
