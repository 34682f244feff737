"""LabVIEW measurement files (.lvm): a header, then segments, each with a header of its own."""

import re
from dataclasses import replace

from ..parsing.column_names import parse_name
from ..parsing.delimited import require_tables, split_line
from ..parsing.find_tables import find_tables
from ..parsing.table import MAX_CURVES, Document, Row, Table, Unreadable
from ..read_options import ReadOptions

_PLACEHOLDER = re.compile(r"untitled( \d+)?", re.IGNORECASE)


def recognises(head: str) -> bool:
    return head.lstrip()[:19].lower() == "labview measurement"


def read(lines: list[str], options: ReadOptions) -> Document:
    declared = next((line.lower() for line in lines[:30] if line.lower().startswith("separator")), "")
    separator = options.separator or ("," if "comma" in declared else "\t")
    settings: dict[str, Row] = {}
    segments: list[list[tuple[int, Row]]] = []
    in_data = False
    for number, line in enumerate(lines, 1):
        row = split_line(line, separator)
        key = row[0].strip().lower()
        if key == "x_value":
            if not segments or not in_data:
                segments.append([])
            segments[-1] += [(number, _names(row, settings))]
            in_data = True
        elif (key[:1].isalpha() and key not in ("nan", "inf")) or key.startswith("***"):
            settings[key] = row
            in_data = False
        elif in_data:
            segments[-1].append((number, row))
    if not segments or len(segments) > 50 * MAX_CURVES:
        raise Unreadable("found no line of names that starts with X_Value. Save it again with its headers.")
    # A loop that writes each reading as a segment makes one sweep, not many.
    if all(len(segment) <= 4 and segment[0][1] == segments[0][0][1] for segment in segments):
        segments = [[segments[0][0], *(row for segment in segments for row in segment[1:])]]
    tables: list[Table] = []
    for place, segment in enumerate(segments, 1):
        tables += map(_trimmed, find_tables(segment, f"segment {place}" if len(segments) > 1 else ""))
    return Document(format="LabVIEW measurement", tables=require_tables(tables))


def _names(row: Row, settings: dict[str, Row]) -> Row:
    """The names, each with the unit that the segment's header gives it."""
    units = settings.get("y_unit_label", [])
    x_unit = next(filter(None, settings.get("x_unit_label", [])[1:]), "")
    names = []
    for place, name in enumerate(row):
        unit = x_unit if name.lower() == "x_value" else units[place] if place < len(units) else ""
        names.append(
            f"{name} ({unit})" if unit.strip() and name.strip() and not parse_name(name).unit else name
        )
    return names


def _trimmed(table: Table) -> Table:
    """Where no channel was given a name, drop the time and the comments, and read the rest as unnamed."""
    channels = [column for column in table.columns if column.name.lower() not in ("x_value", "comment")]
    if len(channels) == 2 and all(_PLACEHOLDER.fullmatch(column.name) for column in channels):
        return replace(table, columns=tuple(replace(column, name="") for column in channels))
    return table
