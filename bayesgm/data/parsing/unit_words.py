"""The ways in which people and programs write a unit."""

import re
import unicodedata
from functools import lru_cache

_POWERS = {"": 0, "k": 3, "m": -3, "u": -6, "μ": -6, "n": -9, "p": -12, "f": -15}
_POWERS |= {"kilo": 3, "milli": -3, "micro": -6, "mikro": -6, "nano": -9, "pico": -12, "femto": -15}
_POWERS |= {"к": 3, "м": -3, "мк": -6, "н": -9, "п": -12, "ф": -15, "毫": -3, "微": -6, "纳": -9, "皮": -12}
# A Cyrillic or Greek keyboard has its own A, which only looks like the Latin one.
_BASES = {
    "V": ("volts", "volt", "voltdc", "vdc", "v", "в", "伏", "伏特"),
    "A": ("amperes", "ampere", "amps", "amp", "ampdc", "adc", "a", "а", "α", "安", "安培"),
    "S": ("siemens", "mho", "a/v", "s"),
}
# Nothing here is measured in megavolts, so a header in capitals means milli by M.
_UNITS = {
    base: {prefix + spelling: power for prefix, power in _POWERS.items() for spelling in spellings}
    for base, spellings in _BASES.items()
}
_OTHER_UNITS = {"k", "c", "°c", "degc", "kelvin", "celsius", "sec", "ohm", "ohms", "ω", "hz", "w", "f", "%"}
_ALL_UNITS = _OTHER_UNITS.union(*_UNITS.values())

# A scale, a prefix without its unit, or the name of a prefix in some language.
_SCALE = re.compile(
    r"x?1e[-+]?\d+[AV]?|x10{2,}|[muμ]|(?i:(?:mill?i|mi[ck]ro|nano|pi[ck]o|милли|микро|нано|пико)\w*)"
)
# Such as A/µm, 1e-6 A, a µ from another code page, or a few letters of another alphabet.
_STRANGE = re.compile(
    r"[^\x00-\x7f]+.?[AV]|[^\d]{1,2}[AV]|.{0,2}[AV]\s*/.*|a\.?u\.?|arb.*|.*(\de[-+]?\d|10\^|10-\d).*"
    r"|[np]|[^\x00-\x7f]{1,3}(/.*)?|[x×*]\s*10+"
)
_PER_SIZE = re.compile(r"\w*\s*(?:/|per|[·*. ](?=.*-\d))\s*(?:[uμmcn]?m|micron|sq)(?![a-z]).*", re.IGNORECASE)


def plain(text: str) -> str:
    """Text without typographic variants: one kind of space, minus and µ."""
    if text.isascii():
        return text.strip()
    text = unicodedata.normalize("NFKC", text)
    return re.sub("[\u200b-\u200f\u2060\ufeff]", "", re.sub("[\u2010-\u2015\u2212]", "-", text)).strip()


def _bare(text: str) -> str:
    return plain(text).strip("()[]{}<> .").replace(" ", "").lower()


def unit_power(unit: str, base: str) -> int | None:
    """-3 for ``mA`` with the base ``A``. None for any other unit."""
    return _UNITS[base].get(_bare(unit))


@lru_cache(maxsize=4096)
def is_unit(text: str) -> bool:
    return _bare(text) in _ALL_UNITS


def may_be_a_scale(word: str) -> bool:
    """Whether one word of a name could change the size of its numbers."""
    return _SCALE.fullmatch(word) is not None


def may_be_a_unit(bracketed: str) -> bool:
    """Whether text in brackets must not pass for a device's name."""
    return may_be_a_scale(bracketed) or _STRANGE.fullmatch(bracketed) is not None


def is_per_size(unit: str) -> bool:
    """Whether a unit is that of a density, such as µA/µm."""
    return _PER_SIZE.fullmatch(plain(unit)) is not None
