"""Measured g_m from screened points: never across a range step, and merged where noise would swamp it."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...data.screening.limits import current_offset
from ...data.screening.screen import ScreenedSweep, UnusableSweep
from ...laws.modified_acm import three_point_derivative
from ...support.arrays import Array, Index, fourth_differences
from ...support.remarks import Kind, Remark
from ...support.units import counted, format_quantity, format_range
from .cost import GridPoints

# Neighbours merge until the noise of g_m is about this fraction, or until they span this much of ln I.
_WANTED_NOISE = 0.02
_WIDEST_MERGE = 0.5
_NOISE_WINDOW = 21
_FEWEST = 5
# Below this share of its peak, g_m/I is nearer the square law than the exponential.
_WEAK_SHARE = 0.5
# A relative error of V means nothing near 0 V.
_LEAST_V_SCALE = 0.1
# Over a current step of this ratio the recursion's trapezoid is 4 % short in weak inversion.
_COARSE_RATIO = 2.05


@dataclass(frozen=True)
class _Range:
    """The merged points of one meter range, and how many points went into each."""

    v: Array
    log_i: Array
    size: Index


def measured_points(screened: ScreenedSweep) -> tuple[GridPoints, list[Remark]]:
    """The points that the costs are taken over, and flags that say what was done to reach them."""
    offset = current_offset(screened.v, screened.i)
    segment, log_i = screened.segment, np.log(screened.i - offset)
    widest = min(_WIDEST_MERGE, float(np.ptp(log_i)) / 12)
    ranges = [
        _merged(screened.v[segment == k], log_i[segment == k], screened.forced == "voltage", widest)
        for k in np.unique(segment)
    ]
    usable = [part for part in ranges if len(part.v) >= 3]
    inner = [len(part.v) - 2 for part in usable]
    if sum(inner) < _FEWEST or sum(inner) - len(inner) < 3:
        raise UnusableSweep(
            screened.source,
            f"too few points: noise and range steps leave {sum(inner)} values of g_m, and the grid search "
            f"needs {_FEWEST} in a row. Use --method mle, or widen the current window.",
        )
    v = np.concatenate([part.v[1:-1] for part in usable])
    i = np.exp(np.concatenate([part.log_i[1:-1] for part in usable]))
    # The three-point derivative of I is exact for a square law, but 28 % high over 50 mV steps of weak
    # inversion. There, that of ln I is exact.
    plain = np.concatenate([three_point_derivative(np.exp(part.log_i), part.v) for part in usable])
    efficiency = np.concatenate([three_point_derivative(part.log_i, part.v) for part in usable])
    weak = efficiency > _WEAK_SHARE * np.quantile(efficiency, 0.95)
    gm = np.where(weak, efficiency * i, plain)
    steps = np.flatnonzero(np.diff(np.repeat(np.arange(len(usable)), inner)) == 0)
    v_scale = np.maximum(np.abs(v[steps + 1]), _LEAST_V_SCALE)
    points = GridPoints(i=i, v=v, gm=gm, steps=steps, v_scale=v_scale)
    flags = _flags(screened, ranges, points)
    if offset:
        text = f"subtracted a meter offset of {format_quantity(offset, 'A', 2)} from the current"
        flags.append(Remark(text, Kind.PREPROCESSED))
    if coarse := int(np.sum(weak[steps] & (i[steps + 1] > _COARSE_RATIO * i[steps]))):
        text = f"coarse sweep: the current more than doubles in {counted(coarse, 'step')} of weak inversion"
        flags.append(Remark(f"{text}, which biases the V costs; prefer the g_m costs", Kind.METHOD_LIMIT))
    return points, flags


def _flags(screened: ScreenedSweep, ranges: list[_Range], points: GridPoints) -> list[Remark]:
    done = []
    size = np.concatenate([part.size for part in ranges])
    if size.max() > 1:
        merged = screened.i[np.repeat(size > 1, size)]
        done.append(
            f"merged neighbours, where g_m was too noisy: {len(merged)} points from "
            f"{format_range(merged.min(), merged.max(), 'A')} became {(size > 1).sum()}"
        )
    if len(ranges) > 1:
        done.append(f"g_m is not taken across the {', the '.join(screened.describe_steps())}")
    if lost := sum(int(part.size.sum()) for part in ranges if len(part.v) < 3):
        done.append(f"left out {counted(lost, 'point')} on a meter range too short to give a g_m")
    flags = [Remark(text, Kind.PREPROCESSED) for text in done]
    if near := int((np.abs(points.v[points.steps + 1]) < _LEAST_V_SCALE).sum()):
        scale = format_quantity(_LEAST_V_SCALE, "V")
        text = f"V_GS is near 0 at {counted(near, 'point')}: there its error is a fraction of {scale}"
        flags.append(Remark(text, Kind.METHOD_LIMIT))
    return flags


def _merged(v: Array, log_i: Array, voltage_forced: bool, widest: float) -> _Range:
    forced, read = (v, log_i) if voltage_forced else (log_i, v)
    # Means of n points, a distance D apart, give a slope with a relative noise of SD / (D sqrt(2 n)).
    needed = _noise(forced, read) / (_WANTED_NOISE * np.sqrt(2))
    starts = [0]
    for k in range(1, len(v)):
        first = starts[-1]
        if (read[k] - read[first]) * (k - first) ** 0.5 > needed[first] or log_i[k] - log_i[first] > widest:
            starts.append(k)
    if len(starts) > 2 and 2 * (len(v) - starts[-1]) <= starts[-1] - starts[-2]:
        starts.pop()
    edges = np.array(starts)
    while True:
        size = np.diff(edges, append=len(v))
        means = [np.add.reduceat(values, edges) / size for values in (v, log_i)]
        # Where both rise, the three-point derivative is positive and finite.
        rises = (np.diff(means[0]) > 1e-9) & (np.diff(means[1]) > 1e-9)
        if rises.all():
            return _Range(means[0], means[1], size)
        edges = edges[np.append(True, rises)]


def _noise(forced: Array, read: Array) -> Array:
    """The local SD of the readings, from fourth differences, which a smooth curve hardly enters."""
    if len(read) < 5:
        return np.zeros(len(read))
    padded = np.pad(fourth_differences(forced, read) ** 2, 2 + _NOISE_WINDOW // 2, mode="symmetric")
    variance = sliding_window_view(padded, _NOISE_WINDOW).mean(axis=1)
    # Equal neighbours show a quantised meter, whose treads can be longer than the window.
    rises = np.abs(np.diff(read))
    quantum = rises[rises > 0].min() if 0 < np.count_nonzero(rises) < len(rises) else 0.0
    return np.sqrt(np.maximum(variance, quantum**2 / 12))
