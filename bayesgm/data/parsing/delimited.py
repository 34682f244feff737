"""Text with a row per line, whose separator is found from the lines that hold numbers."""

import csv
import re
from collections.abc import Iterator
from itertools import pairwise

from .cells import is_number
from .find_tables import find_tables
from .header import COMMENT_MARKS
from .table import Row, Table, Unreadable
from .unit_words import is_unit

_SEPARATORS = ("\t", ";", "|", ",", " ")
_SAMPLE = 8
_LYING_LINES = 6
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+)')


def text_tables(lines: list[str], separator: str | None = None, first_line: int = 1) -> list[Table]:
    """The tables in lines of text."""
    if lines and (declared := _DECLARED.fullmatch(lines[0])):
        lines, separator, first_line = lines[1:], separator or declared[1], first_line + 1
    separator = separator or find_separator(lines)
    return find_tables((first_line + k, row) for k, row in split_rows(lines, separator))


def upright(lines: list[str], separator: str | None) -> list[str]:
    """Turn a table that has a line per quantity, as LabVIEW and NumPy write a pair of arrays."""
    filled = [line for line in lines[:_LYING_LINES] if line.strip()]
    if len(lines) > _LYING_LINES or len(filled) < 2 or len(filled[0]) < 30:
        return lines
    separator = separator or find_separator(filled)
    rows = [split_line(line.strip(), separator) for line in filled]
    aligned = len(set(map(len, rows))) == 1 and len(rows[0]) >= 10
    if not (aligned and all(is_number(cell) for row in rows for cell in row[1:10])):
        return lines
    return [separator.join(f'"{cell}"' for cell in cells) for cells in zip(*rows, strict=True)]


def find_separator(lines: list[str]) -> str:
    """The separator that leaves the most text in cells that are numbers."""
    sample = [line[:2000] for line in lines[:: max(len(lines) // _SAMPLE, 1)] + lines[-3:]]
    sample = [line for line in sample if not line.startswith(COMMENT_MARKS)]
    present = [mark for mark in _SEPARATORS if any(mark in line.strip() for line in sample)]
    if len(present) == 1 and present != [" "]:
        return present[0]

    def score(separator: str) -> int:
        rows = ([cell for cell in split_line(line, separator) if is_number(cell)] for line in sample)
        # Spaces count for nothing, so that they do not win over the tabs or commas that they pad.
        return sum(len("".join("".join(row).split())) + len(row) for row in rows if len(row) > 1)

    scores = {mark: score(mark) for mark in present}
    if not any(scores.values()) and len(lines) > 3 * _SAMPLE:
        # The table is a small part of the text.
        numeric = [line for line in lines[:100_000] if line.lstrip(' \t"+-')[:1].isdigit()]
        if 0 < len(numeric) < len(lines) // 2:
            return find_separator(numeric)
    best = max(scores, key=lambda mark: scores[mark], default=",")
    # Spaces would close up the empty cells between tabs.
    return "\t" if best == " " and scores.get("\t", 0) > 0.7 * scores[" "] else best


def split_line(line: str, separator: str) -> Row:
    if separator == " ":
        return _split_spaces(line)
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)


def split_rows(lines: list[str], separator: str) -> Iterator[tuple[int, Row]]:
    """Each row with the index of its line. A quoted cell may run over several lines."""
    resume = 0
    closings = dict(pairwise(k for k, line in enumerate(lines) if line.count('"') % 2))
    for k, line in enumerate(lines):
        if k < resume:
            continue
        if '"' not in line and separator != " ":
            yield k, line.split(separator)
            continue
        if line.count('"') % 2 and (line.startswith('"') or f'{separator}"' in line):
            closing = closings.get(k, k)
            if not _are_readings(lines[k + 1 : closing], separator):
                line, resume = " ".join(lines[k : closing + 1]), closing + 1
        row = split_line(line, separator)
        if len(row) == 1 and line.startswith('"') and separator != " ":
            # A spreadsheet that did not split the line quotes all of it.
            row = split_line(row[0], separator)
        yield k, row


def _are_readings(lines: list[str], separator: str) -> bool:
    """Whether the lines between two quotation marks are rows of the table, so that the marks are stray ones."""
    rows = (split_line(line, separator) for line in lines[:_SAMPLE])
    return sum(sum(map(is_number, row[:200])) > 1 for row in rows) > min(len(lines), _SAMPLE) / 2


def spaced_words(line: str) -> Row:
    """The words of a line. What is in quotes is one word."""
    return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]


def _split_spaces(line: str) -> Row:
    """Words, with each unit kept by its number. A line of names is left whole for the header's own rules."""
    words = spaced_words(line) if '"' in line else line.split()
    if not words or not (
        words[-1][-1:].isalpha() or words[0][:1].isalpha() or "V" in line or "]" in line or ")" in line
    ):
        return words if not line.lstrip().startswith(COMMENT_MARKS) else [line.strip()]
    cells: Row = []
    for word in words:
        if cells and is_unit(word) and cells[-1][-1:].isdigit() and is_number(cells[-1]):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    numbers = sum(map(is_number, cells[:200]))
    is_text = numbers < 2 or "=" in line or line.lstrip().startswith(COMMENT_MARKS)
    return [line.strip()] if is_text and not re.search(r'(?<!\S)"', line) else cells


def require_tables(tables: list[Table]) -> tuple[Table, ...]:
    if not tables:
        raise Unreadable(
            "it holds no rows of numbers. The measurement may have been cut short; save it again."
        )
    return tuple(tables)
