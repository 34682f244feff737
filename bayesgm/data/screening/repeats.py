"""Telling which quantity was forced, and combining repeated samples of a point."""

from typing import Literal

import numpy as np

from ...support.arrays import Array, Index, rises
from ..sweep import Forced

Average = Literal["median", "mean"]

# The widest scatter within one point: 5 % of a forced current, 2 mV of a forced voltage.
_TOLERANCE = {"current": 0.05, "voltage": 0.002}
# Curves that differ by more than this in ln I are not repeats.
_DISTINCT = 0.1
_FEWEST_COMPARED = 8


def forced_quantity(v: Array, i: Array) -> Forced:
    """The quantity whose values lie on the more regular grid, linear or logarithmic."""
    return "current" if _roughness(i, "current") < _roughness(v, "voltage") else "voltage"


def combine(v: Array, i: Array, forced: Forced, average: Average) -> tuple[Array, Array, Index]:
    """One (V, I, sample count) per point, in rising order of the forced quantity."""
    setting = i if forced == "current" else v
    order = np.argsort(setting, kind="stable")
    starts = _point_starts(setting[order], forced)
    if len(starts) == len(order):
        return v[order], i[order], np.ones(len(order), np.intp)
    count = np.diff(starts, append=len(order))
    point = np.repeat(np.arange(len(starts)), count)

    def reduce(values: Array) -> Array:
        if average == "mean":
            return np.add.reduceat(values, starts) / count
        ranked = values[np.lexsort((values, point))]
        return (ranked[starts + (count - 1) // 2] + ranked[starts + count // 2]) / 2

    return reduce(v[order]), reduce(i[order]), count


def curve_gap(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[float, float]:
    """How far apart two (V, I) curves typically lie where their currents overlap: in volts, and in ln I."""
    curves = [(np.sort(np.log(i)), np.sort(v)) for v, i in (first, second)]
    x = np.linspace(max(x[0] for x, _ in curves), min(x[-1] for x, _ in curves), 15)
    if x[-1] <= x[0]:
        return 0.0, 0.0
    one, other = (np.interp(x, *curve) for curve in curves)
    slope = np.maximum(np.gradient((one + other) / 2, x), 1e-4)
    return abs(float(np.median(one - other))), abs(float(np.median((one - other) / slope)))


def hysteresis(v: Array, i: Array, forced: Forced, window: tuple[float, float]) -> float:
    """The volts between a sweep's way up and its way down, if that is over a tenth in current; else 0."""
    setting = i if forced == "current" else v
    turn = int(np.argmax(np.abs(setting - setting[0])))
    if len(i) - 1 - turn < _FEWEST_COMPARED:
        return 0.0
    inside, out = (i >= window[0]) & (i <= window[1]), np.arange(len(i)) <= turn
    return distinct_gap(*((v[inside & way], i[inside & way]) for way in (out, ~out)))


def distinct_gap(first: tuple[Array, Array], second: tuple[Array, Array]) -> float:
    """The volts between two (V, I) curves, if that is over a tenth in current; else 0."""
    if min(len(first[0]), len(second[0])) < _FEWEST_COMPARED:
        return 0.0
    volts, e_folds = curve_gap(first, second)
    return volts if e_folds > _DISTINCT else 0.0


def _point_starts(settings: Array, forced: Forced) -> Index:
    """Where each point begins among sorted settings.

    Samples are one point when they are close and also stand well clear of both neighbours. Closeness alone
    would merge the steps of a dense sweep.
    """
    place = np.arcsinh(settings / 1e-15) if forced == "current" else settings
    # The gap below each sample, and that above the last.
    gaps = np.concatenate([[np.inf], rises(place), [np.inf]])
    begins, least = gaps[:-1] > 1e-9, gaps.min()
    for tolerance in (_TOLERANCE[forced] / 3**k for k in range(7)):
        if least > tolerance:
            break
        apart = gaps > tolerance
        (bounds,) = apart.nonzero()
        starts, ends = bounds[:-1], bounds[1:]
        extent = place[ends - 1] - place[starts]
        loose = (extent > 2 * tolerance) | (3 * extent >= np.minimum(gaps[starts], gaps[ends]))
        begins &= apart[:-1] | loose.repeat(ends - starts)
    return begins.nonzero()[0]


def _roughness(values: Array, forced: Forced) -> float:
    """How much each step differs from the last, on average, with each difference capped."""
    values = np.sort(values)
    starts = _point_starts(values, forced)
    points = values
    if len(starts) < len(values):
        points = np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
    if len(points) < 4:
        return np.inf

    def unevenness(grid: Array) -> Array:
        steps = rises(grid)
        return np.abs(rises(steps)) / (steps[1:] + steps[:-1] + 1e-300)

    change = np.minimum(unevenness(points), unevenness(np.arcsinh(points / 1e-15)))
    # A quantised meter also gives even steps, but it merges points that the source kept apart.
    return float(np.minimum(change, 0.02).sum() / len(change) + 0.01 * (1 - len(points) / len(values)))
