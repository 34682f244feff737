"""Excel workbooks, old (.xls) and new (.xlsx). Each sheet is a run."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from ..parsing.decoding import too_large
from ..parsing.delimited import text_tables
from ..parsing.find_tables import find_tables
from ..parsing.table import MAX_BYTES, Document, NoSweep, Row, Table, Unreadable, cell_text
from ..read_options import ReadOptions
from .plain_text import with_stated_facts

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# Old instruments write the bare stream of records, without the compound file around it.
_BARE_RECORDS = (
    b"\x09\x00\x04\x00",
    b"\x09\x02\x06\x00",
    b"\x09\x04\x06\x00",
    b"\x09\x08\x08\x00",
    b"\x09\x08\x10\x00",
)
_MAX_CELLS = 20_000_000
_MAX_ROWS = 1 << 20

_Sheets = Iterator[tuple[str, Iterable[Row]]]


def recognises(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND, *_BARE_RECORDS))


def sheets(data: bytes, most: int | None = None) -> dict[str, list[Row]]:
    """The cells of each sheet as text, in its first `most` rows."""
    found: dict[str, list[Row]] = {}
    cells = 0
    try:
        with warnings.catch_warnings(action="ignore"):
            for name, rows in _new_sheets(data) if data.startswith(_ZIP) else _old_sheets(data):
                found[name] = []
                for row in islice(rows, most or _MAX_ROWS):
                    # Cells that are only formatted can lie far from the table.
                    while row and not row[-1]:
                        row.pop()
                    if (cells := cells + len(row) + 1) > _MAX_CELLS:
                        raise Unreadable(f"it holds over {_MAX_CELLS:,} cells. Split it, or save it as CSV.")
                    found[name].append(row)
                while found[name] and not found[name][-1]:
                    found[name].pop()
    except Unreadable:
        raise
    except Exception as error:  # The libraries raise every kind of error on a damaged file.
        raise Unreadable(
            "the workbook is damaged, cut short or protected by a password. Save it again, or as CSV."
        ) from error
    return found


def _new_sheets(data: bytes) -> _Sheets:
    import zipfile

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if not any(re.fullmatch(r"xl/workbook\d*\.xml", name) for name in archive.namelist()):
            raise NoSweep("it is an archive, but no .xlsx workbook. Unpack it, or save it as .xlsx or CSV.")
        if (size := sum(member.file_size for member in archive.infolist())) > MAX_BYTES:
            raise too_large(size, " unpacked")

    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        # Some programs state a wrong size, which would cut the sheet short.
        sheet.reset_dimensions()
        yield sheet.title, ([_shown(cell) for cell in row] for row in sheet.iter_rows())


def _shown(cell: Any) -> str:
    """A cell's value. A chip number that is displayed as 01 keeps its zero."""
    value = cell.value
    if type(value) is int and re.fullmatch("0{2,20}", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return cell_text(value)


def _old_sheets(data: bytes) -> _Sheets:
    import xlrd

    if data.startswith(_COMPOUND):
        # xlrd follows a chain of short sectors without end, if damage has closed it into a loop.
        compound = xlrd.compdoc.CompDoc(data, logfile=io.StringIO())
        for entry in compound.dirlist:
            if entry.name.lower() in ("workbook", "book") and entry.tot_size < compound.min_size_std_stream:
                _check_chain(compound.SSAT, entry.first_SID)
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True, on_demand=True)

    def text(cell: Any) -> str:
        # An error cell's value is its code, which would pass for a reading.
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell_text(cell.value)

    for sheet in map(book.sheet_by_index, range(book.nsheets)):
        yield sheet.name, (list(map(text, row)) for row in sheet.get_rows())


def _check_chain(following: list[int], sector: int) -> None:
    for _ in range(len(following) + 1):
        if sector < 0:
            return
        sector = following[sector]
    raise ValueError("a chain of sectors is a loop")


def sheet_tables(name: str, rows: list[Row], separator: str | None = None) -> list[Table]:
    try:
        if all(not any(row[1:]) for row in rows):
            # Text that was pasted without being split into columns.
            lines = [row[0] if row else "" for row in rows]
            return [replace(table, run=name) for table in text_tables(lines, separator)]
        width = max(map(len, rows))
        if width * len(rows) > _MAX_CELLS:
            raise Unreadable(f"its cells span over {_MAX_CELLS:,} places. Delete those far from the table.")
        return find_tables(((k, row + [""] * (width - len(row))) for k, row in enumerate(rows, 1)), name)
    except Unreadable as error:
        raise Unreadable(f"sheet {name!r}: {error.message}") from None


def read(cells: dict[str, list[Row]], options: ReadOptions) -> Document:
    tables = [table for name, rows in cells.items() for table in sheet_tables(name, rows, options.separator)]
    if not tables:
        raise NoSweep(
            "no sheet holds rows of numbers. If the cells are formulas, open the workbook and save it again."
        )
    return with_stated_facts(Document(format="Excel workbook", tables=tuple(tables)))
