"""``bayesgm fit-family``."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from ..errors import InputError
from ..family.fitting import fit_one, gather
from ..family.inference import Settings, fresh_seed
from ..family.priors import Priors, read_priors
from ..family.storage import save, summary_of
from ..family.workers import dask_executor
from ..files import require_writable_folder
from ..report.page import REPORT, report_files
from .console import note, print_json, progress
from .family_output import exit_on_problems, print_fits, unpooled_option
from .options import Quantity, json_option, screening_options
from .reading import reading_options

_SETTINGS = ("i_min", "i_max", "i_ref", "exclude", "average", "draws", "tune")


@click.command("fit-family")
@click.argument("data", type=click.Path())
@click.option(
    "--out", required=True, metavar="DIR", type=click.Path(path_type=Path), help="Where results go."
)
@click.option(
    "--seed", type=click.IntRange(0), help="The same seed gives the same answer. Default: a fresh one."
)
@screening_options
@click.option(
    "--i-ref", type=Quantity("A"), help="Pool V_GS at this current. Default: a round one near I_norm."
)
@click.option(
    "--exclude", multiple=True, metavar="CHIP/DEVICE", help="Leave out a device or a chip. Repeatable."
)
@click.option("--family", metavar="NAME", help="Fit only this family of DATA.")
@click.option("--priors", metavar="FILE", type=click.Path(), help="A TOML or JSON file of priors.")
@click.option(
    "--draws", type=click.IntRange(20), help="Draws in each of 4 chains. Default: 2000; 500 for large lots."
)
@click.option(
    "--tune", type=click.IntRange(20), default=500, show_default=True, help="Tuning draws in each chain."
)
@unpooled_option
@click.option("--scheduler", metavar="ADDRESS", help="Run the per-sweep work on this Dask scheduler.")
@json_option
@reading_options
def fit_family(
    data: str,
    out: Path,
    seed: int | None,
    family: str | None,
    priors: str | None,
    unpooled: str,
    scheduler: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Fit a family's chips and devices together, and write summary.json, posterior.nc and report.html.

    DATA is a folder of <chip>/<device>.*, a folder of <family>/<chip>/<device>.*, a manifest (columns file,
    chip, device) or one long table.
    """
    settings = Settings(
        seed=fresh_seed() if seed is None else seed,
        priors=read_priors(priors) if priors else Priors(),
        **{name: options.pop(name) for name in _SETTINGS},
    )
    require_writable_folder(out)
    fits, failures = [], []
    with progress() as report, dask_executor(scheduler) if scheduler else nullcontext() as executor:
        report("Reading", 0, 0)
        for each in gather(data, family, settings, options):
            try:
                fits.append(fit_one(each, settings, executor, report, options))
            except InputError as error:
                failures.append(f"{data}: {error}")
        if not fits:
            raise InputError("\n".join(failures))
        report("Writing the report", 0, 0)
        try:
            files = report_files(fits, unpooled, failures)
        except Exception:
            # A fault in the report must not cost the fit, nor leave an older report beside it.
            save(fits, out)
            (out / REPORT).unlink(missing_ok=True)
            raise
        save(fits, out, files)
    if as_json:
        print_json(summary_of(fits))
    else:
        print_fits(fits)
    note(f"Saved in {out}. Open {out / REPORT}.")
    exit_on_problems(fits, failures)
