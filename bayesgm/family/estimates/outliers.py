"""Finding devices that lie too far from their siblings to be part of the ordinary spread.

A device is judged as a whole: by its parameters, and by its g_m across the window.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...laws.law import I_NORM, Law, Parameter
from ...mixed.outliers import find_outliers
from ...mixed.reduction import LeafSummary
from ...mixed.tree import Tree, group_sums
from ...observe.misfit_basis import MisfitBasis, even_currents
from ...support.arrays import Array, Index
from ...support.linalg import inverse, times
from ...support.units import format_quantity
from ..levels import DEVICE, GROUP, SETTING
from .expansion_points import SweepState

# A message names what departs by so many SDs.
STANDS_OUT = 3.0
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


def find_unusual(estimates: Array, variances: Array, group: Index, *, lone: bool = False) -> Array:
    """How far each outlier lies from the rest of its group, in the features that stand out; else 0."""
    found = find_outliers(estimates, variances, group, lone=lone)
    score = np.abs(found.departure / found.sd)
    named = score >= np.minimum(STANDS_OUT, score.max(axis=1, keepdims=True))
    return np.where(found.flagged[:, None] & named, found.departure, 0.0)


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
