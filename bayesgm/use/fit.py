"""Fitting families: the public entry points."""

import os
import warnings
from collections.abc import Collection, Sequence
from concurrent.futures import Executor
from typing import Unpack

from ..data.family import Family
from ..data.layouts.families import FamilyData, read_families
from ..data.read_options import ReadingKeywords
from ..data.screening.repeats import Average
from ..family.charge.stated import StatedValues
from ..family.estimates.selection import names_for
from ..family.options import FitOptions, fresh_seed
from ..family.pipeline import infer
from ..support.errors import InputError
from ..support.option_names import for_python
from ..support.remarks import Kind, of_kind
from ..support.workers import ALONE, WORTH_PROCESSES, Progress, Workers, workers_for
from .earlier_fits import GivenPriors, with_priors
from .result import FamilyFit, as_fit

_MOST_DRAWS_TIMES_SWEEPS = 20_000_000


def fit_family(
    data: FamilyData,
    *,
    law: str = "modified-acm",
    family: str | None = None,
    layout: str | None = None,
    seed: int | None = None,
    i_min: float | None = None,
    i_max: float | None = None,
    i_ref: float | None = None,
    exclude: str | Collection[str] = (),
    average: Average = "median",
    priors: GivenPriors | None = None,
    draws: int | None = None,
    tune: int | None = None,
    c_ox: float | None = None,
    c_overlap: float | None = None,
    c_junction: float | None = None,
    c_iss: float | None = None,
    c_rss: float | None = None,
    c_oss: float | None = None,
    flicker: float | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **reading: Unpack[ReadingKeywords],
) -> FamilyFit:
    """Fit the family > chip > device model to one family's sweeps.

    Temperatures, sizes, wafers and lots that the data state are modelled wherever they vary.

    Parameters
    ----------
    data
        A folder of ``<chip>/<device>.*``, a manifest, a long table, or a DataFrame laid out as either table.
        Or ``{(chip, device): Sweep}``, where a list of sweeps holds the takes of one device.
    law
        ``modified-acm``; ``acm``, which holds m at 0.5; or ``ekv``, whose parameters are I_S, kappa and V_th. The
        misfit takes up what a law lacks, so the choice changes the parameters, and hardly the predictions.
    family
        Which family, where `data` holds several.
    layout
        How a folder names its files, such as ``"{chip}/{temperature}/{device}.txt"``.
    seed
        The same seed gives the same answer. Without one, a fresh seed is drawn and recorded.
    i_min, i_max
        The current window in amperes, of a device of the reference size. By default, what a quarter of the chips
        reach.
    i_ref
        The current in amperes at which V_GS is pooled. By default, a round current near I_norm.
    exclude
        Devices as ``chip/device``, or whole chips, to leave out.
    average
        How repeated samples of a point are combined: ``median`` or ``mean``.
    priors
        A `Priors` in place of the weak defaults; or an earlier fit of the same kind of part, whose spreads then
        inform the new ones; or a list of them. An earlier fit's centre is not carried over.
    draws, tune
        The draws kept, and those spent on tuning, in each of four chains. The defaults are 2000 and 500. A large
        lot needs fewer.
    c_ox, c_overlap, c_junction
        In place of C-V sweeps: the oxide's F/m², and the F/m of width of one overlap and of the drain's junction at
        zero bias.
    c_iss, c_rss, c_oss
        In place of those, for a single part: its datasheet's capacitances in farads.
    flicker
        The flicker noise at the gate, as its density times f W L, in V²·m². For a part of unknown size, in V².
    executor
        Where the files are read and the sweeps are fitted. By default on the local cores, once there are enough
        sweeps.
    progress
        Called with the step's name, how much is done, and its total, which is 0 where unknown.
    **reading
        The options of `read_sweep`, applied to every file. ``v_sb="all"`` fits every body bias that they hold.

    Returns
    -------
    FamilyFit
        The posterior. A fit that is not `trusted` is still returned, with a warning.

    Raises
    ------
    InputError
        Where an option is wrong, `data` holds several families, or fewer than two devices can be used.

    Examples
    --------
    >>> import bayesgm
    >>> fit = bayesgm.fit_family(bayesgm.simulate_family(), seed=1)
    >>> fit.trusted, 0.58 in fit.parameters["m"].centre
    (True, True)
    """
    settings = FitOptions(
        seed=fresh_seed() if seed is None else seed,
        law=law,
        i_min=i_min,
        i_max=i_max,
        i_ref=i_ref,
        exclude=[exclude] if isinstance(exclude, str) else list(exclude),
        layout=layout,
        average=average,
        stated=StatedValues(
            c_ox=c_ox,
            c_overlap=c_overlap,
            c_junction=c_junction,
            c_iss=c_iss,
            c_rss=c_rss,
            c_oss=c_oss,
            flicker=flicker,
        ),
        draws=draws,
        tune=tune,
        reading=reading,
    )
    with workers_for(executor, progress) as workers:
        (fit,), _ = fit_families(data, with_priors(settings, priors), workers, family=family, several=False)
    for note in of_kind(fit.notes, Kind.SLOW_SAMPLER):
        warnings.warn(note, stacklevel=2)
    for problem in fit.problems:
        warnings.warn(f"The fit of {fit.name} is not to be trusted. {for_python(problem)}", stacklevel=2)
    return fit


def fit_families(
    data: FamilyData, options: FitOptions, workers: Workers, *, family: str | None, several: bool
) -> tuple[list[FamilyFit], list[str]]:
    """The work of `fit_family` and of the command. Gives the fits, and why any other family failed."""
    workers.progress("Reading", 0, 0)
    (families,) = _chosen_families([data], family, options, workers)
    _require_feasible(data, families, options, several)
    outcomes = _fit_each_family(
        families, options, workers.enough_for(sum(len(each.takes) for each in families))
    )
    fits = [fit for fit in outcomes if isinstance(fit, FamilyFit)]
    failures = [
        "\n".join([f"{_name(data)}: {cause}", *each.notes])
        for each, cause in zip(families, outcomes, strict=True)
        if isinstance(cause, str)
    ]
    if not fits:
        raise InputError("\n".join(failures))
    return fits, failures


def one_family_each(
    sources: Sequence[FamilyData], name: str | None, options: FitOptions, workers: Workers
) -> list[Family]:
    """Read one family from each source. `name` chooses where a source has several."""
    found = _chosen_families(sources, name, options, workers, unless_alone=True)
    for data, families in zip(sources, found, strict=True):
        _require_feasible(data, families, options, several=False)
    return [families[0] for families in found]


def _require_feasible(
    data: FamilyData, families: Sequence[Family], options: FitOptions, several: bool
) -> None:
    if len(families) > 1 and not several:
        raise InputError(
            f"{_name(data)}: holds several families. Choose one with --family: {_names(families)}."
        )
    for each in families:
        if (options.draws or 0) * len(each.takes) > _MOST_DRAWS_TIMES_SWEEPS:
            raise InputError(
                f"{_name(data)}: {options.draws:,} draws of {len(each.takes):,} sweeps would fill the memory. "
                f"Give --draws {_MOST_DRAWS_TIMES_SWEEPS // len(each.takes)} or fewer."
            )


def _fit_each_family(
    families: Sequence[Family], options: FitOptions, workers: Workers
) -> list[FamilyFit | str]:
    """Small families run side by side, each whole on one worker. A large one shares out its sweeps."""
    small = [n for n, each in enumerate(families) if len(each.takes) < WORTH_PROCESSES]
    small = small if workers.executor and len(small) > 1 else []
    jobs = [(families[n], options, ALONE) for n in small]
    done = dict(zip(small, workers.map("Fitting the families", _fit_or_cause, jobs, batch=1), strict=True))
    return [
        done[n] if n in done else _fit_or_cause(each, options, workers) for n, each in enumerate(families)
    ]


def _fit_or_cause(family: Family, options: FitOptions, workers: Workers) -> FamilyFit | str:
    try:
        return as_fit(infer(family, options, workers))
    except InputError as error:
        return error.message


def _chosen_families(
    sources: Sequence[FamilyData],
    name: str | None,
    settings: FitOptions,
    workers: Workers,
    *,
    unless_alone: bool = False,
) -> list[list[Family]]:
    """Read each source's families, or the one called `name`, and check that each exclusion names something."""
    read = [
        read_families(data, layout=settings.layout, workers=workers, **settings.reading) for data in sources
    ]
    known = {
        name for own in read for family in own for take in family.takes for name in names_for(family, take)
    }
    if unknown := [label for label in settings.exclude if label not in known]:
        take = read[0][0].takes[0]
        raise InputError(
            f"{_name(sources[0])}: has no {unknown[0]!r} to exclude. Write CHIP/DEVICE, like "
            f"{take.chip}/{take.device}."
        )
    chosen = []
    for data, families in zip(sources, read, strict=True):
        alone = unless_alone and len(families) == 1
        chosen.append([family for family in families if alone or name in (None, family.name)])
        if not chosen[-1]:
            raise InputError(f"{_name(data)}: has no family {name!r}. Choose from {_names(families)}.")
    return chosen


def _name(data: FamilyData) -> str:
    return str(data) if isinstance(data, str | os.PathLike) else f"The {type(data).__name__}"


def _names(families: Sequence[Family]) -> str:
    return ", ".join(family.name for family in families)
