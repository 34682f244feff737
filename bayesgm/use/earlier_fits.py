"""From what a user gives as priors to `Priors`: a file or an object, and any earlier fits."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..family.earlier import EarlierFit
from ..family.levels import DEVICE, TAKE
from ..family.options import FitOptions
from ..family.priors import EarlierSpreads, Priors, read_priors
from ..family.spread_priors import landmarks
from ..mixed.spread_prior import SpreadPrior
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.linalg import outer
from .result import FamilyFit, load

GivenPriors = Priors | FamilyFit | Sequence[Priors | FamilyFit]

# A process does not stay the same. The logs of its SDs may have moved by so much together, and each by itself.
_DRIFT = (0.5, 0.3)
_DRAWS = 4000


def opened(path: Path, family: str | None) -> Priors | FamilyFit:
    """A file of priors, or a saved fit. `family` chooses among the families of a folder that has several."""
    if not (path.is_dir() or path.suffix == ".nc"):
        return read_priors(path)
    try:
        return load(path)
    except InputError:
        if family is None:
            raise
        return load(path, family)


def with_priors(options: FitOptions, given: GivenPriors | None) -> FitOptions:
    parts = list(given) if isinstance(given, list | tuple) else [] if given is None else [given]
    stated, fits = ([each for each in parts if isinstance(each, kind)] for kind in (Priors, FamilyFit))
    if strange := [each for each in parts if not isinstance(each, Priors | FamilyFit)]:
        raise InputError(
            f"priors is a {type(strange[0]).__name__}. Give a bayesgm.Priors, or what fit_family or load returns, "
            "or a list of them."
        )
    if len(stated) > 1:
        raise InputError("Several sets of priors are given. Put them in one, beside any earlier fits.")
    return _with_earlier(options, stated[0] if stated else Priors(), fits)  # type: ignore[arg-type]


def _with_earlier(options: FitOptions, priors: Priors, fits: Sequence[FamilyFit]) -> FitOptions:
    laws = {fit.name: fit.law for fit in fits}
    if priors.earlier and not fits:
        laws = dict.fromkeys(priors.earlier.fits, priors.earlier.law)
    for name, law in laws.items():
        if law != options.law:
            raise InputError(
                f"The earlier fit {name} is of the law {law}, and this one would be of {options.law}. Give --law "
                f"{law}, or fit the earlier sweeps again."
            )
    earlier = tuple(
        EarlierFit(
            name=fit.name,
            trusted=fit.trusted,
            simulated=fit.simulated,
            sweeps=[sweep.points for sweep in fit.sweeps if sweep.points],
        )
        for fit in fits
    )
    return replace(
        options, priors=replace(priors, earlier=_taught(fits)) if fits else priors, earlier=earlier
    )


def _taught(fits: Sequence[FamilyFit]) -> EarlierSpreads:
    """The posteriors of all fits are mixed, each by its degrees of freedom. Fits that differ give a wider prior."""
    sizes = [fit.design.reference for fit in fits if all(fit.design.reference.geometry)]
    area, spreads = sizes[0].area if sizes else None, {}
    for level in dict.fromkeys(level for fit in fits for level in fit.tree.spread_levels if level != TAKE):
        weights = {fit: fit.tree.degrees_of_freedom(level) for fit in fits if level in fit.tree.spread_levels}
        if total := sum(weights.values()):
            draws = [_spreads(fit, level, _DRAWS * weight // total, area) for fit, weight in weights.items()]
            spreads[level] = SpreadPrior.like(np.concatenate(draws)).loosened(*_DRIFT)
    return EarlierSpreads(fits=tuple(fit.name for fit in fits), law=fits[0].law, area=area, spreads=spreads)


def _spreads(fit: FamilyFit, level: str, count: int, area: float | None) -> Array:
    """Draws of the spread of the landmarks. The devices' is moved to this area."""
    size, roots = fit.design.reference, fit.variation[level].roots
    roots = roots[np.arange(count) * len(roots) // max(count, 1)]
    factor = size.area / area if level == DEVICE and area and all(size.geometry) else 1.0
    return factor * outer(landmarks(fit.details.basis, fit.i_ref) @ roots)
