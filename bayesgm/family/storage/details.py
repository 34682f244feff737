"""A fit's `PosteriorDetails` as netCDF groups, and their migration from format 1."""

from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from ...fit.mle.misfit_basis import MisfitBasis
from ...models.parameters import SIZE
from ..posterior import PosteriorDetails, ReducedErrors, Variation
from ..tree import CHIP, DEVICE

_DETAILS = {
    "misfit": ("sample", "coefficient"),
    "chip_misfit": ("sample", "chip", "coefficient"),
    "estimate": ("device", "row"),
    "variance": ("device", "row"),
}
_ERRORS = {
    "device": ("of_device", "row", "column"),
    "chip": ("of_chip", "row", "column"),
    "family": ("row", "column"),
    "excess": ("of_device", "row", "column"),
    "offset": ("moment",),
    "gain_walk": (),
}
_VARIATION = {
    "roots": ("sample", "row", "column"),
    "sizes": ("sample", "term"),
    "tied": ("entry",),
    "ties": ("sample", "column"),
    "strays": ("stray", "entry"),
}


def details_groups(details: PosteriorDetails) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    """The arrays by group, and the facts that go with them."""
    groups = {"details": _dataset(details, _DETAILS)}
    if details.errors:
        groups["errors"] = _dataset(details.errors, _ERRORS)
    levels = {}
    for level, variation in details.variation.items():
        shapes = np.hstack([np.empty((variation.strays.shape[1], 0)), *variation.shapes.values()])
        groups[f"variation_{level}"] = _dataset(variation, _VARIATION).assign(
            shapes=(("entry", "mode"), shapes)
        )
        widths = {name: root.shape[1] for name, root in variation.shapes.items()}
        levels[level] = {"members": variation.members, "modes": widths}
    basis = details.basis
    return groups, {
        "basis": {"i_norm": basis.i_norm, "m": basis.m, "weights": basis.weights.tolist()},
        "levels": levels,
    }


def read_details(groups: dict[str, xr.Dataset], facts: dict[str, Any], version: int) -> PosteriorDetails:
    stored = facts["basis"]
    basis = MisfitBasis(
        window=tuple(facts["window"]),
        i_norm=stored["i_norm"],
        m=stored["m"],
        weights=np.array(stored["weights"]),
    )
    errors = None
    if "errors" in groups:
        errors = ReducedErrors(
            **{field.name: groups["errors"][field.name].values for field in fields(ReducedErrors)}
        )
    if version == 1:
        variation = _variation_of_format_1(groups["details"])
    else:
        variation = {
            name: _variation(groups[f"variation_{name}"], **level) for name, level in facts["levels"].items()
        }
    arrays = {name: groups["details"][name].values for name in _DETAILS}
    return PosteriorDetails(basis=basis, variation=variation, errors=errors, **arrays)


def _dataset(record: object, axes: dict[str, Any]) -> xr.Dataset:
    return xr.Dataset({name: (own, getattr(record, name)) for name, own in axes.items()})


def _variation(group: xr.Dataset, members: int, modes: dict[str, int]) -> Variation:
    roots = np.split(group["shapes"].values, np.cumsum(list(modes.values()), dtype=int), axis=1)
    arrays = {name: group[name].values for name in _VARIATION}
    return Variation(shapes=dict(zip(modes, roots, strict=False)), members=members, **arrays)


def _variation_of_format_1(group: xr.Dataset) -> dict[str, Variation]:
    """Format 1 has one misfit of known size at each level, and strays that differ in their parameters alone."""
    roots, departure, size = group["roots"].values, group["departure"].values, group["misfit"].shape[1]
    strays = np.pad(departure[departure.any(axis=1)], ((0, 0), (0, size)))
    return {
        level: Variation(
            roots=roots[:, k],
            shapes={"misfit": np.eye(SIZE + size)[:, SIZE:]},
            sizes=np.full((len(roots), 1), group["misfit_sizes"].values[1 + k]),
            tied=np.zeros(SIZE + size),
            ties=np.zeros((len(roots), SIZE)),
            strays=strays if level == DEVICE else strays[:0],
            members=len(departure) if level == DEVICE else 1,
        )
        for k, level in enumerate((CHIP, DEVICE))
    }
