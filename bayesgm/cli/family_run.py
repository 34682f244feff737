"""The work of ``bayesgm fit-family``, apart from its options so that --help need not load it."""

from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Executor
from contextlib import nullcontext
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

from ..data.read_options import ReadingKeywords
from ..family.charge.stated import StatedValues
from ..family.options import FitOptions, fresh_seed
from ..family.sampling import PosteriorDraws
from ..family.storage.netcdf import load_writer
from ..laws.catalogue import law_named
from ..mixed.sampler.nuts import fast_path_fault
from ..support.disk.result_files import REPORT
from ..support.errors import InputError
from ..support.workers import Progress, dask_executor, silent, workers_for
from ..use.analysis.repeatability import check_unpooled
from ..use.earlier_fits import opened, with_priors
from ..use.fit import fit_families
from ..use.result import FamilyFit
from ..use.saved import save, summary_of
from .console import note, print_json, progress
from .family_output import exit_on_problems, print_fits

_SETTINGS = ("law", "i_min", "i_max", "i_ref", "exclude", "layout", "average", "draws", "tune")


def fit_and_save(
    data: str,
    out: Path,
    helper: Executor | None,
    *,
    seed: int | None,
    family: str | None,
    priors: Sequence[Path],
    unpooled: str,
    scheduler: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Fit every family, save all that could be fitted, and print them. `helper` samples and draws."""
    check_unpooled(unpooled)
    settings = FitOptions(
        seed=fresh_seed() if seed is None else seed,
        **{name: options.pop(name) for name in _SETTINGS},
        stated=StatedValues(**{field.name: options.pop(field.name) for field in fields(StatedValues)}),
        reading=cast(ReadingKeywords, options),
    )
    settings = with_priors(settings, [opened(path, family) for path in priors])
    with progress() as report, dask_executor(scheduler) if scheduler else nullcontext() as executor:
        elsewhere = partial(_sample_in, helper, report, law_named(settings.law).size) if helper else None
        with workers_for(executor, report) as workers:
            workers = replace(workers, elsewhere=elsewhere)
            fits, failures = fit_families(data, settings, workers, family=family, several=True)
        report("Writing the report", 0, 0)
        _save_with_report(fits, failures, out, unpooled, helper)
    if as_json:
        print_json(summary_of(fits, failures))
    else:
        print_fits(fits)
    note(f"Saved in {out}. Open {out / REPORT}.")
    exit_on_problems(fits, failures)


def _save_with_report(
    fits: Sequence[FamilyFit], failures: Sequence[str], out: Path, unpooled: str, helper: Executor | None
) -> None:
    from ..report.page import report_files

    files = None
    try:
        files = report_files(fits, unpooled, failures, helper)
        save(fits, out, files, failures)
    except Exception as error:
        # A fault in the report must not cost the fit. Where the folder is refused, nothing is changed.
        if files is None or not isinstance(error, InputError):
            save(fits, out, {}, failures)
        raise


def _sample_in(
    helper: Executor, report: Progress, size: int, draw: Callable[..., PosteriorDraws]
) -> PosteriorDraws:
    report("Sampling (the first run compiles the model, in under a minute)", 0, 0)
    try:
        fault, drawn = helper.submit(fast_path_fault, size), helper.submit(draw, silent)
        # Each process loads what it needs next when it would otherwise wait for the other.
        helper.submit(_load_plots)
        _load_plots()
        load_writer()
        if fault.result():
            report("Sampling with PyMC's own sampler, which takes minutes", 0, 0)
        return drawn.result()
    except BrokenExecutor:
        return draw(report, "its process ended abruptly")


def _load_plots() -> None:
    from ..report.pictures import warm_up

    warm_up()
