"""SPICE raw files of ngspice and LTspice: for each analysis a header, then its vectors as text or as binary."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array
from ..parsing.column_names import TERMINALS, parse_name, quantity_of
from ..parsing.table import Column, Document, NoSweep, Table, Unreadable
from ..parsing.unit_words import is_unit

_HEAD = 4000
_KEYS = (b"title:", b"plotname:", b"no. variables:")
_NODE = re.compile(r"v\((\w+)\)", re.IGNORECASE)
# As ngspice writes a device's own vector: @m1[id], or i(@m1[id]) and v(@m1[vgs]).
_OF_A_DEVICE = re.compile(r"(?:[iv]\()?@(\S+)\[(\w+)\]\)?", re.IGNORECASE)
_THROUGH_A_SOURCE = re.compile(r"i\(v\w*\)|v\w*#branch", re.IGNORECASE)
# LTspice keeps most vectors in single precision.
_SAME_VECTOR = 1e-6


@dataclass(frozen=True)
class _Plot:
    """One analysis. `vectors` has a row for each name, and is None where they are complex."""

    title: str
    names: list[str]
    vectors: Array | None


def recognises(data: bytes) -> bool:
    head = data[:_HEAD].replace(b"\0", b"").lstrip(b"\xff\xfe\xef\xbb\xbf").lower()
    return head.startswith(_KEYS) and all(key in head for key in _KEYS[1:])


def read(data: bytes) -> Document:
    try:
        plots = list(_plots(data))
    except Unreadable:
        raise
    except (ValueError, LookupError) as error:
        raise Unreadable("the SPICE raw file is damaged or cut short. Run the simulation again.") from error
    tables, notes = [], []
    for number, plot in enumerate(plots, 1):
        if plot.vectors is None or plot.vectors.shape[1] < 2:
            notes.append(f"Skipped the analysis {plot.title[:60]!r}, which is no DC sweep.")
        else:
            tables.append(
                Table(columns=_columns(plot.names, plot.vectors), run=f"analysis {number}" * (len(plots) > 1))
            )
    if not tables:
        raise NoSweep("the SPICE raw file holds no DC sweep. Simulate with .dc.")
    return Document(format="SPICE raw", tables=tuple(tables), si=True, simulated=True, notes=tuple(notes))


def _plots(data: bytes) -> Iterator[_Plot]:
    data = data.removeprefix(codecs.BOM_UTF16_LE).removeprefix(codecs.BOM_UTF8)
    encoding = "utf-16-le" if data[1:2] == b"\0" else "latin-1"
    marks = {
        f"\n{kind}:{end}".encode(encoding): kind for kind in ("Values", "Binary") for end in ("\n", "\r\n")
    }
    header_end = re.compile(b"|".join(map(re.escape, marks)))
    start = 0
    while end := header_end.search(data, start):
        settings, _, listing = data[start : end.start()].decode(encoding).partition("\nVariables:")
        stated = {
            key.strip().lower(): text.strip()
            for key, _, text in (line.partition(":") for line in settings.split("\n"))
        }
        names = [line.split()[1] for line in listing.split("\n") if line.strip()]
        points, flags = int(stated["no. points"]), stated.get("flags", "").lower().split()
        if len(names) != int(stated["no. variables"]) or not names or points < 0:
            raise ValueError
        if marks[end[0]] == "Values":
            following = data.find("\nTitle:".encode(encoding), end.end())
            start = len(data) if following < 0 else following
            words = data[end.end() : start].decode(encoding).split()
            vectors = (
                None if "complex" in flags else np.array(words, float).reshape(points, len(names) + 1).T[1:]
            )
        else:
            by_ltspice = encoding != "latin-1" or "ltspice" in stated.get("command", "").lower()
            rest = "<c16" if "complex" in flags else "<f4" if by_ltspice and "double" not in flags else "<f8"
            kinds = ["<c16" if "complex" in flags else "<f8", *[rest] * (len(names) - 1)]
            start = end.end() + points * sum(np.dtype(kind).itemsize for kind in kinds)
            if start > len(data):
                raise ValueError
            vectors = (
                None
                if "complex" in flags
                else _binary(data[end.end() : start], kinds, points, "fastaccess" in flags)
            )
        yield _Plot(stated["plotname"], names, vectors)
    if data[start:].strip(b"\0\r\n\t "):
        raise ValueError


def _binary(data: bytes, kinds: list[str], points: int, by_vector: bool) -> Array:
    layout = np.dtype([(str(k), kind, (points,) * by_vector) for k, kind in enumerate(kinds)])
    records = np.frombuffer(data, layout) if points else np.empty(0, layout)
    return np.array([records[str(k)].ravel() for k in range(len(kinds))], float)


def _columns(names: list[str], vectors: Array) -> tuple[Column, ...]:
    """Each vector once: a simulator repeats the swept source as its node, and a drain's current as its supply's."""
    columns = [_column(name, values) for name, values in zip(names, vectors, strict=True)]
    kept: list[Column] = []
    for column in sorted(columns, key=_vagueness):
        values = np.asarray(column.cells)
        is_vague = _vagueness(column) > 0
        repeats = any(
            np.allclose(abs(values), abs(np.asarray(other.cells)), _SAME_VECTOR, 0) for other in kept
        )
        is_twin = any(column.quantity and column.quantity == other.quantity for other in kept)
        if not ((is_vague or is_twin) and repeats) and (values.any() or not is_vague):
            kept.append(column)
    has_own = any(parse_name(one.name).quantity == "i_d" and not _vagueness(one) for one in kept)
    return tuple(
        one for one in columns if one in kept and not (has_own and _THROUGH_A_SOURCE.fullmatch(one.name))
    )


def _vagueness(column: Column) -> int:
    """0 for a vector that names a terminal, 1 for the current of a source, and 2 for any other."""
    if _THROUGH_A_SOURCE.fullmatch(column.name):
        return 1
    return 0 if (column.quantity or parse_name(column.name).quantity) in (*TERMINALS, "i_d") else 2


def _column(name: str, values: Array) -> Column:
    if match := _OF_A_DEVICE.fullmatch(name):
        return Column(f"{match[2]}({match[1]})", values, quantity="" if quantity_of(match[2]) else "other")
    node = match[1] if (match := _NODE.fullmatch(name)) else name
    quantity = next((each for each in map(quantity_of, (node, f"v{node}")) if each in TERMINALS), "")
    # The s of v(s) and the a of v(a) are no units.
    return Column(f"V_{node}" if match and is_unit(node) else name, values, quantity=quantity)
