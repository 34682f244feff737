"""The posterior's draws, laid out with names for ArviZ, and how each level varies in them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Literal

import numpy as np
import xarray as xr

from ..laws.parameters import NAMES, PARAMETERS, SIZE, to_vector
from ..mixed.tree import CHIP, DEVICE, Tree
from ..support.arrays import Array, Index, single_precision
from ..support.linalg import outer, times

Quantity = Literal["centre", "new", "chip", "device"]

SUFFIX = {"centre": "_centre", "new": "_new", "chip": "_chip", "device": ""}
PARAMETER_AXIS = [parameter.vector_name for parameter in PARAMETERS]
PAIR_AXIS = [f"{a}:{b}" for a, b in combinations(PARAMETER_AXIS, 2)]
# The relative SD of a new stray's departure about that of a measured one.
STRAY_SCATTER = 0.25
# Not a level of the tree, but a new device varies by it as by one.
POSITION = "position"


@dataclass(frozen=True, eq=False, kw_only=True)
class Variation:
    """How the members of one level differ from their parent, in curves: the parameters, then the misfit.

    Attributes
    ----------
    roots
        For each draw, a root of the covariance of θ.
    shapes, sizes
        The root of each further term by name; and their sizes, a row for each draw and a column for each term.
    tied, ties
        One shape that follows θ, and for each draw how much of it comes with each column of `roots`.
    strays, members
        The departure of each unusual member, and how many members there are in all.
    """

    roots: Array
    shapes: dict[str, Array]
    sizes: Array
    tied: Array
    ties: Array
    strays: Array
    members: int

    @classmethod
    def of_term(cls, name: str, root: Array, sizes: Array) -> "Variation":
        """A variation by one term alone, which has a size for each draw."""
        draws = len(sizes)
        return cls(
            roots=np.zeros((draws, SIZE, SIZE)),
            shapes={name: root},
            sizes=sizes[:, None],
            tied=np.zeros(len(root)),
            ties=np.zeros((draws, SIZE)),
            strays=np.empty((0, len(root))),
            members=1,
        )

    def scaled(self, factor: float) -> "Variation":
        """With every departure `factor` times as large."""
        return replace(
            self, **{name: factor * getattr(self, name) for name in ("roots", "sizes", "ties", "strays")}
        )

    def with_shape(self, name: str, root: Array, sizes: Array) -> "Variation":
        """With a further term, in place of any earlier one of that name."""
        others = [own != name for own in self.shapes]
        return replace(
            self,
            shapes={**{own: shape for own, shape in self.shapes.items() if own != name}, name: root},
            sizes=np.column_stack([self.sizes[:, others], sizes]),
        )

    @cached_property
    def covariance(self) -> Array:
        """For each draw, the covariance of an ordinary member's parameters."""
        parts = np.reshape([outer(root[:SIZE]) for root in self.shapes.values()], (-1, SIZE, SIZE))
        roots = self.roots + self.tied[:SIZE, None] * self.ties[:, None]
        return outer(roots) + np.tensordot(self.sizes**2, parts, 1)

    def variances(self, slopes: Array) -> tuple[Array, Array]:
        """For each draw, the variance of ``slopes @ curve`` among ordinary members: from θ, and from each term."""
        by_term = np.array([np.sum((slopes @ root) ** 2) for root in self.shapes.values()])
        by_column = slopes[:SIZE] @ self.roots + (slopes @ self.tied) * self.ties
        return np.sum(by_column**2, axis=1), self.sizes**2 * by_term

    def draw(self, rows: Index, rng: np.random.Generator) -> Array:
        """How a new member departs from its parent, in each of these draws.

        It is unusual as often as the measured ones were, and then in about the way of one of them.
        """
        standard = rng.standard_normal((len(rows), SIZE))
        departures = np.sum(self.ties[rows] * standard, axis=1, keepdims=True) * self.tied
        departures[:, :SIZE] += times(self.roots[rows], standard)
        model = rng.integers(self.members, size=len(rows))
        rare = model < len(self.strays)
        departures[rare] += self.strays[model[rare]] * rng.normal(1, STRAY_SCATTER, (rare.sum(), 1))
        for root, size in zip(self.shapes.values(), self.sizes[rows].T, strict=True):
            departures += size[:, None] * rng.standard_normal((len(rows), root.shape[1])) @ root.T
        return departures


@dataclass(frozen=True, eq=False, kw_only=True)
class ReducedErrors:
    """The covariances of the errors in the devices' own estimates, for the nodes at each depth down to the devices.

    `excess` is that of a stray's further effect. The meter of a new chip has an offset with the mean and the SD
    in `offset`, in amperes, and its gain wanders by `gain_walk` over one e-fold of current.
    """

    nodes: list[Array]
    excess: Array
    offset: Array
    gain_walk: Array

    def variances(self, tree: Tree, below: str) -> Array:
        """For each device, the variances of the errors that it does not share with all others of a level."""
        last = tree.depths[DEVICE]
        depths = range(min(tree.depths[below] + 1, last), last + 1)
        total = np.sum([self.nodes[depth][tree.ancestors(depth, last)] for depth in depths], axis=0)
        return np.diagonal(total, axis1=1, axis2=2).copy()


def model_values(posterior: xr.Dataset, quantity: Quantity, index: int | None = None) -> Array:
    """Draws of the parameter vector, a row each: of a quantity, or of one chip or device."""
    columns = [posterior[name + SUFFIX[quantity]].values for name in NAMES]
    values = np.stack([column if index is None else column[:, :, index] for column in columns], -1)
    return to_vector(values).reshape(-1, *values.shape[2:])


def spread_name(level: str, levels: tuple[str, ...]) -> str:
    """With one device per chip, the single spread is called ``total``."""
    return "total" if level == CHIP and DEVICE not in levels else level


def new_vectors(centre: Array, variation: Mapping[str, Variation], rng: np.random.Generator) -> Array:
    """For each draw of the centre, the parameters of a device that is new at every level."""
    every = np.arange(len(centre))
    return centre[:, :SIZE] + sum(each.draw(every, rng)[:, :SIZE] for each in variation.values())


def posterior_dataset(
    vectors: Mapping[Quantity, Array],
    covariances: Mapping[str, Array],
    *,
    chains: int,
    chips: list[str],
    devices: list[str],
) -> xr.Dataset:
    """Name the draws of each quantity's vectors, and of each level's covariance.

    A parameter whose draws lie in one block of memory is taken over and changed in place.
    """

    def variable(values: Array, *axes: str, unit: str = "") -> xr.Variable:
        shaped = values.reshape(chains, -1, *values.shape[1:])
        return xr.Variable(("chain", "draw", *axes), shaped, {"units": unit} if unit else None)

    variables = {}
    for quantity, values in vectors.items():
        for k, parameter in enumerate(PARAMETERS):
            column = np.ascontiguousarray(values[..., k])
            if parameter.logarithmic:
                np.exp(column, out=column)
            axes = [quantity][: column.ndim - 1]
            variables[parameter.name + SUFFIX[quantity]] = variable(column, *axes, unit=parameter.unit)
    first, second = np.triu_indices(SIZE, 1)
    for level, covariance in covariances.items():
        name, sd = spread_name(level, tuple(covariances)), np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        variables[f"sd_{name}"] = variable(single_precision(sd), "parameter")
        correlation = covariance[:, first, second] / (sd[:, first] * sd[:, second])
        variables[f"correlation_{name}"] = variable(single_precision(correlation), "pair")
    coordinates = {
        "chain": np.arange(chains),
        "draw": np.arange(len(vectors["centre"]) // chains),
        "chip": chips,
        "device": devices,
        "parameter": PARAMETER_AXIS,
        "pair": PAIR_AXIS,
    }
    return xr.Dataset(variables, coordinates)
