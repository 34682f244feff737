"""Keysight EasyEXPERT CSV. The full export tags each line, and may give the stepped bias only as settings."""

import re
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...support.units import format_quantity
from ..parsing.cells import is_number, to_numbers
from ..parsing.column_names import TERMINALS, quantity_of, squeezed
from ..parsing.delimited import require_tables, split_line, text_tables
from ..parsing.find_tables import find_tables
from ..parsing.header import settings_in
from ..parsing.table import MAX_CURVES, Column, Document, Row, Table, Unreadable
from ..read_options import ReadOptions
from .plain_text import APPLICATION_TEST, with_stated_facts

_TAG = re.compile(r'^\W{0,3}(?:SetupTitle|DataName)"? *([,;\t])', re.MULTILINE | re.IGNORECASE)
_SHORT = re.compile(r'^"?RecordTime"?[,;\t].*\n"?Device ID', re.MULTILINE | re.IGNORECASE)
_AT_LIMIT = 0.99


class _SourceChannel(NamedTuple):
    """A source of voltage: the names of its columns, VAR1, VAR2 or CONST, what it holds, and its terminal."""

    voltage: str
    current: str
    function: str
    level: float | None
    limit: float | None
    quantity: str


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


def _number(settings: dict[str, Row], key: str, place: int = 0) -> float:
    return float(settings[key][place].replace(",", "."))


def _channels(settings: dict[str, Row]) -> list[_SourceChannel]:
    def listed(key: str, place: int) -> float | None:
        with suppress(LookupError, ValueError):
            return _number(settings, f"measurement.bias.{key}", place)
        return None

    rows = (settings.get(f"channel.{key}", ()) for key in ("vname", "mode", "func"))
    currents = dict(enumerate(settings.get("channel.iname", ())))
    found = []
    for place, (voltage, mode, function) in enumerate(zip(*rows, strict=False)):
        level = 0.0 if mode.upper() == "COMMON" else listed("source", place)
        if mode.upper() in ("V", "COMMON"):
            named = quantity_of(voltage) if quantity_of(voltage) in TERMINALS else ""
            found.append(
                _SourceChannel(
                    voltage,
                    currents.get(place, ""),
                    function.upper(),
                    level,
                    listed("compliance", place),
                    named,
                )
            )
    return found


def _by_function(channels: list[_SourceChannel], table: Table) -> list[_SourceChannel]:
    """Find the terminals of channels that kept names such as V1, from what each does. In doubt, find none."""
    recorded = {
        column.name: np.abs(to_numbers(table, column).values)
        for column in table.columns
        if column.name in {one.current for one in channels}
    }
    driven = [one for one in channels if one.function != "CONST" or one.level]
    drawing = [one for one in driven if one.current in recorded and np.isfinite(recorded[one.current]).any()]
    functions = {one.function for one in channels}
    if (
        not drawing
        or len(driven) == len(channels)
        or "VAR1" not in functions
        or functions - {"VAR1", "VAR2", "CONST"}
    ):
        return channels
    drain = max(drawing, key=lambda one: np.nanmax(recorded[one.current]))
    # The gate is swept, or else stepped. A third channel that is off ground can only be the body.
    others = sorted(
        (one for one in driven if one is not drain), key=lambda one: (one.function == "CONST", one.function)
    )
    if len(others) not in (1, 2) or len({one.function for one in others}) < len(others):
        return channels
    terminals = dict(zip([drain, *others], "dgb", strict=False))
    return [one._replace(quantity=terminals.get(one, "")) for one in channels]


def _with_biases(table: Table, settings: dict[str, Row]) -> Table:
    channels, fixed, notes, clipped = _channels(settings), {}, table.notes, table.clipped
    columns = {squeezed(column.name) or str(k): column for k, column in enumerate(table.columns)}
    # An application test lists its parameters as a row of names over a row of values.
    for place, name in enumerate(settings.get("name", ())):
        with suppress(LookupError, ValueError):
            if quantity_of(name) in TERMINALS:
                fixed[quantity_of(name)] = _number(settings, "value", place)
    unnamed = not any(one.quantity or quantity_of(one.current) in ("i_d", "other") for one in channels)
    channels = _by_function(channels, table) if unnamed else channels
    guessed = {squeezed(one.voltage): one.quantity for one in channels if unnamed and one.quantity}
    if guessed:
        guessed |= {squeezed(one.current): "i_d" for one in channels if one.quantity == "d"}
        taken = ", ".join(
            f"{one.voltage} as the {TERMINALS[one.quantity]}" for one in channels if one.quantity
        )
        notes += (f"The channels do not name their terminals. From the settings, took {taken}.",)
    added = []
    for one in channels:
        if (
            one.function == "CONST"
            and one.limit
            and (drawn := columns.get(squeezed(one.current)))
            and TERMINALS.get(one.quantity) == "gate"
        ):
            at_limit = np.abs(to_numbers(table, drawn).values) >= _AT_LIMIT * abs(one.limit)
            if at_limit.any():
                clipped, limit = at_limit, format_quantity(abs(one.limit), "A")
                notes += (
                    f"The gate is at its {limit} limit in {at_limit.sum()} readings, so it is not at the "
                    "voltage set.",
                )
        if squeezed(one.voltage) in columns:
            continue
        try:
            if one.function == "VAR2":
                steps = np.arange(len(table)) // max(int(_number(settings, "dimension1")), 1)
                start, step = (_number(settings, f"measurement.secondary.{key}") for key in ("start", "step"))
                added.append(Column(one.voltage, start + step * steps))
            elif one.function == "CONST" and one.quantity:
                if one.level is None:
                    raise LookupError
                fixed[one.quantity] = one.level
        except (LookupError, ValueError, OverflowError):
            notes += (f"The settings do not give the level of {one.voltage}.",)
    with suppress(LookupError, ValueError):
        if len(table) < (expected := _number(settings, "dimension1") * _number(settings, "dimension2")):
            notes += (f"The record is cut short: it has {len(table)} of {expected:.0f} readings.",)
    known = (
        replace(column, quantity=guessed.get(squeezed(column.name), ""))
        for column in (*table.columns, *added)
    )
    return replace(table, columns=tuple(known), fixed=fixed, notes=notes, clipped=clipped)
