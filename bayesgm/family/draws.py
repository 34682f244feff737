"""The posterior's draws, laid out with names for ArviZ."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Literal

import numpy as np

from ..laws.law import Parameter
from ..laws.reported import Reported
from ..support.arrays import Array, single_precision
from ..support.labelled import Group, Variable, coordinates
from .levels import CHIP, DEVICE

Quantity = Literal["centre", "new", "chip", "device"]

# Rounding so finely adds a part in 3,000 to the variance, or 2 % across two parameters whose correlation is 0.99.
_STEPS_AN_SD = 16

SUFFIX = {"centre": "_centre", "new": "_new", "chip": "_chip", "device": ""}


def axes_of(parameters: Sequence[Parameter]) -> dict[str, list[str]]:
    """The coordinates along which SDs and correlations lie."""
    names = [parameter.vector_name for parameter in parameters]
    return {"parameter": names, "pair": [f"{a}:{b}" for a, b in combinations(names, 2)]}


def vectors_in(draws: Group, reported: Reported, quantity: Quantity, index: int | None = None) -> Array:
    """Draws of the parameter vector, a row each: of a quantity, or of one chip or device."""
    columns = [draws[name + SUFFIX[quantity]].values for name in reported.names]
    values = np.stack([column if index is None else column[:, :, index] for column in columns], -1)
    return reported.vectors(values).reshape(-1, *values.shape[2:])


def coarsened(draws: np.ndarray) -> np.ndarray:
    """Draws by row, of members by column, without the meaningless digits that would not compress.

    The step is a power of two, and is also small beside the doubt about the difference between neighbours.
    """
    doubt = draws.std(axis=0, dtype=float)
    if draws.shape[1] > 1:
        between = np.diff(draws, axis=1).std(axis=0, dtype=float)
        doubt = np.minimum(
            doubt, np.minimum(np.concatenate([between[:1], between]), np.concatenate([between, between[-1:]]))
        )
    step = 2.0 ** np.floor(np.log2(np.maximum(doubt, np.finfo(np.float32).tiny) / _STEPS_AN_SD))
    return np.asarray(np.round(draws / step) * step, draws.dtype)


def with_members_coarsened(draws: Group) -> Group:
    """With those of each chip and each device `coarsened`."""
    return draws | {
        name: Variable(axes, coarsened(values.reshape(-1, values.shape[-1])).reshape(values.shape), unit)
        for name, (axes, values, unit) in draws.items()
        if axes[2:] in ((CHIP,), (DEVICE,))
    }


def spread_name(level: str, levels: tuple[str, ...]) -> str:
    """With one device per chip, the single spread is called ``total``."""
    return "total" if level == CHIP and DEVICE not in levels else level


def named_draws(
    reported: Reported,
    vectors: Mapping[Quantity, Array],
    covariances: Mapping[str, Array],
    *,
    chains: int,
    chips: list[str],
    devices: list[str],
) -> Group:
    """Name the draws of each quantity's vectors, and of each level's covariance, as `reported`.

    A parameter whose draws lie in one block of memory is taken over and changed in place.
    """

    def variable(values: Array, *axes: str, unit: str = "") -> Variable:
        shaped = values.reshape(chains, -1, *values.shape[1:])
        return Variable(("chain", "draw", *axes), shaped, unit)

    variables, typical = {}, np.median(vectors["centre"][:, : reported.law.size], axis=0)
    for quantity, own in vectors.items():
        values = reported.values(own)
        for k, parameter in enumerate(reported.parameters):
            column = np.ascontiguousarray(values[..., k])
            if parameter.logarithmic:
                np.exp(column, out=column)
            axes = [quantity][: column.ndim - 1]
            variables[parameter.name + SUFFIX[quantity]] = variable(column, *axes, unit=parameter.unit)
    first, second = np.triu_indices(reported.law.size, 1)
    for level, of_vectors in covariances.items():
        covariance = reported.covariance(of_vectors, typical)
        name, sd = spread_name(level, tuple(covariances)), np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        variables[f"sd_{name}"] = variable(single_precision(sd), "parameter")
        correlation = covariance[:, first, second] / (sd[:, first] * sd[:, second])
        variables[f"correlation_{name}"] = variable(single_precision(correlation), "pair")
    return variables | coordinates(
        chain=np.arange(chains),
        draw=np.arange(len(vectors["centre"]) // chains),
        chip=chips,
        device=devices,
        **axes_of(reported.parameters),
    )
