"""``bayesgm match``."""

from pathlib import Path
from typing import Any

import click

from ...support.text import choices
from ...use.decisions import matching
from ...use.result import load
from ..console import paragraph, print_result, print_table, say, warn_of_foremost
from ..options import (
    Quantity,
    family_option,
    folder_argument,
    json_option,
    options_of_conditions,
    seed_option,
)


@click.command()
@folder_argument
@click.option("--current", required=True, type=Quantity("A"), help="The drain current of each device.")
@click.option("--group", type=int, default=2, show_default=True, help="How many devices a group has.")
@click.option("--across-chips", is_flag=True, help="A group may use several chips, as with discrete parts.")
@options_of_conditions("temperature", "v_sb")
@family_option
@seed_option
@json_option
def match(folder: Path, family: str | None, as_json: bool, **options: Any) -> None:
    """Choose the best pairs or quads among the measured devices of the fit saved in DIR."""
    result = matching.match(load(folder, family), **options)

    def show() -> None:
        paragraph(result.verdict + " These are simulated data." * result.simulated)
        say()
        rows = [
            [", ".join(each.devices), each.v_gs.format("V"), each.current.format("%")]
            for each in result.groups
        ]
        print_table(["Devices", "Offset", "Mirror's error"], rows)
        say("Medians with central 95 % intervals, of the range of V_GS and of the current within each group.")
        if result.unmatched:
            paragraph(f"In no group: {choices(result.unmatched)}.")

    print_result(result, show, as_json=as_json)
    warn_of_foremost(result, result.flags)
