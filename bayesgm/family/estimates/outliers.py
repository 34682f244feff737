"""Finding devices that lie too far from their siblings to be part of the ordinary spread.

A device is judged as a whole: by its parameters, and by its g_m across the window.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from ...laws.law import I_NORM, Law, Parameter
from ...mixed.reduction import LeafSummary
from ...mixed.tree import Tree, group_sums, members
from ...observe.misfit_basis import MisfitBasis, even_currents
from ...support.arrays import Array, Index
from ...support.linalg import inverse, times
from ...support.units import format_quantity
from ..levels import DEVICE, GROUP, SETTING
from .states import SweepState

# The tests' level for a whole family. Picking the suspects first raises the real rate to about 1 %.
_FALSE_ALARM = 0.003
_SUSPECT = 3.5
_FEW = 4  # degrees of freedom
_PROBES = 4
_FREE_MISFIT = 0.02


@dataclass(frozen=True, eq=False, kw_only=True)
class DeviceFeatures:
    """Each device's own features and their error variances: its parameters, then its ln g_m at `currents`."""

    values: Array
    variances: Array
    currents: Array


def device_features(
    summaries: LeafSummary, states: Sequence[SweepState], tree: Tree, basis: MisfitBasis
) -> DeviceFeatures:
    """The features, where each sweep's misfit is nearly free and its meter is as the family found it."""
    law, currents = basis.law, even_currents(basis.window, _PROBES)
    misfits = basis(currents)
    vectors = np.array([state.vector for state in states])
    free = slice(law.size, law.size + misfits.shape[1])
    # Siblings start from one misfit, so that a part of the window that none of them covers sets none apart.
    for rows in tree.groups(SETTING if tree.count(SETTING) > tree.count(DEVICE) else GROUP):
        vectors[rows, free] = np.median(vectors[rows, free], axis=0)
    vectors[:, : law.size] = 0
    covariance = inverse(summaries.information[:, free, free] + np.eye(misfits.shape[1]) / _FREE_MISFIT**2)
    vectors[:, free] += times(covariance, (summaries.score - times(summaries.information, vectors))[:, free])
    parameters = summaries.estimate - times(summaries.loading, vectors)

    by_parameters = np.vstack([np.eye(law.size), law.sensitivities(basis.about, currents)])
    by_misfit = np.pad(misfits, ((law.size, 0), (0, 0))) - by_parameters @ summaries.loading[:, :, free]
    variances = np.sum((by_parameters @ summaries.covariance) * by_parameters, axis=-1)
    variances += np.sum((by_misfit @ covariance) * by_misfit, axis=-1)
    values = parameters @ by_parameters.T
    values[:, law.size :] += vectors[:, free] @ misfits.T

    # Siblings weigh their settings alike, or the conditions would set them apart.
    setting, device = tree.owners(SETTING), tree.owners(DEVICE, SETTING)
    weights, count = group_sums(1 / variances, setting), np.bincount(device)[:, None]
    return DeviceFeatures(
        values=group_sums(group_sums(values / variances, setting) / weights, device) / count,
        variances=group_sums(1 / weights, device) / count**2,
        currents=currents,
    )


def find_unusual(estimates: Array, variances: Array, group: Index) -> Array:
    """How far each unusual member lies from the rest of its group, in the features that stand out; else 0.

    Suspects are picked by a robust scale, and then tested against the spread of the others, with Student's t
    for how little is known of that spread.
    """
    groups = members(group)
    none = np.zeros_like(estimates)
    if np.sum(np.bincount(group) - 1) < 3:
        return none
    apart = np.abs(estimates - np.array([np.median(estimates[rows], axis=0) for rows in groups])[group])
    # A member that is its group's median says nothing about the spread.
    robust = np.array([1.48 * np.median(column[column > 0]) if column.any() else 0 for column in apart.T])
    cores = np.array([_densest(estimates[rows]) for rows in groups])[group]
    distance = np.max(np.abs(estimates - cores) / np.sqrt(robust**2 + variances), axis=1)
    ordinary = distance <= max(_SUSPECT, np.quantile(distance, 0.7))
    while True:
        freedom = int(ordinary.sum()) - len(np.unique(group[ordinary]))
        if ordinary.all() or freedom < 2:
            return none
        spread = spread_within(estimates[ordinary], variances[ordinary], group[ordinary], freedom)
        weights = ordinary[:, None] / (spread + variances)
        total = _sums(weights, group)
        alone = total == 0
        total[alone] = 1
        departure = estimates - np.where(alone, cores, _sums(weights * estimates, group) / total)
        score = np.abs(departure) / np.sqrt(spread + variances + np.where(alone, 0, 1 / total))
        unusual = ~ordinary & (_p_value(score, freedom) < _FALSE_ALARM / len(estimates))
        # Suspects that are plainly innocent rejoin the rest, whose spread their absence had understated.
        cleared = (
            ~ordinary & ~unusual & (score.max(axis=1) < -stdtrit(freedom, _FALSE_ALARM / score.shape[1]))
        )
        if not cleared.any():
            return np.where(unusual[:, None] & (score > _SUSPECT), departure, 0.0)
        ordinary |= cleared


def _p_value(score: Array, freedom: int) -> Array:
    """How often an ordinary member lies this far out in some parameter."""
    each = 2 * stdtr(freedom, -score)
    alone: Array = score.shape[1] * each.min(axis=1)
    if freedom > _FEW:
        return alone
    # So few siblings leave one parameter too little power, and Fisher's method adds V_GS to the furthest of
    # the others. With more siblings, a correlation between the two would raise false alarms.
    both = np.maximum(
        np.minimum((score.shape[1] - 1) * np.delete(each, 3, axis=1).min(axis=1), 1) * each[:, 3],
        1e-300,
    )
    return np.minimum(alone, both * (1 - np.log(both)))


def _densest(values: Array) -> Array:
    """The middle of the shortest stretch that holds half of each column. Two outliers of four cannot move it."""
    ranked = np.sort(values, axis=0)
    span = min(max((len(values) + 1) // 2, 2), len(values)) - 1
    first = np.argmin(ranked[span:] - ranked[: len(ranked) - span], axis=0)
    columns = np.arange(values.shape[1])
    return (ranked[first, columns] + ranked[first + span, columns]) / 2


def describe(law: Law, departure: Array, currents: Array, company: str) -> str:
    """Say how a member differs from `company`, in its parameters and in g_m at the worst of `currents`."""
    parts = [
        f"{p.label} {describe_gap(p, gap)}" for p, gap in zip(law.parameters, departure, strict=False) if gap
    ]
    if departure[law.size :].any():
        probe = int(np.argmax(np.abs(departure[law.size :])))
        gap = describe_gap(law.parameters[I_NORM], departure[law.size + probe])
        parts.append(f"g_m at {format_quantity(currents[probe], 'A', 1)} {gap}")
    return f"unusual: {', '.join(parts)} {company}"


def describe_gap(parameter: Parameter, gap: float) -> str:
    """Write ``4 mV above``, or for a logarithm ``3.1% below``."""
    if parameter.logarithmic:
        size = f"{abs(np.expm1(gap)):.1%}"
    else:
        size = format_quantity(abs(gap), parameter.unit, 2) if parameter.unit else f"{abs(gap):.3f}"
    return f"{size} {'above' if gap > 0 else 'below'}"


def _sums(values: Array, group: Index) -> Array:
    """Each row's sum over its group."""
    return np.array([np.bincount(group, column) for column in values.T], float).T[group]


def spread_within(estimates: Array, variances: Array, group: Index, freedom: int) -> Array:
    """The variance within groups that makes chi-square equal its degrees of freedom (Paule and Mandel)."""
    low, high = np.full(estimates.shape[1], -40.0), np.full(estimates.shape[1], 8.0)
    for _ in range(16):
        middle = (low + high) / 2
        weights = 1 / (np.exp(middle) + variances)
        means = _sums(weights * estimates, group) / _sums(weights, group)
        too_small = np.sum(weights * (estimates - means) ** 2, axis=0) > freedom
        low, high = np.where(too_small, middle, low), np.where(too_small, high, middle)
    return np.exp(high)
