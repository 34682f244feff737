"""Finding tables among rows of cells: titles, names, units, numbers, and remarks between them."""

import re
from array import array
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise, takewhile

import numpy as np

from .cells import is_missing, is_number
from .column_names import TERMINALS, label_of, parse_name
from .header import (
    HEADER_ROWS,
    are_names_and_values,
    find_header,
    is_comment,
    is_hashed_name,
    is_units_row,
    joined_cells,
    known_names,
    settings_in,
    stated_biases,
)
from .status_letters import without_status
from .table import (
    MAX_COLUMNS,
    MAX_CURVES,
    MAX_POINTS,
    Column,
    Row,
    Table,
    Unreadable,
    like_more,
    too_many_points,
)
from .unit_words import is_unit, plain

_CHUNK_CELLS = 200_000
_MAX_TEXT_ROWS = 200_000
_SETTING = re.compile(r"[^\W\d][^=:]{0,40}[=:]\s*[-+.\d]")
_STATISTIC = re.compile(
    r"\s*(min|max|m(in|ax)imum|mean|median|average|avg|st(an)?d(ard)?[ ._]*(dev\w*)?|stdev|sigma|sum|total|cv)"
    r"[.:\s]*$",
    re.IGNORECASE,
)
_WORD = re.compile(r"\s*[^\W\d]([^\W\d]|\s*[=:(\[/])")


class _Block:
    """A table while its rows are gathered."""

    def __init__(self, above: list[Row], first: Row, line: int) -> None:
        if len(first) > MAX_COLUMNS:
            raise Unreadable(f"line {line} has over {MAX_COLUMNS:,} columns. Give each reading its own row.")
        self.numeric = [k for k, cell in enumerate(first) if is_number(cell)]
        self.names, self.units, self.preamble = find_header(above, first, len(self.numeric))
        self.width = max(min(len(self.names), MAX_COLUMNS), len(first))
        self.cells: list[str] = []
        self.chunks: list[list[str]] = []
        self.lines = array("q")
        self.skipped: list[tuple[int, str]] = []
        self.commented: list[int] = []

    def add(self, row: Row, line: int) -> None:
        self.cells += row
        self.lines.append(line)
        if len(self.cells) > _CHUNK_CELLS:
            self.pack()

    def pack(self) -> None:
        if self.width == 2 and len(self.lines) > MAX_POINTS:
            raise too_many_points()
        if self.cells:
            self.chunks.append(["\n".join(self.cells[k :: self.width]) for k in range(self.width)])
            self.cells = []

    def fitted(self, row: Row, line: int) -> Row:
        """The row at the table's width. More cells than that mean that the columns have slipped."""
        if any(is_number(cell) for cell in row[self.width :]):
            raise _slipped(line, len(row), self.width)
        return row[: self.width] + [""] * (self.width - len(row))

    def table(self, run: str) -> Table:
        self.pack()
        texts = ["\n".join(parts) for parts in zip(*self.chunks, strict=True)]
        if count := _rows_of_statistics(texts):
            first = " ".join(text.rsplit("\n", count)[1] for text in texts)
            self.skipped[:0] = [(line, first.strip()) for line in self.lines[-count:]]
            texts, self.lines = [text.rsplit("\n", count)[0] for text in texts], self.lines[:-count]
        units = self.units + [""] * (self.width - len(self.units))
        titles = list(zip(self.names, units, strict=False)) or [("", unit) for unit in units[: self.width]]
        titles, texts, notes = without_status(titles, texts)
        if self.names:
            titles, texts = _aligned(titles, texts)
        if any(is_number(Column("", text).first()) for text in texts[len(titles) :]):
            raise _slipped(self.lines[0], self.width, len(titles))
        columns = [Column(name, text, unit) for (name, unit), text in zip(titles, texts, strict=False)]
        if self.skipped:
            line, text = self.skipped[0]
            more = like_more(len(self.skipped))
            notes += (f"Line {line} ({text[:40]!r}) holds no readings and was skipped{more}.",)
        if self.commented:
            more = like_more(len(self.commented))
            notes += (f"The readings in line {self.commented[0]} are commented out, and were skipped{more}.",)
        kept = tuple(column for column in _with_unit_columns(columns) if column.name or column.first())
        fixed = {name: level for line in self.preamble for name, level in stated_biases(line).items()}
        lines = np.array(self.lines)
        return Table(columns=kept, run=run, fixed=fixed, preamble=self.preamble, lines=lines, notes=notes)


def _rows_of_statistics(texts: list[str]) -> int:
    """How many rows at the end are labelled Mean, Max and so on. One such word beside a reading may be a remark."""
    counts = [
        sum(1 for _ in takewhile(_STATISTIC.match, text.rsplit("\n", HEADER_ROWS)[:0:-1]))
        for text in texts[:200]
    ]
    return max(count for place, count in enumerate([0, *counts]) if count != 1 or place == 1)


def _aligned(titles: list[tuple[str, str]], texts: list[str]) -> tuple[list[tuple[str, str]], list[str]]:
    """Put names over their columns where extra tabs, or row numbers without a name, have shifted them."""
    named = [title for title in titles if title[0]]
    filled = [text for text in texts if text.strip()]
    over = [k for k, title in enumerate(titles) if title[0]]
    # An unnamed first column is an index, and says nothing about the rest.
    indexed = over[:1] != [0] and bool(texts[0].strip())
    if len(named) == len(filled) and not indexed and any(not texts[k].strip() for k in over):
        return named, filled
    if (
        len(texts) == len(titles) + 1
        and texts[-1].strip()
        and texts[0].startswith(("0\n1\n2\n3\n", "1\n2\n3\n4\n"))
    ):
        return titles, texts[1:]
    return titles, texts


def _with_unit_columns(columns: list[Column]) -> list[Column]:
    """A column called Unit gives the units of the one before it."""
    for k, column in enumerate(columns[1:]):
        if column.name.lower() in ("unit", "units") and is_unit(column.first()):
            units = column.texts()
            if len(set(units) - {""}) == 1:
                columns[k] = replace(columns[k], unit=column.first())
            else:
                cells = map(" ".join, zip(columns[k].texts(), units, strict=True))
                columns[k] = replace(columns[k], cells="\n".join(cells))
    return columns


def _slipped(line: int, cells: int, width: int) -> Unreadable:
    return Unreadable(
        f"line {line} has {cells} cells, but the table has {width} columns. If commas are both separator "
        "and decimal mark, save it with semicolons. Otherwise mend the line or give --separator."
    )


def find_tables(rows: Iterable[tuple[int, Row]], run: str = "") -> list[Table]:
    """The tables among numbered rows. A new one starts under each header, and under each stated bias."""
    blocks: list[_Block] = []
    above: list[tuple[int, Row]] = []
    block, width, key, text_rows = None, -1, 0, 0
    for line, row in rows:
        if len(row) == width and not above and row[0][:1] not in "#%!/" and block is not None:
            try:
                float(row[key].replace(",", "."))
            except ValueError:
                pass
            else:
                block.add(row, line)
                continue
        if not "".join(row).strip():
            continue
        if not _holds_readings(row, block, [cells for _, cells in above[-HEADER_ROWS:]]):
            above.append((line, row))
            if (text_rows := text_rows + 1) > _MAX_TEXT_ROWS:
                raise Unreadable(f"over {_MAX_TEXT_ROWS:,} lines hold no readings. Check --separator.")
            continue
        if block is None or (above and _starts_anew(block, [cells for _, cells in above])):
            previous, block = block, _Block([cells for _, cells in above], row, line)
            if previous and not block.names and block.width <= previous.width and len(previous.lines) > 2:
                block.names, block.units, block.width = previous.names, previous.units, previous.width
            last = above[-1][1] if above else []
            if not block.names and len(last) == len(row) and any(map(is_number, last)):
                block.skipped += _remarks(above[-1:])
            blocks.append(block)
            width, key = block.width, block.numeric[0]
            if len(blocks) > MAX_CURVES:
                raise Unreadable(f"it holds over {MAX_CURVES:,} tables. Split it into a file per device.")
        else:
            block.skipped += _remarks([(k, cells) for k, cells in above if cells != block.names])
        block.commented += _commented_readings(above, block)
        above = []
        block.add(block.fitted(row, line), line)
    if block:
        block.commented += _commented_readings(above, block)
        block.skipped += [(line, text) for line, text in _remarks(above) if not _SETTING.match(text)]
        _add_footer(blocks, settings_in([cells for _, cells in above]))
    return [block.table(run) for block in blocks]


def _add_footer(blocks: list[_Block], footer: tuple[str, ...]) -> None:
    """Let the settings below the last table count too. Those above a table go before them."""
    below = {name for line in footer for name in stated_biases(line)}
    above = [{name for line in block.preamble for name in stated_biases(line)} for block in blocks]
    if len(blocks) > 1 and below and not below & above[0] and all(below <= names for names in above[1:]):
        # Each table is followed by its bias, which was taken for the next table's.
        for block, own in zip(blocks, [*(block.preamble for block in blocks[1:]), footer], strict=True):
            block.preamble = (*block.preamble, *own)
    for block in blocks:
        block.preamble = (*footer, *block.preamble)


def _commented_readings(rows: list[tuple[int, Row]], block: _Block) -> list[int]:
    def are_readings(row: Row) -> bool:
        text = " ".join(row)
        cells = text.lstrip("#%!/ \t").split()
        numeric = 2 * sum(map(is_number, cells[:200])) >= len(cells) >= max(len(block.numeric), 2)
        return numeric and not _SETTING.search(text)

    return [line for line, row in rows if is_comment(row) and are_readings(row)]


def _remarks(rows: list[tuple[int, Row]]) -> list[tuple[int, str]]:
    return [(line, " ".join(row).strip()) for line, row in rows if not is_comment(row)]


def _holds_readings(row: Row, block: _Block | None, above: list[Row]) -> bool:
    if is_comment(row):
        # "#3" may be a chip's name in a long table.
        headers = [block.names, *above] if block else above
        labels = (label_of(names[0]) for names in headers if len(names) == len(row))
        return is_hashed_name(row[0], ()) and any(labels) and any(map(is_number, row[1:200]))
    text_above = above[-1] if above else None
    if text_above and are_names_and_values(text_above, row):
        return False
    first = next(cell for cell in row if cell.strip())
    numbers = sum(map(is_number, row[:200]))
    if numbers and numbers == sum(_is_named_value(*pair) for pair in pairwise(row[:200])):
        return False
    if (
        block
        and len(block.lines) > 2
        and _is_footer(row, block)
        and not (above and _starts_anew(block, above))
    ):
        return is_missing(row[0]) and numbers > 0
    if block and not text_above and len(block.lines) > 2:
        return numbers > 1 or any(is_number(row[k]) for k in block.numeric[:200] if k < len(row))
    corner = parse_name(re.split(r"[\\/]", first)[0]) if not is_number(first) else None
    if corner and corner.quantity in TERMINALS and not corner.group:
        # The header of a wide table, or a stated bias.
        return False
    if numbers != 1 or len(row) < 2:
        return numbers > 1
    # A row with one reading missing or garbled, rather than a setting.
    if text_above and (known_names(text_above) > 1 or is_units_row(text_above)):
        return len(row) == len(text_above)
    return block is not None and all(is_number(cell) or is_missing(cell) for cell in row[:200])


def _is_footer(row: Row, block: _Block) -> bool:
    """Whether a row is such as ``Mean, 2.5, 1e-3``, or the next header."""
    return block.numeric[0] == 0 and not is_number(row[0]) and _WORD.match(row[0]) is not None


def _is_named_value(name: str, value: str) -> bool:
    return name.rstrip().endswith("=") and is_number(value)


def _starts_anew(block: _Block, above: list[Row]) -> bool:
    if len(block.lines) <= 2 and not known_names(block.names):
        return True
    if len(above) <= 2 and all(
        [plain(cell) for cell in row] == block.names or is_units_row(row) for row in above
    ):
        # The same header again, as on each page of a printout.
        units = (row for row in above if is_units_row(row))
        return any([cell.strip("-()[] ") for cell in row] != block.units for row in units)
    return any(known_names(row) > 1 or stated_biases(joined_cells(row)) for row in above[-HEADER_ROWS:])
