"""A fit's surface as a netCDF group. The regressions are solved again from their data and scales."""

import math
from typing import Any

import numpy as np

from ...laws.law import Law
from ...observe.misfit_basis import MisfitBasis
from ...support.arrays import Array
from ...support.labelled import Group, Variable, group_of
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
_RENAMED = {"sizes": "scales", "strays": "outliers"}


def surface_group(surface: Surface) -> tuple[Group, dict[str, Any]]:
    group = group_of(surface, _ARRAYS) | {
        name: Variable(("site",), surface.sites[name].copy()) for name in _FIELDS
    }
    group["weights"] = Variable(("feature", "coefficient"), surface.values.basis.weights)
    return group, {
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


def renamed(group: Group) -> Group:
    """With the names of format 3."""
    return {_RENAMED.get(name, name): variable for name, variable in group.items()}


def read_surface(law: Law, group: Group, facts: dict[str, Any]) -> Surface:
    basis, group = read_basis(law, facts, group["weights"].values), renamed(group)
    sites = np.empty(len(group["residuals"].values), SITE)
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
