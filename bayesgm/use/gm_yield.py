"""The share of devices that reach a g_m, and the current at which enough of them do."""

import numpy as np
import scipy

from ..family.levels import DEVICE
from ..family.population import centre_curves, chip_curves, levels_below
from ..family.variation import OUTLIER_SCATTER
from ..laws.law import V_NORM
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.results import Estimate
from ..support.units import format_quantity
from .predicted import Predicted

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
        # How often a device is unusual is itself known only from a count.
        ordinary = devices.members - len(devices.outliers)
        rate = np.random.default_rng(0).beta(len(devices.outliers), ordinary, count)
        share += rate * (scipy.special.ndtr(scores).mean(axis=0) - share)
    return Estimate.from_draws(share)
