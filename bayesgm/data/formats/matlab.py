"""MATLAB workspaces (.mat). Vectors are columns, named by their variables."""

import io
import struct
import warnings
import zlib
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..parsing.column_names import TERMINALS, parse_name, quantity_of
from ..parsing.decoding import too_large
from ..parsing.table import MAX_BYTES, MAX_COLUMNS, Column, Document, NoSweep, Table, Unreadable

_Variables = Iterator[tuple[str, np.ndarray]]

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT = 1, 2
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX = 0x800
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_DEEPEST = 4
# The version field, in either byte order. The text at the top may name any version.
_HDF5_VERSION = (b"\x00\x02IM", b"\x02\x00MI")


def recognises(data: bytes) -> bool:
    return data.startswith(b"MATLAB ") and b"MAT-file" in data[:30]


def read(data: bytes) -> Document:
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = dict(_hdf5(data) if _is_hdf5(data) else _Level5(data).variables())
    except Unreadable:
        raise
    except (OSError, ValueError, LookupError, TypeError, RuntimeError, struct.error, zlib.error) as error:
        raise Unreadable("the MATLAB file is damaged or cut short. Save it again, or as CSV.") from error
    tables = _tables(variables)
    if not tables:
        raise NoSweep(
            "the workspace holds no vectors of real numbers. Save Vg and Id as vectors, or use writetable."
        )
    return Document(format="MATLAB workspace", tables=tuple(tables))


def _is_hdf5(data: bytes) -> bool:
    return data[_HEADER - 4 : _HEADER] in _HDF5_VERSION or data.startswith(b"MATLAB 7.3")


class _Level5:
    """Numbers in the format of MATLAB 5 to 7. SciPy's reader can crash the process on a damaged file."""

    def __init__(self, data: bytes) -> None:
        self.order = {b"IM": "<", b"MI": ">"}[data[_HEADER - 2 : _HEADER]]
        self.body = memoryview(data)[_HEADER:]
        self.unpacked = 0

    def variables(self) -> _Variables:
        for kind, body in self.elements(self.body):
            if kind == _COMPRESSED:
                kind, body = next(self.elements(self.inflated(body)), (0, body))
            if kind == _MATRIX:
                yield from self.matrix(body, "", 0)

    def inflated(self, body: memoryview) -> memoryview:
        stream = zlib.decompressobj()
        data = stream.decompress(body, MAX_BYTES + 1 - self.unpacked)
        self.unpacked += len(data)
        if self.unpacked > MAX_BYTES:
            raise too_large(MAX_BYTES, " and more when unpacked")
        if not stream.eof:
            raise ValueError("unfinished stream")
        return memoryview(data)

    def elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(self.order + "II", data, at)
            if kind >> 16:
                yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
                at += 8
                continue
            if not kind or at + 8 + size > len(data):
                raise ValueError("element out of bounds")
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def numbers(self, element: tuple[int, memoryview]) -> np.ndarray:
        return np.frombuffer(element[1], self.order + _TYPES[element[0]])

    def matrix(self, body: memoryview, name: str, depth: int) -> _Variables:
        parts = list(self.elements(body))
        flags = int(self.numbers(parts[0])[0]) if parts else 0
        kind = flags & 0xFF
        if kind not in (*_NUMERIC_CLASSES, _CELL, _STRUCT) or flags & _COMPLEX or depth > _DEEPEST:
            return
        name = name or bytes(parts[2][1]).decode("latin-1")
        if kind in _NUMERIC_CLASSES:
            if name:
                yield name, self.numbers(parts[3]).reshape(self.numbers(parts[1]).tolist(), order="F")
            return
        fields, members = [""], parts[3:]
        if kind == _STRUCT:
            width, text, members = int(self.numbers(parts[3])[0]), bytes(parts[4][1]), parts[5:]
            padded = (text[k : k + width] for k in range(0, len(text), width))
            fields = ["." + field.split(b"\0")[0].decode("latin-1") for field in padded]
        for k, (_, member) in enumerate(members if fields else ()):
            index = f"({k // len(fields) + 1})" if len(members) > len(fields) else ""
            yield from self.matrix(member, name + index + fields[k % len(fields)], depth + 1)


def _hdf5(data: bytes) -> _Variables:
    import h5py

    with h5py.File(io.BytesIO(data), "r") as file:
        found: dict[str, Any] = {}
        # This visits only what is stored in the file itself, and follows no link out of it.
        file.visititems(lambda name, item: found.update({name: item}))
        arrays = {
            name: item
            for name, item in found.items()
            if isinstance(item, h5py.Dataset) and item.dtype.kind == "f" and not name.startswith("#")
            if not (item.external or item.is_virtual)
        }
        if (size := sum(item.nbytes for item in arrays.values())) > MAX_BYTES:
            raise too_large(size, " unpacked")
        yield from ((name.replace("/", "."), np.asarray(item[()]).T) for name, item in arrays.items())


def _tables(variables: dict[str, np.ndarray]) -> list[Table]:
    """A table for the variables of each length. A matrix is a column for each of its shorter side."""
    arrays = {name: np.squeeze(values) for name, values in variables.items() if values.size}
    if (size := 8 * sum(values.size for values in arrays.values())) > MAX_BYTES:
        raise too_large(size, " unpacked")
    biases = [name for name in arrays if quantity_of(name) in TERMINALS]
    fixed = {quantity_of(name): float(arrays[name]) for name in biases if arrays[name].ndim == 0}
    vectors = {name: values.astype(float) for name, values in arrays.items() if values.ndim == 1}
    lengths = {len(values) for values in vectors.values()}
    by_length: dict[int, list[Column]] = defaultdict(list)
    tables = []
    for name, values in arrays.items():
        if values.ndim == 1:
            by_length[len(values)].append(Column(name, vectors[name]))
        elif values.ndim == 2 and min(values.shape) <= MAX_COLUMNS:
            along = max(values.shape, key=lambda n: (n in lengths, n))
            columns = (values.T if values.shape[0] == along else values).astype(float)
            if not parse_name(name).quantity:
                unnamed = tuple(Column("", column) for column in columns)
                tables.append(Table(columns=unnamed, run=name, fixed=fixed))
                continue
            # A vector of biases with one value per column says what was stepped.
            steps = [k for k in biases if arrays[k].shape == (len(columns),) and len(columns) != along]
            for k, column in enumerate(columns):
                tag = f"({k + 1})"
                if len(steps) == 1:
                    tag = f" V{quantity_of(steps[0])}={vectors[steps[0]][k]:.9g}"
                by_length[along].append(Column(name + tag, column))
    if sum(map(len, by_length.values())) > MAX_COLUMNS:
        raise Unreadable(f"it holds over {MAX_COLUMNS:,} vectors. Split it into a file per chip.")
    sweeps = [columns for columns in by_length.values() if len(columns) > 1]
    for members in sweeps:
        # Among several tables, what the names share tells the devices apart.
        words = [word for word in parse_name(members[0].name).group if all(word in c.name for c in members)]
        run = (" ".join(words) or f"{len(members[0].cells)} points") if len(sweeps) > 1 else ""
        tables.append(Table(columns=tuple(members), run=run, fixed=fixed))
    return tables
