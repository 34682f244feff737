"""The thesis's errors and its six costs."""

from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...laws import modified_acm as acm
from ...support.arrays import Array, Index
from ...support.errors import InputError

COSTS = ("gm_linf", "gm_l1", "v_linf", "v_l1", "both_linf", "both_l1")

# Work goes in blocks of this many numbers, which fit the processor's cache and bound the memory.
BLOCK = 60_000


class GridAxes(NamedTuple):
    """The candidate values of each parameter. Those of V_norm never fall."""

    v_norm: Array
    i_norm: Array
    m: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class GridPoints:
    """The magnitudes of current, voltage and measured g_m that the costs are taken over.

    The voltage is predicted from point k to k + 1 for each k in `steps`, and its error is a fraction of
    that step's `v_scale`.
    """

    i: Array = field(repr=False)
    v: Array = field(repr=False)
    gm: Array = field(repr=False)
    steps: Index = field(repr=False)
    v_scale: Array = field(repr=False)

    def errors(self, v_norm: ArrayLike, i_norm: ArrayLike, m: ArrayLike) -> tuple[Array, Array]:
        """The signed relative errors of g_m and of V, along a new last axis."""
        model = acm.gm(self.i, *(np.asarray(value)[..., None] for value in (v_norm, i_norm, m)))
        miss = acm.voltage_recursion(self.i, self.v, model) - self.v[1:]
        return (model - self.gm) / self.gm, miss.take(self.steps, axis=-1) / self.v_scale


def costs_of(gm_errors: Array, v_errors: Array) -> Array:
    """The six costs, along a new first axis in the order of `COSTS`."""
    gm, v = np.abs(gm_errors), np.abs(v_errors)
    four = [gm.max(axis=-1), gm.sum(axis=-1) / gm.shape[-1], v.max(axis=-1), v.sum(axis=-1) / v.shape[-1]]
    return np.array([*four, (four[0] + four[2]) / 2, (four[1] + four[3]) / 2])


def cost_index(cost: str) -> int:
    """The place of a cost in `COSTS`."""
    if cost not in COSTS:
        raise InputError(f"There is no cost {cost!r}. Choose from {', '.join(COSTS)}.")
    return COSTS.index(cost)


def cost_surface(points: GridPoints, axes: GridAxes, cost: str) -> Array:
    """A cost's least value over the V_norm axis, with a row for each m and a column for each I_norm."""
    cost_index(cost)
    m, i_norm = (plane.ravel() for plane in np.meshgrid(axes.m, axes.i_norm, indexing="ij"))
    size = max(BLOCK // len(points.i), 1)
    parts = [
        _least_over_v_norm(points, np.unique(axes.v_norm), i_norm[k : k + size], m[k : k + size], cost)
        for k in range(0, len(m), size)
    ]
    return np.concatenate(parts).reshape(len(axes.m), len(axes.i_norm))


def _least_over_v_norm(points: GridPoints, v_norm: Array, i_norm: Array, m: Array, cost: str) -> Array:
    domain, norm = cost.split("_")
    gm_unit, v_unit = points.errors(1.0, i_norm, m)
    rise = np.diff(points.v)[points.steps] / points.v_scale
    gm_unit, v_unit = gm_unit + 1, v_unit + rise

    def value(domain: str, at: Index) -> Array:
        if domain == "both":
            return (value("gm", at) + value("v", at)) / 2
        scale = v_norm[at, None]
        errors = np.abs(gm_unit / scale - 1 if domain == "gm" else v_unit * scale - rise)
        return errors.max(axis=1) if norm == "linf" else errors.mean(axis=1)

    def bisect(domain: str) -> Index:
        # Each domain's cost is convex in V_norm or in its inverse.
        low, high = np.zeros(len(m), np.intp), np.full(len(m), len(v_norm) - 1)
        while np.any(low < high):
            middle = (low + high) // 2
            falls = value(domain, np.minimum(middle + 1, high)) < value(domain, middle)
            low, high = np.where(falls, middle + 1, low), np.where(falls, high, middle)
        return low

    if domain != "both":
        return value(domain, bisect(domain))
    # Their mean need not be convex, but its least value lies between their two.
    low, high = np.sort([bisect("gm"), bisect("v")], axis=0)
    return reduce(np.minimum, (value("both", np.minimum(low + k, high)) for k in range(max(high - low) + 1)))
