"""Step 2 of Conti's scheme: the checked readings and model, and least squares for a given covariance."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ...support.arrays import Array, Mask
from ...support.errors import InputError
from ..least_squares import solve
from .error_covariance import Whitener

CHANNELS = ("i_d", "gm", "gds", "gmb")
# A move of fewer standard errors than this counts as none.
TOLERANCE = 1e-3

Model = Callable[[Array], Mapping[str, tuple[ArrayLike, ArrayLike]]]


class LeastSquaresProblem:
    """All channels side by side: a row for each die, and a column for each point that some die has."""

    def __init__(self, model: Model, channels: dict[str, Array], covariance: str, start: Array) -> None:
        if covariance not in ("diagonal", "full"):
            raise InputError(f"The covariance is {covariance!r}. Use 'diagonal' or 'full'.")
        self.model, self.full = model, covariance == "full"
        self.points = next(iter(channels.values())).shape[1]
        present = {name: np.flatnonzero(np.isfinite(table).any(axis=0)) for name, table in channels.items()}
        ends = np.cumsum([len(points) for points in present.values()])
        self.parts = {
            name: slice(end - len(present[name]), end) for name, end in zip(present, ends, strict=True)
        }
        self.point = np.concatenate(list(present.values()))
        readings = np.hstack([channels[name][:, points] for name, points in present.items()])
        self.readings = readings[np.isfinite(readings).any(axis=1)]
        self.level = np.sqrt(np.nanmean(self.readings**2, axis=0))
        self._last: tuple[bytes, Array, Array] | None = None

        if self.full and len(self.readings) < 3:
            raise InputError("A full covariance needs at least three dice. Use covariance='diagonal'.")
        if len(np.unique(self.point)) < len(start) + 3:
            raise InputError(f"{len(start)} parameters need at least {len(start) + 3} bias points. Add some.")
        if not all(np.isfinite(part).all() for part in self.evaluate(start)):
            raise InputError("The model or its derivatives are not finite at the start. Choose another.")

    def evaluate(self, values: Array) -> tuple[Array, Array]:
        """The model and its derivatives, for every column."""
        if self._last is None or self._last[0] != values.tobytes():
            output = self.model(values.copy())
            fitted, slopes = [], []
            for name, part in self.parts.items():
                shapes = [(self.points,), (self.points, len(values))]
                if name not in output or [np.shape(each) for each in output[name]] != shapes:
                    raise InputError(
                        f"The model must give {name!r} as values of shape {shapes[0]} "
                        f"and derivatives of shape {shapes[1]}."
                    )
                fitted.append(np.asarray(output[name][0], float)[self.point[part]])
                slopes.append(np.asarray(output[name][1], float)[self.point[part]])
            self._last = values.tobytes(), np.concatenate(fitted), np.vstack(slopes)
        return self._last[1:]

    def residuals(self, values: Array) -> Array:
        return self.readings - self.evaluate(values)[0]

    def solve(self, start: Array, whiten: Whitener, lower: Array, upper: Array) -> tuple[Array, float, Mask]:
        """Generalised least squares: the parameters, their move in standard errors, and which are bound."""
        mean = np.nanmean(self.readings, axis=0)

        def whitened(values: Array) -> tuple[Array, Array]:
            fitted, slopes = self.evaluate(values)
            return whiten(fitted - mean), whiten(slopes)

        found = solve(whitened, start, lower, upper, near=0.0)
        # The parameters have any units, so nearness to a bound is judged in standard errors.
        gap = np.minimum(found.values - lower, upper - found.values)
        weight = np.linalg.norm(found.jacobian, axis=0)
        held = (weight > 0) & (gap < TOLERANCE / np.where(weight > 0, weight, 1))
        return found.values, float(np.linalg.norm(found.jacobian @ (found.values - start))), held


def checked_start(
    start: Mapping[str, float], bounds: Mapping[str, tuple[float, float]]
) -> tuple[Array, Array, Array]:
    if not start or not set(bounds) <= set(start):
        raise InputError("Give a start for every parameter, and bounds only for parameters that have one.")
    lower, upper = np.array([bounds.get(name, (-np.inf, np.inf)) for name in start], float).T
    values = np.array(list(start.values()), float)
    for name, value, low, high in zip(start, values, lower, upper, strict=True):
        if not (np.isfinite(value) and low <= value <= high and low < high):
            raise InputError(f"{name} starts at {value:g}. Start it within its bounds, {low:g} to {high:g}.")
    return values, lower, upper


def checked_readings(measured: Mapping[str, ArrayLike]) -> dict[str, Array]:
    if not measured or not set(measured) <= set(CHANNELS):
        raise InputError(f"The channels are {list(measured)}. Give one or more of {', '.join(CHANNELS)}.")
    try:
        channels = {name: np.atleast_2d(np.asarray(table, float)) for name, table in measured.items()}
    except (TypeError, ValueError) as error:
        raise InputError("The readings are not a table of numbers. Fill what is missing with NaN.") from error
    shapes = {table.shape for table in channels.values()}
    if len(shapes) > 1 or len(shapes.pop()) != 2:
        raise InputError("Every channel needs the same shape, dice by points. Fill what is missing with NaN.")
    for name, table in channels.items():
        if np.isinf(table).any() or not np.nan_to_num(table).any():
            raise InputError(
                f"The channel {name} is infinite somewhere, or empty. Correct it or leave it out."
            )
    return channels
