"""Decoding what the instrument says: its identity and its readings."""

import math
import re
from dataclasses import dataclass

from bayesgm.errors import InputError

from ..schedule import VALUES_PER_READING
from .specs import BYTES_PER_VALUE, OVERFLOW, SIMULATED_SERIAL, Status

_READING = re.compile(",".join([r"([-+]\d\.\d{6}E[-+]\d\d)"] * VALUES_PER_READING))
_WIDTH = VALUES_PER_READING * BYTES_PER_VALUE
_SUPPORTED = re.compile(r"MODEL (2400(-?LV|-?C)?|2401)")


@dataclass(frozen=True)
class Identity:
    """A reply to ``*IDN?``."""

    text: str

    @property
    def fields(self) -> list[str]:
        return [field.strip().upper() for field in self.text.split(",")]

    @property
    def plausible(self) -> bool:
        """Whether this is any instrument's identity, rather than a stale reply or noise."""
        maker = self.fields[0]
        return len(self.fields) >= 4 and self.text.isascii() and maker[:1].isalpha() and maker != "VOLT"

    @property
    def supported(self) -> bool:
        return self.plausible and bool(_SUPPORTED.fullmatch(self.fields[1]))

    @property
    def simulated(self) -> bool:
        return self.plausible and self.fields[2] == SIMULATED_SERIAL

    def refusal(self, resource: str) -> InputError:
        """Why an unsupported instrument is refused, and what to do."""
        if "2450" in self.fields[1]:
            return InputError(
                f"{resource} is a 2450 in its own language. Send it *LANG SCPI2400 and restart it, "
                "so that it takes the 2400's commands."
            )
        return InputError(
            f"{resource} calls itself {self.text[:100]!r}. Only the Keithley 2400, 2400-LV and 2401 are "
            "supported, since other models have other ranges. Check the address."
        )


@dataclass(frozen=True, kw_only=True)
class Reading:
    """One sample: the programmed `level`, and what was measured. NaN marks an overflow or no value."""

    level: float
    voltage: float
    current: float
    time: float
    status: int

    @property
    def in_compliance(self) -> bool:
        """Whether the source was clamped, by the compliance setting or by the top of the measuring range."""
        return bool(self.status & (Status.COMPLIANCE | Status.RANGE_COMPLIANCE))


def decode(reply: str, levels: tuple[float, ...]) -> tuple[list[Reading], bool]:
    """The sound readings in a reply of voltage, current, time and status, and whether that is all of it."""
    # Every value has the same width, so where no byte is missing, damage spoils only its own reading.
    aligned = len(reply) + 1 == _WIDTH * len(levels)
    whole = not reply or (len(reply) + 1) % _WIDTH == 0
    readings = []
    for start, level in zip(range(0, len(reply), _WIDTH), levels, strict=False):
        match = _READING.fullmatch(reply, start, start + _WIDTH - 1)
        if match and float(match[4]).is_integer() and 0 <= float(match[4]) < 2**24:
            *values, status = map(float, match.groups())
            voltage, current, time = (math.nan if abs(value) >= OVERFLOW else value for value in values)
            readings.append(
                Reading(level=level, voltage=voltage, current=current, time=time, status=int(status))
            )
        elif not aligned:
            break
    return readings, whole and len(readings) == (len(reply) + 1) // _WIDTH
