"""Fitting families: the public entry points."""

import warnings
from collections.abc import Collection, Sequence
from concurrent.futures import Executor
from typing import Any

import pandas as pd

from ..data.family import Family
from ..data.layouts.families import read_families
from ..data.screening.repeats import Average
from ..errors import InputError
from ..files import StrPath
from ..workers import Progress, workers_for
from .estimates.selection import names_for
from .pipeline import FitOptions, Sampler, fresh_seed, infer
from .priors import Priors
from .result import FamilyFit


def fit_family(
    data: StrPath | pd.DataFrame,
    *,
    family: str | None = None,
    seed: int | None = None,
    i_min: float | None = None,
    i_max: float | None = None,
    i_ref: float | None = None,
    exclude: str | Collection[str] = (),
    average: Average = "median",
    priors: Priors | None = None,
    draws: int | None = None,
    tune: int = 500,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> FamilyFit:
    """Fit the family > chip > device model to one family's sweeps.

    Parameters
    ----------
    data
        A folder of ``<chip>/<device>.*``, a manifest, a long table, or a DataFrame laid out as either table.
    family
        Which family, where `data` holds several.
    seed
        The same seed gives the same answer. Without one, a fresh seed is drawn and recorded.
    i_min, i_max
        The current window in amperes. By default, the currents that a quarter of the sweeps reach.
    i_ref
        The current in amperes at which V_GS is pooled. By default, a round current near I_norm.
    exclude
        Devices as ``chip/device``, or whole chips, to leave out.
    average
        How repeated samples of a point are combined: ``median`` or ``mean``.
    priors
        In place of the weak defaults.
    draws, tune
        Draws kept, and spent on tuning, in each of four chains. By default 2000 are kept; 500 over 300 devices.
    executor
        Where the per-sweep work runs. By default on the local cores, once there are enough sweeps.
    progress
        Called with the step's name, how much is done, and its total, which is 0 where unknown.
    **reading
        The options of `read_sweep`, applied to every file.
    """
    settings = FitOptions(
        seed=fresh_seed() if seed is None else seed,
        i_min=i_min,
        i_max=i_max,
        i_ref=i_ref,
        exclude=[exclude] if isinstance(exclude, str) else list(exclude),
        average=average,
        priors=Priors() if priors is None else priors,
        draws=draws,
        tune=tune,
    )
    families = gather(data, family, settings, reading)
    if len(families) > 1:
        raise InputError(
            f"{_name(data)}: holds several families. Choose one with family=: {_names(families)}."
        )
    fit = fit_one(families[0], settings, executor, progress, reading)
    for problem in fit.problems:
        warnings.warn(f"The fit of {fit.name} is not to be trusted. {problem}", stacklevel=2)
    return fit


def gather(
    data: StrPath | pd.DataFrame, name: str | None, settings: FitOptions, reading: dict[str, Any]
) -> list[Family]:
    """Read the families, or the one called `name`, and check that each exclusion names something."""
    families = read_families(data, **reading)
    known = {name for family in families for take in family.takes for name in names_for(family, take)}
    if unknown := [label for label in settings.exclude if label not in known]:
        take = families[0].takes[0]
        raise InputError(
            f"{_name(data)}: has no {unknown[0]!r} to exclude. Write CHIP/DEVICE, like {take.chip}/{take.device}."
        )
    chosen = [family for family in families if name in (None, family.name)]
    if not chosen:
        raise InputError(f"{_name(data)}: has no family {name!r}. Choose from {_names(families)}.")
    return chosen


def fit_one(
    family: Family,
    settings: FitOptions,
    executor: Executor | None,
    progress: Progress | None,
    reading: dict[str, Any],
    sampler: Sampler | None = None,
) -> FamilyFit:
    """Fit a family that is already read."""
    given = {key: value for key, value in reading.items() if value is not None}
    with workers_for(len(family.takes), executor, progress) as workers:
        return infer(family, settings, workers, given, sampler)


def _name(data: StrPath | pd.DataFrame) -> str:
    return "The DataFrame" if isinstance(data, pd.DataFrame) else str(data)


def _names(families: Sequence[Family]) -> str:
    return ", ".join(family.name for family in families)
