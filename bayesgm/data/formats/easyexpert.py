"""Keysight EasyEXPERT CSV. The full export tags each line, and may give the stepped bias only as settings."""

import re
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..parsing.cells import is_number
from ..parsing.column_names import TERMINALS, quantity_of, squeezed
from ..parsing.delimited import require_tables, split_line, text_tables
from ..parsing.find_tables import find_tables
from ..parsing.header import settings_in
from ..parsing.table import MAX_CURVES, Column, Document, Row, Table, Unreadable
from ..read_options import ReadOptions
from .plain_text import APPLICATION_TEST, with_stated_facts

_TAG = re.compile(r'^\W{0,3}(?:SetupTitle|DataName)"? *([,;\t])', re.MULTILINE | re.IGNORECASE)
_SHORT = re.compile(r'^"?RecordTime"?[,;\t].*\n"?Device ID', re.MULTILINE | re.IGNORECASE)


def recognises(head: str) -> bool:
    return bool(_TAG.search(head) or _SHORT.search(head))


def read(lines: list[str], options: ReadOptions) -> Document:
    tag = next(filter(None, map(_TAG.match, lines[:2000])), None)
    tables = _records(lines, tag[1]) if tag else text_tables(lines, options.separator)
    return with_stated_facts(Document(format="EasyEXPERT CSV", tables=require_tables(tables), si=True))


def _records(lines: list[str], separator: str) -> list[Table]:
    starts = [k for k, line in enumerate(lines) if line.lstrip('" ')[:10].lower() == "setuptitle"]
    if len(starts) > MAX_CURVES:
        raise Unreadable(f"it holds over {MAX_CURVES:,} records. Split it into a file per device.")
    tables = []
    for number, (start, stop) in enumerate(pairwise([0, *starts[1:], len(lines)]), 1):
        run = f"record {number}" if len(starts) > 1 else ""
        tables += _record(lines[start:stop], start + 1, separator, run)
    return tables


def _record(lines: list[str], first_line: int, separator: str, run: str) -> list[Table]:
    settings: dict[str, Row] = {}
    rows: list[tuple[int, Row]] = []
    of_device: list[Row] = []
    for number, line in enumerate(lines, first_line):
        tag, *cells = (cell.strip() for cell in split_line(line, separator))
        tag = tag.lower()
        # Losing a row to a damaged tag would shift the steps of all later rows.
        if cells and (tag in ("dataname", "dataunit", "datavalue") or (rows and is_number(cells[0]))):
            rows.append((number, cells))
        elif tag == "dutparameter" and cells:
            of_device.append(cells)
        elif tag == "testparameter" and cells:
            settings[cells[0].lower()] = cells[1:]
        elif tag.startswith("dimension"):
            settings[tag] = cells
    stated = (APPLICATION_TEST, *settings_in(of_device))
    return [_with_biases(replace(table, preamble=stated), settings) for table in find_tables(rows, run)]


def _with_biases(table: Table, settings: dict[str, Row]) -> Table:
    def number(key: str, place: int = 0) -> float:
        return float(settings[key][place].replace(",", "."))

    recorded = {squeezed(column.name) for column in table.columns}
    channels = zip(*(settings.get(f"channel.{key}", ()) for key in ("vname", "mode", "func")), strict=False)
    # An application test lists its parameters as a row of names over a row of values.
    fixed, columns, notes = {}, table.columns, table.notes
    for place, name in enumerate(settings.get("name", ())):
        with suppress(LookupError, ValueError):
            if quantity_of(name) in TERMINALS:
                fixed[quantity_of(name)] = number("value", place)
    for place, (name, mode, function) in enumerate(channels):
        if squeezed(name) in recorded or mode.upper() not in ("V", "COMMON"):
            continue
        try:
            if function.upper() == "VAR2":
                steps = np.arange(len(table)) // max(int(number("dimension1")), 1)
                levels = number("measurement.secondary.start") + number("measurement.secondary.step") * steps
                columns += (Column(name, levels),)
            elif function.upper() == "CONST" and quantity_of(name) in TERMINALS:
                level = 0.0 if mode.upper() == "COMMON" else number("measurement.bias.source", place)
                fixed[quantity_of(name)] = level
        except (LookupError, ValueError, OverflowError):
            notes += (f"The settings do not give the level of {name}.",)
    with suppress(LookupError, ValueError):
        if len(table) < (expected := number("dimension1") * number("dimension2")):
            notes += (f"The record is cut short: it has {len(table)} of {expected:.0f} readings.",)
    return replace(table, columns=columns, fixed=fixed, notes=notes)
