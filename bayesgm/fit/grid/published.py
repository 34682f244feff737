"""The points and the axes of the thesis's program (listing B.1), with none of our screening."""

import numpy as np

from ...data.sweep import Sweep
from ...laws.modified_acm import three_point_derivative
from ...support.arrays import Array
from ...support.errors import InputError
from ...support.remarks import Kind, Remark
from ...support.units import counted, format_quantity, format_range
from .cost import GridPoints

DROPPED = 8

_THERMAL_VOLTAGE = 0.026
_REPEATS_BELOW = 1e-6
_REMEDY = "Narrow the sweep with --i-min and --i-max, or leave out --as-published."

# (I, V, g_m), from before the first points are dropped.
_Whole = tuple[Array, Array, Array]


def published_points(
    sweep: Sweep, i_min: float | None, i_max: float | None, average: str
) -> tuple[GridPoints, _Whole, list[Remark]]:
    """The points that are scored, the (I, V, g_m) from before the first are dropped, and flags."""
    v, i, flags = _rising_magnitudes(sweep)
    inside = (i >= (i_min or -np.inf)) & (i <= (i_max or np.inf))
    if not inside.all():
        text = f"left out {counted(int((~inside).sum()), 'reading')} outside the current window"
        flags.append(Remark(text, Kind.PREPROCESSED))
    v, i = _without_repeats(v[inside], i[inside], average)
    if len(v) < inside.sum():
        text = f"repeated samples below 1 µA: {inside.sum()} readings give {len(v)} points"
        flags.append(Remark(text, Kind.PREPROCESSED))
    if len(v) < DROPPED + 6:
        raise InputError(
            f"{sweep.source}: too few points: there are {len(v)}, and the thesis's program needs "
            f"{DROPPED + 6}. Measure more, widen the current window, or leave out --as-published."
        )
    with np.errstate(all="ignore"):
        whole = i[1:-1], v[1:-1], three_point_derivative(i, v)
    i, v, gm = (values[DROPPED:] for values in whole)
    for name, values in (("the current", i), ("V_GS", v), ("the three-point g_m", gm)):
        bad = ~((values > 0) & (values < 1e9))
        if bad.any():
            raise InputError(
                f"{sweep.source}: {name} is zero, negative or infinite at {counted(int(bad.sum()), 'point')} "
                f"({format_range(i[bad].min(), i[bad].max(), 'A')}), where the thesis's errors have no "
                f"meaning. {_REMEDY}"
            )
    return GridPoints(i=i, v=v, gm=gm, steps=np.arange(len(i) - 1), v_scale=v[1:]), whole, flags


def published_v_norm(source: str, whole: _Whole, weak_below: float) -> tuple[float, float]:
    """The ends of the V_norm axis: ±10 % about the inverse of weak inversion's median dg_m/dI."""
    i, v, gm = whole
    weak = v < weak_below
    with np.errstate(all="ignore"):
        slopes = three_point_derivative(gm[weak], i[weak])
    slopes = slopes[(slopes <= 1 / _THERMAL_VOLTAGE) & (slopes >= 1 / (3 * _THERMAL_VOLTAGE))]
    if not len(slopes):
        raise InputError(
            f"{source}: no weak inversion with a V_norm of 26 to 78 mV shows below "
            f"{format_quantity(weak_below, 'V')}; V_GS runs from {format_range(v.min(), v.max(), 'V')}. "
            "Change --weak-below, set --v-norm, or leave out --as-published."
        )
    middle = float(np.median(slopes))
    return 0.9 / middle, 1.1 / middle


def published_i_norm(source: str, whole: _Whole, weak_below: float) -> tuple[float, float]:
    """The ends of the I_norm axis: the first current above weak inversion, and 10 µA."""
    i, v, _ = whole
    weak = np.flatnonzero(v < weak_below)
    if not len(weak) or weak[-1] + 1 == len(v) or i[weak[-1] + 1] <= 0:
        raise InputError(
            f"{source}: --weak-below {format_quantity(weak_below, 'V')} does not divide the conducting part "
            f"of the sweep; V_GS runs from {format_range(v.min(), v.max(), 'V')}. Set it near threshold."
        )
    return float(i[weak[-1] + 1]), 1e-5


def _rising_magnitudes(sweep: Sweep) -> tuple[Array, Array, list[Remark]]:
    """The program takes a rising sweep of positive values, so turn signs and order to suit."""
    present = (np.abs(sweep.v_gs) < 1e9) & (np.abs(sweep.i_d) < 1e9)
    v, i = sweep.v_gs[present], sweep.i_d[present]
    missing = int((~present).sum())
    flags = [Remark(f"left out {counted(missing, 'missing reading')}", Kind.MISSING)] if missing else []
    if len(v):
        top = np.argmax(np.abs(i))
        v, i = v * (-1 if v[top] < 0 else 1), i * (-1 if i[top] < 0 else 1)
        if v[0] > v[-1]:
            v, i = v[::-1], i[::-1]
    return v, i - v / (sweep.leakage or np.inf), flags


def _without_repeats(v: Array, i: Array, average: str) -> tuple[Array, Array]:
    """Below 1 µA, combine each run of currents within 5 % of its first. Every sample is kept."""
    starts: list[int] = []
    for k, current in enumerate(i.tolist()):
        if not (
            starts and current < _REPEATS_BELOW and 0.95 * i[starts[-1]] < current < 1.05 * i[starts[-1]]
        ):
            starts.append(k)
    if len(starts) == len(i):
        return v, i
    middle = np.median if average == "median" else np.mean
    v, i = (np.array([middle(run) for run in np.split(values, starts[1:])]) for values in (v, i))
    return v, i
