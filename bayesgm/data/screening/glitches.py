"""Finding spikes and range steps, without assuming any device model.

A glitch is judged against a stiff spline through the sweep and against the scatter of its neighbours. Sizes
are fractions of the current.
"""

import numpy as np
import scipy

from ...support.arrays import Array, Mask, median, rises, running_median, running_rank
from ..sweep import Forced
from .limits import despiked

_FEWEST_POINTS = 12
_SMALLEST = 0.006
_MOST_STEPS = 10
_COARSEST = 0.6  # in ln I: between points further apart, a step cannot be told from the curve


def wild_readings(i: Array) -> Mask:
    """Readings so far off that they would pass for a floor or a limit: huge ones, and dropouts of up to five."""
    size = np.abs(i)
    smallest = size[size > 0].min() if size.any() else 0.0
    third, fourth = (
        np.maximum(scipy.ndimage.rank_filter(size, k, size=7, mode="constant"), smallest + 1e-300)
        for k in (-3, -4)
    )
    # The square allows for a steep, coarse sweep, whose last point is two steps above the third largest.
    huge: Mask = size > 30 * third * np.minimum(third / fourth, 30) ** 2
    level = despiked(np.where(huge, 0, i))
    rising = np.convolve(np.diff(i, prepend=np.inf) >= 0, np.ones(3))[: len(i)] == 3
    conducting = rising & (level > 20 * (median(size[:5]) + smallest))
    reached = np.maximum.accumulate(np.where(conducting, np.minimum(level, i), 0))
    dropped = (reached > 0) & (i < 0.1 * reached)
    if not dropped.any():
        return huge
    return huge | (dropped & ~scipy.ndimage.binary_opening(dropped, np.ones(6)))


def find_glitches(v: Array, i: Array, forced: Forced, noise: float) -> tuple[Mask, Array]:
    """Which points are spikes, and the range step just below each point (0 where there is none).

    `noise` is that of the floor, in amperes.
    """
    spike = i <= 0
    steps = np.zeros(len(v))
    # A second look finds small spikes that a large one hid.
    for _ in range(3):
        kept = np.flatnonzero(~spike)
        if len(kept) < _FEWEST_POINTS:
            return spike, steps
        residual, stride = _residuals(v[kept], np.log(i[kept]), forced)
        found = _spikes(residual, stride)
        spike[kept[found]] = True
        if not found.any():
            steps[kept[1:]] = _steps(residual, stride, noise / i[kept])
            break
    return spike, steps


def _residuals(v: Array, x: Array, forced: Forced) -> tuple[Array, Array]:
    """Each point's distance from the spline, and its distance from its neighbours, both in ln I."""
    setting, measured = (x, v) if forced == "current" else (v, x)
    place, volts = np.sort(despiked(x)), np.sort(despiked(v))
    weight = np.ones(len(x))
    if forced == "current":
        low, high = np.maximum(place - 1, place[0]), np.minimum(place + 1, place[-1])
        rise = np.interp(high, place, volts) - np.interp(low, place, volts)
        weight = (high - low) / np.maximum(rise, 1e-4)
    knots = _knots(setting, place)
    basis = scipy.interpolate.BSpline.construct_fast(knots, np.eye(len(knots) - 4), 3)
    design = basis(setting) * weight[:, None]
    target = measured * weight
    trust, stride = np.ones(len(x)), np.gradient(place)
    # A spline would bend to meet a spike at either end, so the ends must earn their weight.
    trust[[0, -1]] = 1e-6
    end_scale = _least(stride)
    for _ in range(6):
        trusted = design.T * trust
        residual = target - design @ _solve(trusted @ design, trusted @ target)
        size = np.abs(residual)
        typical = median(size) + 1e-4
        trust = typical / (typical + size)
        for end in (0, -1):
            trust[end] /= 1 + (residual[end] / (end_scale[end] + 10 * typical)) ** 4
    return residual, stride


def _solve(normal: Array, right: Array) -> Array:
    """By Cholesky's method, which is several times faster than the general one where it works."""
    _, solution, failed = scipy.linalg.lapack.dposv(normal, right)
    return np.asarray(np.linalg.lstsq(normal, right)[0] if failed else solution)


def _knots(setting: Array, place: Array) -> Array:
    """Knots at least an e-fold of current and five points apart."""
    inner: list[float] = []
    last, e_fold_on = 1, place.searchsorted(place + 1)
    while True:
        last = max(last + 5, int(e_fold_on[last]))
        if last > len(place) - 5:
            return np.array([setting[0]] * 4 + inner + [setting[-1]] * 4)
        inner.append(setting[last])


def _least(stride: Array) -> Array:
    """The smallest spike that can be told from the spline's own error, which is greatest at the ends."""
    least = _SMALLEST + 0.03 * stride
    least[0] += 0.25 * stride[1] ** 2
    least[-1] += 0.25 * stride[-2] ** 2
    return least


def _spikes(residual: Array, stride: Array) -> Mask:
    departure = np.abs(residual - running_median(residual, 5, "reflect"))
    found: Mask = departure > _least(stride)
    if not found.any():
        return found
    jumps = np.abs(np.diff(residual, append=residual[-2]))
    found &= departure > 4.5 * scipy.ndimage.percentile_filter(
        jumps, 75, size=min(31, len(jumps) - 1), mode="mirror"
    )
    # A step makes its own edges look like spikes, but only on one side.
    inward = np.diff(residual)
    one_sided = np.minimum(np.abs(inward[:-1]), np.abs(inward[1:])) < 0.3 * departure[1:-1]
    found[1:-1] &= ~one_sided | found[:-2] | found[2:]
    return found


def _steps(residual: Array, stride: Array, noise: Array) -> Array:
    jumps = rises(residual)
    jumps = jumps - running_median(jumps, 7, "reflect")
    size, stride = np.abs(jumps), np.maximum(stride[1:], stride[:-1])
    found = (size > _SMALLEST + 0.03 * stride + 0.2 * stride**2 + 6 * noise[:-1]) & (stride < _COARSEST)
    # A meter's rounding also jumps, but again and again; a range change stands alone.
    found &= size > 3 * running_rank(size, 7, -3, "reflect")
    if not found.any():
        return np.zeros(len(jumps))
    found &= size > 3 * scipy.ndimage.rank_filter(size, -4, size=min(41, len(size) - 1), mode="constant")
    steps: Array = np.where(found, jumps, 0.0)
    steps[:3] = steps[-3:] = 0
    steps[np.argsort(np.abs(steps))[:-_MOST_STEPS]] = 0
    return steps
