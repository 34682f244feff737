"""The posterior's draws, laid out with names for ArviZ, and the facts that predictions and plots need."""

from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np
import xarray as xr

from ..arrays import Array
from ..fit.mle.misfit_basis import MisfitBasis
from ..linalg import outer
from ..models.parameters import NAMES, PARAMETERS, SIZE, UNITS, to_vector
from .sampler.effects import EffectDraws

Level = Literal["centre", "new", "chip", "device"]

_SUFFIX = {"centre": "_centre", "new": "_new", "chip": "_chip", "device": ""}
_SPREAD_AXIS = [parameter.vector_name for parameter in PARAMETERS]


@dataclass(frozen=True, eq=False, kw_only=True)
class PosteriorDetails:
    """What the model knows beyond the draws that users look at.

    Draws have a row each: the Cholesky `roots` of the chip and device spreads, and the coefficients of the
    family's and the chips' misfits. The devices' rows are in the order of the posterior's ``device`` axis:
    each one's own `estimate` before shrinkage, its error `variance`, and its `departure` if it is unusual.
    """

    basis: MisfitBasis
    misfit_sizes: Array
    roots: Array
    misfit: Array
    chip_misfit: Array
    estimate: Array
    variance: Array
    departure: Array


def model_values(posterior: xr.Dataset, level: Level, index: int | None = None) -> Array:
    """Draws of (ln V_norm, ln I_norm, m, V_ref), a row each, at one level or for one of its members."""
    columns = [posterior[name + _SUFFIX[level]].values for name in NAMES]
    values = np.stack([column if index is None else column[:, :, index] for column in columns], -1).astype(
        float
    )
    return to_vector(values).reshape(-1, *values.shape[2:])


def posterior_dataset(
    effects: EffectDraws, new: Array, roots: Array, chains: int, chips: list[str], devices: list[str]
) -> xr.Dataset:
    """Name the draws. With one device a chip, the single spread is called ``total``."""

    def variable(values: Array, *axes: str, unit: str = "") -> xr.Variable:
        shaped = values.reshape(chains, -1, *values.shape[1:])
        return xr.Variable(("chain", "draw", *axes), shaped, {"units": unit} if unit else None)

    variables = {}
    levels = {"centre": effects.centre, "new": new, "chip": effects.chip, "device": effects.device}
    for level, values in levels.items():
        for k, name in enumerate(NAMES):
            column = np.exp(values[..., k]) if PARAMETERS[k].logarithmic else values[..., k].copy()
            variables[name + _SUFFIX[level]] = variable(column, *[level][: column.ndim - 1], unit=UNITS[name])
    first, second = np.triu_indices(SIZE, 1)
    for k, level in enumerate(["total"] if len(devices) == len(chips) else ["chip", "device"]):
        covariance = outer(roots[:, k])
        sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        variables[f"sd_{level}"] = variable(sd, "parameter")
        correlation = covariance[:, first, second] / (sd[:, first] * sd[:, second])
        variables[f"correlation_{level}"] = variable(correlation, "pair")
    coordinates = {
        "chain": np.arange(chains),
        "draw": np.arange(len(new) // chains),
        "chip": chips,
        "device": devices,
        "parameter": _SPREAD_AXIS,
        "pair": [f"{a}:{b}" for a, b in combinations(_SPREAD_AXIS, 2)],
    }
    return xr.Dataset(variables, coordinates)
