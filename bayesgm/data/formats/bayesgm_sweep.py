"""The sweep file that ``bayesgm acquire`` writes."""

import math
import re
from dataclasses import replace

from ...support.disk.stored_formats import SWEEP_FILE
from ..conditions import Conditions
from ..parsing.cells import to_numbers
from ..parsing.delimited import require_tables, text_tables
from ..parsing.table import MAX_CURVES, Column, Document, Table, Unreadable
from ..read_options import ReadOptions
from ..sweep import Forced

_SETTING = re.compile(r'"?#\s*([^:]+):(.*)')
_CONDITION_KEYS = {
    "temperature": "temperature_k",
    "width": "width_m",
    "length": "length_m",
    "multiplier": "multiplier",
}
_FORCED: dict[str, Forced] = {"current": "current", "voltage": "voltage"}


def recognises(head: str) -> bool:
    return re.search(r'^"?#\s*bayesgm sweep format:', head, re.MULTILINE | re.IGNORECASE) is not None


def header_of(lines: list[str]) -> dict[str, str]:
    """What the comment lines state."""
    # A spreadsheet pads every line with separators.
    found = (_SETTING.fullmatch(line[:2000]) for line in lines if "#" in line[:2])
    return {match[1].strip(): match[2].strip('",;\t ') for match in found if match}


def stated_conditions(settings: dict[str, str]) -> Conditions:
    """The conditions in a header whose keys are in lower case."""
    return Conditions(**{name: _positive(settings, key) for name, key in _CONDITION_KEYS.items()})


def read(lines: list[str], options: ReadOptions) -> Document:
    settings = header_of(lines)
    lowered = {key.lower(): value for key, value in settings.items()}
    SWEEP_FILE.check(lowered.get("bayesgm sweep format", ""))
    end = lowered.get("end")
    notes = []
    if end is None:
        notes.append("The sweep is partial: the file has no end line.")
        # A last row without its line end may have lost digits.
        lines = lines[:-1]
    elif end.lower().startswith("partial"):
        notes.append(f"The sweep is partial: {end[7:].strip(', ') or 'no reason is recorded'}.")
    elif end.lower() == "compliance":
        notes.append("The sweep stopped at the compliance limit.")
    tables = []
    for table in text_tables(["" if "#" in line[:2] else line for line in lines], options.separator):
        named = {column.name.lower(): column for column in table.columns}
        if marks := named.get("compliance"):
            table = replace(table, clipped=to_numbers(table, marks).values > 0)
        tables += _by_curve(table, named["curve"]) if "curve" in named else [table]
    return Document(
        format="bayesgm sweep",
        tables=require_tables(tables),
        si=True,
        conditions=stated_conditions(lowered),
        leakage=_positive(lowered, "leakage_ohm"),
        meter_offset=_positive(lowered, "meter_offset_a"),
        forced=_FORCED.get(lowered.get("forced", "").lower()),
        simulated=lowered.get("simulated", "").lower() == "true",
        bench=lowered.get("bench") or lowered.get("instrument") or None,
        started=lowered.get("started") or None,
        notes=tuple(notes),
        metadata=settings,
    )


def _by_curve(table: Table, numbers: Column) -> list[Table]:
    """A table for each curve, since one file may sweep the gate in some and the drain in others."""
    rows: dict[str, list[int]] = {}
    for row, number in enumerate(numbers.texts()):
        rows.setdefault(number.strip(), []).append(row)
    if len(rows) > MAX_CURVES or "" in rows:
        raise Unreadable("its curve column does not number the curves. Restore the file as it was written.")
    cells = [(column, column.texts()) for column in table.columns if column is not numbers]
    tables = []
    for own in rows.values():
        columns = tuple(replace(column, cells="\n".join(texts[k] for k in own)) for column, texts in cells)
        lines = None if table.lines is None else table.lines[own]
        clipped = None if table.clipped is None else table.clipped[own]
        tables.append(replace(table, columns=columns, lines=lines, clipped=clipped))
    return tables


def _positive(settings: dict[str, str], key: str) -> float | None:
    text = settings.get(key, "")
    if text.lower() in ("", "none", "null", "inf"):
        return None
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise Unreadable(f"its {key} is {text[:40]!r}. Give a number above 0, or remove that line.")
    return value
