"""Finding devices that lie too far from their siblings to be part of the ordinary spread."""

import numpy as np
from scipy.special import stdtr, stdtrit

from ...arrays import Array, Index
from ...models.parameters import GM_NAMES, GM_PART, PARAMETERS, SIZE, V_REF, Parameter
from ...units import format_quantity

# The tests' level for a whole family. Picking the suspects first raises the real rate to about 1 %.
_FALSE_ALARM = 0.003
_SUSPECT = 3.5
_FEW = 4  # degrees of freedom


def find_unusual(estimates: Array, errors: Array, group: Index) -> Array:
    """How far each unusual member lies from the rest of its group, in the parameters that stand out; else 0.

    Suspects are picked by a robust scale, and then tested against the spread of the others, with Student's t
    for how little is known of that spread.
    """
    variances = np.diagonal(errors, axis1=1, axis2=2)
    members = np.split(np.arange(len(group)), np.flatnonzero(np.diff(group)) + 1)
    none = np.zeros_like(estimates)
    if np.sum(np.bincount(group) - 1) < 3:
        return none
    apart = np.abs(estimates - np.array([np.median(estimates[rows], axis=0) for rows in members])[group])
    # A member that is its group's median says nothing about the spread.
    robust = np.array([1.48 * np.median(column[column > 0]) if column.any() else 0 for column in apart.T])
    cores = np.array([_densest(estimates[rows]) for rows in members])[group]
    distance = np.max(np.abs(estimates - cores) / np.sqrt(robust**2 + variances), axis=1)
    ordinary = distance <= max(_SUSPECT, np.quantile(distance, 0.7))
    while True:
        freedom = int(ordinary.sum()) - len(np.unique(group[ordinary]))
        if ordinary.all() or freedom < 2:
            return none
        spread = _spread(estimates[ordinary], variances[ordinary], group[ordinary], freedom)
        weights = ordinary[:, None] / (spread + variances)
        total = _sums(weights, group)
        alone = total == 0
        total[alone] = 1
        departure = estimates - np.where(alone, cores, _sums(weights * estimates, group) / total)
        score = np.abs(departure) / np.sqrt(spread + variances + np.where(alone, 0, 1 / total))
        unusual = ~ordinary & (_chance(score, freedom) < _FALSE_ALARM / len(estimates))
        # Suspects that are plainly innocent rejoin the rest, whose spread their absence had understated.
        cleared = ~ordinary & ~unusual & (score.max(axis=1) < -stdtrit(freedom, _FALSE_ALARM / SIZE))
        if not cleared.any():
            return np.where(unusual[:, None] & (score > _SUSPECT), departure, 0.0)
        ordinary |= cleared


def _chance(score: Array, freedom: int) -> Array:
    """How often an ordinary member lies this far out in some parameter."""
    each = 2 * stdtr(freedom, -score)
    alone: Array = SIZE * each.min(axis=1)
    if freedom > _FEW:
        return alone
    # So few siblings leave one parameter too little power, and Fisher's method adds V_GS to the furthest of
    # the other three. With more siblings, a correlation between the two would raise false alarms.
    both = np.maximum(np.minimum(len(GM_NAMES) * each[:, GM_PART].min(axis=1), 1) * each[:, V_REF], 1e-300)
    return np.minimum(alone, both * (1 - np.log(both)))


def _densest(values: Array) -> Array:
    """The middle of the shortest stretch that holds half of each column. Two strays of four cannot move it."""
    ranked = np.sort(values, axis=0)
    span = min(max((len(values) + 1) // 2, 2), len(values)) - 1
    first = np.argmin(ranked[span:] - ranked[: len(ranked) - span], axis=0)
    columns = np.arange(values.shape[1])
    return (ranked[first, columns] + ranked[first + span, columns]) / 2


def describe(departure: Array, company: str) -> str:
    """Say how a member differs from `company`."""

    def size(parameter: Parameter, gap: float) -> str:
        if parameter.logarithmic:
            return f"{abs(np.expm1(gap)):.1%}"
        return format_quantity(abs(gap), parameter.unit, 2) if parameter.unit else f"{abs(gap):.3f}"

    parts = [
        f"{parameter.label} {size(parameter, gap)} {'above' if gap > 0 else 'below'}"
        for parameter, gap in zip(PARAMETERS, departure, strict=True)
        if gap
    ]
    return f"unusual: {', '.join(parts)} {company}"


def _sums(values: Array, group: Index) -> Array:
    """Each row's sum over its group."""
    return np.array([np.bincount(group, column) for column in values.T], float).T[group]


def _spread(estimates: Array, variances: Array, group: Index, freedom: int) -> Array:
    """The variance within groups that makes chi-square equal its degrees of freedom (Paule and Mandel)."""
    low, high = np.full(SIZE, -40.0), np.full(SIZE, 8.0)
    for _ in range(16):
        middle = (low + high) / 2
        weights = 1 / (np.exp(middle) + variances)
        means = _sums(weights * estimates, group) / _sums(weights, group)
        too_small = np.sum(weights * (estimates - means) ** 2, axis=0) > freedom
        low, high = np.where(too_small, middle, low), np.where(too_small, high, middle)
    return np.exp(high)
