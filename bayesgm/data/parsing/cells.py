"""Turning cells into numbers: decimal commas, digit groups, units and marks for missing readings."""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...support.arrays import Array, Mask
from .table import Column, Table, Unreadable
from .unit_words import is_unit, plain, unit_power

# Instruments write 9.91e37, 9.9e37 or 7e22 for a reading that they could not take.
SENTINEL = 1e20

_DIGITS = r"\d+(?:\.\d*|,\d+)?|[.,]\d+|[1-9]\d{0,2}(?:(?:[ '’,]\d{3})+(?:\.\d+)?|(?:[ '’.]\d{3})+(?:,\d+)?)"
_EXPONENT = r" ?(?:[eEdD]|[x×*] ?10\^?)([-+]?\d{1,3})"
_CELL = re.compile(rf"'?([-+]?) ?({_DIGITS})(?:{_EXPONENT})? ?([^\d\s.,+-]{{0,12}})")
_MISSING = re.compile(r"|[-?*.]+|[-+]?(nan|inf(inity)?)|n/?a|n\.a\.|null|none|#[a-z/0]+[!?]?", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
# A mark that cannot be a thousands separator, by what stands before or after it.
_SURELY_DECIMAL = {
    mark: re.compile(rf"(?<![\d.,])0?\{mark}\d|\d\{mark}(?:\d{{1,2}}|\d{{4,}})(?![\d.,])|\d\{mark}\d+[eE]")
    for mark in ".,"
}
_HUNDREDS = re.compile(r"(?<![\d.,])[1-9]\d\d(?![\d.,])")
_BARE_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "k": 3}


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column's values. Those whose cell carried a unit are already in SI, and `in_si` marks them."""

    values: Array
    in_si: Mask | None = None
    notes: tuple[str, ...] = ()


def _match(cell: str) -> re.Match[str] | None:
    cell = plain(cell) if len(cell) < 100 else ""
    return _CELL.fullmatch(cell[2:-1] if cell.startswith('="') else cell)


@lru_cache(maxsize=4096)
def is_number(cell: str) -> bool:
    """Whether a cell holds a number, with or without a unit."""
    match = _match(cell)
    return match is not None and (not match[4] or match[4] in _BARE_PREFIXES or is_unit(match[4]))


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell.strip()) is not None


def cell_unit(column: Column) -> str:
    """The unit in the column's first cell."""
    match = _match(column.first())
    return match[4] if match else ""


def to_numbers(table: Table, column: Column, base: str = "", decimal: str | None = None) -> Numbers:
    """Read a column whose cells may carry the unit `base`. What is no number is NaN, with a note."""
    found = _parse(table, column, base, decimal) if isinstance(column.cells, str) else Numbers(column.cells)
    marks = np.abs(found.values) >= SENTINEL
    if not marks.any():
        return found
    note = f"{_title(table, column)} has an overflow mark in place of {marks.sum()} of its readings."
    return Numbers(np.where(marks, np.nan, found.values), found.in_si, (*found.notes, note))


def _title(table: Table, column: Column) -> str:
    return f"Column {column.name[:60]!r}" if column.name else f"Column {table.columns.index(column) + 1}"


def _place(table: Table, row: int) -> str:
    return f"row {row + 1}" if table.lines is None else f"line {table.lines[row]}"


def _parse(table: Table, column: Column, base: str, decimal: str | None) -> Numbers:
    text = str(column.cells)
    mark = decimal or _decimal_mark(table, column)
    if ("." if mark == "," else ",") not in text and "_" not in text:
        with suppress(ValueError):
            cells = [cell or "nan" for cell in text.replace(",", ".").split("\n")]
            return Numbers(np.array(cells, dtype=float))
    cells = text.split("\n")
    values, in_si = np.full(len(cells), np.nan), np.zeros(len(cells), bool)
    bad = []
    for row, cell in enumerate(cells):
        if parsed := _parse_cell(cell, base, mark):
            values[row], in_si[row] = parsed
        elif not is_missing(cell):
            bad.append(row)
    if not bad:
        return Numbers(values, in_si)
    wanted = f"a number in {base}" if base else "a number"
    fault = f"{cells[bad[0]].strip()[:40]!r} in {_place(table, bad[0])} is not {wanted}"
    if len(bad) > 0.25 * len(cells) and len(bad) > np.isfinite(values).sum() / 3:
        raise Unreadable(
            f"{_title(table, column).replace('C', 'c', 1)}: {fault}. Mend it, or give --separator, "
            "--decimal, --encoding, --v-column or --i-column."
        )
    count = "It is" if len(bad) == 1 else f"It and {len(bad) - 1} more are"
    return Numbers(values, in_si, (f"{_title(table, column)}: {fault}. {count} taken as missing.",))


def _parse_cell(cell: str, base: str, mark: str) -> tuple[float, bool] | None:
    match = _match(cell)
    if not match:
        return None
    sign, digits, exponent, unit = match.groups()
    power = unit_power(unit, base) if unit and base else 0
    if power is None and (power := _BARE_PREFIXES.get(unit)) is None:
        return None
    other = "." if mark == "," else ","
    if other in digits:
        if _GROUPED[other].fullmatch(digits.partition(mark)[0]):
            digits = digits.replace(other, "")
        elif mark in digits:
            return None
    try:
        digits = re.sub("[ '’]", "", digits).replace(",", ".")
        return float(f"{sign}{digits}e{int(exponent or 0) + power}"), bool(unit and base)
    except ValueError:
        return None


def may_be_grouped(number: str, column: str) -> bool:
    """Whether the mark in a number such as ``1,000`` may part thousands, going by the text of its column."""
    mark = next((mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(number.lstrip("+-"))), None)
    if mark is None or _SURELY_DECIMAL[mark].search(column):
        return False
    return (
        mark == "," or _HUNDREDS.search(column) is not None or _SURELY_DECIMAL[","].search(column) is not None
    )


def _decimal_mark(table: Table, column: Column) -> str:
    """The column's decimal mark, from its own cells or else from its neighbours'."""
    text = str(column.cells)
    present = [mark for mark in ".," if mark in text]
    sure = [mark for mark in present if _SURELY_DECIMAL[mark].search(text)]
    if len(sure) == 1 or not present:
        return sure[0] if sure else "."
    # "1.000" after "900" may be a thousand, whatever the other columns use.
    if not sure and len(present) == 1 and not _HUNDREDS.search(text):
        numeric = [other.cells for other in table.columns[:50] if is_number(other.first())]
        sample = "\n".join(cells[:20_000] for cells in numeric if isinstance(cells, str))
        sure = [mark for mark, pattern in _SURELY_DECIMAL.items() if pattern.search(sample)]
        if sure == present or (present == ["."] and not sure):
            return present[0]
    if len(present) == 2 and (both := re.search(r"\d[.,]\d{3}([.,])\d+(?![\d.,])", text)):
        return both[1]
    for row, cell in enumerate(text.split("\n")):
        if (match := _match(cell)) and any(pattern.fullmatch(match[2]) for pattern in _GROUPED.values()):
            raise Unreadable(
                f"{cell.strip()!r} in {_place(table, row)} may have a decimal mark or a thousands separator. "
                "Give --decimal point or --decimal comma."
            )
    return "."
