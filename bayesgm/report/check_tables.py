"""The tables that show how far a family's fit can be relied on: its meters, its window, and chips left out."""

from dataclasses import replace

import numpy as np

from ..laws.modified_acm import MODIFIED_ACM
from ..support.results import flat
from ..support.units import counted, format_quantity
from ..use.analysis.law_comparison import held_out_errors, law_fits
from ..use.analysis.window_top import parameters_by_top
from ..use.cross_validation import FEWEST_CHIPS, RELIABLE_K, cross_validate, is_quick
from ..use.interface import DEVICE
from ..use.result import FamilyFit
from .family_tables import INTERVALS, cells, label, marked, scope
from .text_table import TextTable

_MOST_CHIPS, _MOST_DEVICES, _MOST_CONDITIONS = 16, 150, 10


def check_tables(fit: FamilyFit) -> dict[str, TextTable]:
    """Those that the fit can give, by their file names."""
    tables = {"window_top": window_top_table(fit), "laws": laws_table(fit)}
    if fit.benches:
        tables["benches"] = benches_table(fit)
    return tables


def suits_leaving_out(fit: FamilyFit) -> bool:
    """Whether a family is neither too small nor too large for the table of chips left out."""
    small = FEWEST_CHIPS <= len(fit.chips) <= _MOST_CHIPS and fit.tree.count(DEVICE) <= _MOST_DEVICES
    return (
        small
        and len({sweep.conditions for sweep in fit.used_sweeps}) <= _MOST_CONDITIONS
        and fit.knows_errors
    )


def left_out_tables(fit: FamilyFit) -> dict[str, TextTable]:
    """That table by its file name, where the family suits it and the fast sampler works."""
    return (
        {"cross_validation": cross_validation_table(fit)} if suits_leaving_out(fit) and is_quick(fit) else {}
    )


def window_top_table(fit: FamilyFit) -> TextTable:
    by_top = parameters_by_top(fit)
    rows = [[format_quantity(top, "A"), *cells(fit, estimates)] for top, estimates in by_top.items()]
    return TextTable(
        title="The top of the window",
        header=["Top current", *(label(fit, name) for name in fit.reported.gm_names)],
        rows=rows,
        caption=f"The best fit to the family's own curve, if the window ended lower. {INTERVALS} {scope(fit)}",
        numbers=marked(fit, [{"i_max": top, **flat(estimates)} for top, estimates in by_top.items()]),
    )


def laws_table(fit: FamilyFit) -> TextTable:
    """Each bare law, against the family's curve and against the readings of chips that it has not seen."""
    rows, numbers, held_out = [], [], held_out_errors(fit)
    for name, best in law_fits(fit).items():
        reported, error = replace(fit.reported, law=best.law), held_out.errors[name].mean()
        excess = held_out.excess(name)
        values = zip(reported.parameters[:-1], reported.natural(best.vector), strict=False)
        rows.append(
            [
                best.law.title,
                ", ".join(f"{p.label} = {format_quantity(value, p.unit)}" for p, value in values),
                f"{100 * best.mean_error:.1f} / {100 * best.largest_error:.1f} %",
                f"{100 * error:.1f} %",
                "–" if name == MODIFIED_ACM.name else excess.format("%"),
            ]
        )
        errors = {
            "gm_error_mean": best.mean_error,
            "gm_error_max": best.largest_error,
            "held_out_error": error,
        }
        numbers.append({"law": name, **errors, **flat({"excess": excess})})
    unit = held_out.unit
    caption = (
        f"Each law without any misfit. For the last two columns, it is fitted to all {unit}s but one, and its rms "
        f"error is taken against the measured g_m of that {unit}, noise included. The excess is the mean over "
        f"{unit}s, with its 95 % interval. {scope(fit)}"
    )
    header = [
        "Law",
        "Best fit",
        "g_m error, mean / max",
        f"Error on a new {unit}",
        "Excess over the modified ACM",
    ]
    return TextTable(
        title="The laws compared", header=header, rows=rows, caption=caption, numbers=marked(fit, numbers)
    )


def benches_table(fit: FamilyFit) -> TextTable:
    rows, numbers = [], []
    for bench in fit.benches:
        name = bench.bench or "not stated"
        errors = [("offset", np.nan, bench.offset, "A"), ("leak", np.nan, bench.leak, "S")]
        for edge in bench.edges:
            of_current = edge.quantity == "current"
            errors.append((f"{edge.quantity} step", edge.level, edge.step, "%" if of_current else "V"))
        spreads = ("offset", bench.sd_offset, "A"), ("range gains", bench.sd_gain, "%")
        for quantity, estimate, unit in spreads:
            if estimate:
                errors.append((f"SD of the {quantity} between chips", np.nan, estimate, unit))
        for place, (error, level, estimate, unit) in enumerate(errors):
            at = "" if np.isnan(level) else f" at {format_quantity(level, 'A' if unit == '%' else 'V', 2)}"
            title = "" if place else f"{name} ({counted(bench.sweeps, 'sweep')})"
            rows.append([title, error + at, estimate.format(unit)])
            numbers.append({"bench": name, "error": error, "level": level, **flat({"value": estimate})})
    own = sum(bench.chip_edges for bench in fit.benches)
    caption = (
        "The errors that a bench's sweeps share, which the fit corrects. If the SDs between chips are near zero, "
        "one steady meter took all sweeps. "
        f"{f'Further range steps that only one chip shows: {own}. ' if own else ''}{INTERVALS} {scope(fit)}"
    )
    return TextTable(
        title="The meter",
        header=["Bench", "Error", "Size"],
        rows=rows,
        caption=caption,
        numbers=marked(fit, numbers),
    )


def cross_validation_table(fit: FamilyFit) -> TextTable:
    found = cross_validate(fit, refit=False)
    rows = [
        [
            chip.chip,
            f"{chip.gm_held} of {chip.gm_values}",
            f"{chip.v_gs_held} of {chip.v_gs_values}",
            "–" if chip.gm_reach is None else f"±{100 * chip.gm_reach:.1f} %",
            f"{'reweighted' if (chip.pareto_k or 0) <= RELIABLE_K else 'sampled again'} (k = {chip.pareto_k:.1f})",
        ]
        for chip in found.chips
    ]
    rows.append(["All", f"{100 * found.gm_coverage:.0f} %", f"{100 * found.v_gs_coverage:.0f} %", "", ""])
    caption = (
        "How many of a chip's raw values lie in the 95 % intervals that the other chips predict, with the errors "
        "of measurement included. Where the Pareto k shows that reweighting the draws fails, the spreads are "
        "sampled again without the chip. bayesgm.cross_validate also fits the misfit and the meter again. "
        f"{' '.join(found.flags)} {scope(fit)}"
    )
    return TextTable(
        title="Each chip left out",
        header=[
            "Chip",
            "g_m inside the interval",
            "V_GS inside the interval",
            "Band of g_m",
            "Spreads without it",
        ],
        rows=rows,
        caption=caption,
        numbers=marked(fit, found.summary().reset_index()),
    )
