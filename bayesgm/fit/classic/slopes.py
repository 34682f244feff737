"""The slope below threshold, and the slope at the top of an output curve."""

from dataclasses import dataclass

import numpy as np

from ...data.layouts.bias_table import UNSTATED
from ...data.screening.screen import UnusableSweep, screen
from ...data.sweep import Sweep
from ...support.arrays import Array
from ...support.errors import Limits
from ...support.results import Estimate
from ..mle.fit import fit_mle
from .lines import FEWEST_POINTS, Line, Unavailable, fit_line, steepest_window, within
from .traces import BiasTrace

# Readings count from this many times the floor.
ABOVE_FLOOR = 20.0

# The subthreshold window keeps slopes this near the steepest, and spans at least this many decades.
_TOLERANCE, _LEAST_DECADES = 0.05, 1.0
# Over one decade a square law's log slope falls to 0.56 from one half to the next; an exponential's stays.
_LEAST_STRAIGHTNESS = 0.75
_WIDEST_STEP = 0.21
_STEEP, _NOT_FALLING = 0.5, 1.1
_TOP_SHARE, _TOP_POINTS = 0.15, 5


@dataclass(frozen=True, eq=False)
class Subthreshold:
    """A line through log10 I_D over `v_gs`."""

    trace: BiasTrace
    line: Line
    v_gs: Array

    @property
    def swing(self) -> Estimate:
        return _antilog(self.line.estimate(lambda slope, _: -np.log10(slope)))

    @property
    def i_off(self) -> Estimate:
        return _antilog(self.line.estimate(lambda _, intercept: intercept))


@dataclass(frozen=True, eq=False)
class Modulation:
    """A line through the top of an output curve, over `v_ds`."""

    trace: BiasTrace
    line: Line
    v_ds: Array

    @property
    def is_steep(self) -> bool:
        """Whether the drain's voltage accounts for most of the current, so that lambda hardly describes it."""
        return bool(self.estimate.median * self.v_ds[-1] > _STEEP)

    @property
    def estimate(self) -> Estimate:
        """lambda: the line's slope over its current at the window's top."""
        return self.line.estimate(lambda slope, intercept: slope / (slope * self.v_ds[-1] + intercept))


def find_floor(current: Array) -> tuple[int, float]:
    """Where a transfer curve starts to rise, and the size of the noise or leakage before that (or zero)."""
    start = int(max(np.argmin(current), np.flatnonzero(current <= 0).max(initial=0)))
    # A curve that climbs from its first point shows no floor.
    if start == 0 and current[0] > 0 and current[min(5, len(current) - 1)] > 1.05 * current[0]:
        return 0, 0.0
    before = np.abs(current[max(start - 8, 0) : start + 1])
    return start + 1, float(np.median(before))


def find_subthreshold(trace: BiasTrace, v_th: float | None, window: Limits | None = None) -> Subthreshold:
    """Fit the steepest decades that lie above the floor and below `v_th`, or a window of V_GS."""
    if trace.bias[1] == UNSTATED:
        _require_transistor(trace)
    start, floor = find_floor(trace.current)
    least = ABOVE_FLOOR * floor
    if window is not None:
        chosen = trace.current[within(trace.x, *window)]
        if chosen.min() <= 0:
            raise Unavailable("the window holds currents of zero or the wrong sign")
        start, least = 0, min(least, 0.999 * chosen.min())
    start = max(start, np.flatnonzero(trace.current <= least).max(initial=-1) + 1)
    x, current = trace.x[start:], trace.current[start:]
    if len(x) <= FEWEST_POINTS or np.ptp(np.log10(current)) < _LEAST_DECADES:
        raise Unavailable("the current rises by less than a decade above the noise floor")

    y = np.log10(current)
    part, end = _exponential_part(x, y, v_th) if window is None else (within(x, *window), len(x))
    # The floor may add to the readings or take from them.
    shifted = [np.log10(np.maximum(current + sign * floor, current / 2)) for sign in (-1, 1)]
    line = fit_line(x[:end], y[:end], part, *shifted)
    if not (line.slope > 0 and (line.others[:, 0] > 0).all()):
        raise Unavailable("the current does not rise steadily over the window")
    return Subthreshold(trace, line, x[part])


def _exponential_part(x: Array, y: Array, v_th: float | None) -> tuple[slice, int]:
    """The steepest window of log10 I_D that is straight, and where the points that may be used end."""
    end = len(x) if v_th is None else int(np.searchsorted(x, v_th))
    while end >= FEWEST_POINTS and np.ptp(y[:end]) >= _LEAST_DECADES:
        part = steepest_window(x[:end], y[:end], _LEAST_DECADES, _TOLERANCE)
        xs, ys = x[part], y[part]
        if np.median(np.diff(xs)) > _WIDEST_STEP:
            raise Unavailable("the steps of V_GS are too wide to follow weak inversion")
        middle = int(np.clip(np.argmin(np.abs(ys - (ys[0] + ys[-1]) / 2)), 1, len(xs) - 2))
        halves = [np.polyfit(xs[half], ys[half], 1)[0] for half in (slice(middle + 1), slice(middle, None))]
        if min(halves) >= _LEAST_STRAIGHTNESS * max(halves):
            return part, end
        # A jump or a kink can be steeper than weak inversion, which then lies below it.
        end = part.stop - max(len(xs) // 3, 1)
    raise Unavailable("no decade above the noise floor is exponential, so none is in weak inversion")


def find_modulation(
    trace: BiasTrace, v_th: float | None, window: Limits | None = None, saturates: bool = False
) -> Modulation:
    """Fit the top of an output curve where that is in saturation, or a window of V_DS.

    `saturates` says that the top is known to be in saturation.
    """
    x, current = trace.x, trace.current
    if window is None:
        # Weak inversion saturates from about four thermal voltages.
        start = int(np.searchsorted(x, max(0.1, 0 if v_th is None else trace.bias[0] - v_th)))
        x, current = x[start:], current[start:]
        if len(x) < FEWEST_POINTS:
            raise Unavailable("V_DS does not reach saturation")
        top = int(np.sum(x >= x[-1] * (1 - _TOP_SHARE)))
        count = max(top, min(_TOP_POINTS, int(np.sum(x >= 0.6 * x[-1]))), FEWEST_POINTS)
        part = slice(len(x) - count, len(x))
    else:
        part = within(x, *window)
    line = fit_line(x, current, part)
    level = line.slope * x[part][-1] + line.intercept
    scatter = np.std(current[part] - line.slope * x[part] - line.intercept)
    if current[part].min() <= 0 or scatter > 0.02 * level:
        raise Unavailable("the current is in the noise")
    # Barrier lowering makes a saturated curve steep near the threshold. But in the linear region the slope keeps
    # falling, by at least as much as it lies below the slope of the chord from the origin.
    middle, steepness = len(x) // 2, line.slope * x[-1] / level
    earlier = (current[middle] - current[0]) / (x[middle] - x[0])
    has_knee = current[0] / x[0] > _NOT_FALLING * earlier if x[0] else False
    saturates |= bool(has_knee and line.slope > _NOT_FALLING * min(steepness, 1) * earlier)
    if window is None and v_th is None and not saturates and steepness > _STEEP:
        raise Unavailable("V_DS does not reach saturation")
    return Modulation(trace, line, x[part])


def may_be_a_diode(trace: BiasTrace) -> bool:
    """Whether a curve that names no drain voltage has the shape of a junction's."""
    try:
        return trace.bias[1] == UNSTATED and fit_mle(Sweep(trace.x, trace.current)).diode_like
    except UnusableSweep:
        return False


def _require_transistor(trace: BiasTrace) -> None:
    """Two bare columns may hold a diode or a dead part, whose current is exponential too."""
    try:
        screen(Sweep(trace.x, trace.current))
    except UnusableSweep as error:
        raise Unavailable(f"screening finds: {error.reason.rstrip('.')}") from error


def _antilog(log: Estimate) -> Estimate:
    return Estimate(*map(float, 10 ** np.clip([log.median, log.lower, log.upper], -300, 300)))
