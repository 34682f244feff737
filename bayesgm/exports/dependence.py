"""How a form depends on the temperature, the body bias and the size, in terms that a netlist can hold.

At each size, every entry of the form is a sum of smooth steps in two *operating coordinates*, for the temperature
and the body bias. Unlike polynomials, steps stay bounded whatever a solver tries. Between the sizes, their heights
are interpolated.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy

from ..data.conditions import GEOMETRY, Conditions
from ..laws.physics import USUAL_PHI
from ..support.arrays import Array
from ..use.interface import Design, curves_at
from ..use.result import FamilyFit
from .explicit_curve import BASE, V0, ExplicitCurve, SampledCurves, base_forms

HEAT, BODY = "temperature", "v_sb"
# Volts. It rounds the root of phi + V_SB, so that a forward bias cannot make that imaginary.
ROOT_ROUNDING = 0.1

# The places of the steps tanh(x - place), where the measured range of x is -1 to 1.
_STEP_PLACES = (-1.0, -0.5, 0.0, 0.5, 1.0)
_CROSS_PLACES = (-0.5, 0.5)
_LEVELS = 8
_FURTHER_SIZES = 6

# A product of steps, each given by the name of its coordinate and its place.
Steps = tuple[tuple[str, float], ...]


@dataclass(frozen=True, kw_only=True)
class Coordinate:
    """A condition, scaled so that its measured range runs from -1 to 1."""

    name: str
    middle: float
    half_range: float

    @classmethod
    def of(cls, name: str, levels: tuple[float, ...]) -> "Coordinate":
        low, high = _natural_scale(name, np.array([min(levels), max(levels)]))
        return cls(name=name, middle=(low + high) / 2, half_range=(high - low) / 2)

    def __call__(self, values: Array) -> Array:
        return (_natural_scale(self.name, values) - self.middle) / self.half_range


def _natural_scale(name: str, values: Array) -> Array:
    """The scale on which the threshold is nearly a straight line."""
    depletion = USUAL_PHI + values
    return values if name == HEAT else np.sqrt((depletion + np.hypot(depletion, ROOT_ROUNDING)) / 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class SizeInterpolation:
    """Interpolation in ln W and ln L by the distances to `sites`, with a plane. It cannot overshoot much."""

    sites: Array

    def features(self, points: Array) -> Array:
        """For each point: 1, its two coordinates, and its distance to each site."""
        held = np.clip(points, self.sites.min(axis=0), self.sites.max(axis=0))
        return np.column_stack([np.ones(len(held)), held, scipy.spatial.distance.cdist(held, self.sites)])

    def weights(self, values: Array) -> Array:
        """The weights of the features that give these rows of values at the sites."""
        features = self.features(self.sites)
        # The weights of the distances must add no plane of their own.
        system = np.vstack([features, np.hstack([np.zeros((3, 3)), features[:, :3].T])])
        return np.asarray(np.linalg.lstsq(system, np.pad(values, ((0, 3), (0, 0))))[0], float)


@dataclass(frozen=True, eq=False, kw_only=True)
class Dependence:
    """`weights` has the shape (features of size, terms, entries of the form).

    The terms are the products in `steps`, of which the first is empty, and then the coordinates themselves. Those
    carry the mean slopes on beyond the measured range.
    """

    coordinates: tuple[Coordinate, ...]
    steps: tuple[Steps, ...]
    sizes: SizeInterpolation | None
    weights: Array

    @classmethod
    def constant(cls, entries: int) -> "Dependence":
        return cls(coordinates=(), steps=((),), sizes=None, weights=np.zeros((1, 1, entries)))

    def forms(self, conditions: list[Conditions]) -> Array:
        by_size = self.sizes.features(log_sizes(conditions)) if self.sizes else np.ones((len(conditions), 1))
        return np.einsum("cf,ct,fte->ce", by_size, self.terms(conditions), self.weights)

    def terms(self, conditions: list[Conditions]) -> Array:
        x = {c.name: c(np.array([getattr(each, c.name) for each in conditions])) for c in self.coordinates}
        ones = np.ones(len(conditions))
        factors = [[ones, *(np.tanh(x[name] - place) for name, place in term)] for term in self.steps]
        return np.column_stack([*(np.prod(each, axis=0) for each in factors), *x.values()])

    def through(self, form: Array, conditions: Conditions) -> "Dependence":
        """The same, moved so that it gives `form` at these conditions."""
        weights = self.weights.copy()
        weights[0, 0] += form - self.forms([conditions])[0]
        return replace(self, weights=weights)


def log_sizes(conditions: list[Conditions]) -> Array:
    """ln W and ln L, in micrometres."""
    return np.log([[1e6 * (value or 1e-6) for value in each.geometry] for each in conditions])


def fitted_dependence(
    fit: FamilyFit, design: Design, sizes: list[Conditions]
) -> tuple[ExplicitCurve, Dependence, tuple[float, float]]:
    """Follow the fit's surface at these sizes. Also gives the steps, and the largest errors in g_m and V_GS."""
    varied = {name: design.levels[name] for name in (HEAT, BODY) if name in design.levels}
    coordinates = tuple(Coordinate.of(name, levels) for name, levels in varied.items())
    steps: tuple[Steps, ...] = ((), *(((name, place),) for name in varied for place in _STEP_PLACES))
    if len(coordinates) > 1:
        steps += tuple(((HEAT, one), (BODY, other)) for one, other in product(_CROSS_PLACES, repeat=2))
    axes = [np.linspace(min(levels), max(levels), _LEVELS) for levels in varied.values()]
    settings = [dict(zip(varied, point, strict=True)) for point in product(*axes)]
    grid = [replace(size, **setting) for size in sizes for setting in settings]

    curves = curves_at(fit, grid)
    sampled, bases = SampledCurves.of(curves), base_forms(curves)
    empty = Dependence(coordinates=coordinates, steps=steps, sizes=None, weights=np.empty(0))
    terms = empty.terms(grid[: len(settings)])

    def by_size(rows: Array) -> Array:
        return rows.reshape(len(sizes), len(settings), -1)

    def heights(rows: Array, slopes: Array) -> Array:
        """The coefficients of all terms, by size, with those of the coordinates themselves given."""
        rest = by_size(rows) - terms[:, len(steps) :] @ slopes
        return np.concatenate([np.linalg.pinv(terms[:, : len(steps)]) @ rest, slopes], axis=1)

    slopes = (np.linalg.pinv(terms[:, [0, *range(len(steps), terms.shape[1])]]) @ by_size(bases))[:, 1:]
    if BODY in varied:
        # The drain sees a body bias far beyond the measured one. There, only the threshold moves on.
        slopes[:, list(varied).index(BODY)] *= np.arange(BASE) == V0
    # The correction is fitted after the first four entries are smoothed, so that it makes up for their errors.
    bases = (terms @ heights(bases, slopes)).reshape(len(grid), BASE)
    curve = ExplicitCurve.spanning(bases, sampled)
    table = heights(curve.completed(bases, sampled), np.pad(slopes, ((0, 0), (0, 0), (0, len(curve.knots)))))

    interpolation = SizeInterpolation(sites=log_sizes(sizes)) if design.geometry_varies else None
    if interpolation:
        table = interpolation.weights(table.reshape(len(sizes), -1)).reshape(-1, *table.shape[1:])
    dependence = replace(empty, sizes=interpolation, weights=table)
    return curve, dependence, curve.errors(dependence.forms(grid), sampled)


def sizes_to_follow(design: Design, measured: list[Conditions]) -> list[Conditions]:
    """The measured sizes, and a grid that fills the range between them."""
    if not design.geometry_varies:
        return [replace(design.reference, multiplier=None)]
    axes = [
        np.geomspace(min(design.levels[name]), max(design.levels[name]), _FURTHER_SIZES).tolist()
        if name in design.levels
        else [getattr(design.reference, name)]
        for name in GEOMETRY
    ]
    chosen: list[Conditions] = []
    candidates = [(each.geometry, 0.002) for each in (*measured, design.reference)]
    candidates += [(geometry, 0.3) for geometry in product(*axes)]
    for (width, length), least_gap in candidates:
        size = replace(design.reference, width=width, length=length, multiplier=None)
        if not chosen or np.linalg.norm(log_sizes(chosen) - log_sizes([size]), axis=1).min() > least_gap:
            chosen.append(size)
    return chosen
