"""The limits that every plan keeps to: those of the part, and those of the instruments."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from bayesgm.data.simulate import PARTS
from bayesgm.support.units import format_quantity

# The thesis keeps V_GS of all four parts under the ALD arrays' rating. The current ceilings are our own.
PART_VOLTAGE = 10.6
PART_CURRENT = {"ald1106": 20e-3, "ald1107": 10e-3, "cd4007n": 10e-3, "cd4007p": 10e-3}
# Watts: the rating of an ALD array's package, and of one transistor of a CD4007.
PART_POWER = {"ald1106": 0.5, "ald1107": 0.5, "cd4007n": 0.1, "cd4007p": 0.1}

# What all supported models can do.
TOP_VOLTAGE = 21.0
TOP_CURRENT = 1.05
SHARED_RANGES = (("samples", 1, 1000, ""), ("nplc", 0.01, 10, ""))


@dataclass(frozen=True, kw_only=True)
class Ratings:
    """The most volts and amperes that a plan may apply."""

    volts: float
    amps: float
    part: str | None

    @classmethod
    def of(cls, part: str | None, max_voltage: float | None, max_current: float | None) -> "Ratings":
        """Stated ratings can only lower those of a known part. What nothing states is that of the ALD1106."""
        volts, amps = PART_VOLTAGE, PART_CURRENT[part or "ald1106"]
        if max_voltage is not None:
            volts = min(max_voltage, volts if part else math.inf)
        if max_current is not None:
            amps = min(max_current, amps if part else TOP_CURRENT)
        return cls(volts=volts, amps=amps, part=part)

    def or_state(self, key: str) -> str:
        """The end of a remedy, which offers a higher rating where the part is not a known one."""
        return "." if self.part else f", or give your part's {key} in a TOML plan."


def unknown_part(part: str | None) -> str | None:
    if part is None or part in PARTS:
        return None
    return f"there is no part {part!r}. Choose from {', '.join(PARTS)}."


def out_of_range(plan: object, limits: Iterable[tuple[str, float, float, str]]) -> str | None:
    """What is wrong with the first setting that lies outside its (name, lowest, highest, unit)."""
    for name, low, high, unit in limits:
        if not low <= (value := getattr(plan, name)) <= high:
            ends = " to ".join(format_quantity(end, unit) for end in (low, high))
            return f"{name} is {format_quantity(value, unit)}. Choose from {ends}."
    return None
