"""One device's measurements, from files, a folder, sweeps or a table of columns."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...support.disk.files import StrPath
from ...support.errors import InputError
from ..measurement import Curve, Measurement
from ..parsing.table import listed
from ..read_options import ReadingKeywords, refuse_in_memory
from ..reading.file_contents import naming
from ..reading.read import read_measurement
from ..reading.si_columns import SiColumns
from ..reading.split_curves import split_curves
from ..screening.bias_curves import screen_curves
from ..sweep import Sweep
from .folder_walk import files_in

if TYPE_CHECKING:
    import pandas as pd

DeviceSource: TypeAlias = "StrPath | Measurement | Sweep | Mapping[str, ArrayLike] | pd.DataFrame"
DeviceData: TypeAlias = "DeviceSource | Sequence[DeviceData]"

_MOST_FAULTS = 8
_NEEDED = ("v_gs", "v_ds", "i_d")
_OPTIONAL = ("v_sb", "gm", "gds", "gmb")


def read_measurements(data: DeviceData, reading: ReadingKeywords) -> Iterator[Measurement]:
    """A measurement for each file, sweep or table in `data`."""
    if isinstance(data, list | tuple):
        for each in data:
            yield from read_measurements(each, reading)
    elif isinstance(data, str | os.PathLike) and os.path.isdir(data):
        yield from _from_folder(Path(data), reading)
    elif isinstance(data, str | os.PathLike):
        yield read_measurement(data, **reading)
    else:
        refuse_in_memory(reading)
        if isinstance(data, Measurement):
            yield data
        else:
            yield _from_sweep(data) if isinstance(data, Sweep) else _from_columns(data)


def _from_folder(folder: Path, reading: ReadingKeywords) -> list[Measurement]:
    with naming(folder):
        files, passed_over = files_in(folder)
    if not files:
        raise InputError(
            f"{folder}: the folder holds no data file. Give one device's files, or their folder."
        )
    found, faults = [], []
    for path in files:
        try:
            measurement = read_measurement(path, **reading)
            # Screening refuses a file in which no current flows.
            screen_curves(measurement)
            found.append(measurement)
        except InputError as error:
            faults.append(error.message)
    notes = [f"Skipped, in {folder}: {listed(passed_over, 12)}."] if passed_over else []
    if not found:
        raise InputError("\n".join([*faults[:_MOST_FAULTS], *notes]))
    notes += [f"Skipped {fault}" for fault in faults]
    return [replace(found[0], notes=(*found[0].notes, *notes)), *found[1:]]


def _from_sweep(sweep: Sweep) -> Measurement:
    curve = Curve(
        swept="v_gs",
        v_gs=sweep.v_gs,
        v_ds=np.full(len(sweep), np.nan if sweep.v_ds is None else sweep.v_ds),
        v_sb=np.full(len(sweep), sweep.v_sb or 0.0),
        i_d=sweep.i_d,
        clipped=sweep.clipped,
        body_known=sweep.v_sb is not None,
    )
    shared = {name: getattr(sweep, name) for name in ("notes", "simulated", "forced", "leakage", "sha256")}
    return Measurement(sweep.source, "sweep", (curve,), conditions=sweep.conditions, **shared)


def _from_columns(table: Any) -> Measurement:
    if not hasattr(table, "keys") or not set(_NEEDED) <= set(table.keys()):
        raise InputError(
            "Give a file, a Measurement, a Sweep, or a table with the columns v_gs, v_ds and i_d."
        )
    names = [name for name in (*_NEEDED, *_OPTIONAL) if name in _NEEDED or table.get(name) is not None]
    try:
        columns = np.broadcast_arrays(*(np.asarray(table[name], float) for name in names))
    except (TypeError, ValueError) as error:
        raise InputError("table: the columns must be numbers in SI units, all of one length.") from error
    arrays = {name: column.ravel() for name, column in zip(names, columns, strict=True)}
    with naming("table"):
        return Measurement("table", "table", tuple(split_curves(SiColumns(arrays=arrays))))
