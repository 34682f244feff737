"""Screening all the curves of a measurement, for the fits that use more than one sweep.

The rules are those of `screen`, but the noise floor stays: the EKV fit and the extraction judge it themselves.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...support.arrays import Array, Mask
from ...support.errors import InputError
from ...support.remarks import Kind, Remark
from ...support.units import counted
from ..measurement import STEADY, Curve, Measurement
from .glitches import find_glitches, wild_readings
from .limits import clipped_from, noise_floor
from .repeats import distinct_gap, forced_quantity
from .screen import FEWEST_POINTS, OVERFLOW, as_magnitudes, sweep_flags

# Readings at an instrument's limit agree within this fraction.
_AT_LIMIT = 0.003
# Signs are read where the current is at least this share of the largest.
_STRONG = 0.1
_CONDUCTING = 1e-3
_ON_OFF = 10.0
# Beside a lone spike, the curve bends back by half as much.
_BENDS_BACK = 0.25


@dataclass(frozen=True, eq=False, kw_only=True)
class ScreenedCurves:
    """The usable readings, with an nMOS's signs. `polarity` is -1 where they were turned over."""

    curves: list[Curve]
    polarity: int
    flags: tuple[Remark, ...]
    notes: tuple[Remark, ...]


def screen_curves(measurement: Measurement) -> ScreenedCurves:
    """Subtract any leakage, turn the signs, and set aside what is missing, wild or clipped."""
    source, notes, flags = measurement.source, [], []
    curves = [_without_leakage(curve, measurement.leakage) for curve in measurement.curves]

    def set_aside(masks: list[Mask], why: str, kind: Kind) -> list[Remark]:
        curves[:] = [curve.where(~mask) for curve, mask in zip(curves, masks, strict=True) if not mask.all()]
        count = sum(int(mask.sum()) for mask in masks)
        return [Remark(f"{source}: left out {counted(count, 'row')} {why}.", kind)] if count else []

    marked = [np.zeros(len(c), bool) if c.clipped is None else c.clipped for c in curves]
    notes += set_aside(marked, "in compliance", Kind.COMPLIANCE)
    has_v_ds = any(np.isfinite(curve.v_ds).any() for curve in curves)
    missing = [_missing(curve, has_v_ds) for curve in curves]
    notes += set_aside(missing, "without a bias or a current", Kind.MISSING)
    if not any(curve.i_d.any() for curve in curves):
        raise InputError(f"{source}: no row has a current. Check the columns with `bayesgm inspect`.")

    if has_v_ds and _drain_is_unsigned(curves):
        curves[:] = [replace(curve, v_ds=-curve.v_ds) for curve in curves]
        text = f"{source}: the current grows with a negative V_GS, so V_DS was taken as a magnitude."
        notes.append(Remark(text, Kind.READING))
    polarity, current_sign = _signs(curves, measurement, has_v_ds)
    if has_v_ds and current_sign != polarity:
        text = f"{source}: the current is logged against V_DS, so its sign was turned over."
        notes.append(Remark(text, Kind.READING))
    curves[:] = [_turned(curve, polarity, current_sign) for curve in curves]

    flags += set_aside([_wild(curve) for curve in curves], "far off the curve, as spikes", Kind.SPIKE)
    flags += set_aside(_clipped(curves), "clipped at the instrument's current limit", Kind.COMPLIANCE)
    for curve in filter(is_transfer, curves):
        conducting = curve.i_d[curve.i_d > 0]
        if len(conducting):
            v, i, window = curve.v_gs, curve.i_d, (float(conducting.min()), float(conducting.max()))
            found = sweep_flags(v, i, forced_quantity(v, i), polarity, v_top=float(v.max()), window=window)
            flags += [flag.prefixed(f"{source}, {curve.describe()}: ") for flag in found]
    return ScreenedCurves(curves=curves, polarity=polarity, flags=tuple(flags), notes=tuple(notes))


def gap_between(one: Curve, other: Curve) -> float:
    """The volts between two transfer curves, if that is over a tenth in current; else 0."""
    # Far below the top, either may only show the meter's floor.
    least = _CONDUCTING * min(one.i_d.max(), other.i_d.max())
    first, second = ((curve.v_gs[curve.i_d > least], curve.i_d[curve.i_d > least]) for curve in (one, other))
    return 0.0 if least <= 0 else distinct_gap(first, second)


def _without_leakage(curve: Curve, leakage: float | None) -> Curve:
    if not leakage:
        return curve
    # With no V_DS stated, the drain is taken as tied to the gate.
    return replace(curve, i_d=curve.i_d - np.where(np.isnan(curve.v_ds), curve.v_gs, curve.v_ds) / leakage)


def _missing(curve: Curve, has_v_ds: bool) -> Mask:
    needed = [curve.v_gs, curve.i_d, *([curve.v_ds] if has_v_ds else [])]
    if np.isfinite(curve.v_sb).any():
        needed.append(curve.v_sb)
    return np.asarray(~(np.abs(needed) < OVERFLOW).all(axis=0))


def _drain_is_unsigned(curves: list[Curve]) -> bool:
    """Whether V_DS is positive throughout, while the gate turns the device on as it does a pMOS."""

    def is_pmos(curve: Curve) -> bool:
        v, i = _rising(curve)
        return bool(v[0] < 0 and np.median(np.abs(i[:3])) > _ON_OFF * np.median(np.abs(i[-3:])))

    transfers = list(filter(is_transfer, curves))
    return (
        bool(transfers)
        and all(map(is_pmos, transfers))
        and all(curve.v_ds.min() > -STEADY for curve in curves)
    )


def _signs(curves: list[Curve], measurement: Measurement, has_v_ds: bool) -> tuple[int, int]:
    """The signs that make the voltages, and the current, those of an nMOS."""
    v_gs, v_ds, i_d = (np.concatenate([getattr(c, name) for c in curves]) for name in ("v_gs", "v_ds", "i_d"))
    strong = np.abs(i_d) >= _STRONG * np.abs(i_d).max()
    current_sign = -1 if np.median(i_d[strong]) < 0 else 1
    if not has_v_ds:
        seen = as_magnitudes(v_gs, i_d)[2] if len(v_gs) >= FEWEST_POINTS else 1
        return measurement.polarity or seen, current_sign
    seen = -1 if np.median(v_ds[strong]) < 0 else 1
    if measurement.polarity not in (None, seen):
        raise InputError(
            f"{measurement.source}: V_DS has the wrong sign for this polarity. Check it with `bayesgm inspect`."
        )
    return seen, -seen if np.median(v_ds[strong] * i_d[strong]) < 0 else seen


def _turned(curve: Curve, polarity: int, current_sign: int) -> Curve:
    # Adding zero turns -0.0 into 0.0.
    return replace(
        curve,
        v_gs=polarity * curve.v_gs + 0.0,
        v_ds=polarity * curve.v_ds + 0.0,
        v_sb=polarity * np.nan_to_num(curve.v_sb) + 0.0,
        i_d=current_sign * curve.i_d,
    )


def is_transfer(curve: Curve) -> bool:
    """Whether the gate is swept, and the drain is held or follows it."""
    steady = (
        curve.bias("v_ds") is not None or np.isnan(curve.v_ds).all() or np.allclose(curve.v_ds, curve.v_gs)
    )
    return curve.swept == "v_gs" and len(curve) >= FEWEST_POINTS and bool(steady)


def _rising(curve: Curve) -> tuple[Array, Array]:
    """The swept voltage and the current, in rising order of the first."""
    order = np.argsort(getattr(curve, curve.swept), kind="stable")
    return getattr(curve, curve.swept)[order], curve.i_d[order]


def _wild(curve: Curve) -> Mask:
    wild = np.zeros(len(curve), bool)
    # A sweep that goes up and down has two currents at each voltage.
    if is_transfer(curve) and len(np.unique(curve.v_gs)) == len(curve):
        wild[np.argsort(curve.v_gs)] = _spikes(*_rising(curve))
    return wild


def _spikes(v: Array, i: Array) -> Mask:
    """The wild readings, and the smaller spikes between the floor and any limit."""
    spike = wild_readings(i)
    rows, forced = np.flatnonzero(~spike), forced_quantity(v, i)
    with np.errstate(all="ignore"):
        rows = rows[: clipped_from(v[rows], i[rows], forced)]
        start, _, noise = noise_floor(v[rows], i[rows], forced)
        rows = rows[start:][i[rows[start:]] > 0]
        found = find_glitches(v[rows], i[rows], forced, noise)[0]
        spike[rows] = found & _stands_out(v[rows], np.log(i[rows]))
    return spike


def _stands_out(v: Array, log_current: Array) -> Mask:
    """Where the curve bends back on both sides of a point. At a sharp threshold it bends on one side only."""
    if len(v) < FEWEST_POINTS:
        return np.zeros(len(v), bool)
    bend = np.diff(np.diff(log_current) / np.diff(v))
    return np.pad(np.maximum(bend[:-2] / bend[1:-1], bend[2:] / bend[1:-1]) < -_BENDS_BACK, 2)


def _clipped(curves: list[Curve]) -> list[Mask]:
    """The readings at the largest current, if the curves stop there as no transistor does."""
    limit = max(curve.i_d.max() for curve in curves)
    at_limit = [curve.i_d >= (1 - _AT_LIMIT) * limit for curve in curves]
    reaching = [curve for curve, mask in zip(curves, at_limit, strict=True) if mask.sum() > 1]
    # A saturated output curve is flat too, but two gate voltages never give it the same current.
    gates = [curve.bias("v_gs") for curve in reaching if curve.swept == "v_ds"]
    clipped = len({round(gate, 2) for gate in gates if gate is not None}) > 1
    beyond = [_beyond_limit(curve, limit) for curve in curves]
    clipped |= any((mask & top).sum() > 1 for mask, top in zip(beyond, at_limit, strict=True))
    return [own | (mask & clipped) for own, mask in zip(beyond, at_limit, strict=True)]


def _beyond_limit(curve: Curve, limit: float) -> Mask:
    if not is_transfer(curve) or curve.i_d.max() < _STRONG * limit:
        return np.zeros(len(curve), bool)
    v, i = _rising(curve)
    with np.errstate(all="ignore"):
        return np.asarray(curve.v_gs >= np.append(v, np.inf)[clipped_from(v, i, "voltage")])
