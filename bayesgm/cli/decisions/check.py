"""``bayesgm check``."""

from pathlib import Path
from typing import Any

import click

from ...use.decisions import acceptance
from ...use.result import load
from ..console import paragraph, print_result, progress, say, warn_of_foremost
from ..options import (
    Quantity,
    average_option,
    family_option,
    folder_argument,
    json_option,
    layout_option,
    plot_option,
    seed_option,
)
from ..reading import reading_options

_MOST_NAMED = 40


@click.command()
@folder_argument
@click.argument("data", type=click.Path())
@click.option(
    "--false-alarms",
    type=Quantity(),
    default=0.01,
    show_default=True,
    help="The share of ordinary chips, and of ordinary devices, that may be rejected.",
)
@plot_option("each departure against its limit")
@family_option
@layout_option
@average_option
@seed_option
@json_option
@reading_options
def check(folder: Path, data: str, plot: str | None, as_json: bool, **options: Any) -> None:
    """Say whether the chips and devices in DATA belong to the family saved in DIR. Exit with 1 if any does not."""
    with progress() as report:
        result = acceptance.check(load(folder, options["family"]), data, progress=report, **options)

    def show() -> None:
        paragraph(result.verdict + " These are simulated data." * result.simulated)
        rejected = [each for each in (*result.chips, *result.devices) if not each.belongs]
        for each in rejected[:_MOST_NAMED]:
            paragraph(
                f"{'Chip' if each.device is None else 'Device'} {each.label}: {str(each.reason).rstrip('.')}."
            )
        if len(rejected) > _MOST_NAMED:
            say(f"--json gives the other {len(rejected) - _MOST_NAMED}.")

    print_result(result, show, as_json=as_json)
    if plot:
        from ...report.figures.decisions import plot_acceptance
        from ...report.figures.plot_files import save_figure

        save_figure(plot_acceptance(result), plot)
    warn_of_foremost(result, result.flags)
    if not result.belongs:
        raise click.exceptions.Exit(1)
