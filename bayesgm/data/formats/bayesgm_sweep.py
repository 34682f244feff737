"""The sweep file that ``bayesgm acquire`` writes."""

import math
import re
from dataclasses import replace

from ...stored_formats import SWEEP_FILE
from ..conditions import Conditions
from ..parsing.cells import to_numbers
from ..parsing.delimited import require_tables, text_tables
from ..parsing.table import Document, Unreadable
from ..read_options import ReadOptions
from ..sweep import Forced

_SETTING = re.compile(r'"?#\s*([^:]+):(.*)')
_FORCED: dict[str, Forced] = {"current": "current", "voltage": "voltage"}


def recognises(head: str) -> bool:
    return re.search(r'^"?#\s*bayesgm sweep format:', head, re.MULTILINE | re.IGNORECASE) is not None


def read(lines: list[str], options: ReadOptions) -> Document:
    # A spreadsheet pads every line with separators.
    found = (_SETTING.fullmatch(line[:2000]) for line in lines if "#" in line[:2])
    settings = {match[1].strip(): match[2].strip('",;\t ') for match in found if match}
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
        marks = next((column for column in table.columns if column.name.lower() == "compliance"), None)
        tables.append(replace(table, clipped=to_numbers(table, marks).values > 0) if marks else table)
    return Document(
        format="bayesgm sweep",
        tables=require_tables(tables),
        si=True,
        conditions=Conditions(temperature=_positive(lowered, "temperature_k")),
        leakage=_positive(lowered, "leakage_ohm"),
        forced=_FORCED.get(lowered.get("forced", "").lower()),
        simulated=lowered.get("simulated", "").lower() == "true",
        bench=lowered.get("instrument") or None,
        started=lowered.get("started") or None,
        notes=tuple(notes),
        metadata=settings,
    )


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
