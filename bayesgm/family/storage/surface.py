"""A fit's surface as a netCDF group. The regressions are solved again from their data and scales."""

import math
from typing import Any

import numpy as np
import xarray as xr

from ...laws.law import Law
from ...observe.misfit_basis import MisfitBasis
from ...support.arrays import Array
from ..design import Design
from ..surface.curve_values import CurveValues
from ..surface.kernels import SITE, TERMS
from ..surface.surface import Surface

_ARRAYS = {
    "typical": ("entry",),
    "residuals": ("site", "value"),
    "errors": ("site", "value", "other_value"),
    "shrinkage": ("cell", "value", "other_value"),
    "scales": ("term", "value"),
}
_FIELDS = SITE.names or ()


def surface_group(surface: Surface) -> tuple[xr.Dataset, dict[str, Any]]:
    arrays = {name: (axes, getattr(surface, name)) for name, axes in _ARRAYS.items()}
    arrays |= {name: (("site",), surface.sites[name].copy()) for name in _FIELDS}
    arrays["weights"] = ("feature", "coefficient"), surface.values.basis.weights
    return xr.Dataset(arrays), {
        "design": surface.design.to_dict(),
        "threshold_slope": surface.threshold_slope,
        "terms": [term.name for term in surface.terms],
        "window": surface.values.basis.window,
        "about": surface.values.basis.about.tolist(),
    }


def read_basis(law: Law, facts: dict[str, Any], weights: Array) -> MisfitBasis:
    """Formats 1 and 2 hold only the two parameters that the sensitivities depend on."""
    about = facts.get("about") or [0.0, math.log(facts["i_norm"]), facts["m"], 0.0]
    return MisfitBasis(law=law, window=tuple(facts["window"]), about=np.array(about), weights=weights)


def renamed(group: xr.Dataset) -> xr.Dataset:
    """With the names of format 3."""
    return group.rename(
        {old: new for old, new in (("sizes", "scales"), ("strays", "outliers")) if old in group}
    )


def read_surface(law: Law, group: xr.Dataset, facts: dict[str, Any]) -> Surface:
    basis, group = read_basis(law, facts, group["weights"].values), renamed(group)
    sites = np.empty(group.sizes["site"], SITE)
    for name in _FIELDS:
        sites[name] = group[name].values
    return Surface(
        design=Design.from_dict(facts["design"]),
        values=CurveValues(basis),
        sites=sites,
        threshold_slope=facts.get("threshold_slope", -0.8e-3),  # as format 2 has it
        terms=[TERMS[name] for name in facts["terms"]],
        **{name: group[name].values for name in _ARRAYS},
    )
