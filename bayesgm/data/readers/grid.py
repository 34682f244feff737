"""Finding tables among rows of cells: titles, names, units, numbers, and remarks between them."""

import re
from array import array
from collections.abc import Iterable
from itertools import zip_longest

import numpy as np

from .cells import is_missing, is_number
from .names import TERMINALS, biases_in, is_unit, label_of, parse_name, plain, quantity_of
from .table import MAX_COLUMNS, MAX_CURVES, Column, Table, Unreadable

Row = list[str]

COMMENT_MARKS = ("#", "%", "!", "//")
_CHUNK_CELLS = 200_000
_HEADER_ROWS = 12
_MAX_TEXT_ROWS = 200_000
_NAME_SPLITS = (r"\t", r"\s{2,}", r";", r",", r"(?<=[)\]])\s+", r"\s+(?![\s(\[])")


class _Block:
    """A table while its rows are gathered."""

    def __init__(self, above: list[Row], first: Row, line: int) -> None:
        self.numeric = [k for k, cell in enumerate(first) if is_number(cell)]
        self.names, self.units, self.preamble = _header(above, first, len(self.numeric))
        self.width = max(len(self.names), len(first))
        if self.width > MAX_COLUMNS:
            raise Unreadable(f"line {line} has over {MAX_COLUMNS} columns. Give each reading its own row.")
        self.rows: list[Row] = []
        self.chunks: list[list[str]] = []
        self.lines = array("q")
        self.skipped: list[tuple[int, str]] = []

    def pack(self) -> None:
        columns = ["\n".join(cells) for cells in zip(*self.rows, strict=True)]
        if any(text.count("\n") >= len(self.rows) for text in columns):
            columns = [
                "\n".join(c.replace("\n", " ") for c in cells) for cells in zip(*self.rows, strict=True)
            ]
        self.chunks += [columns] if self.rows else []
        self.rows.clear()

    def fitted(self, row: Row, line: int) -> Row:
        """The row at the table's width. More cells than that mean that the columns have slipped."""
        if any(is_number(cell) for cell in row[self.width :]):
            raise _slipped(line, len(row), self.width)
        return row[: self.width] + [""] * (self.width - len(row))

    def table(self, run: str) -> Table:
        self.pack()
        texts = ["\n".join(parts) for parts in zip(*self.chunks, strict=True)]
        columns = [
            Column(name, text, unit)
            for name, text, unit in zip_longest(self.names, texts, self.units[: self.width], fillvalue="")
        ]
        if self.names and any(is_number(column.first()) for column in columns[len(self.names) :]):
            raise _slipped(self.lines[0], self.width, len(self.names))
        notes: tuple[str, ...] = ()
        if self.skipped:
            line, text = self.skipped[0]
            more = f", like {len(self.skipped) - 1} more" if len(self.skipped) > 1 else ""
            notes = (f"Line {line} ({text[:40]!r}) holds no readings and was passed over{more}.",)
        kept = tuple(column for column in columns if column.name or column.first())
        fixed = {name: level for line in self.preamble for name, level in stated_biases(line).items()}
        return Table(kept, run, fixed, self.preamble, np.array(self.lines), notes=notes)


def _slipped(line: int, cells: int, width: int) -> Unreadable:
    return Unreadable(
        f"line {line} has {cells} cells, but the table has {width} columns. If commas are both separator "
        "and decimal mark, save it with semicolons. Otherwise mend the line or give --separator."
    )


def stated_biases(line: str) -> dict[str, float]:
    """The voltages that a line beside a table holds fixed. A range, such as 0 to 5 V, is not one."""
    if len(line) > 500 or re.search(r"\d\s*m?V?\s*(to\b|\.\.|:|-\s*\d|[,;/]\s+-?\d)", line, re.IGNORECASE):
        return {}
    return biases_in(re.sub(r"^(\W*\w+(?: ?[(\[]\w+[)\]])?) ?\t(?=[-+.\d]+(\s*m?V)?$)", r"\1=", line))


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
                block.rows.append(row)
                block.lines.append(line)
                if len(block.rows) * width > _CHUNK_CELLS:
                    block.pack()
                continue
        if not "".join(row).strip():
            continue
        if not _holds_readings(row, block, bool(above)):
            above.append((line, row))
            if (text_rows := text_rows + 1) > _MAX_TEXT_ROWS:
                raise Unreadable(f"over {_MAX_TEXT_ROWS} lines hold no readings. Check --separator.")
            continue
        if block is None or (above and _starts_anew(block, [cells for _, cells in above])):
            previous, block = block, _Block([cells for _, cells in above], row, line)
            if previous and not block.names and block.width <= previous.width and len(previous.lines) > 2:
                block.names, block.units, block.width = previous.names, previous.units, previous.width
            blocks.append(block)
            width, key = block.width, block.numeric[0]
            if len(blocks) > MAX_CURVES:
                raise Unreadable(f"it holds over {MAX_CURVES} tables. Split it into a file per device.")
        else:
            block.skipped += _remarks(above)
        above = []
        block.rows.append(block.fitted(row, line))
        block.lines.append(line)
        if len(block.rows) * width > _CHUNK_CELLS:
            block.pack()
    if block:
        block.skipped += _remarks(above)
    return [block.table(run) for block in blocks]


def _is_comment(row: Row) -> bool:
    first = row[0].lstrip()
    return first.startswith(COMMENT_MARKS) and not (len(first) > 1 and first.isupper() and is_missing(first))


def _remarks(rows: list[tuple[int, Row]]) -> list[tuple[int, str]]:
    return [(line, " ".join(row).strip()) for line, row in rows if not _is_comment(row)]


def _holds_readings(row: Row, block: _Block | None, interrupted: bool) -> bool:
    # "#3" may be a chip's name in a long table.
    labelled = block and len(row) == block.width and block.names and label_of(block.names[0])
    if _is_comment(row) and not (labelled and re.fullmatch(r"#\w+", row[0])):
        return False
    first = next(cell for cell in row if cell.strip())
    numbers = sum(map(is_number, row[:200]))
    if block and not interrupted and len(block.lines) > 2:
        if block.numeric[0] == 0 and not is_number(row[0]) and re.match(r"\s*[^\W\d]{2}", row[0]):
            # A footer such as "Mean, 2.5, 1e-3", or the next header.
            return is_missing(row[0]) and numbers > 0
        return numbers > 1 or any(is_number(row[k]) for k in block.numeric[:200] if k < len(row))
    if (
        not is_number(first)
        and parse_name(re.split(r"[\\/]", first)[0]).quantity in TERMINALS
        and len(first) > 1
    ):
        return False
    filled = [cell for cell in row[:200] if not is_missing(cell)]
    return numbers > 1 or (numbers == len(filled) == 1 and len(row) > 1 and block is not None)


def _starts_anew(block: _Block, above: list[Row]) -> bool:
    if len(block.lines) <= 2 and not _known(block.names):
        return True
    return any(_known(row) > 1 or stated_biases(_joined(row)) for row in above[-_HEADER_ROWS:])


def _joined(row: Row) -> str:
    return "\t".join(cell.strip() for cell in row if cell.strip())


def _known(names: Row) -> int:
    """How many cells look like the names of columns."""
    parsed = [(parse_name(name), name) for name in names[:200] if name.strip() and not is_number(name)]
    return sum(
        bool((p.quantity and len(p.group) < 4) or is_unit(p.unit) or p.biases or label_of(name))
        for p, name in parsed
    )


def _as_names(row: Row, width: int) -> Row:
    """A row's cells, split again if the header does not use the separator of the numbers."""
    cells = [plain(cell) for cell in row]
    cells[0] = re.sub(r"^(?:[%!]+|//|#+(?=.))\s*", "", cells[0])
    if len(cells) > width and cells[0] in ("", "#") and _is_comment(row):
        del cells[0]
    if len(cells) == 1 < width and len(cells[0]) < 100_000:
        for pattern in _NAME_SPLITS:
            if len(parts := re.split(pattern, cells[0].strip("#%! "))) == width:
                return [part.strip(" \"'") for part in parts]
    return cells


def _is_units(cells: Row) -> bool:
    filled = [cell for cell in cells if cell.strip("-()[] ")]
    units = sum(is_unit(cell) for cell in filled)
    named = any(len(cell) > 1 and quantity_of(cell) and not is_unit(cell) for cell in filled)
    return units > 0 and 2 * units >= len(filled) and not named and "I" not in map(str.upper, filled)


def _header(above: list[Row], first: Row, numeric: int) -> tuple[Row, Row, tuple[str, ...]]:
    """The names, the units and the other lines of the text above a table."""
    width = max(k for k, cell in enumerate(first) if cell.strip()) + 1
    start = max(len(above) - _HEADER_ROWS, 0)
    rows = {k: _as_names(above[k], width) for k in range(start, len(above))}
    wide = {k: row for k, row in rows.items() if sum(map(bool, row)) >= min(numeric, 2)}
    units_at = next((k for k in reversed(rows) if len(rows[k]) > 1 and _is_units(rows[k])), None)
    scores = {k: _name_score(row) for k, row in wide.items() if k != units_at}
    names_at = max(scores, key=lambda k: (scores[k], k), default=None)
    if names_at is not None and not scores[names_at]:
        # A title or a setting is no header.
        row = rows[names_at]
        if (
            len(row) < width
            or _is_comment(above[names_at])
            or any(map(is_number, row))
            or "=" in "".join(row)
        ):
            names_at = None
    names = _with_corner(rows[names_at]) if names_at is not None else []
    used = {names_at, units_at}
    if names_at is not None and names_at - 1 in rows and _repeats(names) and names_at - 1 != units_at:
        names = _under_titles(rows[names_at - 1], names)
        used |= {names_at - 1} if names != rows[names_at] else set()
    units = [cell.strip("-()[] ") for cell in rows[units_at]] if units_at is not None else []
    return names, units, tuple(_joined(row) for k, row in enumerate(above) if k not in used)


def _name_score(row: Row) -> int:
    """Settings such as ``Vd = 1, Vb = 0`` or ``Vd, 0.1`` name no columns."""
    filled = [cell for cell in row[:200] if cell]
    is_setting = len(filled) == 2 and is_number(filled[1])
    return 0 if is_setting or all(map(_only_a_bias, filled)) else _known(row)


def _only_a_bias(cell: str) -> bool:
    name = parse_name(cell)
    return bool(name.biases) and not name.quantity


def _with_corner(names: Row) -> Row:
    """Spell out a matrix whose corner names both axes, over the levels of the second."""
    axes = [part.strip() for part in re.split(r"[\\/]", names[0])]
    if len(axes) != 2 or any(parse_name(axis).quantity not in TERMINALS for axis in axes):
        return names
    return [axes[0], *(f"{axes[1]}={cell}" if is_number(cell) else cell for cell in names[1:])]


def _repeats(names: Row) -> bool:
    filled = [name for name in names if name]
    return len(set(filled)) < len(filled)


def _under_titles(titles: Row, names: Row) -> Row:
    """Add to repeated names the device or bias that is written over each group of them."""
    if sum(map(bool, titles)) < 2:
        return names
    title, joined = "", []
    for above, name in zip_longest(titles[: len(names)], names, fillvalue=""):
        title = above or title
        joined.append(f"{title} {name}".strip() if name else "")
    return joined
