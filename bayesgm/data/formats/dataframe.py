"""A pandas DataFrame as a table."""

from __future__ import annotations

import hashlib
from typing import TYPE_CHECKING

import numpy as np

from ..parsing.column_names import label_of
from ..parsing.table import Column, Document, Table, Unreadable, cell_text

if TYPE_CHECKING:
    import pandas as pd


def read(frame: pd.DataFrame) -> Document:
    if frame.empty:
        raise Unreadable("it is empty. Give a row for each reading.")
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    columns = []
    for place, title in enumerate(frame.columns):
        name = " ".join(map(str, title)).strip() if isinstance(title, tuple) else str(title)
        series = frame.iloc[:, place]
        if series.dtype.kind in "fiu" and not label_of(name):
            columns.append(Column(name, series.to_numpy(dtype=float, na_value=np.nan)))
        else:
            cells = series.astype(object).where(series.notna(), None).tolist()
            columns.append(Column(name, "\n".join(map(cell_text, cells))))
    return Document(format="DataFrame", tables=(Table(columns=tuple(columns)),))


def digest(document: Document) -> str:
    """The SHA-256 of the names and values, in place of a file's."""
    hashed = hashlib.sha256()
    for column in document.tables[0].columns:
        hashed.update(column.name.encode(errors="replace") + b"\0")
        cells = column.cells
        data = cells.encode(errors="replace") if isinstance(cells, str) else cells.astype("<f8").tobytes()
        hashed.update(data)
    return hashed.hexdigest()
