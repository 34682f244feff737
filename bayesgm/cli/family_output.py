"""Printing family fits."""

import textwrap
from collections.abc import Sequence

import click

from ..report.condition_tables import trends_table
from ..report.drain_tables import drain_table
from ..report.family_tables import chips_table, families_overview, parameters_table
from ..report.text_table import TextTable
from ..support.text import printable
from ..support.units import counted
from ..use.analysis.omissions import curves_left_out, devices_flagged, devices_left_out
from ..use.result import FamilyFit
from .console import note, print_table, say

_MOST_FLAGGED = 20


def print_fits(fits: Sequence[FamilyFit]) -> None:
    """Print each family, and an overview of several."""
    for fit in fits:
        used = len(fit.device_estimates)
        name = fit.name + (" (simulated)" if fit.simulated else "")
        devices, chips = counted(len(fit.devices), "device"), counted(len(fit.chips), "chip")
        say(f"\n{name}: {used} of {devices} used, on {chips}\n")
        _print(parameters_table(fit))
        if len(fit.chips) == 1:
            _print(chips_table(fit))
        if fit.trends.temperature or fit.trends.body_bias or fit.trends.pelgrom:
            _print(trends_table(fit))
        if fit.drain_curves:
            _print(drain_table(fit))
        _print_some([*devices_left_out(fit), *devices_flagged(fit)], "flagged devices")
        _print_some(curves_left_out(fit), "reasons for leaving a curve out")
        for remark in fit.notes:
            _paragraph(remark)
        check = fit.diagnostics
        say(
            f"R-hat {check.r_hat_max:.3f}, least bulk ESS {check.ess_bulk_min:.0f}, "
            f"{counted(check.divergences, 'divergence')}, seed {fit.provenance['seed']}."
        )
    if len(fits) > 1:
        say()
        _print(families_overview(fits))


def exit_on_problems(fits: Sequence[FamilyFit], failures: Sequence[str] = ()) -> None:
    """Say loudly what is not to be trusted, and exit with 1 if anything is."""
    lines = [f"NOT TO BE TRUSTED ({fit.name}): {problem}" for fit in fits for problem in fit.problems]
    lines += [f"NOT FITTED: {failure}" for failure in failures]
    for line in lines:
        note(line, fg="red", bold=True)
    if lines:
        raise click.exceptions.Exit(1)


def _print(table: TextTable) -> None:
    print_table(table.header, table.rows)
    say(textwrap.fill(table.caption, 100) + "\n")


def _print_some(lines: Sequence[str], what: str) -> None:
    for line in lines[:_MOST_FLAGGED]:
        _paragraph(line)
    if len(lines) > _MOST_FLAGGED:
        say(f"{len(lines) - _MOST_FLAGGED} more {what} are in summary.json.")


def _paragraph(text: str) -> None:
    say(
        textwrap.fill(
            printable(text), 100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
    )
