"""Splitting a table's readings into curves: one for each bias, temperature and repeat that differs."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...support.arrays import Array, Index, Mask
from ..measurement import STEADY, SYMBOLS, Curve, Swept
from ..parsing.table import MAX_CURVES, MAX_POINTS, Unreadable, too_many_points
from .si_columns import SiColumns

# The gap that separates two levels, and the most that one level may wander: volts, then kelvins.
_BIAS_LEVELS = (0.004, STEADY)
_TEMPERATURE_LEVELS = (1.5, 5.0)
# Fewer readings than this are a stray bias, or the stump of an interrupted sweep.
SHORTEST_CURVE = 8
_SHORTEST_PASS = 5
_AGREEMENT = 0.05
# Ranges that follow each other add up to the whole range at most.
_OVERLAPPING = 1.5


def rows_by_key(keys: Sequence[NDArray[np.integer]]) -> list[Index]:
    """The rows of each combination of keys, in the order in which the combinations first appear."""
    order = np.lexsort(keys)
    changes = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    return sorted(np.split(order, np.flatnonzero(changes) + 1), key=lambda rows: rows[0])


def split_curves(signals: SiColumns) -> list[Curve]:
    """The curves among the signals. Rows with neither a voltage nor a current are padding."""
    parts = (part for stated in _by_statement(signals) for part in _by_kind(stated))
    return [curve for part in parts for curve in _of_one_kind(part)]


def _by_statement(signals: SiColumns) -> list[SiColumns]:
    """Part the sweeps that leave V_DS empty from those that state it in every row, over the same gate voltages."""
    if not {"v_gs", "v_ds"} <= set(signals.arrays):
        return [signals]
    gate, blank = signals.arrays["v_gs"], np.isnan(signals.arrays["v_ds"])
    runs = np.split(np.arange(len(blank)), np.flatnonzero(np.diff(blank)) + 1)
    whole = [rows for rows in runs if _count_levels(gate[rows]) >= SHORTEST_CURVE]
    spans = [[gate[rows] for rows in whole if blank[rows[0]] == kind] for kind in (True, False)]
    if not all(spans):
        return [signals]
    empty, stated = map(np.concatenate, spans)
    shared = empty[(empty >= np.nanmin(stated)) & (empty <= np.nanmax(stated))]
    if _count_levels(shared) < SHORTEST_CURVE:
        return [signals]
    return [signals.rows(rows) for rows in rows_by_key([blank.astype(int)])]


def _by_kind(signals: SiColumns) -> list[SiColumns]:
    """Part the output curves, the diode-connected sweeps and the other transfer curves that one table stacks."""
    if not {"v_gs", "v_ds"} <= set(signals.arrays) or _count_levels(signals.arrays["v_ds"]) < SHORTEST_CURVE:
        return [signals]
    gate, drain = signals.arrays["v_gs"], signals.arrays["v_ds"]
    output = _drain_sweeps(drain, gate)
    if _count_levels(gate[~output]) < SHORTEST_CURVE:
        return [signals]
    tied = _drain_sweeps(drain, gate - drain) & (np.abs(gate - drain) <= STEADY)
    other = ~(output | tied)
    # Leads can drop enough volts to untie the top of a diode-connected sweep.
    if tied.any() and not _is_held(drain[other], gate[other]):
        tied[:] = False
    parts = rows_by_key([np.where(output, 2, tied)])
    return [signals.rows(rows) for rows in parts] if len(parts) > 1 else [signals]


def _drain_sweeps(drain: Array, held: Array) -> Mask:
    """The rows that follow each other while the drain is swept and `held` stays."""
    found = np.zeros(len(drain), bool)
    cuts = np.flatnonzero(~(np.abs(np.diff(held)) <= _BIAS_LEVELS[0])) + 1
    starts, stops = np.append(0, cuts), np.append(cuts, len(drain))
    for start, stop in np.array([starts, stops]).T[stops - starts >= SHORTEST_CURVE]:
        rows = slice(start, stop)
        found[rows] = np.ptp(held[rows]) <= STEADY and _count_levels(drain[rows]) >= SHORTEST_CURVE
    return found


def _count_levels(volts: Array) -> int:
    return len(np.unique(np.round(volts[np.isfinite(volts)] / _BIAS_LEVELS[0])))


def _is_held(drain: Array, gate: Array) -> bool:
    """Whether the gate is swept at one drain voltage, or at each of several."""
    if _count_levels(gate) < SHORTEST_CURVE or not np.isfinite(drain).any():
        return False
    levels = _levels(drain, "v_ds")
    steady = bool(np.nanmax(drain) - np.nanmin(drain) <= STEADY)
    return steady if levels is None else _swept_at_each(levels, gate)


def _of_one_kind(signals: SiColumns) -> list[Curve]:
    swept = _swept(signals.arrays)
    if swept is None:
        return []
    filled = np.isfinite(signals.arrays[swept]) | np.isfinite(signals.arrays["i_d"])
    if not filled.all():
        signals = signals.rows(np.flatnonzero(filled))
    signals = _without_sag(signals, swept)
    keys = [
        levels
        for name in (*SYMBOLS, "temperature")
        if name != swept and name in signals.arrays
        if (levels := _levels(signals.arrays[name], name)) is not None
        and _swept_at_each(levels, signals.arrays[swept])
    ]
    parts = rows_by_key(keys) if keys else []
    if len(parts) > MAX_CURVES:
        raise Unreadable(f"it holds over {MAX_CURVES:,} curves. Split it into a file per device.")
    stepped = 0 < len(parts) <= len(signals.arrays["i_d"]) / 2
    pieces = [signals.rows(rows) for rows in parts] if stepped else [signals]
    return [
        _curve(one, swept)
        for piece in pieces
        for one in _passes(piece, swept)
        if (np.isfinite(one.arrays[swept]) & np.isfinite(one.arrays["i_d"])).any()
    ]


def _without_sag(signals: SiColumns, swept: Swept) -> SiColumns:
    """A drain that is held at one voltage falls below it in compliance. That is no step of its bias."""
    clipped, v_ds = signals.clipped, signals.arrays.get("v_ds")
    if swept == "v_ds" or v_ds is None or clipped is None or clipped.all():
        return signals
    if not np.ptp(v_ds[~clipped]) <= STEADY:
        return signals
    return replace(signals, arrays=signals.arrays | {"v_ds": np.where(clipped, np.nan, v_ds)})


def _swept(arrays: dict[str, Array]) -> Swept | None:
    """The voltage that takes the most values, or else the one that moves back and forth most."""
    finite = {name: arrays[name][np.isfinite(arrays[name])] for name in SYMBOLS if name in arrays}
    finite = {name: values for name, values in finite.items() if len(values)}
    moving = {name: values for name, values in finite.items() if values.max() - values.min() > STEADY}
    if len(moving) < 2:
        return next(iter(moving or finite), None)
    if "v_gs" in moving and all(_levels(values, name) is None for name, values in moving.items()):
        # Everything moves together, as in a diode-connected device, unless the gate only drifts.
        return "v_ds" if "v_ds" in moving and _gate_drifts(arrays["v_gs"], arrays["v_ds"]) else "v_gs"

    def activity(name: Swept) -> tuple[int, float]:
        values = moving[name]
        travel = np.abs(np.diff(values)).sum() / np.ptp(values)
        return _count_levels(values), round(float(travel), 1)

    if "v_gs" in moving and "v_ds" in moving and not (np.abs(arrays["v_gs"] - arrays["v_ds"]) > STEADY).any():
        return "v_gs"
    return max(moving, key=activity)


def _gate_drifts(gate: Array, drain: Array) -> bool:
    """Whether the drain takes even steps on its own, while the gate is off its set value, as in compliance."""
    known = np.isfinite(gate + drain)
    gate, drain = gate[known], drain[known]
    if len(gate) < SHORTEST_CURVE or np.ptp(gate - drain) < np.ptp(drain) / 2:
        return False
    return bool(np.ptp(np.abs(np.diff(drain))) <= _BIAS_LEVELS[0] < np.ptp(np.abs(np.diff(gate))))


def _levels(values: Array, name: str) -> Index | None:
    """Number the levels through which a quantity is stepped. None if it is constant, or swept."""
    gap, wander = _TEMPERATURE_LEVELS if name == "temperature" else _BIAS_LEVELS
    known = np.isfinite(values)
    distinct = np.unique(values[known])
    starts = np.flatnonzero(np.diff(distinct, prepend=-np.inf) > gap)
    if len(starts) < 2 or len(starts) > known.sum() / 2 or distinct[-1] - distinct[0] <= wander:
        return None
    if (distinct[np.append(starts[1:], len(distinct)) - 1] - distinct[starts]).max() > wander:
        return None
    # A bias that is written only where it changes holds for the rows below.
    last_known = np.maximum.accumulate(np.where(known, np.arange(len(values)), np.argmax(known)))
    return np.searchsorted(distinct[starts], values[last_known], side="right")


def _swept_at_each(levels: Index, swept: Array) -> bool:
    """A drain that follows the gate, or sags under load, passes through levels without being stepped."""
    low, high = np.full((2, levels.max()), np.nan)
    np.fmin.at(low, levels - 1, swept)
    np.fmax.at(high, levels - 1, swept)
    shares = (high - low) / (np.nanmax(swept) - np.nanmin(swept))
    # Through a resistor, most levels reach only a small share. But their ranges overlap.
    return bool(np.mean(shares > 0.2) >= 0.5 or np.nansum(shares) > _OVERLAPPING)


def pass_starts(voltage: Array, current: Array) -> list[int]:
    """The rows at which the voltage flies back and the sweep starts again."""
    rows = np.flatnonzero(np.isfinite(voltage + current))
    if len(rows) < 2 * _SHORTEST_PASS:
        return []
    voltage = voltage[rows]
    span = voltage.max() - voltage.min()
    jumps = np.flatnonzero(np.abs(np.diff(voltage)) > 0.6 * span) + 1
    if not 0 < len(jumps) <= MAX_CURVES:
        return []
    for start, stop in pairwise([0, *jumps.tolist(), len(rows)]):
        if stop - start < _SHORTEST_PASS or abs(voltage[stop - 1] - voltage[start]) < 0.3 * span:
            return []
    return rows[jumps].tolist()


def agree(currents: Sequence[Array]) -> bool:
    """Whether sweeps are close enough to be repeats of one device at one bias."""
    tops = [np.quantile(np.abs(current[np.isfinite(current)]), 0.9) for current in currents]
    return bool(max(tops) <= (1 + _AGREEMENT) * min(tops))


def _passes(signals: SiColumns, swept: Swept) -> list[SiColumns]:
    """Part sweeps that follow each other, unless they are repeats."""
    current = signals.arrays["i_d"]
    starts = pass_starts(signals.arrays[swept], current)
    if not starts or agree(np.split(current, starts)):
        return [signals]
    return [signals.rows(slice(start, stop)) for start, stop in pairwise([0, *starts, len(current)])]


def _curve(signals: SiColumns, swept: Swept) -> Curve:
    arrays = signals.arrays
    size = len(arrays["i_d"])
    if size > MAX_POINTS:
        raise too_many_points()

    def voltage(name: Swept, unknown: float) -> Array:
        if name not in arrays:
            return np.full(size, unknown)
        values, known = arrays[name], np.isfinite(arrays[name])
        if name != swept and not known.all() and known.any() and np.ptp(values[known]) <= STEADY:
            return np.where(known, values, np.median(values[known]))
        return values

    kelvins = arrays["temperature"][arrays["temperature"] > 0] if "temperature" in arrays else ()
    return Curve(
        swept,
        voltage("v_gs", np.nan),
        voltage("v_ds", np.nan),
        voltage("v_sb", 0.0),
        arrays["i_d"],
        gm=arrays.get("gm"),
        gds=arrays.get("gds"),
        gmb=arrays.get("gmb"),
        run=signals.run,
        temperature=round(float(np.median(kelvins)), 6) if len(kelvins) else None,
        clipped=signals.clipped,
        body_known="v_sb" in arrays,
        size=signals.size,
    )
