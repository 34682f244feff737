"""The work of ``bayesgm fit-family``, apart from its options so that --help need not load it."""

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

from ..data.read_options import ReadingKeywords
from ..family.charge.stated import StatedValues
from ..family.options import FitOptions, fresh_seed
from ..report.pictures import keeps_plots, load_plots
from ..report.text_table import TextTable
from ..support.disk.result_files import REPORT
from ..support.errors import InputError
from ..support.workers import Workers, dask_executor, workers_for
from ..use.analysis.repeatability import check_unpooled
from ..use.earlier_fits import opened, with_priors
from ..use.fit import fit_families
from ..use.result import FamilyFit
from ..use.saved import save, summary_of
from .console import note, print_json, progress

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
    with (
        progress() as report,
        dask_executor(scheduler) if scheduler else nullcontext() as executor,
        workers_for(executor, report, helper) as workers,
    ):
        workers = replace(workers, meanwhile=partial(_prepare_report, workers))
        workers.in_a_lull(load_plots)
        fits, failures = fit_families(data, settings, workers, family=family, several=True)
        workers = workers.enough_for(sum(len(fit.sweeps) for fit in fits))
        answers = _save_with_report(fits, failures, out, unpooled, workers)
    # Its tables need pandas, for which the reading should not wait.
    from .family_output import exit_on_problems, print_fits

    if as_json:
        print_json(summary_of(fits, failures))
    else:
        print_fits(fits, answers)
    note(f"Saved in {out}. Open {out / REPORT}.")
    exit_on_problems(fits, failures)


def _save_with_report(
    fits: Sequence[FamilyFit], failures: Sequence[str], out: Path, unpooled: str, workers: Workers
) -> list[TextTable]:
    """Gives each family's table of answers."""
    from ..report.page import report_files

    files = None
    try:
        files, answers = report_files(fits, unpooled, failures, workers)
        workers.progress("Saving", 0, 0)
        save(fits, out, files, failures)
    except Exception as error:
        # A fault in the report must not cost the fit. Where the folder is refused, nothing is changed.
        if files is None or not isinstance(error, InputError):
            save(fits, out, {}, failures)
        raise
    return answers


def _prepare_report(workers: Workers, devices: int) -> None:
    """Load what the report needs, in both processes, while this one would only wait."""
    workers.in_advance(load_plots)
    from ..report import page  # noqa: F401

    if keeps_plots(devices):
        load_plots()
