"""Families from one table, whose rows are labelled by chip and device or whose columns are devices."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...support.arrays import Index
from ...support.errors import InputError
from ..family import ORIGIN_LABELS, Family, Take
from ..parsing.column_names import label_of
from ..parsing.condition_cells import condition_column, is_empty
from ..parsing.header import is_hashed_name
from ..parsing.table import Column, Document, Table, Unreadable, listed
from ..read_options import ReadOptions
from ..reading.file_contents import (
    LABELS,
    FileContents,
    assemble,
    contents_of,
    label_columns,
    labelled_rows,
    marks_simulated,
    naming,
)
from ..reading.read import family_sweeps
from ..reading.select_curve import by_run
from ..reading.si_columns import SiColumns, si_columns

ONLY_CHIP = "chip"

_SIZES = ("width", "length", "multiplier")
# What tells one sweep's rows from another's.
_KEY = (*LABELS, *_SIZES)
_OPTIONAL = ("family", "lot", "wafer")
_WRITTEN_ONCE = (*_OPTIONAL, "chip", "device")
_FOOTER = re.compile(r"(total|sum|mean|average):?", re.IGNORECASE)

_Devices = dict[tuple[str, ...], list[SiColumns]]
_Groups = list[tuple[tuple[str, ...], Index]]


def table_families(
    document: Document, source: str, name: str, sha256: str, options: ReadOptions
) -> list[Family]:
    """`name` is the family's, unless a column gives it."""
    labelled = [table for table in document.tables if {"chip", "device"} & set(label_columns(table))]
    if not labelled:
        return [_runs_as_devices(document, source, name, sha256, options)]
    sheets = list(dict.fromkeys(table.run for table in labelled))
    if options.run in sheets:
        labelled, options = [t for t in labelled if t.run == options.run], replace(options, run=None)
    notes = list(document.notes)
    if others := [t.run or "a table" for t in document.tables if t not in labelled and len(t) > 3]:
        notes.append(f"Skipped {listed(others)} in {source}.")
    devices: _Devices = defaultdict(list)
    for table in labelled:
        _gather(table, document.si, options, devices, notes)
    facts = replace(document, tables=(), simulated=document.simulated or any(map(marks_simulated, labelled)))
    takes: dict[str, list[Take]] = defaultdict(list)
    for key, signals in devices.items():
        named = dict(zip(_KEY, key, strict=False))
        chip, device = named["chip"] or ONLY_CHIP, named["device"] or "device"
        stated: dict[str, Any] = {label: named[label] for label in ORIGIN_LABELS if named[label]}
        stated |= {size: float(named[size]) for size in _SIZES if named[size]}
        own = f"{source} ({chip}/{device})"
        contents = partial(assemble, facts, signals, own, sha256)
        takes[named["family"] or name] += _takes(chip, device, own, contents, options, **stated)
    return [Family(family, tuple(members), tuple(dict.fromkeys(notes))) for family, members in takes.items()]


def _takes(
    chip: str,
    device: str,
    source: str,
    contents: Callable[[], FileContents],
    options: ReadOptions,
    **stated: Any,
) -> list[Take]:
    """One device's share of the table, with what its rows state. A fault in it costs only that device."""
    try:
        with naming(source):
            sweeps = family_sweeps(contents(), options)
    except InputError as error:
        return [Take(chip=chip, device=device, sweep=None, problem=error.message)]
    return [Take(chip=chip, device=device, sweep=replace(sweep, **stated)) for sweep in sweeps]


def _gather(table: Table, si: bool, options: ReadOptions, devices: _Devices, notes: list[str]) -> None:
    """Add the table's rows to `devices`, keyed by their labels, their size and their sheet."""
    found = label_columns(table)
    labels = [name for name in LABELS if name in found and (name not in _OPTIONAL or found[name].first())]
    columns = [_filled(found[label], notes) if label in _WRITTEN_ONCE else found[label] for label in labels]
    table, sizes = _without_sizes(table, labelled_rows(columns), notes)
    signals, _, remarks = si_columns(table, options, si)
    notes += remarks
    if "chip" not in labels:
        notes.append("There is no chip column, so all devices are taken to be on one chip.")
    labels, columns = [*labels, *sizes], [*columns, *sizes.values()]
    groups = labelled_rows(columns)
    first = label_of(table.columns[0].name)
    names = {key[labels.index(first)] for key, _ in groups} if first in labels else set()
    hashed = sorted(name for name in names if name.startswith("#"))
    comments = [name for name in hashed if not is_hashed_name(name, names)]
    if comments:
        notes.append(f"The rows that begin with {listed(comments)} are commented out, and were skipped.")
    if len(hashed) - len(comments) > 0 and len(hashed) < len(names):
        kept = listed([name for name in hashed if name not in comments])
        notes.append(f"Took {kept} as names, not as comments. --exclude leaves a chip or a device out.")
    for key, rows in groups:
        if comments and first and key[labels.index(first)] in comments:
            continue
        if _is_footer(key, rows):
            notes.append(f"A row called {next(filter(_FOOTER.fullmatch, key))!r} was skipped.")
            continue
        named = dict(zip(labels, key, strict=True))
        for one in signals:
            beside = one.run.removeprefix(table.run).strip()
            if "device" not in labels:
                named["device"], beside = beside, ""
            own = (*(named.get(label, "") for label in _KEY), table.run)
            devices[own].append(replace(one.rows(rows), run=beside))


def _without_sizes(table: Table, devices: _Groups, notes: list[str]) -> tuple[Table, dict[str, Column]]:
    """The table with its temperatures in kelvins; and its columns of sizes, as labels in SI units."""
    kept, sizes = [], {}
    for column in table.columns:
        found = condition_column(column.name, column.unit)
        # A bare "t" is as likely the time.
        is_t = column.name.strip().lower() == "t"
        is_time = is_t and not re.search("[CKck]$", column.unit or column.first())
        if found is None or is_time or not column.first():
            kept.append(column)
            continue
        values, remarks = found.values_if_needed(_within_devices(column.texts(), devices))
        notes += remarks
        if found.name in sizes:
            raise Unreadable(f"it has more than one column for the {found.name}. Keep one.")
        if found.name != "temperature":
            sizes[found.name] = Column(column.name, "\n".join(str(value or "") for value in values))
        elif not remarks:
            kept.append(Column("temperature (K)", np.array(values, float)))
    return replace(table, columns=tuple(kept)), sizes


def _within_devices(texts: list[str], devices: _Groups) -> list[str]:
    """A condition's cells. An empty one repeats the last of the same device, and a row of totals has none."""
    empty = {text for text in set(texts) if is_empty(text)}
    for key, rows in devices:
        if _is_footer(key, rows):
            texts[rows[0]] = ""
        elif empty:
            last = next((texts[row] for row in rows if texts[row] not in empty), "")
            for row in rows:
                last = texts[row] = last if texts[row] in empty else texts[row]
    return texts


def _is_footer(key: tuple[str, ...], rows: Index) -> bool:
    return len(rows) == 1 and any(map(_FOOTER.fullmatch, key))


def _filled(column: Column, notes: list[str]) -> Column:
    """A label that is written once, as in merged cells, holds for the rows below."""
    texts = column.texts()
    if all(text.strip() for text in set(texts)):
        return column
    if not texts[0].strip():
        raise Unreadable(f"the first row has no {column.name!r}. Give it in every row.")
    for row in range(1, len(texts)):
        texts[row] = texts[row].strip() or texts[row - 1]
    notes.append(f"Empty cells of {column.name!r} were taken to repeat the cell above.")
    return Column(column.name, "\n".join(texts))


def _runs_as_devices(document: Document, source: str, name: str, sha256: str, options: ReadOptions) -> Family:
    """A wide table or a workspace has a device in each group of columns."""
    contents = contents_of(document, source, sha256, options)
    curves = by_run(contents.measurement.curves)
    runs = list(curves)
    if len(runs) < 2 or options.run is not None or options.curve is not None:
        raise Unreadable(
            "it holds one device, and no columns chip and device. Add columns chip and device, "
            "list it in a manifest with file, chip and device, or use `bayesgm fit` for one device."
        )
    if set(runs) & {table.run for table in document.tables}:
        raise Unreadable(
            f"it does not say whether {listed(runs, 4)} are devices or repeats. "
            "List them in a manifest with the columns file, chip, device and run."
        )
    takes = []
    for run, members in curves.items():
        part = replace(contents.measurement, source=f"{source} ({run})", curves=tuple(members), notes=())
        takes += _takes(ONLY_CHIP, run, part.source, partial(replace, contents, measurement=part), options)
    note = f"Took {listed(runs)} as the devices of one chip. A manifest with a run column can say otherwise."
    return Family(name, tuple(takes), (*contents.measurement.notes, note))
