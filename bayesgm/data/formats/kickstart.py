"""Keithley KickStart CSV: an indented list of settings, then the readings of each channel."""

import re
from dataclasses import replace

from ..parsing.delimited import require_tables, text_tables
from ..parsing.table import Document
from ..read_options import ReadOptions
from ..sweep import Forced

_SETTING = re.compile(r'[\s"]*\.+([A-Za-z][^,;\t"]*)[",;\s]+(.*?)[",;\s]*')
_INSTRUMENT = re.compile(r'^[ \t"]*\.+(Model|Serial Number)"?[,;\t]', re.MULTILINE | re.IGNORECASE)


def recognises(head: str) -> bool:
    return _INSTRUMENT.search(head) is not None


def read(lines: list[str], options: ReadOptions) -> Document:
    found = {k: match for k, line in enumerate(lines[:2000]) if (match := _SETTING.fullmatch(line[:300]))}
    settings = [(match[1].strip(), match[2]) for match in found.values()]
    start = max(found, default=-1) + 1
    tables = text_tables(lines[start:], options.separator, start + 1)
    sweeps = [value.lower() for name, value in settings if name == "Operation" and "sweep" in value.lower()]
    forced: Forced | None = None
    if len(sweeps) == 1:
        forced = "current" if sweeps[0].startswith("current") else "voltage"
    metadata = {name: value for name, value in reversed(settings) if name in ("Model", "Operation", "Limit")}
    tables = [replace(table, fixed={}) for table in tables]
    return Document(format="KickStart CSV", tables=require_tables(tables), forced=forced, metadata=metadata)
