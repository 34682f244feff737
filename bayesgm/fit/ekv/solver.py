"""Bounded Gauss-Newton least squares, and intervals that allow for smooth misfit."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares
from scipy.special import stdtrit

from ...support.arrays import Array, Index, Mask

Residuals = Callable[[Array], tuple[Array, Array]]

_BANDS = 6
# A direction this much weaker than the strongest is lost in rounding.
_RANK_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False, kw_only=True)
class Minimum:
    """A minimum of `function`. `step` is the next Gauss-Newton step, with `held` parameters fixed."""

    function: Residuals
    values: Array
    residuals: Array
    jacobian: Array
    step: Array
    held: Mask
    iterations: int
    converged: bool

    @property
    def sum_of_squares(self) -> float:
        return float(self.residuals @ self.residuals)


def solve(
    function: Residuals, start: ArrayLike, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
) -> Minimum:
    """Minimise the sum of squares of ``function(values)``, which returns residuals and their derivatives."""
    first = np.clip(np.asarray(start, float), lower, upper)
    evaluate = lru_cache(1)(lambda key: function(np.frombuffer(key)))
    # Trial steps may overflow, and at an exact minimum the solver divides by a gradient of zero.
    with np.errstate(all="ignore"):
        found = least_squares(
            lambda values: evaluate(values.tobytes())[0],
            first,
            jac=lambda values: evaluate(values.tobytes())[1],
            bounds=(lower, upper),
            x_scale="jac",
            ftol=1e-15,
            xtol=1e-12,
            # The gradient's size depends on the residuals' unit, so it cannot be a test.
            gtol=None,
            max_nfev=400,
        )
    # The solver stays strictly inside its bounds.
    at_lower, at_upper = found.x - np.asarray(lower) < 1e-7, np.asarray(upper) - found.x < 1e-7
    values, held = np.where(at_lower, lower, np.where(at_upper, upper, found.x)), at_lower | at_upper
    residuals, jacobian = function(values)
    step = np.zeros(len(first))
    if not held.all():
        unit = _column_sizes(jacobian[:, ~held])
        step[~held] = -np.linalg.lstsq(jacobian[:, ~held] / unit, residuals, rcond=_RANK_TOLERANCE)[0] / unit
    return Minimum(
        function=function,
        values=values,
        residuals=residuals,
        jacobian=jacobian,
        step=step,
        held=held,
        iterations=found.njev,
        converged=bool(found.status > 0 or found.optimality == 0),
    )


def half_widths(solution: Minimum, axes: Iterable[Array], dice: Index, readings: int) -> Array:
    """Half of each parameter's 95 % interval; infinite where the data do not determine the parameter.

    Residuals run together in bias, so whole bands of each of `axes` are left out in turn, and so is each
    die. These jackknives add in quadrature. The textbook interval for independent `readings` is the least.
    """
    unit = _column_sizes(solution.jacobian)
    design, residuals = solution.jacobian / unit, solution.residuals
    left, singular, directions = np.linalg.svd(design, full_matrices=False)
    seen = singular > _RANK_TOLERANCE * singular[0]
    if not seen.any():
        return np.full(len(unit), np.inf)
    basis, back = left[:, seen], directions[seen].T / singular[seen]

    freedom = readings - len(unit)
    least = stdtrit(freedom, 0.975) * np.linalg.norm(back, axis=1) * np.sqrt(residuals @ residuals / freedom)
    widths = np.zeros(len(unit))
    leverage = (basis**2).sum(axis=1)
    # Two bands of a bias say little, as each needs the other. Two dice are a fair, if small, sample.
    splits = [bands for axis in axes if (bands := _bands(axis, leverage)).max() >= 2]
    for bands in [*splits, dice] if dice.max() > 0 else splits:
        moves = []
        for band in np.unique(bands):
            kept = bands != band
            move = np.linalg.lstsq(basis[kept], residuals[kept], rcond=1e-4)[0]
            moves.append(back @ move)
        freedom = len(moves) - 1
        widths = np.hypot(widths, stdtrit(freedom, 0.975) * np.std(moves, axis=0) * np.sqrt(freedom))
    return np.where(
        np.linalg.norm(directions[~seen], axis=0) > 1e-3, np.inf, np.maximum(widths, least) / unit
    )


def _bands(axis: Array, leverage: Array) -> Index:
    """Number contiguous bands of `axis` that bear about equally on the fit. Ties stay together."""
    level = np.unique(axis, return_inverse=True)[1]
    share = np.bincount(level, leverage) / leverage.sum()
    band = np.minimum((np.cumsum(share) - share / 2) * _BANDS, _BANDS - 1).astype(int)
    return np.unique(band, return_inverse=True)[1][level]


def _column_sizes(matrix: Array) -> Array:
    sizes = np.linalg.norm(matrix, axis=0)
    return np.where(sizes > 0, sizes, 1.0)
