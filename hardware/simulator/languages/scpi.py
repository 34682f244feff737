"""SCPI syntax as Keithley's instruments read it, and its error codes."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

ERRORS = {
    0: "No error",
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -140: "Character data error",
    -211: "Trigger ignored",
    -221: "Settings conflict",
    -222: "Parameter data out of range",
    -223: "Too much data",
    -230: "Data corrupt or stale",
    -350: "Queue overflow",
    -363: "Input buffer overrun",
    701: "ASCII only with RS-232",
    802: "OUTPUT blocked by output enable",
    803: "Not permitted with OUTPUT off",
    822: "Too small for sense range",
    823: "Invalid with source read-back on",
    824: "Cannot exceed compliance range",
    826: "Attempt to exceed power limit",
}

Reader = Callable[[str], Any]

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(E[-+]?\d+)?", re.IGNORECASE)
_COMMAND = re.compile(r"(:?)(\*?[A-Z][A-Z0-9:]*)(\??)(?:\s+(.*))?", re.IGNORECASE)


class ScpiError(Exception):
    """A command is refused with this code."""

    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.code = code


@dataclass(frozen=True)
class Command:
    """One command, with its whole path in capitals, such as ``:SOUR:CURR`` or ``*RST``."""

    header: str
    query: bool
    arguments: tuple[str, ...]

    def only_argument(self) -> str:
        if len(self.arguments) != 1:
            raise ScpiError(-108 if self.arguments else -109)
        return self.arguments[0]


def parse(line: str) -> Iterator[Command]:
    """Yield a line's commands one at a time, so that those before a bad one stand."""
    path = ""
    for text in filter(None, (part.strip() for part in line.split(";"))):
        if not (match := _COMMAND.fullmatch(text)):
            raise ScpiError(-102)
        root, header, query, rest = match.groups()
        header = header.upper()
        if not header.startswith("*"):
            header = f"{'' if root else path}:{header}"
            path = header.rpartition(":")[0]
        yield Command(header, bool(query), tuple(word.strip() for word in rest.split(",")) if rest else ())


@cache
def pattern(notation: str) -> re.Pattern[str]:
    """Compile the manual's notation, such as ``[:SENSe]:VOLTage[:DC]``, where capitals are the short form."""
    text = notation.replace("*", r"\*").replace("?", r"\?").replace("[", "(?:").replace("]", ")?")
    text = re.sub("(SOURce|SENSe|OUTPut)", r"\g<1>1?", text)
    return re.compile(re.sub("[a-z]+", lambda tail: f"(?:{tail[0].upper()})?", text))


@lru_cache(maxsize=4096)
def named(header: str, notations: tuple[str, ...]) -> str | None:
    """The notation that a header matches, if any."""
    return next((notation for notation in notations if pattern(notation).fullmatch(header)), None)


def number(word: str, low: float, high: float) -> float:
    """A numeric parameter within its limits."""
    if pattern("MINimum").fullmatch(word.upper()):
        return low
    if pattern("MAXimum").fullmatch(word.upper()):
        return high
    if not _NUMBER.fullmatch(word):
        raise ScpiError(-104)
    if not low <= float(word) <= high:
        raise ScpiError(-222)
    return float(word)


def choice(word: str, *options: str) -> str:
    """The short form of the option that `word` names."""
    for option in options:
        if pattern(option).fullmatch(word.upper()):
            return re.split("[^A-Z0-9]", option)[0]
    raise ScpiError(-140)


def boolean(word: str) -> bool:
    """A parameter that is ON, OFF, 1 or 0."""
    return choice(word, "ON", "1", "OFF", "0") in ("ON", "1")


def unquoted(word: str) -> str:
    """The text of a parameter that needs quotes."""
    if len(word) < 2 or word[0] != word[-1] or word[0] not in "'\"":
        raise ScpiError(-104)
    return word[1:-1]


def among(*options: str) -> Reader:
    return lambda word: choice(word, *options)


def between(low: float, high: float) -> Reader:
    return lambda word: number(word, low, high)
