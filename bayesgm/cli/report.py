"""``bayesgm report``."""

from pathlib import Path
from typing import Any

import click

from ..report.page import replace_report
from ..support.workers import Workers
from ..use.result import load_all
from .console import progress, say
from .family_output import exit_on_problems
from .options import condition_options, folder_argument, unpooled_option


@click.command()
@folder_argument
@unpooled_option
@condition_options
def report(folder: Path, unpooled: str, **conditions: Any) -> None:
    """Rebuild DIR/report.html and DIR/tables from the fit saved in DIR. Nothing is sampled or read again."""
    fits, failures = load_all(folder)
    asked = [fit.at(**conditions) for fit in fits]
    with progress() as step:
        place = folder.parent if folder.is_file() else folder
        page = replace_report(asked, place, unpooled, failures, Workers(None, step))
    say(f"Wrote {page}.")
    exit_on_problems(fits, failures)
