"""The engineer's own method: interpolate each sweep at one current, and apply a nested analysis of variance."""

import numpy as np
from scipy import stats

REACH, FEWEST_POINTS = 1.2, 5  # in e-folds of current, each way


def interpolated(v, i, current):
    """ln g_m, V_GS and the standard error of the first, from a local cubic of V in ln I. NaN beyond the sweep."""
    x = np.log(i / current)
    near = np.argsort(np.abs(x))[: max(np.sum(np.abs(x) < REACH), FEWEST_POINTS)]
    if not x[near].min() < 0 < x[near].max():
        return np.full(3, np.nan)
    (*_, slope, value), covariance = np.polyfit(x[near], v[near], 3, cov=True)
    return np.array(
        [np.log(current / slope) if slope > 0 else np.nan, value, covariance[2, 2] ** 0.5 / abs(slope)]
    )


def intervals(chips):
    """From each chip's values: the 95 % limits of a new device's, and the median and limits of a pair's SD.

    A new device has Satterthwaite's t, and the pair has the chi-square interval.
    """
    chips = [values[np.isfinite(values)] for values in chips if np.isfinite(values).any()]
    count, means = len(chips), np.array([values.mean() for values in chips])
    freedom = sum(map(len, chips)) - count
    if count < 2 or not freedom:
        return np.full(2, np.nan), np.full(3, np.nan)
    within = sum(np.sum((values - values.mean()) ** 2) for values in chips) / freedom
    share = np.mean([1 / len(values) for values in chips])
    parts = np.array([means.var(ddof=1) * (1 + 1 / count), within * (1 - share)])
    reach = (
        stats.t.ppf(0.975, parts.sum() ** 2 / np.sum(parts**2 / [count - 1, freedom])) * parts.sum() ** 0.5
    )
    pair = np.sqrt(2 * within * freedom / stats.chi2.ppf([0.5, 0.975, 0.025], freedom))
    return means.mean() + np.array([-reach, reach]), pair


def interval_score(limits, truths):
    """Winkler's score of a 95 % interval, averaged over the true values. Less is better."""
    lower, upper = limits
    return upper - lower + 40 * np.mean(np.maximum(lower - truths, 0) + np.maximum(truths - upper, 0))


def coverage(limits, truths):
    return np.mean((limits[0] <= truths) & (truths <= limits[1]))
