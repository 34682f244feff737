"""``bayesgm advise``."""

from pathlib import Path
from typing import Any

import click

from ...support.results import Estimate
from ...use.decisions import advice
from ...use.decisions.precision import GOALS
from ...use.interface import ConditionKeywords
from ...use.result import load
from ..console import note, paragraph, print_result, print_table, say, warn_of_foremost
from ..options import PATH, Quantity, condition_options, family_option, folder_argument, json_option


@click.command()
@folder_argument
@click.option("--current", required=True, type=Quantity("A"), help="The drain current that matters.")
@click.option(
    "--goal",
    required=True,
    type=click.Choice(GOALS),
    help="A pair's offset, the centre's g_m, or a new device's g_m.",
)
@click.option(
    "--within",
    required=True,
    type=Quantity(),
    help="Half the wanted width of its 95 % interval, such as 0.2 or 20%.",
)
@click.option("--devices", type=int, help="How many a chip has. Default: the most that were measured on one.")
@click.option("--plan", metavar="FILE.toml", type=PATH, help="Write a plan for acquire.")
@condition_options
@family_option
@json_option
def advise(folder: Path, family: str | None, as_json: bool, **options: Any) -> None:
    """Say how many chips, devices and sweeps would reach a wanted precision, from the fit saved in DIR."""
    conditions = {name: options.pop(name) for name in ConditionKeywords.__annotations__}
    result = advice.advise(load(folder, family).at(**conditions), **options)

    def show() -> None:
        paragraph(result.verdict + " These are simulated data." * result.simulated)
        if result.trade:
            say()
            rows = [
                [*map(str, (each.chips, each.devices, each.takes, each.sweeps)), _rough(each.within)]
                for each in result.trade
            ]
            print_table(["Chips", "Devices on each", "Sweeps of each", "Sweeps in all", "Within ±"], rows)
            say("The least work comes first. The brackets allow for what is not yet known of the spreads.")
        say()
        for words in result.next_curves:
            paragraph(words)

    print_result(result, show, as_json=as_json)
    if options["plan"]:
        note(f"Wrote {options['plan']}, for bayesgm acquire --plan.")
    warn_of_foremost(result, result.flags)


def _rough(share: Estimate) -> str:
    return "{:.2g} % [{:.2g}, {:.2g}]".format(*(100 * value for value in vars(share).values()))
