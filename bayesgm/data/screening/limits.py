"""Finding the two ends of a sweep's useful part: the noise floor, with any offset, and the compliance limit.

The functions take points in rising order of the forced quantity, with the transistor's current positive.
"""

import numpy as np

from ...support.arrays import Array, median, running_median
from ..sweep import Forced

# A point is kept when its current is this many times what flows with the transistor off.
_CLEARANCE = 5.0
# And this many times its noise: the logarithm of a noisier reading is biased.
_NOISE_CLEARANCE = 20.0
# At a corner, the slope falls from this share of the steepest to that share of itself, near the top.
_BEFORE_CORNER, _AFTER_CORNER, _NEAR_TOP = 0.25, 0.1, 0.8
# An instrument holds its limit within this fraction.
_HELD = 3e-4
_CHORD = 2.0  # in e-folds of current: long enough to average noise, short enough to stay in weak inversion


def despiked(values: Array) -> Array:
    """A running median, which leaves monotone data as they are."""
    return running_median(values, 5, "edge")


def clipped_from(v: Array, i: Array, forced: Forced) -> int:
    """The index at which the measured quantity stops following the forced one, or else the length."""
    if forced == "current":
        return _flat_from(np.arcsinh(i / 1e-15), v)
    flat, slopes = _flat_from(v, i), _chords(v, despiked(i))
    if not len(slopes):
        return flat
    span, steepest = len(v) - len(slopes), slopes.max()
    # A curve that has levelled off by itself only has a maximum. A limit stops it at a corner, or holds it exactly.
    if (
        flat < len(v)
        and slopes[max(flat - span, 0)] < _AFTER_CORNER * steepest
        and np.ptp(i[flat:]) > _HELD * abs(i[-1])
    ):
        flat = len(v)
    # The corner lies within one step. Beyond it the current may creep, as against a load or an amplifier's rail.
    before, after = slopes[: -span - 1], slopes[span + 1 :]
    start = np.arange(span + 1, len(slopes))
    rest = (median(i[-3:]) - despiked(i)[start]) / (v[-1] - v[start])
    corner = (before > _BEFORE_CORNER * steepest) & (
        np.maximum(abs(after), abs(rest)) < _AFTER_CORNER * before
    )
    return min([flat, *start[corner & (i[start] > _NEAR_TOP * median(i[-3:]))][:1].tolist()])


def _chords(x: Array, y: Array) -> Array:
    """The slope from each point over a few steps."""
    span = max(2, len(x) // 50)
    run = x[span:] - x[:-span]
    return np.divide(y[span:] - y[:-span], run, out=np.zeros(len(run)), where=run > 0)


def _flat_from(setting: Array, measured: Array) -> int:
    level = despiked(measured)
    top = median(level[-3:])
    rising = np.flatnonzero(level < top - 0.003 * abs(top))
    if len(rising) < 3 or rising[-1] >= len(level) - 2:
        return len(level)
    start = int(rising[-1]) + 1
    earlier = max(0, start - max(4, len(level) // 50))
    slope = (level[start] - level[earlier]) / (setting[start] - setting[earlier])
    missing_rise = slope * (setting[-1] - setting[start])
    if missing_rise <= 0.012 * abs(top):
        return len(level)
    plateau = np.sort(measured[start:])
    low, high = np.interp(np.array([0.1, 0.9]) * (len(plateau) - 1), np.arange(len(plateau)), plateau)
    return start if missing_rise > 5 * (high - low) else len(level)


def noise_floor(v: Array, i: Array, forced: Forced) -> tuple[int, float, float]:
    """The index of the first point clear of the floor, the floor in amperes, and its noise; 0 where none shows.

    The transistor is off where the current has the wrong sign, or where it stops falling with V_GS. Its
    g_m/I never shrinks toward weak inversion, so current above the steepest tangent is not its own.
    """
    level = despiked(i)
    wrong_sign = np.flatnonzero(level <= 0)
    off = int(wrong_sign[-1]) + 1 if len(wrong_sign) else 0
    floor = _typical(i[:off])
    excess = _above_tangent(v, level, _first_above(level, off, _CLEARANCE * floor))
    if excess > off:
        off, floor = excess, max(floor, _typical(i[:excess]))
    start = _first_above(level, off, _CLEARANCE * floor)
    noise = 0.0
    if start >= 8 and forced == "voltage":
        # Second differences of the nearest points beneath hold little but noise.
        noise = float(np.median(np.abs(np.diff(i[:start][-32:], 2)))) / 1.65
    return _first_above(level, start, _NOISE_CLEARANCE * noise), floor, noise


def _typical(off_currents: Array) -> float:
    """The size of the off currents nearest to conduction."""
    nearest = np.abs(off_currents[-max(5, len(off_currents) // 3) :])
    return float(np.quantile(nearest, 0.8, method="lower")) if len(nearest) else 0.0


def _first_above(level: Array, first: int, threshold: float) -> int:
    low = np.flatnonzero(level <= threshold)
    return max(first, int(low[-1]) + 1 if len(low) else 0)


def _above_tangent(v: Array, level: Array, start: int) -> int:
    """How many of the first points carry over twice the current that the steepest chord extends to."""
    if len(level) - start < 6:
        return 0
    # The running median cannot mend a spike at the very end, which would make the last chord the steepest.
    v, level = despiked(v)[:-2], level[:-2]
    # Running minima from the top follow the transistor and ignore whatever happens beneath it.
    x = np.minimum.accumulate(np.log(level[start:])[::-1])[::-1]
    volts = np.sort(v[start:])
    feet = np.arange(x[0], x[-1] - _CHORD, 0.25)
    if not len(feet):
        return 0

    def widths(span: float) -> Array:
        # The first chord begins just outside the data, so that it takes in all of a level floor.
        return np.interp(feet + span, x, volts) - np.interp(feet - 1e-9, x, volts)

    chords = np.maximum(widths(_CHORD), 1e-9)
    # A resistive leak is steep near 0 V too. The transistor's own chords lie above the leak's flat shoulder.
    shoulder = int(np.argmax(chords / np.minimum.accumulate(chords[::-1])[::-1]))
    foot, width = feet[shoulder + np.argmin(chords[shoulder:])], chords[shoulder:].min()
    below = int(np.searchsorted(x, foot)) + start
    if not below:
        return 0
    tangent = foot + (v[:below] - np.interp(foot, x, volts)) * _CHORD / width
    excess = np.log(np.abs(level[:below]) + 1e-300) - tangent
    if excess.max() < np.log(4):
        return 0
    off = int(np.flatnonzero(excess > np.log(2))[-1]) + 1
    if off <= start:
        return off
    # One glitch can make a chord steep. A real floor is also much flatter than the curve's steep quarter.
    flattest = widths(1)[feet <= x[off - start - 1]].max()
    return off if flattest > 1.8 * np.quantile(widths(1)[shoulder:], 0.25) else 0


def current_offset(v: Array, i: Array) -> float:
    """The meter's offset in amperes, from how the lowest decades bend; 0 where none stands out from the noise.

    In weak inversion V is a line in ln I, with a bend that grows with I. An offset's bend grows with 1/I.
    """
    low = i < 50 * i.min()
    v, i, least = v[low], i[low] / i.min(), i.min()
    if len(v) < 8:
        return 0.0
    offset = 0.0
    for _ in range(4):
        design = np.column_stack([np.ones(len(i)), np.log(i - offset), i / 50, -1 / (i - offset)])
        (_, slope, bend, shift), squares, rank, _ = np.linalg.lstsq(design, v, rcond=None)
        if rank < 4 or not abs(bend) < 0.3 * slope:
            return 0.0
        offset = float(np.clip(offset + shift / slope, -2, 0.7))
    sd = np.sqrt(squares[0] / (len(v) - 4) * np.linalg.inv(design.T @ design)[3, 3]) / slope
    return offset * float(least) if abs(offset) > max(4 * sd, 0.02) else 0.0
