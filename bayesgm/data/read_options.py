"""The options that say how a file is read, checked once for Python, the command line and manifests."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, TypedDict

from ..support.errors import InputError
from ..support.units import parse_quantity
from .parsing.unit_words import plain, unit_power
from .sweep import Forced

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "spaces": " "}
_DECIMALS = {"point": ".", "dot": ".", ".": ".", "comma": ",", ",": ","}
_QUANTITIES = {"v_ds": "V", "v_sb": "V", "source_voltage": "V", "leakage": "Ω"}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """None means not given. docs/reference/formats.md describes each."""

    curve: int | None = None
    run: str | None = None
    v_ds: float | None = None
    v_sb: float | Literal["all"] | None = None
    source_voltage: float | None = None
    v_column: str | None = None
    i_column: str | None = None
    vd_column: str | None = None
    vb_column: str | None = None
    v_unit: str | None = None
    i_unit: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    forced: Forced | None = None
    leakage: float | None = None


class ReadingKeywords(TypedDict, total=False):
    """The same options as users pass them, for type checkers. `read_sweep` describes each."""

    curve: int | None
    run: str | None
    v_ds: float | str | None
    v_sb: float | str | None
    source_voltage: float | str | None
    v_column: str | int | None
    i_column: str | int | None
    vd_column: str | int | None
    vb_column: str | int | None
    v_unit: str | None
    i_unit: str | None
    separator: str | None
    decimal: str | None
    encoding: str | None
    forced: Forced | None
    leakage: float | str | None


OPTION_NAMES = tuple(option.name for option in fields(ReadOptions))


def read_options(given: Mapping[str, Any]) -> ReadOptions:
    """Check options that are given as values or as text."""
    for name in given:
        if name not in OPTION_NAMES:
            raise InputError(
                f"There is no option {name!r}. Check its spelling. "
                f"The reading options are {', '.join(OPTION_NAMES)}."
            )
    return ReadOptions(**{name: _checked(name, value) for name, value in given.items() if value is not None})


def refuse_in_memory(given: Mapping[str, Any]) -> None:
    """Refuse reading options for data that are already read, where they would be ignored."""
    if used := [name for name, value in vars(read_options(given)).items() if value is not None]:
        raise InputError(
            f"{used[0]} says how a file is read, but these data are already in memory. "
            "Give it to read_sweep or read_measurement."
        )


def _checked(name: str, value: Any) -> Any:
    text = str(value)

    def refusal(remedy: str) -> InputError:
        return InputError(f"--{name.replace('_', '-')} is {text!r}. Give {remedy}.")

    if name == "v_sb" and text.strip().lower() == "all":
        return "all"
    if name in _QUANTITIES:
        # "1,2" has a decimal comma, but "1,200" could be either.
        pointed = re.sub(r",(?!\d{3}(?!\d))|(?<=\b0),", ".", plain(text))
        try:
            number = parse_quantity(pointed, _QUANTITIES[name])
        except InputError:
            number = math.nan
        if math.isnan(number) or (name == "leakage" and number <= 0):
            raise refusal("a resistance above 0, such as 50G" if name == "leakage" else "volts, such as 0.9")
        return number
    if name == "curve":
        if not (text.isdecimal() and len(text) < 10 and int(text) > 0):
            raise refusal("a curve's number, as `bayesgm inspect` lists it")
        return int(text)
    if name in ("v_unit", "i_unit") and unit_power(text, base := "V" if name == "v_unit" else "A") is None:
        raise refusal(f"a unit such as {base}, m{base} or u{base}")
    if name == "separator":
        text = _SEPARATORS.get(text.lower(), text)
        if len(text) != 1 or text.isalnum() or text in '"\r\n\0.+-':
            raise refusal("comma, semicolon, tab, space or one punctuation mark")
    if name == "decimal":
        if text.lower() not in _DECIMALS:
            raise refusal("point or comma")
        return _DECIMALS[text.lower()]
    if name == "encoding":
        try:
            b"ab".decode(text, "ignore")
        except (LookupError, ValueError):
            raise refusal("a code page such as utf-8, cp1252 or shift_jis") from None
    if name == "forced":
        if text.lower() not in ("current", "voltage"):
            raise refusal("current or voltage")
        return text.lower()
    return text
