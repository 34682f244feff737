"""Everything that one file holds, before any curve is chosen."""

import hashlib
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ...support.arrays import Index
from ...support.disk.stored_formats import LaterFormat
from ...support.units import counted
from ..formats.detect import read_document
from ..measurement import Curve, Measurement, shared_conditions
from ..parsing.column_names import label_of
from ..parsing.table import Column, Document, NoSweep, Table, Unreadable, listed
from ..read_options import ReadOptions
from .capacitance import refuse_capacitance
from .si_columns import ColumnUse, SiColumns, si_columns
from .source_potential import find_source
from .split_curves import rows_by_key, split_curves

LABELS = ("family", "lot", "wafer", "chip", "device", "take", "run", "bench")

# A block of fewer rows above a table is a list of settings.
_SHORTEST_TABLE = 4
_MOST_NAMED = 3


@dataclass(frozen=True, eq=False)
class FileContents:
    """All curves of a file. `grounded` says that nothing gives the potential of the source."""

    measurement: Measurement
    columns: tuple[ColumnUse, ...] = ()
    grounded: bool = False


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file's name before the cause of a refusal."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (Unreadable, LaterFormat) as error:
        kind = type(error) if isinstance(error, Unreadable) else Unreadable
        raise kind(f"{source}: {error.message}") from error.__cause__


def load(data: bytes, options: ReadOptions) -> tuple[Document, str]:
    """A file's tables and its hash."""
    return read_document(data, options), hashlib.sha256(data).hexdigest()


def contents_of_bytes(data: bytes, source: str, options: ReadOptions) -> FileContents:
    document, sha256 = load(data, options)
    return contents_of(document, source, sha256, options)


def label_columns(table: Table) -> dict[str, Column]:
    """The columns that say which family, chip, device or take a row belongs to."""
    found: dict[str, Column] = {}
    for column in table.columns:
        if label := label_of(column.name):
            found.setdefault(label, column)
    return found


def labelled_rows(columns: Sequence[Column]) -> list[tuple[tuple[str, ...], Index]]:
    """The rows of each combination of labels."""
    codes, names = [], []
    for column in columns:
        texts = column.texts()
        numbers: dict[str, int] = {}
        code_of = {text: numbers.setdefault(clean_label(text), len(numbers)) for text in dict.fromkeys(texts)}
        codes.append(np.fromiter(map(code_of.__getitem__, texts), np.int32, len(texts)))
        names.append(list(numbers))
    return [
        (tuple(known[code[rows[0]]] for known, code in zip(names, codes, strict=True)), rows)
        for rows in rows_by_key(codes)
    ]


def clean_label(text: str) -> str:
    """A name without padding, or the wrapping in which a spreadsheet keeps ``01`` as text."""
    text = unicodedata.normalize("NFC", text).strip().strip("\u200b\u200e\u200f")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def marks_simulated(table: Table) -> bool:
    column = label_columns(table).get("simulated")
    marks = {text.strip().lower() for text in set(column.texts())} if column else set()
    return bool(marks - {"", "false", "0", "no", "n", "f"})


def contents_of(document: Document, source: str, sha256: str | None, options: ReadOptions) -> FileContents:
    refuse_capacitance(document, options)
    signals: list[SiColumns] = []
    uses: dict[ColumnUse, None] = {}
    notes = list(document.notes)
    failures: list[tuple[Table, Unreadable]] = []
    longest = max(map(len, document.tables))
    for table in document.tables:
        if len(table) < min(_SHORTEST_TABLE, longest) and not table.named:
            continue
        try:
            found, columns, remarks = si_columns(table, options, document.si)
        except Unreadable as error:
            failures.append((table, error))
            continue
        signals += _by_label(table, found)
        uses |= dict.fromkeys(columns)
        notes += remarks
    # A table that is plainly a sweep must not drop out and leave a lesser one to be chosen.
    grave = [(t, e) for t, e in failures if not isinstance(e, NoSweep) and len(t) >= _SHORTEST_TABLE]
    if not signals or (grave and not any(table.run for table, _ in grave)):
        raise max(grave or failures, key=lambda failure: len(failure[0]))[1]
    skipped = [(table, cause) for table, cause in failures if len(table) >= _SHORTEST_TABLE]
    others = [table for table, cause in skipped if isinstance(cause, NoSweep)]
    if len(others) > _MOST_NAMED:
        skipped = [(table, cause) for table, cause in skipped if not isinstance(cause, NoSweep)]
        names = dict.fromkeys(column.name for table in others for column in table.columns)
        notes.append(
            f"Skipped {len(others)} tables that hold no drain current, with the columns {listed(list(names))}."
        )
    for table, cause in skipped:
        which = repr(table.run) if table.run else f"a table of {counted(len(table), 'row')}"
        notes.append(f"Skipped {which}: {cause.message}")
    return assemble(document, signals, source, sha256, notes=notes, columns=tuple(uses))


def assemble(
    document: Document,
    signals: list[SiColumns],
    source: str,
    sha256: str | None,
    *,
    notes: Sequence[str] = (),
    columns: tuple[ColumnUse, ...] = (),
) -> FileContents:
    """Split signals into curves, and add the document's facts."""
    signals, moved = find_source(signals)
    curves: list[Curve] = [curve for one in signals for curve in split_curves(one)]
    if not curves:
        raise Unreadable("no row holds both a voltage and a current. Check --v-column and --i-column.")
    if len({curve.run for curve in curves}) == 1 and len(document.tables) == 1 and curves[0].run:
        curves = [replace(curve, run=document.tables[0].run) for curve in curves]
    measurement = Measurement(
        source,
        document.format,
        tuple(curves),
        conditions=shared_conditions(curves, document.conditions),
        polarity=document.polarity,
        notes=tuple(dict.fromkeys((*notes, *moved))),
        simulated=document.simulated or any(map(marks_simulated, document.tables)),
        forced=document.forced,
        leakage=document.leakage,
        meter_offset=document.meter_offset,
        sha256=sha256,
        bench=document.bench,
        started=document.started,
        metadata=document.metadata,
    )
    return FileContents(measurement, columns, all(one.grounded for one in signals))


def _by_label(table: Table, signals: list[SiColumns]) -> list[SiColumns]:
    """Part the devices of a long table, each as a run."""
    found = label_columns(table)
    columns = [found[label] for label in LABELS if label in found]
    if not columns:
        return signals
    groups = labelled_rows(columns)
    if len(groups) == 1:
        return signals
    skip = int("family" in found and len(columns) > 1 and len({key[0] for key, _ in groups}) == 1)
    return [
        replace(one.rows(rows), run="/".join(filter(None, (*key[skip:], one.run))))
        for key, rows in groups
        for one in signals
    ]
