"""Finding the names and units of a table's columns in the text above it."""

import re
from collections.abc import Collection
from itertools import pairwise, zip_longest

from .cells import is_missing, is_number
from .column_names import TERMINALS, biases_in, label_of, parse_name, quantity_of
from .table import Row
from .unit_words import is_unit, plain

COMMENT_MARKS = ("#", "%", "!", "//")
HEADER_ROWS = 12
_NAME_SPLITS = (r"\t", r"\s{2,}", r";", r",", r"(?<=[)\]])\s+", r"\s+(?![\s(\[])")


def stated_biases(line: str) -> dict[str, float]:
    """The voltages that a line beside a table holds fixed. A range, such as 0 to 5 V, is not one."""
    if len(line) > 500 or re.search(r"\d\s*m?V?\s*(to\b|\.\.|:|-\s*\d|[,;/]\s+-?\d)", line, re.IGNORECASE):
        return {}
    return biases_in(
        re.sub(r"^(\W*\w+(?: ?[(\[]\w+[)\]])?) ?\t(?=[-+.\d]+(?:[eE][-+]?\d+)?\s*m?V?$)", r"\1=", line)
    )


def settings_in(rows: list[Row]) -> tuple[str, ...]:
    """Rows of text as lines. A row of names over a row of values gives a line for each setting."""
    lines: list[str] = []
    for above, row in pairwise([[], *rows]):
        if above and len(row) > 1 and are_names_and_values(above, row):
            pairs = zip(above[1:], row[1:], strict=False)
            lines[-1:] = [f"{name.strip()} = {cell.strip()}" for name, cell in pairs if cell.strip()]
        else:
            lines.append(joined_cells(row))
    return tuple(lines)


def are_names_and_values(above: Row, row: Row) -> bool:
    has_names = above[0].strip().lower() in ("name", "names", "parameter")
    return has_names and row[0].strip().lower() in ("value", "values")


def is_comment(row: Row) -> bool:
    first = row[0].lstrip()
    return first.startswith(COMMENT_MARKS) and not (len(first) > 1 and first.isupper() and is_missing(first))


def is_hashed_name(text: str, names: Collection[str]) -> bool:
    """Whether ``#3`` is a name. Beside rows of ``3`` it is commented out, and so is ``# chip3``."""
    return re.match(r"#([^\s#]|\s+\d)", text) is not None and text[1:].strip() not in names


def joined_cells(row: Row) -> str:
    return "\t".join(cell.strip() for cell in row if cell.strip())


def known_names(names: Row) -> int:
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
    if len(cells) > width and cells[0] in ("", "#") and is_comment(row):
        del cells[0]
    if len(cells) > width > 1 and len(mended := _rejoined(cells)) == width:
        return mended
    if len(cells) == 1 < width and len(cells[0]) < 100_000:
        for pattern in _NAME_SPLITS:
            if len(parts := re.split(pattern, cells[0].strip("#%! "))) == width and not _state_a_bias(parts):
                return [part.strip(" \"'") for part in parts]
    return cells


def _rejoined(cells: Row) -> Row:
    """Mend the names that the separator has split, such as ``dc (V)`` or ``V(g,s)``."""
    names: Row = []
    for cell in cells:
        if names and sum(map(names[-1].count, "([")) > sum(map(names[-1].count, ")]")):
            names[-1] += f",{cell}"
        elif names and re.fullmatch(r"[(\[].*[)\]]", cell):
            names[-1] += f" {cell}"
        elif cell:
            names.append(cell)
    return names


def _state_a_bias(parts: Row) -> bool:
    """Whether a line such as ``Step Information: Vgs=0  (Step: 1/5)`` only happens to split like names."""
    names = [parse_name(part) for part in parts]
    unknown = all(name.quantity in ("", "other") for name in names)
    return unknown and sum(bool(name.biases) for name in names) == 1


def is_units_row(cells: Row) -> bool:
    filled = [cell for cell in cells if cell.strip("-()[] ")]
    units = sum(is_unit(cell) for cell in filled)
    named = any(len(cell) > 1 and quantity_of(cell) and not is_unit(cell) for cell in filled)
    return units > 0 and 2 * units >= len(filled) and not named and "I" not in map(str.upper, filled)


def find_header(above: list[Row], first: Row, numeric: int) -> tuple[Row, Row, tuple[str, ...]]:
    """The names, the units and the other lines of the text above a table."""
    width = max(k for k, cell in enumerate(first) if cell.strip()) + 1
    start = max(len(above) - HEADER_ROWS, 0)
    rows = {k: _as_names(above[k], width) for k in range(start, len(above))}
    settings = {
        k - back for k in rows if k and are_names_and_values(above[k - 1], above[k]) for back in (0, 1)
    }
    wide = {k: row for k, row in rows.items() if sum(map(bool, row)) >= min(numeric, 2) and k not in settings}
    units_at = next((k for k in reversed(rows) if len(rows[k]) > 1 and is_units_row(rows[k])), None)
    scores = {k: _name_score(row) for k, row in wide.items() if k != units_at}

    def rank(k: int) -> tuple[int, ...]:
        """A list of settings may name more quantities than the header does."""
        fits = width <= len(rows[k]) and not any(rows[k][len(first) :])
        return min(scores[k], 2), fits, scores[k] > 0 and not is_comment(above[k]), scores[k], k

    names_at = max(scores, key=rank, default=None)
    if names_at is not None and not scores[names_at]:
        # A title or a setting is no header.
        row = rows[names_at]
        if len(row) < width or is_comment(above[names_at]) or any(map(is_number, row)) or "=" in "".join(row):
            names_at = None
    if names_at is not None and units_at is not None and units_at < names_at and "" in rows[units_at][:width]:
        # Titles such as A and C, over groups of columns.
        units_at = None
    names = _with_corner(rows[names_at]) if names_at is not None else []
    used = {names_at, units_at}
    if names_at is not None and names_at - 1 in rows and _repeats(names) and names_at - 1 != units_at:
        names = _under_titles(rows[names_at - 1], names)
        used |= {names_at - 1} if names != rows[names_at] else set()
    elif names_at is not None and (section := _section_title(above[max(names_at - 2, 0) : names_at])):
        names = [f"{section} {name}" if _only_a_bias(name) else name for name in names]
    units = [cell.strip("-()[] ") for cell in rows[units_at]] if units_at is not None else []
    return names, units, settings_in([row for k, row in enumerate(above) if k not in used])


def _name_score(row: Row) -> int:
    """Settings such as ``Vd = 1, Vb = 0`` or ``Vd, 0.1`` name no columns."""
    filled = [cell for cell in row[:200] if cell]
    is_setting = len(filled) == 2 and is_number(filled[1])
    return 0 if is_setting or all(map(_only_a_bias, filled)) else known_names(row)


def _only_a_bias(cell: str) -> bool:
    name = parse_name(cell)
    return bool(name.biases) and not name.quantity and not cell.endswith((" X", " Y"))


def _section_title(above: list[Row]) -> str:
    """The quantity that stands alone over a table, such as ``IG`` or ``ID (mA)``, or an empty text."""
    for row in reversed(above):
        title = joined_cells(row)
        name = parse_name(title)
        if name.quantity and not name.group and not name.biases and "\t" not in title:
            return title
    return ""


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
