"""How a form depends on the temperature, the body bias and the size, in terms that a netlist can hold.

At each size, every entry of the form is a polynomial in two *operating coordinates*, for the temperature and the
body bias. Just beyond their measured range the coordinates level off, and only a straight line goes on. Between the
sizes, the coefficients are interpolated.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy

from ..data.conditions import Conditions
from ..laws.physics import USUAL_PHI
from ..support.arrays import Array
from ..use.interface import Design, DeviceCurves, curves_at
from ..use.result import FamilyFit
from .explicit_curve import BASE, V0, ExplicitCurve, SampledCurves, base_forms
from .explicit_drain import ExplicitDrain
from .size_modes import SizeInterpolation, leading_modes, log_sizes, shortened

HEAT, BODY = "temperature", "v_sb"
# Below this, the root of phi + V_SB goes on as a straight line. So a forward bias at which a junction would conduct
# turns the channel on, and that leads a solver back from a node beyond the rails.
LEAST_ROOT = 0.5

# The entries of a form that hold its `Channel`, each with the error that would be noticed.
CHANNEL = {"threshold": 1e-3, "log_slope": 4e-3, "dibl": 1e-3}

# A coordinate x, whose measured range is -1 to 1, levels off as x / (1 + (x / REACH)^8)^(1/8).
REACH = 1.6
# The greatest power of one coordinate. Products of two have a lower degree.
_DEGREE = 4
_LEVELS = 8
# A response is followed so many times less closely than the form at the default conditions.
_OF_RESPONSE = 8.0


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
    return values if name == HEAT else depletion_root(values)


def depletion_root(v_sb: Array) -> Array:
    beyond = np.minimum(USUAL_PHI + v_sb - LEAST_ROOT**2, 0)
    return np.sqrt(USUAL_PHI + v_sb - beyond) + beyond / (2 * LEAST_ROOT)


@dataclass(frozen=True, eq=False, kw_only=True)
class Dependence:
    """`weights` has the shape (modes, terms, entries of the form), and `modes` (features of size, modes).

    The terms are products of the levelled coordinates, of which the first is 1, and then the coordinates
    themselves. Those carry the mean slopes on beyond the measured range.
    """

    coordinates: tuple[Coordinate, ...]
    sizes: SizeInterpolation | None
    modes: Array
    weights: Array

    @classmethod
    def constant(cls, entries: int) -> "Dependence":
        return cls(coordinates=(), sizes=None, modes=np.ones((1, 1)), weights=np.zeros((1, 1, entries)))

    @property
    def powers(self) -> list[tuple[int, ...]]:
        """Those of the coordinates in each product."""
        every = product(range(_DEGREE + 1), repeat=len(self.coordinates))
        return [each for each in every if sum(each) < _DEGREE or sum(each) == max(each)]

    def forms(self, conditions: list[Conditions]) -> Array:
        by_size = self.sizes.features(log_sizes(conditions)) if self.sizes else np.ones((len(conditions), 1))
        return np.einsum(
            "cm,ct,mte->ce", by_size @ self.modes, self.terms(conditions), self.weights, optimize=True
        )

    def terms(self, conditions: list[Conditions]) -> Array:
        values = [c(np.array([getattr(each, c.name) for each in conditions])) for c in self.coordinates]
        x = np.reshape(values, (-1, len(conditions))).T
        levelled = x / (1 + (x / REACH) ** 8) ** (1 / 8)
        return np.column_stack([*(np.prod(levelled**each, axis=1) for each in self.powers), x])

    def through(self, form: Array, conditions: Conditions) -> "Dependence":
        """The same, moved so that it gives `form` at these conditions."""
        weights = self.weights.copy()
        weights[0, 0] += form - self.forms([conditions])[0]
        return replace(self, weights=weights)


def fitted_dependence(
    fit: FamilyFit,
    design: Design,
    sizes: list[Conditions],
    drain: ExplicitDrain,
    typical_at: Callable[[Conditions], DeviceCurves],
    table_at: Callable[[Conditions], Array],
    channels: Callable[[DeviceCurves, Array, Conditions], Array],
) -> tuple[ExplicitCurve, Dependence, tuple[float, float]]:
    """Follow the fit at these sizes. Also gives the steps, and the largest errors in g_m and V_GS.

    `channels` gives the entries of the channel, for curves that have a drain's table at some conditions.
    """
    varied = {name: design.levels[name] for name in (HEAT, BODY) if name in design.levels}
    coordinates = tuple(Coordinate.of(name, levels) for name, levels in varied.items())
    axes = [np.linspace(min(levels), max(levels), _LEVELS) for levels in varied.values()]
    settings = [dict(zip(varied, point, strict=True)) for point in product(*axes)]
    settings.append({name: getattr(design.reference, name) for name in varied})
    grid = [replace(size, **setting) for size in sizes for setting in settings]

    curves = curves_at(fit, grid)
    sampled, bases = SampledCurves.of(curves), base_forms(curves)
    dependence = replace(Dependence.constant(0), coordinates=coordinates)
    bounded = len(dependence.powers)
    terms = dependence.terms(grid[: len(settings)])
    straight = [0, *range(bounded, terms.shape[1])]

    def by_size(rows: Array) -> Array:
        return rows.reshape(len(sizes), len(settings), -1)

    def lines(rows: Array, chosen: list[int] | slice) -> Array:
        """The coefficients of all terms, by size, with those of the products at 0. The rows are at `chosen`."""
        inverse = np.linalg.pinv(terms[chosen][:, straight])
        return np.eye(terms.shape[1])[:, straight] @ inverse @ rows.reshape(len(sizes), inverse.shape[1], -1)

    def heights(rows: Array, slopes: Array) -> Array:
        """The same, with those of the coordinates themselves given, and those of the products free."""
        rest = by_size(rows) - terms[:, bounded:] @ slopes
        return np.concatenate([np.linalg.pinv(terms[:, :bounded]) @ rest, slopes], axis=1)

    slopes = lines(bases, slice(None))[:, bounded:]
    if BODY in varied:
        # A source can see a body bias far beyond the measured one. There, only the threshold moves on.
        slopes[:, list(varied).index(BODY)] *= np.arange(BASE) == V0
    # The correction is fitted after the first four entries are smoothed, so that it makes up for their errors.
    bases = (terms @ heights(bases, slopes)).reshape(len(grid), BASE)
    curve = ExplicitCurve.spanning(bases, sampled)
    forms = curve.completed(bases, sampled)
    # A table is linear in the coordinates, so the ends of their ranges fix it.
    ends = [_LEVELS**k - 1 for k in range(len(varied) + 1)]
    tables = np.array([table_at(replace(size, **settings[k])) for size in sizes for k in ends])
    of_curve = heights(forms, np.pad(slopes, ((0, 0), (0, 0), (0, len(curve.knots)))))
    # The surface gives the response. At the last setting, the default, each size is the device of `predict`.
    typical = [typical_at(size) for size in sizes]
    exact = sampled.like(typical, curves.basis.window[0])
    anchors = curve.completed(by_size(bases)[:, -1], exact) - by_size(forms)[:, -1]
    of_curve[:, 0] += by_size(forms)[:, -1] + anchors - terms[-1] @ of_curve
    drains, starts = [(table_at(size), size) for size in sizes], range(0, len(grid), len(settings))
    rows = np.vstack(
        [
            channels(curves.rows(slice(k, k + len(settings))), *own)
            for k, own in zip(starts, drains, strict=True)
        ]
    )
    of_channel = heights(rows, lines(rows, slice(None))[:, bounded:] * (np.arange(len(CHANNEL)) == 0))
    at_default = np.vstack([channels(own, *drain) for own, drain in zip(typical, drains, strict=True)])
    of_channel[:, 0] += at_default - terms[-1] @ of_channel
    parts = [
        (of_curve, curve.sensitivities(forms)),
        (of_channel, np.diag(np.reciprocal(list(CHANNEL.values())))),
        (lines(drain.entries(tables), ends), drain.sensitivities()),
    ]
    interpolation = SizeInterpolation(sites=log_sizes(sizes)) if design.geometry_varies else None
    modes, weights = _in_modes(parts, terms, terms[-1], interpolation)
    dependence = replace(dependence, sizes=interpolation, modes=modes, weights=weights)
    followed = dependence.forms(grid)[:, : forms.shape[1]] - np.repeat(anchors, len(settings), axis=0)
    return curve, dependence, curve.errors(followed, sampled)


def _in_modes(
    parts: list[tuple[Array, Array]], terms: Array, default: Array, interpolation: SizeInterpolation | None
) -> tuple[Array, Array]:
    """The `modes` and `weights` of a dependence, from each part's coefficients by size and its sensitivities.

    The form at the `default` terms and its response to them take modes of their own, because a response has many
    more numbers.
    """
    whole = np.concatenate([table for table, _ in parts], axis=2)
    sensitivities = scipy.linalg.block_diag(*(each for _, each in parts))
    owner = np.repeat(np.arange(len(parts)), [len(each) for _, each in parts])
    at_default = np.outer(np.eye(len(default))[0], default)
    modes, weights = [np.eye(len(whole) + 3 if interpolation else 1, 1)], [whole.mean(axis=0)[None]]
    shares = (at_default, 1.0), (np.eye(len(default)) - at_default, _OF_RESPONSE)
    for part, (share, tolerance) in product(range(len(parts)), shares):
        if interpolation:
            own = share @ whole * (owner == part)
            patterns, effects = leading_modes((terms @ own @ sensitivities).reshape(len(own), -1) / tolerance)
            modes.append(shortened(interpolation.weights(patterns), np.ptp(interpolation.sites) * effects))
            weights.append(np.tensordot(np.linalg.pinv(patterns), own, 1))
    rounded = shortened(exact := np.concatenate(weights), np.abs(sensitivities).max(axis=1))
    # The default conditions must not suffer from the rounding of the response.
    rounded[:, 0] += shortened(default @ (exact - rounded), np.abs(sensitivities).max(axis=1))
    return np.hstack(modes), rounded
