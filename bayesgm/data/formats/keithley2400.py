"""Readings as a Keithley 2400 returns them: voltage, current and perhaps resistance, time and status."""

from dataclasses import replace

import numpy as np

from ..parsing.cells import SENTINEL, is_number, to_numbers
from ..parsing.table import MAX_POINTS, Document, Unreadable, too_many_points

_NAMES = ("Voltage (V)", "Current (A)", "Resistance", "Time", "Status")
_COMPLIANCE_BITS = 1 << 3 | 1 << 16
_SOURCES_VOLTAGE, _SOURCES_CURRENT = 1 << 14, 1 << 15


def _are_time_and_status(time: np.ndarray, status: np.ndarray) -> bool:
    time, status = time[np.abs(time) < SENTINEL], status[np.isfinite(status)]
    words = (status == np.round(status)) & (status >= 0) & (status < 1 << 24)
    rising = np.mean(np.diff(time, prepend=0) >= 0) if len(time) else 1
    return bool(len(status) and words.all() and rising > 0.9)


def unfolded(lines: list[str]) -> list[str]:
    """Give each reading a line, where the whole answer to ``:READ?`` was saved as one."""
    filled = [line for line in lines[:5] if line.strip()]
    if len(lines) > 5 or len(filled) != 1 or filled[0].count(",") < 19:
        return lines
    if filled[0].count(",") > 5 * MAX_POINTS:
        raise too_many_points()
    cells = filled[0].strip().rstrip(",").split(",")
    try:
        values = np.array(cells, dtype=float)
    except ValueError:
        return lines
    width = 5 if len(cells) % 5 == 0 and _are_time_and_status(values[3::5], values[4::5]) else 2
    if width == 2 and (len(cells) % 2 or (np.abs(values[2::5]) >= SENTINEL).all()):
        raise Unreadable("its one line does not divide into readings of two or five values. Save it again.")
    return [",".join(cells[k : k + width]) for k in range(0, len(cells), width)]


def recognised(document: Document) -> Document:
    """Name the columns of a five-column dump and read its status words. Other tables stay as they are."""
    table = document.tables[-1]
    if table.named or len(table.columns) != 5 or not all(is_number(c.first()) for c in table.columns):
        return document
    time, status = (to_numbers(table, column).values for column in table.columns[3:])
    if not _are_time_and_status(time, status):
        return document
    words = np.nan_to_num(status).astype(np.int64)
    columns = tuple(replace(column, name=name) for column, name in zip(table.columns, _NAMES, strict=True))
    table = replace(table, columns=columns, clipped=words & _COMPLIANCE_BITS > 0)
    document = replace(document, format="Keithley 2400 readings", tables=(*document.tables[:-1], table))
    sources = set((words[words > 0] & (_SOURCES_VOLTAGE | _SOURCES_CURRENT)).tolist())
    if sources == {_SOURCES_CURRENT}:
        return replace(document, forced="current")
    return replace(document, forced="voltage") if sources == {_SOURCES_VOLTAGE} else document
