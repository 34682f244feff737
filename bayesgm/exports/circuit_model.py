"""Everything that a netlist needs, as numbers: the typical curve, its conditions, its corners and its scatter."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from ..data.conditions import GEOMETRY, Conditions
from ..laws.charge import ChargeChannel
from ..laws.drain import thermal_voltage
from ..laws.law import I_NORM, V_NORM
from ..support.arrays import Array, evenly
from ..use.interface import (
    CHIP,
    DEVICE,
    OUTLIER_SCATTER,
    POSITION,
    ChargePosterior,
    DeviceCurves,
    channel_of,
    dibl,
    drain_of,
    levels_below,
)
from .body_effect import AssumedBody
from .dependence import BODY, CHANNEL, Dependence, fitted_dependence
from .explicit_curve import BASE, V0, ExplicitCurve, SampledCurves, base_forms
from .explicit_drain import ExplicitDrain
from .expressions import number
from .scatter import (
    BY_AREA,
    BY_WIDTH,
    Scatter,
    StatedMismatch,
    departures_from,
    scatter_of_draws,
    scatter_of_levels,
    scatter_of_tables,
)
from .size_modes import shortened, sizes_to_follow
from .subject import Subject, parent_curves

FAMILY_LEVEL, CHIP_LEVEL, DEVICE_LEVEL = "family", "chip", "device"
# Each instance draws this standard normal number, which says whether it is unusual, and in which way.
PICK = "z_pick"

_CORNER_DRAWS, _DRAIN_DRAWS = 40_000, 4000
_MOST_UNUSUAL = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class Component:
    """One direction in which forms scatter at a `level`, as `Scatter` describes it. `shrink` names its size law.

    An unusual device's direction is added only where the instance's `PICK` lies within `picked`.
    """

    level: str
    number: int
    direction: Array
    common: float
    own: float
    shrink: str | None
    picked: tuple[float, float] | None = None

    def factor(self, draw: str) -> str:
        if self.picked:
            low, high = map(number, self.picked)
            draw = f"({PICK} > {low})*({PICK} <= {high})*(1.0 + {OUTLIER_SCATTER}*{draw})"
        return f"{self.shrink}*{draw}" if self.shrink else draw


@dataclass(frozen=True, eq=False, kw_only=True)
class CircuitModel:
    """All changes are added to the form that `dependence` gives.

    Attributes
    ----------
    corners
        The change of each of ``ss`` and ``ff``. They bound V_GS at `corner_current` with `probability`.
    mismatch
        The stated one, which replaces any that was measured.
    errors, condition_errors
        The largest errors in g_m (a fraction) and V_GS: at the reference condition, and over all that were fitted.
    """

    subject: Subject
    polarity: int
    curve: ExplicitCurve
    drain: ExplicitDrain
    dependence: Dependence
    corners: dict[str, Array]
    corner_current: float
    probability: float
    components: list[Component]
    mismatch: StatedMismatch | None
    errors: tuple[float, float]
    condition_errors: tuple[float, float] | None

    @property
    def thermal_voltage(self) -> float:
        return thermal_voltage(self.subject.conditions.temperature)

    @property
    def has_unusual(self) -> bool:
        return any(each.picked for each in self.components)

    @property
    def assumed_body(self) -> AssumedBody | None:
        """None where the body bias was measured. The slope factor is V_norm over kT/q, and never below 1."""
        if BODY in self.subject.fit.design.levels:
            return None
        slope_factor = max(float(np.exp(self.subject.typical.core[0, V_NORM])) / self.thermal_voltage, 1.0)
        weakest = min(np.log(self.subject.window[0]) - self.subject.typical.core[0, I_NORM], 0.0)
        v_sb = self.subject.conditions.v_sb or 0.0
        return AssumedBody(
            slope_factor=slope_factor, v_p=v_sb + self.thermal_voltage * weakest / 2, v_sb=v_sb
        )

    @property
    def charge(self) -> ChargePosterior | None:
        return self.subject.fit.charge

    def typical(self, conditions: Conditions, v_gs: Array, v_ds: Array) -> "TypicalPoint":
        """At the default temperature."""
        form = self.dependence.forms([conditions])[0]
        log_scale: Array | float = np.log(conditions.squares / self.subject.conditions.squares)
        if body := self.assumed_body:
            shift, log_ratio = body.effect(v_gs - form[V0], conditions.v_sb or 0.0)
            v_gs, log_scale = v_gs - shift, log_scale + log_ratio
        of_curve, of_channel, entries = np.split(
            form, -np.prod(self.drain.shape) - np.array([len(CHANNEL), 0])
        )
        log_current, slope = (
            own.reshape(v_gs.shape) for own in self.curve.evaluate(of_curve[None], v_gs.reshape(1, -1))
        )
        factor = self.drain.log_factor(entries, log_current, v_gs, v_ds, self.thermal_voltage)
        v_dsat = self.drain.law.saturation_voltage(
            self.drain.descriptors(entries, log_current),
            log_current - self.drain.log_unit,
            self.thermal_voltage,
        )
        channel = ChargeChannel(of_channel[0], np.exp(of_channel[1]), of_channel[2])
        return TypicalPoint(np.exp(log_current + factor + log_scale), v_dsat, slope, v_gs, channel)


class TypicalPoint(NamedTuple):
    """`gm_over_i` is that in saturation. `v_gs` acts alike at the body bias of the `channel`."""

    current: Array
    v_dsat: Array
    gm_over_i: Array
    v_gs: Array
    channel: ChargeChannel


def circuit_model(
    subject: Subject,
    *,
    polarity: int,
    modulation: float,
    probability: float,
    corner_current: float | None,
    mismatch: StatedMismatch | None,
) -> CircuitModel:
    fit, typical, posterior = subject.fit, subject.typical, drain_of(subject.fit)
    sampled, bases, law = SampledCurves.of(typical), base_forms(typical), posterior.terms.law
    drain = ExplicitDrain(
        law=law,
        log_unit=float(np.log(law.unit * subject.conditions.squares)),
        v_reference=subject.v_ds,
        has_slopes=bool(fit.drain_curves) and not modulation,
        modulation=modulation,
    )

    def typical_at(size: Conditions) -> DeviceCurves:
        if subject.device or size.geometry == subject.conditions.geometry:
            return typical
        moved = fit.at(width=size.width, length=size.length)
        return Subject.of(moved, chip=subject.chip, device=None).typical

    def table_at(conditions: Conditions) -> Array:
        return posterior.table(conditions, *subject.whose)

    def channels(curves: DeviceCurves, table: Array, conditions: Conditions) -> Array:
        e_folds = dibl(law, table, conditions, subject.v_ds) if fit.drain_curves else 0.0
        threshold, slope, lowering = channel_of(curves, e_folds, subject.v_ds)
        return np.column_stack([threshold, np.log(slope), lowering])

    # A measured device has one size.
    design = fit.design
    if subject.device:
        design = replace(design, levels={n: v for n, v in design.levels.items() if n not in GEOMETRY})
    table = table_at(subject.conditions)
    of_drain, of_channel = drain.entries(table[None])[0], channels(typical, table, subject.conditions)
    if design.levels:
        sizes = sizes_to_follow(design, [sweep.conditions for sweep in subject.sweeps])
        curve, dependence, condition_errors = fitted_dependence(
            fit, design, sizes, drain, typical_at, table_at, channels
        )
    else:
        curve, condition_errors = ExplicitCurve.spanning(bases, sampled), None
        dependence = Dependence.constant(bases.shape[1] + len(curve.knots) + len(CHANNEL) + len(of_drain))
    # Other first entries would need another correction at each size, so the default keeps those of its neighbours.
    first = dependence.forms([subject.conditions])[:, :BASE] if design.levels else bases
    of_curve = curve.completed(first, sampled)
    form = np.hstack([of_curve, of_channel])

    def changes(departures: Array) -> Array:
        """How the form changes for each departure of the curve's coefficients."""
        moved = typical.shifted(departures)
        found = curve.completed(base_forms(moved) - bases + first, SampledCurves.of(moved))
        found = np.hstack([found, channels(moved, table, subject.conditions)]) - form
        return np.pad(found, ((0, 0), (0, len(of_drain))))

    components: list[Component] = []

    def add(level: str, scatter: Scatter, directions: Array, shrink: str | None) -> None:
        first = 1 + sum(each.level == level for each in components)
        for place, (direction, common, own) in enumerate(
            zip(directions, scatter.common, scatter.own, strict=True), first
        ):
            law = shrink if level == DEVICE_LEVEL else None
            components.append(
                Component(level=level, number=place, direction=direction, common=common, own=own, shrink=law)
            )

    for level, scatter, shrink in _scatter(subject, mismatch):
        if len(scatter):
            add(level, scatter, (changes(scatter.directions) - changes(-scatter.directions)) / 2, shrink)
    for level, scatter in _drain_scatter(subject, drain):
        entries = drain.entries(scatter.directions.reshape(-1, *law.shape))
        entries = shortened(entries, np.abs(drain.sensitivities()).max(axis=1))
        add(level, scatter, np.pad(entries, ((0, 0), (form.shape[1], 0))), BY_WIDTH)
    first_unusual = 1 + sum(each.level == DEVICE_LEVEL for each in components)
    components += [
        Component(
            level=DEVICE_LEVEL,
            number=place,
            direction=changes(departure[None])[0],
            common=0.0,
            own=0.0,
            shrink=BY_AREA,
            picked=picked,
        )
        for place, (departure, picked) in enumerate(_unusual(subject), first_unusual)
    ]

    current = corner_current or _strong_inversion(subject)
    corners = changes(_corner_departures(subject, current, probability))
    return CircuitModel(
        subject=subject,
        polarity=polarity,
        curve=curve,
        drain=drain,
        dependence=dependence.through(np.append(form[0], of_drain), subject.conditions),
        corners=dict(zip(("ss", "ff"), corners, strict=True)),
        corner_current=current,
        probability=probability,
        components=components,
        mismatch=mismatch,
        errors=curve.errors(of_curve, sampled),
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


def _scatter(subject: Subject, stated: StatedMismatch | None) -> Iterator[tuple[str, Scatter, str | None]]:
    """Each level's, with the name of its size law."""
    if subject.device:
        return
    fit, typical = subject.fit, subject.typical
    yield FAMILY_LEVEL, scatter_of_draws(parent_curves(fit, subject.chip), typical), None
    shared = [level for level in levels_below(fit, subject.chip) if level not in (DEVICE, POSITION)]
    yield CHIP_LEVEL, scatter_of_levels([fit.variation[level] for level in shared], typical), None
    random = stated.scatter(typical) if stated else scatter_of_levels([fit.variation[DEVICE]], typical)
    yield DEVICE_LEVEL, random, BY_AREA
    if fit.between_positions and not stated:
        yield DEVICE_LEVEL, scatter_of_levels([fit.between_positions], typical), None


def _unusual(subject: Subject) -> list[tuple[Array, tuple[float, float]]]:
    """Departures of unusual devices, each with its range of `PICK`. Together they are as common as in `predict`."""
    devices = subject.fit.variation[DEVICE]
    chosen = evenly(sorted(devices.outliers, key=lambda own: own[subject.typical.law.v_ref]), _MOST_UNUSUAL)
    shares = np.linspace(0, len(devices.outliers) / devices.members, len(chosen) + 1)
    # A simulator has no infinity.
    edges = scipy.special.ndtri(np.maximum(shares, 1e-15))
    return [] if subject.device else list(zip(chosen, pairwise(edges), strict=True))


def _drain_scatter(subject: Subject, drain: ExplicitDrain) -> Iterator[tuple[str, Scatter]]:
    """What belongs to no chip or device is drawn once in a run. Without pairs, a chip's devices are equal."""
    if subject.device or not drain.has_slopes:
        return
    fit, conditions, posterior = subject.fit, subject.conditions, drain_of(subject.fit)
    table, thermal = posterior.table(conditions, *subject.whose), thermal_voltage(conditions.temperature)
    observables = drain.observables(table, subject.window, fit.top_v_ds, thermal)
    levels = {CHIP: CHIP_LEVEL, DEVICE: DEVICE_LEVEL if fit.has_pairs else CHIP_LEVEL}
    totals: dict[str, Array] = {}
    for level, draws in posterior.departures(
        conditions, _DRAIN_DRAWS, np.random.default_rng(0), *subject.whose
    ):
        own = levels.get(level, FAMILY_LEVEL)
        totals[own] = totals.get(own, 0) + draws
    for level, departures in totals.items():
        yield level, scatter_of_tables(departures, observables)
