"""``bayesgm fit-family``."""

from pathlib import Path
from typing import Any

import click

from ..support.disk.result_files import fit_files_in, report_files_in, require_room
from ..support.errors import InputError
from ..support.processes import local_processes
from .options import Quantity, exclude_option, json_option, layout_option, screening_options, unpooled_option
from .reading import reading_options

# Seconds. A helper that waits longer for a job ends, and must load its libraries again.
_PATIENCE = 60


@click.command("fit-family")
@click.argument("data", type=click.Path())
@click.option(
    "--out", required=True, metavar="DIR", type=click.Path(path_type=Path), help="Where results go."
)
@click.option(
    "--seed", type=click.IntRange(0), help="The same seed gives the same answer. Default: a fresh one."
)
@click.option(
    "--law",
    default="modified-acm",
    show_default=True,
    metavar="NAME",
    help="The law whose parameters are fitted: modified-acm, acm (m = 0.5) or ekv (I_S, kappa, V_th).",
)
@screening_options
@click.option(
    "--i-ref", type=Quantity("A"), help="Pool V_GS at this current. Default: a round one near I_norm."
)
@exclude_option
@layout_option
@click.option("--family", metavar="NAME", help="Fit only this family of DATA.")
@click.option(
    "--priors",
    multiple=True,
    metavar="FILE|DIR",
    type=click.Path(path_type=Path),
    help="A TOML or JSON file of priors, or an earlier fit whose spreads inform the new ones. Repeatable.",
)
@click.option(
    "--draws", type=click.IntRange(20), help="Draws in each of 4 chains. Default: 2000; 250 for large lots."
)
@click.option(
    "--tune",
    type=click.IntRange(20),
    help="Tuning draws in each chain. Default: 500; 100 for most large lots.",
)
@click.option(
    "--c-ox", type=Quantity(), metavar="F/m²", help="The oxide's capacitance, in place of C-V sweeps."
)
@click.option(
    "--c-overlap", type=Quantity(), metavar="F/m", help="That of the gate over one edge, for each width."
)
@click.option(
    "--c-junction", type=Quantity(), metavar="F/m", help="That of the drain at zero bias, for each width."
)
@click.option("--c-iss", type=Quantity("F"), help="A datasheet's input capacitance, for a single part.")
@click.option("--c-rss", type=Quantity("F"), help="Its reverse transfer capacitance.")
@click.option("--c-oss", type=Quantity("F"), help="Its output capacitance.")
@click.option(
    "--flicker", type=Quantity(), metavar="V²m²", help="The gate's flicker noise density times f W L."
)
@unpooled_option
@click.option("--scheduler", metavar="ADDRESS", help="Read and fit on the workers of this Dask scheduler.")
@json_option
@reading_options
def fit_family(data: str, out: Path, **options: Any) -> None:
    """Fit a family's chips and devices together, and write summary.json, posterior.nc and report.html.

    DATA is a folder of <chip>/<device>.*, a folder of <family>/<chip>/<device>.*, a manifest (columns file,
    chip, device) or one long table. A device's output curves, and its transfer curves at other drain voltages,
    give g_ds and the gain. A manifest may also list C-V sweeps, which give the capacitances and f_T.
    """
    require_room(out, fit_files_in(out) + report_files_in(out), inputs=[data])
    for earlier in options["priors"]:
        if out.resolve() == (earlier.parent if earlier.suffix == ".nc" else earlier).resolve():
            raise InputError(
                f"{out}: holds the earlier fit, which this one would replace. Choose another --out."
            )
    # A second process fits some of a lot's sweeps, samples, and draws half of the report.
    with local_processes(1, _PATIENCE) as helper:
        if helper:
            helper.submit(_get_ready)
        # Imported here, so that both processes load their libraries at once.
        from .family_run import fit_and_save

        fit_and_save(data, out, helper, **options)


def _get_ready() -> None:
    """Import what the helper's jobs need, as they would wait for it."""
    from ..family import pipeline  # noqa: F401
