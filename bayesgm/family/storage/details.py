"""A fit's `PosteriorDetails` as netCDF groups, and their migration from format 1."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from ...laws.parameters import SIZE
from ...mixed.tree import CHIP, DEVICE
from ...observe.misfit_basis import MisfitBasis
from ...support.arrays import Array
from ..details import PosteriorDetails
from ..posterior import ReducedErrors, Variation
from .surface import read_surface, surface_group

_DETAILS = {
    "misfit": ("sample", "coefficient"),
    "chip_misfit": ("chip_sample", "chip", "coefficient"),
    "estimate": ("device", "row"),
    "variance": ("device", "row"),
}
_ERRORS = {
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
    facts: dict[str, Any] = {}
    if details.errors:
        nodes = (("node", "row", "column"), np.concatenate(details.errors.nodes))
        groups["errors"] = _dataset(details.errors, _ERRORS).assign(nodes=nodes)
        facts["nodes"] = [len(errors) for errors in details.errors.nodes]
    if details.positions:
        groups["positions"] = xr.Dataset(
            {"effect": (("position", "sample", "row"), [*details.positions.values()])}
        )
        facts["positions"] = list(details.positions)
    if details.surface:
        group, facts["surface"] = surface_group(details.surface)
        groups["surface"] = group.assign(anchor=(("sample", "entry"), details.anchor))
    levels = {}
    for level, variation in details.variation.items():
        shapes = np.hstack([np.empty((variation.strays.shape[1], 0)), *variation.shapes.values()])
        groups[f"variation_{level}"] = _dataset(variation, _VARIATION).assign(
            shapes=(("entry", "mode"), shapes)
        )
        widths = {name: root.shape[1] for name, root in variation.shapes.items()}
        levels[level] = {"members": variation.members, "modes": widths}
    basis = details.basis
    return groups, facts | {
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
        nodes = np.split(groups["errors"]["nodes"].values, np.cumsum(facts["nodes"])[:-1])
        errors = ReducedErrors(nodes=nodes, **_widened(groups["errors"], _ERRORS))
    if version == 1:
        variation = _variation_of_format_1(groups["details"])
    else:
        variation = {
            name: _variation(groups[f"variation_{name}"], **level) for name, level in facts["levels"].items()
        }
    arrays = _widened(groups["details"], _DETAILS)
    effects = groups["positions"]["effect"].values if "positions" in facts else ()
    return PosteriorDetails(
        basis=basis,
        variation=variation,
        errors=errors,
        positions=dict(zip(facts.get("positions", ()), effects, strict=True)),
        surface=read_surface(groups["surface"], facts["surface"]) if "surface" in facts else None,
        anchor=groups["surface"]["anchor"].values if "surface" in facts else None,
        **arrays,
    )


def _dataset(record: object, axes: dict[str, Any]) -> xr.Dataset:
    return xr.Dataset({name: (own, _narrowed(getattr(record, name))) for name, own in axes.items()})


def _narrowed(values: Array) -> np.ndarray:
    """In single precision, where that loses nothing."""
    with np.errstate(over="ignore"):
        single = np.asarray(values, np.float32)
    return single if np.array_equal(single, values) else values


def _widened(group: xr.Dataset, names: Iterable[str]) -> dict[str, Any]:
    return {name: group[name].values.astype(np.float32 if name == "chip_misfit" else float) for name in names}


def _variation(group: xr.Dataset, members: int, modes: dict[str, int]) -> Variation:
    roots = np.split(group["shapes"].values, np.cumsum(list(modes.values()), dtype=int), axis=1)
    arrays = _widened(group, _VARIATION)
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
