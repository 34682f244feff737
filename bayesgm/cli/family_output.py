"""Printing family fits."""

from collections.abc import Sequence

import click

from ..report.condition_tables import trends_table
from ..report.family_tables import chips_table, families_overview, parameters_table
from ..report.text_table import TextTable
from ..support.remarks import foremost
from ..support.text import choices
from ..support.units import counted
from ..use.analysis.omissions import curves_left_out, devices_left_out, doubts
from ..use.predict import answer_remarks
from ..use.result import FamilyFit
from .console import note, paragraph, print_captioned, say

_MOST_FLAGGED = 20


def print_fits(fits: Sequence[FamilyFit], answers: Sequence[TextTable]) -> None:
    """Print each family with its `answers`, and an overview of several."""
    for fit, its_answers in zip(fits, answers, strict=True):
        used = len(fit.device_estimates)
        name = fit.name + (" (simulated)" if fit.simulated else "")
        devices, chips = counted(len(fit.devices), "device"), counted(len(fit.chips), "chip")
        say(f"\n{name}: {used} of {devices} used, on {chips}\n")
        print_captioned(its_answers)
        first, rest = foremost(answer_remarks(fit))
        for remark in first:
            paragraph(remark)
        say()
        print_captioned(chips_table(fit) if len(fit.chips) == 1 else parameters_table(fit))
        if fit.trends.temperature or fit.trends.body_bias or fit.trends.pelgrom:
            print_captioned(trends_table(fit))
        _print_some(devices_left_out(fit), "devices that were left out")
        _print_some(curves_left_out(fit), "reasons for leaving a curve out")
        for remark in (each for each in fit.notes if not each.affects):
            paragraph(remark)
        if flagged := [device.label for device in fit.used_devices if doubts(device)]:
            paragraph(f"Used, but flagged: {choices(flagged)}. The report says why.")
        if rest:
            say(f"Further notes that matter less: {len(rest)}, in the report.")
        check = fit.diagnostics
        say(
            f"R-hat {check.r_hat_max:.3f}, least bulk ESS {check.ess_bulk_min:.0f}, "
            f"{counted(check.divergences, 'divergence')}, seed {fit.provenance['seed']}."
        )
    if len(fits) > 1:
        say()
        print_captioned(families_overview(fits))


def exit_on_problems(fits: Sequence[FamilyFit], failures: Sequence[str] = ()) -> None:
    """Say loudly what is not to be trusted, and exit with 1 if anything is."""
    lines = [f"NOT TO BE TRUSTED ({fit.name}): {problem}" for fit in fits for problem in fit.problems]
    lines += [f"NOT FITTED: {failure}" for failure in failures]
    for line in lines:
        note(line, fg="red", bold=True)
    if lines:
        raise click.exceptions.Exit(1)


def _print_some(lines: Sequence[str], what: str) -> None:
    for line in lines[:_MOST_FLAGGED]:
        paragraph(line)
    if len(lines) > _MOST_FLAGGED:
        say(f"{len(lines) - _MOST_FLAGGED} more {what} are in summary.json.")
