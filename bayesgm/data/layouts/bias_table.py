"""One device's curves, from any mix of files, as rows of bias and current with an nMOS's signs."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array, Index, Mask
from ...errors import InputError
from ...models.ekv import CHANNELS
from ...units import counted, format_quantity
from ..measurement import Measurement
from ..reading.read import read_measurement

BIASES = ("v_gs", "v_ds", "v_sb")

Limits = tuple[float, float]

# The V_DS of a file that states none. Unlike NaN, it groups with itself.
UNSTATED = math.inf

# A stepped bias that is read back wanders by less than this, in volts.
_WANDER = 0.003
# By how much files of one device may differ: kelvin, then a share of the size.
_SAME_TEMPERATURE, _SAME_SIZE = 5.0, 0.01


@dataclass(frozen=True, eq=False)
class BiasTable:
    """Readings with a pMOS's signs turned over.

    `bias` has the columns of `BIASES`, and `nominal` holds them to the millivolt, for grouping. `readings`
    has the columns of `CHANNELS`, NaN where not measured. `swept` is the column that each row's curve swept.
    """

    bias: Array
    nominal: Array
    readings: Array
    swept: Index
    source: str
    polarity: int
    width: float | None
    length: float | None
    temperature: float | None
    simulated: bool
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.bias)

    @property
    def current(self) -> Array:
        return self.readings[:, 0]

    def where(self, kept: Mask) -> "BiasTable":
        arrays = {name: getattr(self, name)[kept] for name in ("bias", "nominal", "readings", "swept")}
        return replace(self, **arrays)


@dataclass(frozen=True, eq=False)
class BiasTrace:
    """The mean current at each rising value `x` of one bias. `bias` gives the other two."""

    x: Array
    current: Array
    bias: Array


def traces(rows: BiasTable, axis: int, fewest: int) -> list[BiasTrace]:
    """The curves along one bias: those that were swept so, or else those that cut across the sweeps."""
    for part in (rows.where(rows.swept == axis), rows):
        fixed, group = np.unique(np.delete(part.nominal, axis, axis=1), axis=0, return_inverse=True)
        found = []
        for k in np.flatnonzero(np.bincount(group.ravel(), minlength=len(fixed)) >= fewest):
            at = group.ravel() == k
            _, level, count = np.unique(part.nominal[at, axis], return_inverse=True, return_counts=True)
            if len(count) >= fewest:
                x, current = (np.bincount(level, v[at]) / count for v in (part.bias[:, axis], part.current))
                found.append(BiasTrace(x, current, np.median(part.bias[at], axis=0) + 0.0))
        if found:
            return found
    return []


def checked_range(name: str, given: Limits | None) -> Limits | None:
    """A user's pair of limits, which must rise."""
    if given is None:
        return None
    try:
        low, high = map(float, given)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is {given!r}. Give two numbers: the lowest and the highest.") from error
    if not low <= high:
        raise InputError(f"{name} runs from {low:g} to {high:g}. Give the lower first; for pMOS, magnitudes.")
    return low, high


def read_bias_table(data: Any, **reading: Any) -> BiasTable:
    """Read one device from a file, a folder, a `Measurement`, a table of columns, or a list of these."""
    parts = [_read(each, reading) for each in _expanded(data)]
    if not parts:
        raise InputError("There is no file to read. Give at least one.")
    first = parts[0]
    for other in parts:
        if other.polarity != first.polarity:
            raise InputError(f"{first.source} and {other.source}: one is nMOS and one pMOS. Run each alone.")
    return BiasTable(
        np.vstack([part.bias for part in parts]),
        np.vstack([part.nominal for part in parts]),
        np.vstack([part.readings for part in parts]),
        np.concatenate([part.swept for part in parts]),
        ", ".join(part.source for part in parts),
        first.polarity,
        agreed(parts, "width"),
        agreed(parts, "length"),
        agreed(parts, "temperature"),
        any(part.simulated for part in parts),
        tuple(dict.fromkeys(note for part in parts for note in part.notes)),
    )


def agreed(parts: Sequence[BiasTable], name: str) -> float | None:
    """The width, length or temperature that the parts state. Parts that disagree are refused."""
    stated = sorted((getattr(part, name), part.source) for part in parts if getattr(part, name) is not None)
    if not stated:
        return None
    (low, one), (high, other) = stated[0], stated[-1]
    unit, slack = ("K", _SAME_TEMPERATURE) if name == "temperature" else ("m", _SAME_SIZE * high)
    if high - low > slack:
        raise InputError(
            f"{one} has a {name} of {format_quantity(low, unit)}, but {other} has "
            f"{format_quantity(high, unit)}. Run each device and temperature alone."
        )
    return float(np.median([value for value, _ in stated]))


def _expanded(data: Any) -> Iterator[Any]:
    if isinstance(data, list | tuple):
        for each in data:
            yield from _expanded(each)
    elif isinstance(data, str | os.PathLike) and Path(data).is_dir():
        files = sorted(path for path in Path(data).iterdir() if path.is_file() and path.name[0] != ".")
        if not files:
            raise InputError(f"{data}: the folder holds no file. Give one device's files, or their folder.")
        yield from files
    else:
        yield data


def _read(data: Any, reading: dict[str, Any]) -> BiasTable:
    if isinstance(data, str | os.PathLike):
        data = read_measurement(data, **reading)
    if isinstance(data, Measurement):
        return _measured_rows(data)
    if not hasattr(data, "keys") or not {"v_gs", "v_ds", "i_d"} <= set(data.keys()):
        raise InputError("Give a file, a Measurement, or a table with the columns v_gs, v_ds and i_d.")
    return _rows([_columns(data, "table")], "table", None, [])


def _measured_rows(data: Measurement) -> BiasTable:
    kelvins = [curve.temperature for curve in data.curves if curve.temperature]
    if kelvins and np.ptp(kelvins) > _SAME_TEMPERATURE:
        raise InputError(
            f"{data.source}: the curves run from {min(kelvins):g} to {max(kelvins):g} K. "
            "Choose one temperature with --run or --curve."
        )
    curves, notes = [], list(data.notes)
    for curve in data.curves:
        table = _columns(vars(curve), data.source)
        if data.leakage:
            # With no V_DS stated, the drain is taken as tied to the gate.
            table[:, 3] -= np.where(np.isnan(table[:, 1]), table[:, 0], table[:, 1]) / data.leakage
        curves.append(table if curve.clipped is None else table[~curve.clipped])
    if clipped := sum(map(len, data.curves)) - sum(map(len, curves)):
        notes.append(f"{data.source}: left out {counted(clipped, 'row')} in compliance.")
    return replace(
        _rows(curves, data.source, data.polarity, notes),
        width=data.width,
        length=data.length,
        temperature=data.temperature or (float(np.median(kelvins)) if kelvins else None),
        simulated=data.simulated,
    )


def _columns(table: Any, source: str) -> Array:
    """The biases and channels side by side, NaN where absent."""
    try:
        given = [table.get(name) for name in (*BIASES, *CHANNELS)]
        columns = np.broadcast_arrays(*(np.asarray(np.nan if v is None else v, float) for v in given))
    except (TypeError, ValueError) as error:
        raise InputError(f"{source}: the columns must be numbers in SI units, all of one length.") from error
    return np.column_stack([column.ravel() for column in columns])


def _rows(curves: list[Array], source: str, polarity: int | None, notes: list[str]) -> BiasTable:
    for curve in curves:
        if np.isnan(curve[:, 2]).all():
            curve[:, 2] = 0
    # A stand-in of the gate's sign keeps the sums below simple.
    if unstated := all(np.isnan(curve[:, 1]).all() for curve in curves):
        for curve in curves:
            curve[:, 1] = polarity or (-1 if np.nansum(curve[:, 0] * np.abs(curve[:, 3])) < 0 else 1)
    complete = [curve[np.isfinite(curve[:, :4]).all(axis=1)] for curve in curves]
    if missing := sum(map(len, curves)) - sum(map(len, complete)):
        notes.append(f"{source}: left out {counted(missing, 'row')} without a bias or a current.")
    curves = [curve for curve in complete if len(curve)]
    if not any(curve[:, 3].any() for curve in curves):
        raise InputError(f"{source}: no row has a current. Check the columns with `bayesgm inspect`.")

    nominal, swept = [], []
    for curve in curves:
        bias = curve[:, :3]
        steady = np.where(np.ptp(bias, axis=0) < _WANDER, np.median(bias, axis=0), bias)
        nominal.append(np.round(steady + 1e-7 * np.sign(steady), 3))
        swept.append(np.full(len(curve), np.argmax(np.count_nonzero(np.diff(nominal[-1], axis=0), axis=0))))
        notes += _forget_differenced(curve, int(swept[-1][0]))
    table = np.vstack(curves)
    table[~np.isfinite(table)] = np.nan

    strong = table[np.abs(table[:, 3]) >= 0.1 * np.abs(table[:, 3]).max()]
    sign = polarity or (-1 if np.median(strong[:, 1]) < 0 else 1)
    if np.median(strong[:, 1] * strong[:, 3]) < 0:
        notes.append(f"{source}: the current is logged against V_DS, so its sign was turned over.")
        table[:, 3] *= -1
    if np.median(sign * strong[:, 1]) < 0:
        raise InputError(
            f"{source}: V_DS has the wrong sign for this polarity. Check it with `bayesgm inspect`."
        )
    table[:, :4] *= sign
    # Adding zero turns -0.0 into 0.0.
    arrays = table[:, :3] + 0.0, sign * np.vstack(nominal) + 0.0, table[:, 3:], np.concatenate(swept)
    if unstated:
        arrays[0][:, 1] = arrays[1][:, 1] = UNSTATED
    return BiasTable(*arrays, source, sign, None, None, None, False, tuple(notes))


def _forget_differenced(curve: Array, axis: int) -> list[str]:
    """Blank a conductance column that only repeats the differences of the current beside it."""
    x, current, stated = curve[:, axis], curve[:, 3], np.abs(curve[:, 4 + axis])
    with np.errstate(all="ignore"):
        step = np.abs(np.diff(current) / np.diff(x))
        central = np.abs((current[2:] - current[:-2]) / (x[2:] - x[:-2]))
        for difference in (central, step[1:], step[:-1]):
            gap = np.abs(stated[1:-1] / difference - 1)
            gap = gap[np.isfinite(gap)]
            if len(gap) >= 5 and np.quantile(gap, 0.75) < 1e-3:
                curve[:, 4 + axis] = np.nan
                return [
                    f"The {CHANNELS[1 + axis]} column is the current's own difference, so it is not new data."
                ]
    return []
