"""The share of devices that reach a g_m, the current at which enough do, and the share of pairs that match."""

from itertools import combinations

import numpy as np
import scipy

from ..family.levels import DEVICE
from ..family.population import centre_curves, chip_curves, levels_below
from ..family.variation import OUTLIER_SCATTER, Variation
from ..laws.law import V_NORM
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.results import Estimate
from ..support.units import format_quantity
from .predicted import Predicted
from .result import FamilyFit

# The search ends at the gate voltage that gives so many times the window's top at the reference V_DS.
_BEYOND = 100


def current_for(subject: Predicted, target: float, share: float) -> float:
    low, high = subject.at_reference.basis.window
    ends = np.array([high, _BEYOND * high])
    moved = subject.operating((low, ends[1])) if subject.moves else None
    if moved:
        nodes = moved.logs["saturated"][0], np.median(moved.log_current, axis=0)
        ends = np.exp(np.interp(np.log(ends), *nodes))

    def reached(current: float) -> float:
        return float(np.quantile(subject.gm(current, moved), 1 - share))

    def margin(x: float) -> float:
        return float(np.log(reached(np.exp(x)) / target))

    # No transistor does better than in weak inversion, so the search climbs from below that current.
    x = np.log(target) + np.quantile(subject.at_reference.core[:, V_NORM], 0.001) - 1
    while x < np.log(ends[1]):
        if margin(x + 1) >= 0:
            return float(np.exp(scipy.optimize.brentq(margin, x - 3, x + 1, xtol=1e-9)))
        x += 1
    raise InputError(
        f"A g_m of {format_quantity(target, 'S')} is out of reach: at the top of the measured window, "
        f"{100 * share:g} % of devices reach {format_quantity(reached(ends[0]), 'S')}. "
        f"Ask for less, {'raise --v-ds, ' * bool(subject.v_ds)}or put devices in parallel."
    )


def yield_interval(subject: Predicted, current: float, target: float, moved: Array | None) -> Estimate:
    """The share of devices that reach `target`, in each posterior draw. In one draw, ln g_m is nearly normal.

    `moved` holds draws of g_m at another drain voltage. What that adds to their spread counts as unknown.
    """
    fit, chip = subject.fit, subject.chip
    count, devices = fit.draw_count, fit.variation[DEVICE]
    typical = centre_curves(fit, count) if chip is None else chip_curves(fit, count, chip)
    slopes, margin = typical.slopes(current)[0], np.log(typical.gm(current)[:, 0] / target)
    if moved is not None:
        after, before = np.log(moved), np.log(subject.at_reference.gm(current))
        doubt = np.sqrt(np.maximum(np.var(after) - np.var(before), 0))
        margin += np.random.default_rng(0).normal(np.median(after) - np.median(before), doubt, count)
    variance = sum(fit.variation[level].variance(slopes) for level in levels_below(fit, chip))
    share = scipy.special.ndtr(margin / np.sqrt(variance))
    if len(devices.outliers):
        unusual = np.array([typical.shifted(each[None]).gm(current)[:, 0] for each in devices.outliers])
        shifts = np.log(unusual / typical.gm(current)[:, 0])
        scores = (margin + shifts) / np.sqrt(variance + (OUTLIER_SCATTER * shifts) ** 2)
        share += _unusual_rate(devices, count) * (scipy.special.ndtr(scores).mean(axis=0) - share)
    return Estimate.from_draws(share)


def offset_yield(fit: FamilyFit, current: float, limit: float) -> Array:
    """The share of pairs on one chip whose V_GS differ by less than `limit`, in each posterior draw.

    A pair is at any two positions, and each of its devices may be an unusual one.
    """
    slopes, devices = centre_curves(fit, fit.draw_count).slopes(current)[1], fit.variation[DEVICE]
    variance, placed = (
        2 * devices.variance(slopes),
        [own @ slopes[: devices.size] for own in fit.details.positions.values()],
    )
    gaps = np.array([one - other for one, other in combinations(placed, 2)] or [0 * variance])

    def inside(gaps: Array, variance: Array) -> Array:
        upper, lower = (scipy.special.ndtr((way * limit - gaps) / np.sqrt(variance)) for way in (1, -1))
        return np.asarray(np.mean(upper - lower, axis=0))

    share = inside(gaps, variance)
    if len(devices.outliers):
        shifts = (devices.outliers @ slopes)[:, None]
        unusual = inside(shifts, variance + np.mean(gaps**2, axis=0) + (OUTLIER_SCATTER * shifts) ** 2)
        share += (1 - (1 - _unusual_rate(devices, len(share))) ** 2) * (unusual - share)
    return share


def _unusual_rate(devices: Variation, count: int) -> Array:
    """How often a device is unusual is itself known only from a count."""
    return np.random.default_rng(0).beta(
        len(devices.outliers), devices.members - len(devices.outliers), count
    )
