"""A fit's surface as a netCDF group. It holds the regressions' data and sizes, from which they are solved again."""

from typing import Any

import numpy as np
import xarray as xr

from ...observe.misfit_basis import MisfitBasis
from ..design import Design
from ..surface.curve_values import CurveValues
from ..surface.kernels import SITE, TERMS
from ..surface.surface import Surface

_ARRAYS = {
    "typical": ("entry",),
    "residuals": ("site", "value"),
    "errors": ("site", "value", "other_value"),
    "shrinkage": ("cell", "value", "other_value"),
    "sizes": ("term", "value"),
}
_FIELDS = SITE.names or ()


def surface_group(surface: Surface) -> tuple[xr.Dataset, dict[str, Any]]:
    arrays = {name: (axes, getattr(surface, name)) for name, axes in _ARRAYS.items()}
    arrays |= {name: (("site",), surface.sites[name].copy()) for name in _FIELDS}
    arrays["weights"] = ("feature", "coefficient"), surface.values.basis.weights
    return xr.Dataset(arrays), {
        "design": surface.design.to_dict(),
        "terms": [term.name for term in surface.terms],
        "window": surface.values.basis.window,
        "i_norm": surface.values.basis.i_norm,
        "m": surface.values.basis.m,
    }


def read_surface(group: xr.Dataset, facts: dict[str, Any]) -> Surface:
    basis = MisfitBasis(
        window=tuple(facts["window"]), i_norm=facts["i_norm"], m=facts["m"], weights=group["weights"].values
    )
    sites = np.empty(group.sizes["site"], SITE)
    for name in _FIELDS:
        sites[name] = group[name].values
    return Surface(
        design=Design.from_dict(facts["design"]),
        values=CurveValues(basis),
        sites=sites,
        terms=[TERMS[name] for name in facts["terms"]],
        **{name: group[name].values for name in _ARRAYS},
    )
