"""Bounded Gauss-Newton least squares."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from ..support.arrays import Array, Mask

Residuals = Callable[[Array], tuple[Array, Array]]

# A direction this much weaker than the strongest is lost in rounding.
RANK_TOLERANCE = 1e-7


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
    function: Residuals,
    start: ArrayLike,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    near: float = 1e-7,
) -> Minimum:
    """Minimise the sum of squares of ``function(values)``, which returns residuals and their derivatives.

    A value that ends so `near` a bound is held at it.
    """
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
    at_lower, at_upper = found.x - np.asarray(lower) < near, np.asarray(upper) - found.x < near
    values, held = np.where(at_lower, lower, np.where(at_upper, upper, found.x)), at_lower | at_upper
    residuals, jacobian = function(values)
    step = np.zeros(len(first))
    if not held.all():
        unit = column_norms(jacobian[:, ~held])
        step[~held] = -np.linalg.lstsq(jacobian[:, ~held] / unit, residuals, rcond=RANK_TOLERANCE)[0] / unit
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


def column_norms(matrix: Array) -> Array:
    norms = np.linalg.norm(matrix, axis=0)
    return np.where(norms > 0, norms, 1.0)
