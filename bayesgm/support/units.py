"""Quantities with SI prefixes, to and from text."""

import math
import re

from .errors import InputError

# Without a unit, a smaller number could be degrees Celsius or a cryostat's kelvins.
SURELY_KELVIN = 200
ZERO_CELSIUS = 273.15

PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3, "M": 6, "G": 9, "T": 12}
_SYMBOLS = {power: symbol for symbol, power in PREFIXES.items()} | {-6: "µ", 0: ""}
_SPELLINGS = {"Ω": ("ω", "ohm", "ohms")}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+))(?:[eE]([-+]?\d{1,3}))?\s*(\S*)\s*")


def parse_quantity(text: str, unit: str = "") -> float:
    """Read ``100n``, ``5mA`` or ``1e-3`` as a number in SI units. Another unit than `unit` is refused."""
    match = _QUANTITY.fullmatch(text)
    if match:
        digits, exponent, suffix = match.groups()
        spellings = ("", *_SPELLINGS.get(unit, (unit.lower(),)))
        power = None
        # A bare "M" is mega even where the unit is the metre.
        if suffix == unit or (suffix.lower() in spellings and suffix not in PREFIXES):
            power = 0
        elif suffix[:1] in PREFIXES and suffix[1:].lower() in spellings:
            power = PREFIXES[suffix[0]]
        if power is not None and math.isfinite(value := float(f"{digits}e{int(exponent or 0) + power}")):
            return value
    raise InputError(
        f"{text!r} is not a quantity{f' in {unit}' if unit else ''}. Write it like 0.005 or 5m{unit}."
    )


def prefix_for(value: float, unit: str) -> tuple[float, str]:
    """The scale and prefixed unit that put `value` between 1 and 1000. Pure numbers stay unscaled."""
    if not unit or value == 0 or not math.isfinite(value):
        return 1.0, unit
    power = min(max(3 * math.floor(math.log10(float(f"{abs(value):.3g}")) / 3), -15), 12)
    return 10.0**power, _SYMBOLS[power] + unit


def format_quantity(value: float, unit: str = "", digits: int = 3) -> str:
    """Write 1.29e-6 as ``1.29 µA``."""
    scale, label = prefix_for(value, unit)
    return f"{float(f'{value / scale:.{digits}g}'):g} {label}".rstrip()


def format_range(low: float, high: float, unit: str) -> str:
    """Write a range as ``10 nA to 5.7 mA``."""
    return f"{format_quantity(low, unit)} to {format_quantity(high, unit)}"


def counted(number: int, noun: str) -> str:
    """Write ``1 chip`` or ``3 chips``."""
    return f"{number} {noun}{'' if number == 1 else 's'}"
