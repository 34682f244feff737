"""Keithley 4200 workbooks from KITE and Clarius: a sheet per run, and the biases on the Settings sheet."""

import re
from contextlib import suppress
from dataclasses import replace

from ..parsing.column_names import TERMINALS, parse_name, quantity_of
from ..parsing.delimited import require_tables
from ..parsing.table import Document, Row, Table
from .workbook import sheet_tables

# The rows of one run's settings, by their first cell.
_Settings = dict[str, Row]

_RUN_TITLE = re.compile(r"(run|append) ?\d+|(latest|initial) run", re.IGNORECASE)


def recognises(sheets: dict[str, list[Row]]) -> bool:
    return any(row[:1] == ["Device Terminal"] for row in sheets.get("Settings", ()))


def read(sheets: dict[str, list[Row]]) -> Document:
    runs = _runs(sheets["Settings"])
    tables = []
    for name, rows in sheets.items():
        if name not in ("Settings", "Calc"):
            settings = runs.get(_run_key(name), {})
            tables += [_with_biases(table, settings) for table in sheet_tables(name, rows)]
    first = next(iter(runs.values()), {})
    program = "Clarius" if any(key.startswith("Clarius") for key in first) else "KITE"
    metadata = {key: first[key][0] for key in ("Test Name", "Last Executed") if first.get(key)}
    name = f"Keithley 4200 {program}"
    return Document(format=name, tables=require_tables(tables), si=True, metadata=metadata)


def _run_key(title: str) -> str:
    """KITE calls the sheet of its "Latest Run" Data, and that of "Append 1" Append1."""
    key = title.replace(" ", "").lower()
    return "data" if key in ("latestrun", "initialrun") else key


def _runs(rows: list[Row]) -> dict[str, _Settings]:
    runs: dict[str, _Settings] = {}
    key = "data"
    for first, *cells in filter(None, rows):
        if _RUN_TITLE.fullmatch(first.strip()):
            key = _run_key(first)
        elif any(cells):
            runs.setdefault(key, {}).setdefault(first.strip(), cells)
    return runs


def _with_biases(table: Table, settings: _Settings) -> Table:
    """Add the voltages that were held or stepped without being recorded."""

    def setting(place: int, *keys: str) -> str:
        row = next((settings[key] for key in keys if key in settings), [])
        return row[place] if place < len(row) else ""

    fixed, columns = {}, table.columns
    recorded = {TERMINALS.get(parse_name(column.name).quantity) for column in columns}
    for place, terminal in enumerate(settings.get("Device Terminal", ())):
        quantity = quantity_of(f"{terminal}V") or quantity_of(setting(place, "Name"))
        mode = setting(place, "Operation Mode", "Forcing Function").lower()
        if quantity not in TERMINALS or TERMINALS[quantity] in recorded:
            continue
        with suppress(ValueError):
            if mode == "common":
                fixed[quantity] = 0.0
            elif mode == "voltage bias":
                fixed[quantity] = float(setting(place, "Start/Bias", "Start/Level"))
            elif mode == "voltage step":
                start = float(setting(place, "Start/Bias", "Start/Level"))
                step = float(setting(place, "Step"))
                numbered = ((column, re.search(r"\((\d{1,5})\)$", column.name)) for column in columns)
                columns = tuple(
                    replace(c, name=f"{c.name} V{quantity}={start + step * (int(k[1]) - 1):.9g}") if k else c
                    for c, k in numbered
                )
    return replace(table, columns=columns, fixed=fixed)
