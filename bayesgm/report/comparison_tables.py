"""The tables of how two groups differ."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ..data.conditions import COVARIATES, Conditions, describe_v_ds
from ..support.results import Estimate, flat
from ..support.units import counted, format_quantity, format_range
from ..use.decisions.comparison import LABELS, WHERE, Comparison
from .family_tables import INTERVALS
from .text_table import TextTable

Rows = Sequence[tuple[Mapping[str, str | float], Mapping[str, Estimate | None]]]


def comparison_tables(result: Comparison) -> dict[str, TextTable]:
    """By their file names. One that would be empty is left out."""
    differences: Rows = [({"current": each.current}, vars(each)) for each in result.differences]
    ratios: Rows = [
        ({"current": each.current, "spread": WHERE[level]}, own)
        for level in WHERE
        for each in result.differences
        if any((own := each.spread_ratios[level]).values())
    ]
    changes: Rows = [
        ({"chip": each.chip, "device": each.device, "current": each.current}, vars(each))
        for each in result.changes
    ]
    own_change = "The intervals are for the noise and the meter. A drift of the bench is not in them."
    parts: dict[str, tuple[str, str, Rows]] = {
        "differences": ("Difference of the centres", "After minus before.", differences),
        "spread_ratios": ("Ratio of the spreads", "The SD after, divided by the SD before.", ratios),
        "changes": ("Each device's own change", f"After minus before. {own_change}", changes),
    }
    return {
        name: _by_quantity(result, title, caption, rows, as_ratios=rows is ratios)
        for name, (title, caption, rows) in parts.items()
        if rows
    }


def compared_groups(result: Comparison) -> list[str]:
    return [
        f"{side}: {group.name}, with {counted(group.devices, 'device')} on {counted(group.chips, 'chip')}."
        for side, group in (("Before", result.before), ("After", result.after))
    ]


def comparison_scope(result: Comparison) -> str:
    """What every table and plot of a comparison must say of its data."""
    at = ", ".join(
        filter(
            None,
            (Conditions(**result.conditions).describe(COVARIATES), describe_v_ds(result.conditions["v_ds"])),
        )
    )
    return f"{'Simulated data. ' * result.simulated}At {at}. Window {format_range(*result.window, 'A')}."


def _by_quantity(
    result: Comparison,
    title: str,
    caption: str,
    rows: Rows,
    *,
    as_ratios: bool,
) -> TextTable:
    """Each row has its keys, and then an estimate of each quantity that any row has."""
    known = [name for name in LABELS if any(own[name] for _, own in rows)]

    def cell(name: str, estimate: Estimate | None) -> str:
        return estimate.format("" if as_ratios else LABELS[name][1]) if estimate else "–"

    numbers = pd.DataFrame({**keys, **flat({name: own[name] for name in known})} for keys, own in rows)
    return TextTable(
        title=title,
        header=[*(key.capitalize() for key in rows[0][0]), *(LABELS[name][0] for name in known)],
        rows=[
            [key if isinstance(key, str) else format_quantity(key, "A") for key in keys.values()]
            + [cell(name, own[name]) for name in known]
            for keys, own in rows
        ],
        caption=f"{caption} {INTERVALS} {comparison_scope(result)}",
        numbers=numbers.assign(simulated=True) if result.simulated else numbers,
    )
