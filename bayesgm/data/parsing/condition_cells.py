"""Temperatures, sizes and multipliers in a table's columns, with units as people write them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ...support.units import SURELY_KELVIN, ZERO_CELSIUS
from ..conditions import CONDITIONS, Size
from .cells import is_missing, may_be_grouped
from .column_names import NUMBER
from .table import Unreadable
from .unit_words import plain

_NAMES = {
    "temperature": r"temperature|temp|t",
    "width": r"(?:channel|gate)?[ _]?width|w",
    "length": r"(?:channel|gate)?[ _]?length|l",
    "multiplier": r"multiplier|multiplicity|mult|(?-i:M)",
}
_CELL = re.compile(rf"({NUMBER})\s*(.*)")
# The scale and the offset that give kelvins.
_DEGREES = {
    **dict.fromkeys(("k", "kelvin"), (1.0, 0.0)),
    **dict.fromkeys(("c", "celsius"), (1.0, ZERO_CELSIUS)),
    **dict.fromkeys(("f", "fahrenheit"), (5 / 9, ZERO_CELSIUS - 160 / 9)),
}
_METRES = {"m": 1.0, "mm": 1e-3, "nm": 1e-9, "n": 1e-9}
_METRES |= dict.fromkeys(("u", "um", "μ", "μm", "micron", "microns"), 1e-6)
# A bare size from here up is more likely in micrometres than in metres.
_SURELY_METRES = 0.01
_HOTTEST = 1000.0
_THOUSAND = 1000
_ROOM_IN_CELSIUS = (15.0, 35.0)


class _Ambiguous(Unreadable):
    """A number can be read in two ways, and both are possible."""


@dataclass(frozen=True)
class ConditionColumn:
    """A column that is called `title`, and holds the condition `name`. `unit` is the one in its title."""

    title: str
    name: str
    unit: str

    def values(self, texts: Sequence[str]) -> list[float | None]:
        """Each cell in SI units, or None where it is empty."""
        cells = {text: self._split(text) for text in dict.fromkeys(texts) if not is_empty(text)}
        bare = [number for number, unit in cells.values() if not unit]
        if self.name == "temperature" and bare:
            units = {unit for _, unit in cells.values()}
            if not _are_kelvins(bare) or units - {"", "k", "kelvin"}:
                raise Unreadable(
                    f"{self.title!r} holds {min(bare):g}, which could be kelvins or degrees Celsius. "
                    f"Call the column '{self.title} (K)' or '{self.title} (C)'."
                )
        column = "\n".join(cells)
        for text, (number, unit) in cells.items():
            self._refuse_if_grouped(text, column, number, unit)
        found = {text: self._in_si(text, *cell) for text, cell in cells.items()}
        return [found.get(text) for text in texts]

    def values_if_needed(self, texts: Sequence[str]) -> tuple[list[float | None], tuple[str, ...]]:
        """The same, with notes. An unclear column is skipped where it could not change a fit."""
        try:
            return self.values(texts), ()
        except Unreadable as error:
            cells = [_CELL.fullmatch(plain(text)) for text in set(texts) if not is_empty(text)]
            numbers = [abs(float(cell[1].replace(",", "."))) for cell in cells if cell]
            units = {cell[2] if cell else None for cell in cells}
            # Different words count as different values, except under a title of one letter.
            differ = (
                len(units) > 1 or CONDITIONS[self.name].varies(numbers) if numbers else len(self.title) > 1
            )
            if (len(cells) > 1 and differ) or isinstance(error, _Ambiguous):
                raise
            return [None] * len(texts), (f"The column is not used: {error.message}",)

    def _refuse_if_grouped(self, text: str, column: str, number: float, unit: str) -> None:
        digits = re.match(NUMBER, plain(text))
        if digits and may_be_grouped(digits[0], column):
            try:
                self._in_si(text, _THOUSAND * number, unit)
            except Unreadable:
                return
            raise _Ambiguous(
                f"{self.title!r} holds {text.strip()[:40]!r}, which may have a decimal mark or a thousands "
                "separator. "
                f"Write it as {_THOUSAND * number:g} or as {number:g}."
            )

    def _split(self, text: str) -> tuple[float, str]:
        if not (match := _CELL.fullmatch(plain(text))):
            raise self.refusal(text)
        return float(match[1].replace(",", ".")), _bare(match[2]) or self.unit

    def _in_si(self, text: str, number: float, unit: str) -> float:
        value = math.nan
        if self.name == "temperature" and (unit or "k") in _DEGREES:
            scale, offset = _DEGREES[unit or "k"]
            value = round(number * scale + offset, 6) if number * scale + offset < _HOTTEST else math.nan
        elif self.name == "multiplier":
            value = number if number.is_integer() and unit in ("", "x") else math.nan
        elif self.name != "temperature" and unit in ("", "m"):
            value = number if number < _SURELY_METRES else math.nan
        elif self.name != "temperature" and unit in _METRES:
            value = float(f"{number * _METRES[unit]:.12g}")
        if not 0 < value < math.inf:
            raise self.refusal(text)
        return value

    @property
    def example(self) -> str:
        return {"temperature": "300K or 85C", "multiplier": "4"}.get(self.name, "10u or 180nm")

    def refusal(self, text: str) -> Unreadable:
        return Unreadable(
            f"{self.title!r} holds {text.strip()[:40]!r}, which is not clearly a {self.name}. "
            f"Write it like {self.example}{', or correct the unit in the title' if self.unit else ''}."
        )


def condition_column(title: str, unit: str = "") -> ConditionColumn | None:
    """The condition in a title such as ``Temp (°C)`` or ``W_um``. `unit` is from a row below the title."""
    for name, spellings in _NAMES.items():
        # After a single letter a unit needs a separator, or "TC" and "Lm" would count.
        pattern = rf"({spellings})(?:([\s_/,(\[-]*)(?:in )?([^()\[\]]+?)[)\]]?)?"
        if match := re.fullmatch(pattern, plain(title), re.IGNORECASE):
            own = _bare(match[3] or "")
            known = {"temperature": _DEGREES, "multiplier": {}}.get(name, _METRES)
            is_word = len(match[1]) > 1
            # An unknown unit in brackets is kept, so that it is refused and not skipped.
            if not own or (own in known and (match[2] or is_word)) or (is_word and title.strip()[-1] in ")]"):
                return ConditionColumn(title.strip(), name, own or _bare(unit))
    return None


def condition_value(name: str, text: str) -> float:
    """One value of a condition, such as ``85C``, in SI units."""
    column = ConditionColumn(name, name, "")
    if (value := column.values([text])[0]) is None:
        raise column.refusal(text)
    return value


def stated_size(texts: dict[str, str]) -> tuple[Size, tuple[str, ...]]:
    """W and L from a file's header, keyed ``W`` and ``L``, and notes.

    Bare numbers are metres only if they can be.
    """
    bare = {
        name: abs(float(text.replace(",", "."))) for name, text in texts.items() if re.fullmatch(NUMBER, text)
    }
    in_microns = bool(bare) and min(bare.values()) >= _SURELY_METRES
    found, notes = {}, []
    for name, text in texts.items():
        try:
            found[name] = condition_value("width", text + "u" * (in_microns and name in bare))
        except Unreadable:
            notes.append(f"{name} = {text[:40]} is not clearly a size, and is not used. Write it like 10u.")
    if in_microns and found:
        verb = "has no unit and is" if len(bare) == 1 else "have no unit and are"
        notes.append(f"{' and '.join(bare)} {verb} taken as micrometres. A manifest can state another size.")
    return (found.get("W"), found.get("L")), tuple(notes)


def _are_kelvins(bare: list[float]) -> bool:
    """Temperatures without a unit are kelvins if all are high, or if only kelvins put one at room temperature."""

    def has_room(zero: float) -> bool:
        return any(_ROOM_IN_CELSIUS[0] <= value - zero <= _ROOM_IN_CELSIUS[1] for value in bare)

    return min(bare) >= SURELY_KELVIN or (min(bare) > 0 and has_room(ZERO_CELSIUS) and not has_room(0.0))


def _bare(unit: str) -> str:
    """``c`` for ``°C`` or ``deg C``, also where the degree sign came through another code page."""
    degrees = r"^(?:°|(?:o|[^\x00-\x7f]+.?)(?=[cf]$)|deg(?:rees?)?\.?)[\s_]*"
    return re.sub(degrees, "", plain(unit).lower().strip("()[] "))


def is_empty(text: str) -> bool:
    return not text.strip() or is_missing(text.strip())
