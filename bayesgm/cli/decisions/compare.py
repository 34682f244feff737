"""``bayesgm compare``."""

from pathlib import Path
from typing import Any

import click

from ...report.comparison_tables import compared_groups, comparison_tables
from ...report.page import write_report
from ...support.disk.result_files import require_room_for_comparison
from ...use.decisions import comparison
from ..console import note, paragraph, print_captioned, print_result, progress, say, warn_of_foremost
from ..options import (
    PATH,
    Quantity,
    exclude_option,
    family_option,
    json_option,
    layout_option,
    options_of_conditions,
    screening_options,
    seed_option,
)
from ..reading import reading_options

_MOST_CHANGES = 24


@click.command()
@click.argument("before", type=click.Path())
@click.argument("after", type=click.Path())
@click.option("--out", required=True, metavar="DIR", type=PATH, help="Where the report goes.")
@click.option("--paired", is_flag=True, help="The same devices were measured twice, under the same names.")
@click.option(
    "--current", type=Quantity("A"), multiple=True, help="Compare here. Repeatable. Default: each decade."
)
@screening_options
@exclude_option
@layout_option
@family_option
@options_of_conditions("temperature", "width", "length")
@seed_option
@json_option
@reading_options
def compare(before: str, after: str, out: Path, as_json: bool, **options: Any) -> None:
    """Say whether two groups of devices differ in V_GS, g_m and gain, and in their spreads.

    BEFORE and AFTER are each whatever fit-family takes. Every difference is after minus before.
    """
    require_room_for_comparison(out, inputs=[before, after])
    with progress() as report:
        result = comparison.compare(before, after, progress=report, **options)
        report("Writing the report", 0, 0)
        page = write_report(result, out)

    def show() -> None:
        say()
        paragraph(result.verdict)
        say(f"\n{' '.join(compared_groups(result))}\n")
        tables = comparison_tables(result)
        print_captioned(tables["differences"])
        if "changes" in tables and len(tables["changes"].rows) <= _MOST_CHANGES:
            print_captioned(tables["changes"])

    print_result(result, show, as_json=as_json)
    note(
        f"Saved in {out}. {page} also has the ratios of the "
        f"spreads{' and the change of each device' * result.paired}."
    )
    warn_of_foremost(result, result.flags, "the report")
