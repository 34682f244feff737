"""The output of ngspice's ``print``, which comes in pages, and in a block for every few vectors."""

import re
from dataclasses import dataclass, field

import numpy as np

from ..parsing.table import Column, Document, Table, Unreadable
from ..read_options import ReadOptions

_HEADER = re.compile(r"^[ \t]*Index[ \t]+\S.*\n\s*-{20,}\s*$", re.MULTILINE)
_ROW = re.compile(r"\s*\d+\s+[-+.\d]")
# Longer names are cut to this, so two different vectors may show the same one.
_NAME_WIDTH = 15


@dataclass
class _Vectors:
    names: list[str]
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def columns(self) -> list[Column]:
        cells = zip(*self.rows, strict=True)
        return [Column(name, "\n".join(texts)) for name, texts in zip(self.names, cells, strict=True)]


def recognises(head: str) -> bool:
    return _HEADER.search(head) is not None


def read(lines: list[str], options: ReadOptions) -> Document:
    tables: list[tuple[list[Column], list[int]]] = []
    for block in _blocks(lines):
        scale, *vectors = block.columns()
        if tables and _adds_vectors(tables[-1][0], scale, vectors):
            tables[-1][0].extend(vectors)
        else:
            tables.append(([scale, *vectors], block.lines))
    if not tables:
        raise Unreadable("it holds no rows of numbers. Check that the simulation ran.")
    found = (Table(columns=tuple(columns), lines=np.array(places)) for columns, places in tables)
    return Document(format="ngspice print", tables=tuple(found), si=True, simulated=True)


def _blocks(lines: list[str]) -> list[_Vectors]:
    """A new block begins where the index starts again. Any other header only opens a page."""
    blocks: list[_Vectors] = []
    names: list[str] = []
    for number, line in enumerate(lines, 1):
        cells = line.split()
        if cells[:1] == ["Index"]:
            names = cells[1:]
        elif names and _ROW.match(line):
            if len(cells) != len(names) + 1:
                raise Unreadable(
                    f"line {number} has {len(cells) - 1} values under {len(names)} names. Save it again."
                )
            if cells[0] == "0" or not blocks or blocks[-1].names != names:
                blocks.append(_Vectors(names))
            blocks[-1].rows.append(cells[1:])
            blocks[-1].lines.append(number)
    return blocks


def _adds_vectors(earlier: list[Column], scale: Column, vectors: list[Column]) -> bool:
    """Whether a block holds more vectors of the same analysis, rather than the same ones of another."""
    known = {column.name for column in earlier if len(column.name) < _NAME_WIDTH}
    same_scale = (scale.name, scale.cells) == (earlier[0].name, earlier[0].cells)
    return same_scale and not any(column.name in known for column in vectors)
