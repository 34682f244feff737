"""Straight lines through a window of a curve, with what noise and the choice of window do to them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter
from scipy.special import stdtrit

from ...support.arrays import Array, fourth_differences
from ...support.results import Estimate

FEWEST_POINTS = 3
_MEDIAN_PER_SD = 0.6745
# A curve is straight below one of these shares of its top, if its slopes over two stretches agree so closely.
_TOPS, _STRETCHES, _STRAIGHT = np.geomspace(1, 0.1, 12), ((0.3, 0.6), (0.6, 0.9)), 0.05
# It has turned upwards if it ends this share above the straight part.
_UPTURN = 0.05
_FOLLOWED = 0.85

# A number read off a line, from its slope and intercept.
Reading = Callable[[Array, Array], Array]


class Unavailable(Exception):
    """A curve cannot give what was asked of it. The message is a clause that says why."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Line:
    """y = slope x + intercept.

    `noisy` holds (slope, intercept) moved by 95 % of the noise along two independent directions, and
    `others` holds the lines of other windows that could as well have been chosen.
    """

    slope: float
    intercept: float
    noisy: Array
    others: Array

    def value(self, reading: Reading) -> float:
        return float(reading(np.array(self.slope), np.array(self.intercept)))

    def noise(self, reading: Reading) -> float:
        """The 95 % half-width from noise alone."""
        return float(np.linalg.norm(reading(*self.noisy.T) - self.value(reading)))

    def estimate(self, reading: Reading) -> Estimate:
        """The noise and the largest move among the other windows, added in quadrature."""
        value = self.value(reading)
        half = float(np.hypot(self.noise(reading), np.abs(reading(*self.others.T) - value).max()))
        return Estimate(value, value - half, value + half)


def fit_line(x: Array, y: Array, window: slice, *also: Array) -> Line:
    """Fit a window of rising `x`. Every point given must be fit to use: the other windows reach into them.

    Each of `also` is another `y` that is just as plausible.
    """
    first, end, count = window.start, window.stop, window.stop - window.start
    slope, intercept = _line(x[window], y[window])

    reach = max(count // 2, 1)
    moved = [(first - reach, end - reach), (first + reach, end + reach), (first - reach, end + reach)]
    # At an end of the curve a window cannot slide, so it shrinks.
    parts = [slice(max(a, 0), min(b, len(x))) for a, b in moved]
    others = [_line(x[part], y[part]) for part in parts] + [_line(x[window], each[window]) for each in also]

    # Scatter about a cubic leaves out the curve's own bend, which the other windows measure.
    extra = max((10 - count) // 2, 0)
    near = slice(max(first - extra, 0), end + extra)
    points = len(x[near])
    degree = 3 if points >= 7 else 2 if points >= 5 else 1
    scatter = y[near] - np.polynomial.Polynomial.fit(x[near], y[near], degree)(x[near])
    freedom = points - degree - 1
    noise = stdtrit(freedom, 0.975) * np.sqrt(scatter @ scatter / freedom)
    centre = x[window].mean()
    tilt, lift = noise / np.linalg.norm(x[window] - centre), noise / np.sqrt(count)
    noisy = [(slope + tilt, intercept - tilt * centre), (slope, intercept + lift)]
    return Line(slope=slope, intercept=intercept, noisy=np.array(noisy), others=np.array(others))


def steepest_window(x: Array, y: Array, least_rise: float, tolerance: float) -> slice:
    """The run of points around the steepest part, where the slope stays within `tolerance` of its peak.

    Slopes are taken over enough points that y rises by `least_rise`, and that noise does not pick the peak.
    """
    scatter = _scatter(x, y)

    def runs(count: int) -> tuple[Array, Array, int, bool]:
        """The slope of each run of points and its noise, the steepest run, and whether that rises enough."""
        xs, ys = sliding_window_view(x, count), sliding_window_view(y, count)
        xs = xs - xs.mean(axis=1, keepdims=True)
        spread = (xs**2).sum(axis=1)
        slopes = (xs * ys).sum(axis=1) / spread
        noise = sliding_window_view(scatter, count).mean(axis=1) / np.sqrt(spread)
        peak = int(np.argmax(slopes - 3 * noise))
        return slopes, noise, peak, bool(slopes[peak] * np.ptp(xs[peak]) >= least_rise)

    count, surely = FEWEST_POINTS, -np.inf
    slopes, noise, peak, rises = runs(count)
    while count < len(x) and not (
        rises and (noise[peak] <= tolerance / 4 * slopes[peak] or 4 * count >= len(x))
    ):
        longer = min(count + max(count // 4, 1), len(x))
        found = runs(longer)
        if rises:
            surely = max(surely, slopes[peak] - 3 * noise[peak])
            # A longer run would round the peak off by more than noise can move it.
            if found[0][found[2]] < surely:
                break
        count, (slopes, noise, peak, rises) = longer, found

    # The window keeps the middle point of every run that is steep enough, for all that noise can tell.
    least = slopes[peak] - 2 * noise[peak] - tolerance * abs(slopes[peak])
    shallow = np.flatnonzero(slopes + 2 * noise < least)
    low = max(shallow[shallow < peak], default=-1) + 1
    high = min(shallow[shallow > peak], default=len(slopes)) - 1
    return slice(int(min(low + count // 2, peak)), int(max(high + count // 2 + 1, peak + count)))


def straight_until(x: Array, y: Array) -> int:
    """How far to use a curve that runs straight and then turns upwards, as no channel does.

    Otherwise its length.
    """
    for top in y.max() * _TOPS:
        lower, upper = (np.flatnonzero((y >= low * top) & (y <= high * top)) for low, high in _STRETCHES)
        if min(len(lower), len(upper)) < FEWEST_POINTS:
            continue
        both = np.union1d(lower, upper)
        slope, intercept = _line(x[both], y[both])
        if abs(_line(x[lower], y[lower])[0] - _line(x[upper], y[upper])[0]) < _STRAIGHT * slope:
            excess = y - slope * x - intercept
            scatter = np.abs(excess[both]).max()
            turns = excess[-1] > max(_UPTURN * y[-1], 3 * scatter)
            # The turn begins before it shows.
            return int(np.median(upper)) if turns else len(x)
    return len(x)


def followed_until(x: Array, y: Array, line: Line, start: int) -> int:
    """Where the rise of a curve from the point `start` falls clearly below a line's."""
    return (
        start
        + int(np.flatnonzero(y[start:] - y[start] >= _FOLLOWED * line.slope * (x[start:] - x[start]))[-1])
        + 1
    )


def within(x: Array, low: float, high: float) -> slice:
    """The points of rising `x` from `low` to `high`, ends included in spite of rounding."""
    slack = 1e-6 * np.ptp(x)
    first, end = map(int, np.searchsorted(x, [low - slack, high + slack]))
    if end - first < FEWEST_POINTS:
        raise Unavailable(f"fewer than {FEWEST_POINTS} points lie from {low:g} to {high:g} V")
    return slice(first, end)


def _line(x: Array, y: Array) -> tuple[float, float]:
    centred = x - x.mean()
    slope = centred @ (y - y.mean()) / (centred @ centred)
    return float(slope), float(y.mean() - slope * x.mean())


def _scatter(x: Array, y: Array) -> Array:
    """The SD of the noise near each point, from fourth differences, in which a smooth curve vanishes."""
    if len(x) < 5:
        return np.zeros(len(x))
    sizes = np.abs(fourth_differences(x, y))
    # A short median follows noise that grows along the curve; a long one is not fooled by a quiet stretch.
    spans = max(11, len(x) // 8), max(31, len(x) // 4)
    medians = [median_filter(sizes, span, mode="mirror") for span in spans]
    return np.pad(np.maximum(*medians), 2, mode="edge") / _MEDIAN_PER_SD
