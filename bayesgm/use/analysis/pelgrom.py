"""Pelgrom's law: one device's mismatch is a coefficient over the root of its gate area."""

from dataclasses import dataclass

import numpy as np

from ...family.levels import DEVICE
from ...family.population import centre_curves
from ...family.posterior import FamilyPosterior
from ...laws.law import I_NORM
from ...support.arrays import Array
from ...support.remarks import Kind, of_kind
from ...support.results import Estimate

# The current factor shows in strong inversion. It is taken at so many times I_norm, or at the window's top.
_STRONG = 30.0
_STEP = 0.05  # e-folds of current


@dataclass(frozen=True, kw_only=True)
class Pelgrom:
    """One device's SDs times √(WL). A pair's difference has √2 times as much.

    `a_vt` is of V_GS at the reference current, in V·m. `a_beta` is of the current factor, as a fraction times
    metres. It is the change of scale in the current that would move g_m in strong inversion by as much.
    """

    a_vt: Estimate
    a_beta: Estimate


def pelgrom_of(fit: FamilyPosterior) -> Pelgrom | None:
    """The coefficients, where the fit has pairs of a stated size."""
    reference = fit.design.reference
    if not (fit.has_pairs and reference.width and reference.length):
        return None
    centre, side = centre_curves(fit, 500), np.sqrt(reference.area)
    current = min(_STRONG * np.exp(fit.typical[I_NORM]), fit.window[1])
    variance = fit.variation[DEVICE].variance(centre.slopes(current)[0])
    low, high = np.median(centre.gm(current * np.exp([-_STEP, 0])), axis=0)
    by_scale = 1 - np.log(high / low) / _STEP
    return Pelgrom(
        a_vt=Estimate.from_draws(side * np.sqrt(fit.variation[DEVICE].covariance[:, -1, -1])),
        a_beta=Estimate.from_draws(side * np.sqrt(variance) / by_scale),
    )


def scatter_by_area(fit: FamilyPosterior) -> dict[float, Estimate]:
    """For each gate area in m², the plain SD of V_GS among ordinary siblings, with its chi-square interval."""
    siblings: dict[tuple[float, str, object], list[float]] = {}
    for device in fit.devices:
        if device.index is not None and not of_kind(device.flags, Kind.UNUSUAL_DEVICE):
            value = fit.details.estimate[device.index, -1] - fit.placed[device.index, -1]
            siblings.setdefault((device.conditions.area, device.chip, device.conditions), []).append(value)
    sums: dict[float, Array] = {}
    for (area, *_), values in siblings.items():
        if len(values) > 1:
            sums[area] = sums.get(area, 0) + np.array([len(values) * np.var(values), len(values) - 1])
    return {area: Estimate.sd_from_squares(*sums[area]) for area in sorted(sums)}
