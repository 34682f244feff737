"""One device's screened readings, as rows of bias and current with an nMOS's signs."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...laws.ekv import CHANNELS
from ...support.arrays import Array, Index, Mask
from ...support.errors import InputError
from ...support.remarks import Kind, Remark, as_remarks
from ...support.units import format_quantity
from ..conditions import CONDITIONS, Conditions
from ..measurement import SYMBOLS, Curve, Measurement
from ..origin import partly_simulated
from ..read_options import ReadingKeywords
from ..screening.bias_curves import gap_between, is_transfer, screen_curves
from .one_device import DeviceData, read_measurements

BIASES = tuple(SYMBOLS)

# The V_DS of a file that states none. Unlike NaN, it groups with itself.
UNSTATED = math.inf

# A stepped bias that is read back wanders by less than this, in volts.
_WANDER = 0.003
# Levels whose readings are closer than this, in volts, are one. Those of a fine sweep are a millivolt apart.
_SAME_SETTING = 0.0007
_OF_THE_DEVICE = ("width", "length", "temperature")


@dataclass(frozen=True, eq=False, kw_only=True)
class BiasTable:
    """Readings with a pMOS's signs turned over.

    `bias` has the columns of `BIASES`, and `nominal` holds them to the millivolt, for grouping. `readings`
    has the columns of `CHANNELS`, NaN where not measured. `swept` is the column that each row's curve swept.
    `transfers` are the transfer curves as they were taken. `meter_offset` is 0 where no file states it.
    """

    bias: Array
    nominal: Array
    readings: Array
    swept: Index
    transfers: tuple[Curve, ...]
    source: str
    polarity: int
    conditions: Conditions
    simulated: bool
    meter_offset: float
    flags: tuple[Remark, ...]
    notes: tuple[Remark, ...]

    def __len__(self) -> int:
        return len(self.bias)

    @property
    def current(self) -> Array:
        return self.readings[:, 0]

    def where(self, kept: Mask) -> "BiasTable":
        arrays = {name: getattr(self, name)[kept] for name in ("bias", "nominal", "readings", "swept")}
        return replace(self, **arrays)


def read_bias_table(data: DeviceData, reading: ReadingKeywords) -> BiasTable:
    """Read and screen one device."""
    parts = [_table(measurement) for measurement in read_measurements(data, reading)]
    if not parts:
        raise InputError("There is no file to read. Give at least one.")
    conditions = agreed_conditions(parts)
    bias, nominal = np.vstack([part.bias for part in parts]), np.vstack([part.nominal for part in parts])
    return BiasTable(
        bias=bias,
        nominal=np.column_stack(list(map(_rejoined, nominal.T, bias.T))),
        readings=np.vstack([part.readings for part in parts]),
        swept=np.concatenate([part.swept for part in parts]),
        transfers=tuple(curve for part in parts for curve in part.transfers),
        source=", ".join(dict.fromkeys(part.source for part in parts)),
        polarity=parts[0].polarity,
        conditions=conditions,
        meter_offset=max(part.meter_offset for part in parts),
        simulated=any(part.simulated for part in parts),
        flags=(
            *dict.fromkeys(flag for part in parts for flag in part.flags),
            *_disagreements(parts),
            *partly_simulated((part.source, part.simulated) for part in parts),
        ),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
    )


def _disagreements(parts: Sequence[BiasTable]) -> list[Remark]:
    """A flag for the two transfer curves at one bias that lie furthest apart, as before and after a stress."""
    alike = defaultdict(list)
    for part in parts:
        for curve in part.transfers:
            levels = (curve.bias(name) for name in BIASES[1:])
            alike[*(level and round(level, 2) for level in levels)].append((part.source, curve))
    gaps = [
        (gap_between(curves[0][1], curve), curves[0][0], source)
        for curves in alike.values()
        for source, curve in curves[1:]
    ]
    gap, one, other = max(gaps, default=(0.0, "", ""))
    text = (
        f"{' and '.join(dict.fromkeys((one, other)))}: two sweeps at the same bias differ by "
        f"{format_quantity(gap, 'V', 2)}, and the result is their average. Run each alone, or choose with --curve."
    )
    return [Remark(text, Kind.HYSTERESIS)] if gap else []


def agreed_conditions(parts: Sequence[BiasTable]) -> Conditions:
    """The size and temperature that the parts state. Parts that disagree, also in polarity, are refused."""
    for other in parts:
        if other.polarity != parts[0].polarity:
            raise InputError(
                f"{parts[0].source} and {other.source}: one is nMOS and one pMOS. Run each alone."
            )
    agreed = {}
    for name in _OF_THE_DEVICE:
        stated = sorted((value, part.source) for part in parts if (value := getattr(part.conditions, name)))
        values, unit = [value for value, _ in stated], CONDITIONS[name].unit
        if CONDITIONS[name].varies(values):
            (low, one), (high, other_source) = stated[0], stated[-1]
            raise InputError(
                f"{one} has a {name} of {format_quantity(low, unit)}, but {other_source} has "
                f"{format_quantity(high, unit)}. Run each device and temperature alone."
            )
        agreed[name] = float(np.median(values)) if values else None
    return Conditions(**agreed)


def _table(measurement: Measurement) -> BiasTable:
    kelvins = [curve.temperature for curve in measurement.curves if curve.temperature]
    if CONDITIONS["temperature"].varies(kelvins):
        raise InputError(
            f"{measurement.source}: the curves run from {min(kelvins):g} to {max(kelvins):g} K. "
            "Choose one temperature with --run or --curve."
        )
    temperature = measurement.temperature or (float(np.median(kelvins)) if kelvins else None)
    screened = screen_curves(measurement)
    notes = [*measurement.notes, *screened.notes]
    biases, readings, swept = [], [], []
    for curve in screened.curves:
        biases.append(_side_by_side(curve, BIASES))
        readings.append(_side_by_side(curve, CHANNELS))
        swept.append(np.full(len(curve), axis := BIASES.index(curve.swept)))
        # Each bias has its conductance, in the same order after the current.
        conductance = readings[-1][:, 1 + axis]
        if _is_differenced(biases[-1][:, axis], curve.i_d, conductance):
            conductance[:] = np.nan
            notes.append(
                f"The {CHANNELS[1 + axis]} column is the current's own difference, so it is not new data."
            )
    return BiasTable(
        bias=_stated(np.vstack(biases)),
        nominal=_stated(np.vstack([_nominal(bias) for bias in biases])),
        readings=np.vstack(readings),
        swept=np.concatenate(swept),
        transfers=tuple(filter(is_transfer, screened.curves)),
        source=measurement.source,
        polarity=screened.polarity,
        conditions=replace(measurement.conditions, temperature=temperature),
        meter_offset=measurement.meter_offset or 0.0,
        simulated=measurement.simulated,
        flags=screened.flags,
        notes=as_remarks(notes, Kind.READING),
    )


def _side_by_side(curve: Curve, names: Sequence[str]) -> Array:
    """The curve's arrays as columns, NaN where absent."""
    columns = (getattr(curve, name) for name in names)
    table = np.column_stack([np.full(len(curve), np.nan) if values is None else values for values in columns])
    return np.where(np.isfinite(table), table, np.nan)


def _stated(bias: Array) -> Array:
    return np.where(np.isnan(bias), UNSTATED, bias)


def _nominal(bias: Array) -> Array:
    steady = np.where(np.ptp(bias, axis=0) < _WANDER, np.median(bias, axis=0), bias)
    return np.round(steady + 1e-7 * np.sign(steady), 3) + 0.0


def _rejoined(nominal: Array, bias: Array) -> Array:
    """One bias's levels, where rounding has not split the readings of a single setting between two."""
    levels, level, count = np.unique(nominal, return_inverse=True, return_counts=True)
    with np.errstate(invalid="ignore"):
        split = np.diff(np.bincount(level, bias) / count, prepend=-np.inf) < _SAME_SETTING
    return levels[np.arange(len(levels)) - split][level]


def _is_differenced(x: Array, current: Array, conductance: Array) -> bool:
    """Whether a conductance column only repeats the differences of the current beside it."""
    with np.errstate(all="ignore"):
        step = np.abs(np.diff(current) / np.diff(x))
        central = np.abs((current[2:] - current[:-2]) / (x[2:] - x[:-2]))
        for difference in (central, step[1:], step[:-1]):
            gap = np.abs(np.abs(conductance[1:-1]) / difference - 1)
            gap = gap[np.isfinite(gap)]
            if len(gap) >= 5 and np.quantile(gap, 0.75) < 1e-3:
                return True
    return False
