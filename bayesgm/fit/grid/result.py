"""What the grid search returns."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...data.screening.screen import SetAside
from ...laws import modified_acm as acm
from ...laws.modified_acm import GM_NAMES, ORIGINAL_M
from ...support.arrays import Array
from ...support.remarks import Remark
from ...support.results import Result
from .axes import SIZE, axes_from_data, widest_axes
from .cost import COSTS, GridAxes, GridPoints, cost_surface, costs_of
from .search import search

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Optimum:
    """Parameters in SI units, and their largest and mean errors as fractions.

    `on_edge` names the parameters that lie at an end of their axis, or beyond it after refining.
    """

    v_norm: float
    i_norm: float
    m: float
    gm_error_max: float
    gm_error_mean: float
    v_error_max: float
    v_error_mean: float
    on_edge: tuple[str, ...] = ()

    @classmethod
    def at(cls, points: GridPoints, parameters: ArrayLike, axes: GridAxes | None = None) -> Optimum:
        """Score one (V_norm, I_norm, m)."""
        v_norm, i_norm, m = values = np.asarray(parameters, float).tolist()
        gm_max, gm_mean, v_max, v_mean = costs_of(*points.errors(*values))[:4].tolist()
        on_edge = tuple(
            name
            for name, value, axis in zip(GM_NAMES, values, axes or (), strict=False)
            if len(axis) > 1 and not axis.min() * (1 + 1e-9) < value < axis.max() * (1 - 1e-9)
        )
        return cls(
            v_norm=v_norm,
            i_norm=i_norm,
            m=m,
            gm_error_max=gm_max,
            gm_error_mean=gm_mean,
            v_error_max=v_max,
            v_error_mean=v_mean,
            on_edge=on_edge,
        )

    def gm(self, current: ArrayLike) -> Array:
        """The model's g_m in siemens."""
        return acm.gm(current, self.v_norm, self.i_norm, self.m)

    def to_dict(self) -> dict[str, float]:
        return {name: value for name, value in asdict(self).items() if name != "on_edge"}


def optima(
    points: GridPoints, axes: GridAxes, *, refine: bool, held: tuple[str, ...], costs: tuple[str, ...] = COSTS
) -> dict[str, Optimum]:
    """Search the grid, and refine if asked. Refining may leave any axis but those named in `held`."""
    found = search(points, axes)
    best = {cost: np.array(found[cost]) for cost in costs}
    if refine:
        from .refine import refined

        ranges = [
            axis if name in held else np.concatenate([axis, wide])
            for name, axis, wide in zip(GM_NAMES, axes, widest_axes(points), strict=True)
        ]
        lower, upper = np.array([(values.min(), values.max()) for values in ranges]).T
        best = {cost: refined(points, cost, start, lower, upper) for cost, start in best.items()}
    return {cost: Optimum.at(points, parameters, axes) for cost, parameters in best.items()}


def refit_original(points: GridPoints, size: int = SIZE, *, refine: bool = False) -> dict[str, Optimum]:
    """The optima with m held at 0.5."""
    axes = axes_from_data(points, size, {"m": np.array([ORIGINAL_M])})
    return optima(points, axes, refine=refine, held=("m",))


@dataclass(frozen=True, eq=False, kw_only=True)
class GridFit(Result):
    """The six optima of one sweep.

    Attributes
    ----------
    fits
        By cost: ``gm_linf``, ``gm_l1``, ``v_linf``, ``v_l1``, ``both_linf`` and ``both_l1``.
    axes
        The values that were searched, as arrays ``v_norm``, ``i_norm`` and ``m``.
    points
        The arrays ``i``, ``v`` and ``gm`` that the errors are taken over.
    trusted
        False where the sweep leaves a parameter open, or the model does not describe it.
    """

    source: str
    simulated: bool
    fits: dict[str, Optimum]
    axes: GridAxes = field(repr=False)
    points: GridPoints = field(repr=False)
    as_published: bool
    refined: bool
    trusted: bool
    set_aside: tuple[SetAside, ...]
    flags: tuple[Remark, ...]

    @property
    def window(self) -> tuple[float, float]:
        """The least and the greatest current scored, in amperes."""
        return float(self.points.i.min()), float(self.points.i.max())

    @property
    def acm_substituted(self) -> dict[str, Optimum]:
        """The original ACM as the thesis shows it: each optimum with m set to 0.5 and nothing refitted."""
        return {
            cost: Optimum.at(self.points, (fit.v_norm, fit.i_norm, ORIGINAL_M))
            for cost, fit in self.fits.items()
        }

    @cached_property
    def acm_refitted(self) -> dict[str, Optimum]:
        """The original ACM at its own best V_norm and I_norm, on axes of its own from the data."""
        size = max(len(self.axes.v_norm), len(self.axes.i_norm), SIZE)
        return refit_original(self.points, size, refine=self.refined)

    def surface(self, cost: str = "gm_l1") -> Array:
        """A cost's least value over V_norm, with a row for each m and a column for each I_norm of `axes`."""
        return cost_surface(self.points, self.axes, cost)

    def to_dict(self) -> dict[str, Any]:
        tables = {name: getattr(self, name) for name in ("fits", "acm_substituted", "acm_refitted")}
        axes = self.axes._asdict()
        return {
            **{name: {cost: fit.to_dict() for cost, fit in fits.items()} for name, fits in tables.items()},
            "on_edge": {cost: list(fit.on_edge) for cost, fit in self.fits.items()},
            "axes": {name: [float(axis[0]), float(axis[-1])] for name, axis in axes.items()},
            "sizes": {name: len(axis) for name, axis in axes.items()},
            "points": len(self.points.i),
            "window": list(self.window),
            "as_published": self.as_published,
            "refined": self.refined,
            "simulated": self.simulated,
            "trusted": self.trusted,
            "set_aside": [part.to_dict() for part in self.set_aside],
            "flags": list(self.flags),
        }

    def summary(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame({cost: fit.to_dict() for cost, fit in self.fits.items()}).T

    def remarks(self) -> tuple[str, ...]:
        return (*self.flags, *(f"set aside, {part.describe()}" for part in self.set_aside))
