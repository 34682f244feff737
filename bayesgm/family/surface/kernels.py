"""The terms of the surface, each as a covariance between two sweeps; and what physics expects of it.

A *site* is a sweep's conditions as coordinates about the reference, with the numbers of its chip, its device and
so on. Sites are rows of a structured array, so that a kernel takes any two arrays that broadcast.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...data.conditions import ROOM, Conditions
from ...laws.parameters import I_NORM, SIZE, V_NORM, V_REF
from ...mixed.tree import CHIP, DEVICE, LOT, SETTING, TAKE, WAFER, Tree
from ...observe.misfit_basis import matern
from ...support.arrays import Array, Index
from ..design import SAME_SIZE, Design

Sites = NDArray[Any]
Kernel = Callable[[Sites, Sites], Any]

# From the widest to the narrowest.
LABELS = (LOT, WAFER, CHIP, DEVICE, SETTING, TAKE)
COORDINATES = ("heat", "body", "log_width", "log_length")
SITE = np.dtype([(name, float) for name in (*COORDINATES, "mismatch", *LABELS)])

# A silicon MOSFET: V_norm goes as T until it levels off in the cold, I_norm as the root of T, and V_GS falls.
_COLDEST, _I_NORM_POWER, _VOLTS_PER_KELVIN = 50.0, 0.5, -0.8e-3
_GAMMA, USUAL_PHI = 0.3, 0.8
# Correlation lengths: in e-folds of W or L, and of the bend in each operating coordinate.
_SIZE_LENGTH, _BEND_LENGTH = 3.0, 0.7
# With one device a size, its mismatch cannot be told from the size's own residual, and counts as that.
SIZE_OR_MISMATCH = "size or mismatch"


@dataclass(frozen=True, kw_only=True)
class SurfaceTerm:
    """One source of variation. With a `level`, each member of that level has an effect of its own.

    Attributes
    ----------
    typical
        The typical size in ln g_m and in V_GS; or the size itself, where it is `fixed`.
    of_conditions
        Whether it is an effect of the conditions, which moving a sweep to the reference takes out.
    """

    name: str
    kernel: Kernel
    typical: tuple[float, float]
    level: str | None = None
    fixed: bool = False
    of_conditions: bool = True

    def __reduce__(self) -> tuple[Any, ...]:
        """A kernel cannot be sent to another process, but its name can."""
        return term_named, (self.name,)

    def __call__(self, a: Sites, b: Sites) -> Array:
        same = (
            a[self.level] == b[self.level] if self.level else np.ones(np.broadcast_shapes(a.shape, b.shape))
        )
        return np.asarray(self.kernel(a, b) * same, float)


def sites_of(design: Design, conditions: Sequence[Conditions]) -> Sites:
    """Sites at these conditions, on no measured chip."""
    reference, sites = design.reference, np.full(len(conditions), -1.0).astype(SITE)
    for site, each in zip(sites, conditions, strict=True):
        site["heat"] = ((each.temperature or ROOM) - (reference.temperature or ROOM)) / ROOM
        site["body"] = _body_root(each) - _body_root(reference)
        site["log_width"] = np.log((each.width or 1) / (reference.width or 1))
        site["log_length"] = np.log((each.length or 1) / (reference.length or 1))
        site["mismatch"] = design.mismatch(each)
    return sites


def cells_of(sites: Sites, *labels: str) -> Index:
    """Number the sites so that those with the same conditions, and the same of these labels, share a number."""
    return np.unique(sites[[*COORDINATES, *labels]], return_inverse=True)[1]


def expected_shift(design: Design, sites: Sites) -> Array:
    """How physics expects the parameters at these sites to differ from the reference's."""
    at_reference = design.reference.temperature or ROOM
    warming = np.log(
        np.hypot(at_reference + ROOM * sites["heat"], _COLDEST) / np.hypot(at_reference, _COLDEST)
    )
    shift = np.zeros((len(sites), SIZE))
    shift[:, V_NORM], shift[:, I_NORM] = warming, _I_NORM_POWER * warming
    shift[:, V_REF] = _VOLTS_PER_KELVIN * ROOM * sites["heat"] + _GAMMA * sites["body"]
    return shift


def _body_root(conditions: Conditions) -> float:
    return float(np.sqrt(max(USUAL_PHI + (conditions.v_sb or 0.0), 0.0)))


def _constant(a: Sites, b: Sites) -> float:
    return 1.0


def _line(name: str) -> Kernel:
    return lambda a, b: a[name] * b[name]


def _reciprocal(name: str) -> Kernel:
    """The edges of a channel matter in inverse proportion to its width or length."""
    return lambda a, b: np.expm1(-a[name]) * np.expm1(-b[name])


def _bend(name: str) -> Kernel:
    """A smooth curve that has neither a value nor a slope at the reference."""
    return lambda a, b: (a[name] * b[name]) ** 2 * matern((a[name] - b[name]) / _BEND_LENGTH)


def _smooth(*names: str) -> Kernel:
    return lambda a, b: matern(np.sqrt(sum((a[name] - b[name]) ** 2 for name in names)) / _SIZE_LENGTH)


def _same_size(a: Sites, b: Sites) -> Any:
    return np.hypot(a["log_width"] - b["log_width"], a["log_length"] - b["log_length"]) < SAME_SIZE


def _product(one: Kernel, other: Kernel) -> Kernel:
    return lambda a, b: one(a, b) * other(a, b)


_BY_SIZE = _smooth("log_width", "log_length")


def _operating_terms(name: str) -> list[SurfaceTerm]:
    """The terms in ``heat`` or in ``body``."""
    line, bend = _line(name), _bend(name)
    return [
        SurfaceTerm(name=f"{name}: line", kernel=line, typical=(0.7, 0.5), fixed=True),
        SurfaceTerm(name=f"{name}: bend", kernel=bend, typical=(0.1, 0.03)),
        SurfaceTerm(name=f"{name} by size: line", kernel=_product(line, _BY_SIZE), typical=(0.04, 0.02)),
        SurfaceTerm(name=f"{name} by size: bend", kernel=_product(bend, _BY_SIZE), typical=(0.04, 0.01)),
        SurfaceTerm(
            name=f"{name} by size: residual", kernel=_product(line, _same_size), typical=(0.01, 0.003)
        ),
        SurfaceTerm(name=f"{name} by chip", kernel=line, level=CHIP, typical=(0.003, 0.002)),
        SurfaceTerm(name=f"{name} by device", kernel=line, level=DEVICE, typical=(0.002, 0.001)),
    ]


_LIST = [
    SurfaceTerm(name="mean", kernel=_constant, typical=(3.0, 5.0), fixed=True, of_conditions=False),
    *(
        SurfaceTerm(name=level, kernel=_constant, level=level, typical=(0.015, 0.02), of_conditions=False)
        for level in (LOT, WAFER, CHIP)
    ),
    SurfaceTerm(
        name=DEVICE, kernel=_line("mismatch"), level=DEVICE, typical=(0.005, 0.003), of_conditions=False
    ),
    *(
        SurfaceTerm(name=level, kernel=_constant, level=level, typical=(3e-4, 1e-4), of_conditions=False)
        for level in (SETTING, TAKE)
    ),
    SurfaceTerm(name="size: line in W", kernel=_line("log_width"), typical=(0.02, 0.01)),
    SurfaceTerm(name="size: line in L", kernel=_line("log_length"), typical=(0.03, 0.02)),
    SurfaceTerm(name="size: 1/W", kernel=_reciprocal("log_width"), typical=(0.01, 0.005)),
    SurfaceTerm(name="size: 1/L", kernel=_reciprocal("log_length"), typical=(0.01, 0.005)),
    SurfaceTerm(name="size: curve in W", kernel=_smooth("log_width"), typical=(0.02, 0.01)),
    SurfaceTerm(name="size: curve in L", kernel=_smooth("log_length"), typical=(0.04, 0.02)),
    SurfaceTerm(name="size: surface", kernel=_BY_SIZE, typical=(0.02, 0.01)),
    SurfaceTerm(name="size: residual", kernel=_same_size, typical=(0.01, 0.003)),
    SurfaceTerm(
        name=SIZE_OR_MISMATCH, kernel=_product(_same_size, _line("mismatch")), typical=(0.005, 0.003)
    ),
    SurfaceTerm(name="size by chip", kernel=_same_size, level=CHIP, typical=(0.002, 5e-4)),
    SurfaceTerm(name="heat by body", kernel=_product(_line("heat"), _line("body")), typical=(0.05, 0.03)),
    *_operating_terms("heat"),
    *_operating_terms("body"),
]
# Saved fits name their terms, so a released term must keep its name and its kernel.
TERMS = {term.name: term for term in _LIST}


def term_named(name: str) -> SurfaceTerm:
    return TERMS[name]


def terms_for(design: Design, tree: Tree, sites: Sites) -> list[SurfaceTerm]:
    """The terms that this design needs. Of two that it cannot tell apart at all, the wider one stands for both."""
    sizes = len(np.unique(sites[["log_width", "log_length"]]))
    chips, devices = tree.count(CHIP), tree.count(DEVICE)
    names = ["mean", *(level for level in (LOT, WAFER) if level in tree.depths)]
    names += [CHIP] * (chips > 1) + [DEVICE] * (devices > max(chips, sizes))
    names += [SETTING] * (tree.count(SETTING) > devices) + [TAKE] * (tree.count(TAKE) > tree.count(SETTING))
    if design.sizes_vary:
        names += [name for name in TERMS if name.startswith("size: ")]
        names += [SIZE_OR_MISMATCH] * (devices <= sizes)
        names += ["size by chip"] * (
            len(np.unique(sites[[CHIP, "log_width", "log_length"]])) > max(chips, sizes)
        )
    operating = [
        name for name, condition in (("heat", "temperature"), ("body", "v_sb")) if condition in design.levels
    ]
    for name in operating:
        names += [f"{name}: line", f"{name}: bend"]
        names += [f"{name} by size: {part}" for part in ("line", "bend", "residual")] * design.sizes_vary
        names += [f"{name} by chip"] * (chips > 1) + [f"{name} by device"] * (devices > max(chips, sizes))
    names += ["heat by body"] * (len(operating) > 1)
    return [TERMS[name] for name in names]
