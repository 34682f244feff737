"""The terms of the surface, each as a covariance between two sweeps.

A *site* is a sweep's conditions as coordinates about the reference, with the numbers of its chip, its device and
so on. Sites are rows of a structured array, so that a kernel takes any two arrays that broadcast.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from ...data.conditions import COVARIATES, GEOMETRY, OPERATING, Conditions, Covariate
from ...mixed.gaussian_process import Covariance, KernelTerm, Sites, matern
from ...mixed.tree import Tree
from ...support.arrays import Array
from ..design import Design
from ..levels import CHIP, DEVICE, LOT, SETTING, TAKE, WAFER

# From the widest to the narrowest.
LABELS = (LOT, WAFER, CHIP, DEVICE, SETTING, TAKE)
AXES = tuple(covariate.axis for covariate in COVARIATES.values())
SITE = np.dtype([(name, float) for name in (*AXES, "mismatch", *LABELS)])
_GEOMETRY_AXES = [COVARIATES[name].axis for name in GEOMETRY]
# Correlation lengths: in e-folds of W or L, and of the bend in each operating coordinate.
_GEOMETRY_LENGTH, _BEND_LENGTH = 3.0, 0.7
# With one device of each geometry, its mismatch cannot be told from the geometry's residual, and counts as that.
SIZE_OR_MISMATCH = "size or mismatch"
# What a design may have, beside a covariate that varies and a level with several members.
_GEOMETRIES, _LONE_DEVICES, _GEOMETRIES_ON_CHIPS = "geometry", "lone devices", "geometries on chips"


@dataclass(frozen=True, kw_only=True)
class SurfaceTerm(KernelTerm):
    """One source of variation.

    Attributes
    ----------
    typical
        The typical scale in ln g_m and in V_GS; or the scale itself, where it is `fixed`.
    needs
        What a design must have to show it, beside several members of its `level`.
    """

    typical: tuple[float, float]
    needs: tuple[str, ...] = ()
    fixed: bool = False

    @property
    def of_conditions(self) -> bool:
        """Whether it is an effect of the conditions, which moving a sweep to the reference takes out."""
        return bool(self.needs)

    def __reduce__(self) -> tuple[Any, ...]:
        """A kernel cannot be sent to another process, but its name can."""
        return term_named, (self.name,)


def sites_of(design: Design, conditions: Sequence[Conditions]) -> Sites:
    """Sites at these conditions, on no measured chip."""
    sites = np.full(len(conditions), -1.0).astype(SITE)
    for covariate in COVARIATES.values():
        sites[covariate.axis] = [covariate.offset(each, design.reference) for each in conditions]
    sites["mismatch"] = [design.mismatch(each) for each in conditions]
    return sites


def _constant(a: Sites, b: Sites) -> float:
    return 1.0


def _line(axis: str) -> Covariance:
    return lambda a, b: a[axis] * b[axis]


def _reciprocal(axis: str) -> Covariance:
    """The edges of a channel matter in inverse proportion to its width or length."""
    return lambda a, b: np.expm1(-a[axis]) * np.expm1(-b[axis])


def _bend(axis: str) -> Covariance:
    """A smooth curve that has neither a value nor a slope at the reference."""
    return lambda a, b: (a[axis] * b[axis]) ** 2 * matern((a[axis] - b[axis]) / _BEND_LENGTH)


def _distance(a: Sites, b: Sites, axes: Sequence[str]) -> Array:
    return np.sqrt(sum((a[axis] - b[axis]) ** 2 for axis in axes))


def _smooth(*axes: str) -> Covariance:
    return lambda a, b: matern(_distance(a, b, axes) / _GEOMETRY_LENGTH)


def _same_geometry(a: Sites, b: Sites) -> Any:
    return _distance(a, b, _GEOMETRY_AXES) < COVARIATES[GEOMETRY[0]].level_width(1.0)


def _product(one: Covariance, other: Covariance) -> Covariance:
    return lambda a, b: one(a, b) * other(a, b)


def _term(
    name: str, kernel: Covariance, typical: tuple[float, float], *needs: str, **rest: Any
) -> SurfaceTerm:
    return SurfaceTerm(name=name, kernel=kernel, typical=typical, needs=needs, **rest)


def _terms_of(covariate: Covariate) -> list[SurfaceTerm]:
    name, axis, label = covariate.name, covariate.axis, covariate.label
    line, bend, by_geometry = _line(axis), _bend(axis), _smooth(*_GEOMETRY_AXES)
    if covariate.geometric:
        of_line, of_curve = ((0.02, 0.01),) * 2 if label == "W" else ((0.03, 0.02), (0.04, 0.02))
        return [
            _term(f"size: line in {label}", line, of_line, _GEOMETRIES),
            _term(f"size: 1/{label}", _reciprocal(axis), (0.01, 0.005), _GEOMETRIES),
            _term(f"size: curve in {label}", _smooth(axis), of_curve, _GEOMETRIES),
        ]
    return [
        _term(f"{axis}: line", line, (0.7, 0.5), name, fixed=True),
        _term(f"{axis}: bend", bend, (0.1, 0.03), name),
        _term(f"{axis} by size: line", _product(line, by_geometry), (0.04, 0.02), name, _GEOMETRIES),
        _term(f"{axis} by size: bend", _product(bend, by_geometry), (0.04, 0.01), name, _GEOMETRIES),
        _term(f"{axis} by size: residual", _product(line, _same_geometry), (0.01, 0.003), name, _GEOMETRIES),
        _term(f"{axis} by chip", line, (0.003, 0.002), name, level=CHIP),
        _term(f"{axis} by device", line, (0.002, 0.001), name, level=DEVICE),
    ]


def _interaction(one: Covariate, other: Covariate) -> SurfaceTerm:
    kernel = _product(_line(one.axis), _line(other.axis))
    return _term(f"{one.axis} by {other.axis}", kernel, (0.05, 0.03), one.name, other.name)


# Saved fits name their terms, so a released term must keep its name and its kernel.
TERMS = {
    term.name: term
    for term in (
        _term("mean", _constant, (3.0, 5.0), fixed=True),
        *(_term(level, _constant, (0.015, 0.02), level=level) for level in (LOT, WAFER, CHIP)),
        _term(DEVICE, _line("mismatch"), (0.005, 0.003), level=DEVICE),
        *(_term(level, _constant, (3e-4, 1e-4), level=level) for level in (SETTING, TAKE)),
        _term("size: surface", _smooth(*_GEOMETRY_AXES), (0.02, 0.01), _GEOMETRIES),
        _term("size: residual", _same_geometry, (0.01, 0.003), _GEOMETRIES),
        _term(
            SIZE_OR_MISMATCH,
            _product(_same_geometry, _line("mismatch")),
            (0.005, 0.003),
            _LONE_DEVICES,
            _GEOMETRIES,
        ),
        _term("size by chip", _same_geometry, (0.002, 5e-4), _GEOMETRIES_ON_CHIPS, level=CHIP),
        *(term for covariate in COVARIATES.values() for term in _terms_of(covariate)),
        *(_interaction(COVARIATES[one], COVARIATES[other]) for one, other in combinations(OPERATING, 2)),
    )
}


def term_named(name: str) -> SurfaceTerm:
    return TERMS[name]


def terms_for(design: Design, tree: Tree, sites: Sites) -> list[SurfaceTerm]:
    """The terms that this design shows. Of two that it cannot tell apart at all, the wider one stands for both."""
    geometries, chips, devices = len(np.unique(sites[_GEOMETRY_AXES])), tree.count(CHIP), tree.count(DEVICE)
    shown = {
        **dict.fromkeys([None, *design.levels, *tree.depths.keys() & {LOT, WAFER}], True),
        CHIP: chips > 1,
        DEVICE: devices > max(chips, geometries),
        SETTING: tree.count(SETTING) > devices,
        TAKE: tree.count(TAKE) > tree.count(SETTING),
        _GEOMETRIES: design.geometry_varies,
        _LONE_DEVICES: devices <= geometries,
        _GEOMETRIES_ON_CHIPS: len(np.unique(sites[[CHIP, *_GEOMETRY_AXES]])) > max(chips, geometries),
    }
    return [term for term in TERMS.values() if all(map(shown.get, (term.level, *term.needs)))]
