"""``bayesgm export``."""

from pathlib import Path
from typing import Any

import click

from ..exports import export as exporting
from ..use.interface import ConditionKeywords
from ..use.result import load
from .console import print_result, say, warn_of_foremost
from .options import PATH, Quantity, condition_options, family_option, folder_argument, json_option


@click.command()
@folder_argument
@click.option("--out", required=True, metavar="FILE", type=PATH, help="The file to write.")
@click.option(
    "--format",
    type=click.Choice(exporting.FORMATS),
    help="Default: by the ending of FILE. A gmid table is CSV, or for pygmid if FILE ends in .mat.",
)
@click.option("--name", help="The subcircuit's or the module's name. Default: the family's.")
@click.option(
    "--lambda",
    "lambda_",
    type=Quantity(positive=False),
    default=0.0,
    help="g_ds / I_D in 1/V, as extract gives it, for a fit without output curves.",
)
@click.option("--polarity", type=click.Choice(["n", "p"]), help="Default: by the signs in the sweeps' files.")
@click.option(
    "--probability",
    type=float,
    default=0.95,
    show_default=True,
    help="The share of devices between ff and ss.",
)
@click.option("--current", type=Quantity("A"), help="The corners bound V_GS at this current.")
@click.option("--chip", metavar="NAME", help="Export a new device on this measured chip.")
@click.option("--device", metavar="CHIP/DEVICE", help="Export this measured device as itself.")
@click.option(
    "--v-ds",
    type=Quantity("V", positive=False),
    multiple=True,
    callback=lambda _context, _option, values: values or None,
    help="Write a CSV table at this magnitude of V_DS. Repeat it for several.",
)
@click.option(
    "--mismatch-v-th", type=Quantity("V"), help="The SD of a pair's difference in threshold, if not measured."
)
@click.option("--mismatch-beta", type=Quantity(), help="The same for its current factor, as a fraction.")
@condition_options
@family_option
@json_option
def export(folder: Path, out: Path, family: str | None, as_json: bool, **options: Any) -> None:
    """Write the fit saved in DIR as a SPICE library, a Verilog-A module, or g_m/I lookup tables."""
    conditions = {name: options.pop(name) for name in ConditionKeywords.__annotations__}
    result = exporting.export(load(folder, family).at(**conditions), out, **options)

    def show() -> None:
        simulated = " (simulated)" * result.simulated
        say(f"Wrote {result.name} to {result.file}{simulated}. Its comments state its limits.")

    print_result(result, show, as_json=as_json)
    warn_of_foremost(result, result.flags)
