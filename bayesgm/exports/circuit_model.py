"""Everything that a netlist needs, as numbers: the typical curve, its conditions, its corners and its scatter."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..data.conditions import GEOMETRY
from ..laws.law import I_NORM, V_NORM
from ..laws.physics import ROOM, VOLTS_PER_KELVIN
from ..support.arrays import Array
from ..use.interface import DEVICE, DeviceCurves, levels_below
from .dependence import Dependence, fitted_dependence, sizes_to_follow
from .explicit_curve import ExplicitCurve, SampledCurves, base_forms
from .scatter import Scatter, departures_from, scatter_of_draws, scatter_of_levels
from .subject import Subject, parent_curves

FAMILY_LEVEL, CHIP_LEVEL, DEVICE_LEVEL = "family", "chip", "device"

_CORNER_DRAWS = 40_000


@dataclass(frozen=True, eq=False, kw_only=True)
class CircuitModel:
    """All changes are added to the form that `dependence` gives.

    Attributes
    ----------
    modulation
        Lambda, in the factor 1 + lambda V_DS. The curves already include it at the V_DS of the sweeps.
    corners
        The change of each of ``ss`` and ``ff``. They bound V_GS at `corner_current` with `probability`.
    scatter
        By level. The directions are changes of the form.
    errors, condition_errors
        The largest errors in g_m (a fraction) and V_GS: at the reference condition, and over all that were fitted.
    """

    subject: Subject
    polarity: int
    modulation: float
    curve: ExplicitCurve
    dependence: Dependence
    corners: dict[str, Array]
    corner_current: float
    probability: float
    scatter: dict[str, Scatter]
    errors: tuple[float, float]
    condition_errors: tuple[float, float] | None

    @property
    def slope_factor(self) -> float:
        """ACM's n, which is V_norm over the thermal voltage. It is never below 1."""
        thermal = VOLTS_PER_KELVIN * (self.subject.conditions.temperature or ROOM)
        return max(float(np.exp(self.subject.typical.core[0, V_NORM])) / thermal, 1.0)


def circuit_model(
    subject: Subject, *, polarity: int, modulation: float, probability: float, corner_current: float | None
) -> CircuitModel:
    fit, typical = subject.fit, subject.typical
    sampled, bases = SampledCurves.of(typical), base_forms(typical)
    # A measured device has one size.
    design = fit.design
    if subject.device:
        design = replace(design, levels={n: v for n, v in design.levels.items() if n not in GEOMETRY})
    if design.levels:
        sizes = sizes_to_follow(design, [sweep.conditions for sweep in subject.sweeps])
        curve, dependence, condition_errors = fitted_dependence(fit, design, sizes)
    else:
        curve, condition_errors = ExplicitCurve.spanning(bases, sampled), None
        dependence = Dependence.constant(bases.shape[1] + len(curve.knots))
    form = curve.completed(bases, sampled)

    def changes(departures: Array) -> Array:
        """How the form changes for each departure of the curve's coefficients."""
        moved = typical.shifted(departures)
        return curve.completed(base_forms(moved), SampledCurves.of(moved)) - form

    def in_forms(scatter: Scatter) -> Scatter:
        return replace(scatter, directions=(changes(scatter.directions) - changes(-scatter.directions)) / 2)

    current = corner_current or _strong_inversion(subject)
    corners = changes(_corner_departures(subject, current, probability))
    return CircuitModel(
        subject=subject,
        polarity=polarity,
        modulation=modulation,
        curve=curve,
        dependence=dependence.through(form[0], subject.conditions),
        corners=dict(zip(("ss", "ff"), corners, strict=True)),
        corner_current=current,
        probability=probability,
        scatter={level: in_forms(each) for level, each in _scatter(subject).items() if len(each)},
        errors=curve.errors(form, sampled),
        condition_errors=condition_errors,
    )


def _strong_inversion(subject: Subject) -> float:
    """A round current, halfway in ln I from I_norm to the top of the window."""
    low, high = np.log(subject.window)
    return float(f"{np.exp((np.clip(subject.typical.core[0, I_NORM], low, high) + high) / 2):.1g}")


def _corner_departures(subject: Subject, current: float, probability: float) -> Array:
    """The slow and the fast device. Each has the parameters that are expected of a device with its V_GS."""
    devices, typical = subject.members(_CORNER_DRAWS), subject.typical
    departures = departures_from(typical, devices)
    if subject.device:
        return np.vstack([departures, departures])
    v_gs = devices.v_gs(current)[:, 0]
    # A regression on the ranks, which the far tails cannot rule.
    scores = scipy.special.ndtri((scipy.stats.rankdata(v_gs) - 0.5) / len(v_gs))
    direction = scores @ departures / len(scores)
    targets = np.quantile(v_gs, [(1 + probability) / 2, (1 - probability) / 2])
    return np.array([_along(typical, direction, current, target) for target in targets])


def _along(typical: DeviceCurves, direction: Array, current: float, v_gs: float) -> Array:
    """The departure in this direction that needs `v_gs` for the current."""
    length = scipy.optimize.newton(
        lambda length: typical.shifted(length * direction[None]).v_gs(current)[0, 0] - v_gs, 0.0, x1=1.0
    )
    return np.asarray(length * direction)


def _scatter(subject: Subject) -> dict[str, Scatter]:
    if subject.device:
        return {}
    fit, typical = subject.fit, subject.typical
    # As in `predict`, a pair differs by the devices' own variation alone.
    shared = [fit.variation[level] for level in levels_below(fit, subject.chip) if level != DEVICE]
    return {
        FAMILY_LEVEL: scatter_of_draws(parent_curves(fit, subject.chip), typical),
        CHIP_LEVEL: scatter_of_levels(shared, typical),
        DEVICE_LEVEL: scatter_of_levels([fit.variation[DEVICE]], typical),
    }
