"""A fit's `PosteriorDetails` as netCDF groups, and their migration from formats 1 and 2."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...laws.catalogue import law_named
from ...laws.modified_acm import MODIFIED_ACM
from ...support.arrays import Array
from ...support.labelled import Group, Variable, group_of
from ..details import PosteriorDetails
from ..levels import CHIP, DEVICE
from ..variation import ReducedErrors, Variation
from .charge import charge_facts, read_charge
from .drain import drain_group, read_drain
from .surface import read_basis, read_surface, renamed, surface_group

_DETAILS = {
    "misfit": ("sample", "coefficient"),
    "chip_misfit": ("chip_sample", "chip", "coefficient"),
    "estimate": ("device", "row"),
    "variance": ("device", "row"),
}
_ERRORS = {"excess": ("of_device", "row", "column"), "offset": ("moment",), "gain_walk": ()}
_CHARGE = {"mean": ("effect",), "root": ("effect", "mode")}
_VARIATION = {
    "roots": ("sample", "row", "column"),
    "scales": ("sample", "term"),
    "tied": ("entry",),
    "ties": ("sample", "column"),
    "outliers": ("outlier", "entry"),
}


def details_groups(details: PosteriorDetails) -> tuple[dict[str, Group], dict[str, Any]]:
    """The arrays by group, and the facts that go with them."""
    groups = {"details": _narrow_group(details, _DETAILS)}
    facts: dict[str, Any] = {}
    if details.errors:
        nodes = Variable(("node", "row", "column"), np.concatenate(details.errors.nodes))
        groups["errors"] = _narrow_group(details.errors, _ERRORS) | {"nodes": nodes}
        facts["nodes"] = [len(errors) for errors in details.errors.nodes]
    if details.positions:
        groups["positions"] = {
            "effect": Variable(("position", "sample", "row"), np.array([*details.positions.values()]))
        }
        facts["positions"] = list(details.positions)
    if details.surface:
        group, facts["surface"] = surface_group(details.surface)
        groups["surface"] = group | group_of(details, {"anchor": ("sample", "entry")})
    if details.drain:
        groups["drain"], facts["drain"] = drain_group(details.drain)
    if details.charge:
        groups["charge"], facts["charge"] = (
            _narrow_group(details.charge, _CHARGE),
            charge_facts(details.charge),
        )
    levels = {}
    for level, variation in details.variation.items():
        shapes = np.hstack([np.empty((variation.outliers.shape[1], 0)), *variation.patterns.values()])
        groups[f"variation_{level}"] = _narrow_group(variation, _VARIATION) | {
            "shapes": Variable(("entry", "mode"), shapes)
        }
        widths = {name: root.shape[1] for name, root in variation.patterns.items()}
        levels[level] = {"members": variation.members, "modes": widths}
    return groups, facts | {
        "law": details.basis.law.name,
        "basis": {"about": details.basis.about.tolist(), "weights": details.basis.weights.tolist()},
        "levels": levels,
        "flicker": details.flicker,
    }


def read_details(groups: dict[str, Group], facts: dict[str, Any], version: int) -> PosteriorDetails:
    # Formats 1 and 2 knew one law.
    law = law_named(facts.get("law", MODIFIED_ACM.name))
    basis = read_basis(law, facts["basis"] | {"window": facts["window"]}, np.array(facts["basis"]["weights"]))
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
        surface=read_surface(law, groups["surface"], facts["surface"]) if "surface" in facts else None,
        anchor=groups["surface"]["anchor"].values if "surface" in facts else None,
        drain=read_drain(groups["drain"], facts["drain"]) if "drain" in facts else None,
        charge=read_charge(_widened(groups["charge"], _CHARGE), facts["charge"])
        if "charge" in facts
        else None,
        flicker=facts.get("flicker"),
        **arrays,
    )


def _narrow_group(record: object, axes: dict[str, Any]) -> Group:
    return {name: own._replace(values=_narrowed(own.values)) for name, own in group_of(record, axes).items()}


def _narrowed(values: Array) -> np.ndarray:
    """In single precision, where that loses nothing."""
    with np.errstate(over="ignore"):
        single = np.asarray(values, np.float32)
    return single if np.array_equal(single, values) else values


def _widened(group: Group, names: Iterable[str]) -> dict[str, Any]:
    return {name: group[name].values.astype(np.float32 if name == "chip_misfit" else float) for name in names}


def _variation(group: Group, members: int, modes: dict[str, int]) -> Variation:
    roots = np.split(group["shapes"].values, np.cumsum(list(modes.values()), dtype=int), axis=1)
    arrays = _widened(renamed(group), _VARIATION)
    return Variation(patterns=dict(zip(modes, roots, strict=False)), members=members, **arrays)


def _variation_of_format_1(group: Group) -> dict[str, Variation]:
    """Format 1 has one misfit of known size at each level, and outliers that differ in their parameters alone."""
    roots, departure, size = group["roots"].values, group["departure"].values, group["misfit"].values.shape[1]
    outliers = np.pad(departure[departure.any(axis=1)], ((0, 0), (0, size)))
    return {
        level: Variation(
            roots=roots[:, k],
            patterns={"misfit": np.eye(MODIFIED_ACM.size + size)[:, MODIFIED_ACM.size :]},
            scales=np.full((len(roots), 1), group["misfit_sizes"].values[1 + k]),
            tied=np.zeros(MODIFIED_ACM.size + size),
            ties=np.zeros((len(roots), MODIFIED_ACM.size)),
            outliers=outliers if level == DEVICE else outliers[:0],
            members=len(departure) if level == DEVICE else 1,
        )
        for k, level in enumerate((CHIP, DEVICE))
    }
