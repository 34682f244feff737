"""How a family's parameters move with temperature, body bias and size, in the terms that designers use."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ...data.conditions import Conditions
from ...family.population import centre_curves, chip_curves
from ...family.posterior import FamilyPosterior
from ...laws.law import I_NORM
from ...laws.physics import USUAL_PHI
from ...laws.reported import Reported
from ...support.arrays import Array, evenly
from ...support.results import Estimate
from .pelgrom import Pelgrom, pelgrom_of

_DRAWS, _MOST_LEVELS = 4000, 12
# The surface potential in volts lies within these, also when cold or heavily doped.
_PHI = np.geomspace(0.05, 5, 3000)


@dataclass(frozen=True, kw_only=True)
class TemperatureTrend:
    """The least-squares slopes over the measured temperatures, and the curvatures where there are three or more.

    For a logarithmic parameter they are derivatives of the logarithm by ln T, so a slope is the exponent of a power
    law. For the others they are derivatives by T, per kelvin.
    """

    slope: dict[str, Estimate]
    curvature: dict[str, Estimate] | None


@dataclass(frozen=True, kw_only=True)
class BodyTrend:
    """The last parameter, such as V_ref, rises by ``gamma (sqrt(phi + V_SB) - sqrt(phi))``.

    An undetermined `phi` is None, and taken as 0.8 V.
    `change` is from the least to the greatest measured bias: a fraction for a logarithmic parameter, and else a
    difference.
    """

    gamma: Estimate
    phi: Estimate | None
    change: dict[str, Estimate]


@dataclass(frozen=True, kw_only=True)
class SizeEstimates:
    """The family's centre, or its only chip's mean, at one measured size in metres. I_norm is of that size."""

    width: float | None
    length: float | None
    devices: int
    parameters: dict[str, Estimate]


@dataclass(frozen=True, kw_only=True)
class Trends:
    """Each is at the reference value of the other conditions, and is None where the design does not give it.

    `positions` holds the effect of each position on each parameter, in the units of its SDs, where the data show
    one.
    """

    temperature: TemperatureTrend | None
    body_bias: BodyTrend | None
    sizes: list[SizeEstimates] | None
    pelgrom: Pelgrom | None
    positions: dict[str, dict[str, Estimate]] | None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self, dict_factory=_rounded)


def _rounded(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    """The last digits depend on how arrays lie in memory, and a fit must read the same after it is loaded."""
    return {name: float(f"{value:.9g}") if isinstance(value, float) else value for name, value in fields}


def trends_of(fit: FamilyPosterior) -> Trends:
    levels = fit.design.levels
    positions = {
        name: _by_name(fit, draws @ fit.reported.slopes(fit.typical).T)
        for name, draws in fit.details.positions.items()
    }
    return Trends(
        temperature=_temperature(fit) if len(levels.get("temperature", ())) > 1 else None,
        body_bias=_body_bias(fit) if len(levels.get("v_sb", ())) > 1 else None,
        sizes=_sizes(fit) if fit.design.geometry_varies else None,
        pelgrom=pelgrom_of(fit),
        positions=positions or None,
    )


def centres_at(fit: FamilyPosterior, conditions: Sequence[Conditions], count: int = _DRAWS) -> Array:
    """Joint draws of the family's central curve, by draw and condition, in the amperes of the reference device.

    With one chip they are of that chip's mean, because the centre's interval would show only the prior.
    """
    details = fit.details
    assert details.surface is not None and details.anchor is not None
    curves = (
        centre_curves(fit, details.draws)
        if len(fit.chips) > 1
        else chip_curves(fit, details.draws, fit.chips[0])
    )
    centre = (
        np.hstack([curves.core, curves.misfit])
        - details.anchor
        - details.surface.own_fit(fit.design.reference)[1]
    )
    rows = np.arange(count) * details.draws // count
    return centre[rows, None] + details.surface.draws(conditions, count, np.random.default_rng(0))


def along(fit: FamilyPosterior, name: str, values: Sequence[float], count: int = _DRAWS) -> Array:
    """Joint draws of the centre's reported values, by draw and by these values of one covariate.

    Currents are those of the reference device.
    """
    conditions = _changed(fit, name, values)
    vectors = centres_at(fit, conditions, count).swapaxes(0, 1)
    there = (replace(fit.reported, temperature=each.temperature) for each in conditions)
    return np.stack(list(map(Reported.values, there, vectors)), axis=1)


def _changed(fit: FamilyPosterior, name: str, values: Sequence[float]) -> list[Conditions]:
    changes: list[dict[str, Any]] = [{name: value} for value in values]
    return [replace(fit.design.reference, **change) for change in changes]


def _by_name(fit: FamilyPosterior, draws: Array) -> dict[str, Estimate]:
    return fit.reported.by_name(map(Estimate.from_draws, draws.T))


def _temperature(fit: FamilyPosterior) -> TemperatureTrend:
    kelvins = np.array(evenly(fit.design.levels["temperature"], _MOST_LEVELS))
    draws = along(fit, "temperature", kelvins.tolist())

    def highest_derivative(order: int) -> dict[str, Estimate]:
        columns = [
            order * np.polyfit(np.log(kelvins) if logarithmic else kelvins, draws[..., k].T, order)[0]
            for k, logarithmic in enumerate(fit.reported.logarithmic)
        ]
        return _by_name(fit, np.transpose(columns))

    return TemperatureTrend(
        slope=highest_derivative(1), curvature=highest_derivative(2) if len(kelvins) > 2 else None
    )


def _body_bias(fit: FamilyPosterior) -> BodyTrend:
    volts = np.array(evenly(fit.design.levels["v_sb"], _MOST_LEVELS))
    draws = along(fit, "v_sb", volts.tolist())
    free = _PHI[_PHI + volts[0] > 0]
    gamma, phi = _body_law(volts, draws[..., -1], free)
    # On an end of its range, phi would show the range and not the data.
    determined = len(volts) > 2 and free[0] < np.median(phi) < free[-1]
    if not determined:
        gamma, _ = _body_law(volts, draws[..., -1], np.array([USUAL_PHI]))
    change = draws[:, -1] - draws[:, 0]
    return BodyTrend(
        gamma=Estimate.from_draws(gamma),
        phi=Estimate.from_draws(phi) if determined else None,
        change=_by_name(fit, np.where(fit.reported.logarithmic, np.expm1(change), change)[:, :-1]),
    )


def _body_law(v_sb: Array, v_gs: Array, phis: Array) -> tuple[Array, Array]:
    """The least-squares gamma and phi of each draw, with phi among `phis`."""
    laws = np.sqrt(np.maximum(phis[:, None] + v_sb, 0))
    laws -= laws.mean(axis=1, keepdims=True)
    gammas = v_gs @ laws.T / np.sum(laws**2, axis=1)
    best = np.argmax(gammas**2 * np.sum(laws**2, axis=1), axis=1)
    return gammas[np.arange(len(best)), best], phis[best]


def _sizes(fit: FamilyPosterior) -> list[SizeEstimates]:
    counts = Counter(device.conditions.geometry for device in fit.used_devices)
    found = []
    for width, length in sorted(counts, key=lambda size: (size[1] or 0, size[0] or 0)):
        conditions = replace(fit.design.reference, width=width, length=length, multiplier=None)
        found.append(
            SizeEstimates(
                width=width,
                length=length,
                devices=counts[width, length],
                parameters=_by_name(fit, _centre_at(fit, conditions)),
            )
        )
    return found


def _centre_at(fit: FamilyPosterior, conditions: Conditions) -> Array:
    """Draws of the centre's parameters in SI units, in the amperes of that device."""
    draws, ratio = centres_at(fit, [conditions])[:, 0], fit.design.current_ratio(conditions)
    draws[:, I_NORM] += np.log(ratio)
    return replace(fit.reported, i_ref=fit.i_ref * ratio).natural(draws)
