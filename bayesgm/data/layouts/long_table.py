"""Families from one table, whose rows are labelled by chip and device or whose columns are devices."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ...errors import InputError
from ..family import Family, Take
from ..measurement import Measurement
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
from ..reading.read import chosen_sweep
from ..reading.select_curve import runs_of
from ..reading.si_columns import SiColumns, si_columns

ONLY_CHIP = "chip"

_FOOTER = re.compile(r"(total|sum|mean|average):?", re.IGNORECASE)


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
    if others := [
        table.run or "a table" for table in document.tables if table not in labelled and len(table) > 3
    ]:
        notes.append(f"Passed over {listed(others)} in {source}.")
    devices: dict[tuple[str, ...], list[SiColumns]] = defaultdict(list)
    for table in labelled:
        _gather(table, document.si, options, devices, notes)
    facts = replace(document, tables=(), simulated=document.simulated or any(map(marks_simulated, labelled)))
    takes: dict[str, list[Take]] = defaultdict(list)
    for (family, chip, device, *_, bench, _), signals in devices.items():
        chip, device = chip or ONLY_CHIP, device or "device"
        start = Measurement(f"{source} ({chip}/{device})", "", (), sha256=sha256, bench=bench or None)
        takes[family or name].append(_take(chip, device, start, partial(assemble, facts, signals), options))
    return [Family(family, tuple(members), tuple(dict.fromkeys(notes))) for family, members in takes.items()]


def _take(
    chip: str,
    device: str,
    part: Measurement,
    contents: Callable[[Measurement], FileContents],
    options: ReadOptions,
) -> Take:
    """One device's share of the table. A fault in it costs only that device."""
    try:
        with naming(part.source):
            return Take(chip=chip, device=device, sweep=chosen_sweep(contents(part), options))
    except InputError as error:
        return Take(chip=chip, device=device, sweep=None, problem=error.message)


def _gather(
    table: Table,
    si: bool,
    options: ReadOptions,
    devices: dict[tuple[str, ...], list[SiColumns]],
    notes: list[str],
) -> None:
    """Add the table's rows to `devices`, keyed by family, chip, device, take, run, bench and sheet."""
    signals, _, remarks = si_columns(table, options, si)
    notes += remarks
    found = label_columns(table)
    labels = [label for label in LABELS if label in found and (label != "family" or found[label].first())]
    if "chip" not in labels:
        notes.append("There is no chip column, so all devices are taken to be on one chip.")
    columns = [_filled(found[label], notes) if label in LABELS[:3] else found[label] for label in labels]
    for key, rows in labelled_rows(columns):
        if len(rows) == 1 and any(map(_FOOTER.fullmatch, key)):
            notes.append(f"A row called {next(filter(_FOOTER.fullmatch, key))!r} was passed over.")
            continue
        named = dict(zip(labels, key, strict=True))
        for one in signals:
            beside = one.run.removeprefix(table.run).strip()
            if "device" not in labels:
                named["device"], beside = beside, ""
            devices[*(named.get(label, "") for label in LABELS), table.run].append(
                replace(one.rows(rows), run=beside)
            )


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
    remedy = (
        "Add columns chip and device, list it in a manifest with file, chip and device, "
        "or use `bayesgm fit` for one device."
    )
    contents = contents_of(document, source, sha256, options)
    curves = contents.measurement.curves
    runs = runs_of(curves)
    if len(runs) < 2 or options.run is not None or options.curve is not None:
        raise Unreadable(f"it holds one device, and no columns chip and device. {remedy}")
    if set(runs) & {table.run for table in document.tables}:
        raise Unreadable(
            f"it does not say whether {listed(runs, 4)} are devices or repeats. "
            "List them in a manifest with the columns file, chip, device and run."
        )
    by_run = defaultdict(list)
    for curve in curves:
        by_run[curve.run].append(curve)
    takes = []
    for run, members in by_run.items():
        part = replace(contents.measurement, source=f"{source} ({run})", curves=tuple(members), notes=())
        takes.append(_take(ONLY_CHIP, run, part, lambda own: replace(contents, measurement=own), options))
    note = f"Took {listed(runs)} as the devices of one chip. A manifest with a run column can say otherwise."
    return Family(name, tuple(takes), (*contents.measurement.notes, note))
