"""``bayesgm size``."""

from pathlib import Path
from typing import Any

import click

from ...use.decisions import sizing
from ...use.result import load
from ..console import print_result, progress, say, warn_of_foremost
from ..options import (
    Quantity,
    Size,
    family_option,
    folder_argument,
    json_option,
    options_of_conditions,
    seed_option,
)
from ..predict import print_prediction


@click.command()
@folder_argument
@click.option("--gm", required=True, type=Quantity("S"), help="The wanted transconductance.")
@click.option("--gm-over-i", type=Quantity(), help="The typical device's g_m/I, in 1/V.")
@click.option("--current", type=Quantity("A"), help="The drain current, in place of --gm-over-i.")
@click.option("--length", type=Size(), help="Default: the fit's reference.")
@click.option("--gain", type=Quantity(), help="Choose the shortest length that gives this g_m/g_ds.")
@click.option(
    "--v-ds",
    type=Quantity("V", positive=False),
    help="At this magnitude of V_DS. Default: the fit's reference.",
)
@click.option(
    "--yield", "gm_yield", type=Quantity(), help="The share of devices that must reach --gm. Default: half."
)
@options_of_conditions("temperature", "v_sb")
@family_option
@seed_option
@json_option
def size(folder: Path, family: str | None, as_json: bool, **options: Any) -> None:
    """Find the width and the current that give a g_m, from the fit saved in DIR."""
    fit = load(folder, family)
    with progress() as report:
        report("Sizing", 0, 0)
        result = sizing.size(fit, **options)

    def show() -> None:
        say(f"{result.verdict}\n")
        print_prediction(fit, result.prediction)

    print_result(result, show, as_json=as_json)
    warn_of_foremost(result, result.prediction.warnings)
