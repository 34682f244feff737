"""``bayesgm inspect``."""

import os
from pathlib import Path
from typing import Any

import click

from ..data.layouts.inspection import Inspection, extremes, inspect_file
from ..data.measurement import KINDS, SYMBOLS, Curve, Measurement, Swept
from ..data.parsing.table import listed
from ..support.errors import InputError
from ..support.units import counted, format_quantity, format_range
from .console import print_json, print_table, say
from .inspect_folder import show_folder
from .options import PATH, json_option, layout_option, screening_options
from .reading import reading_options

_MOST_ROWS = 60


@click.command()
@click.argument("file", metavar="FILE|FOLDER")
@layout_option
@click.option("--manifest", metavar="FILE", type=PATH, help="Write a folder's list as a new manifest.")
@screening_options
@reading_options
@json_option
def inspect(file: str, layout: str | None, manifest: Path | None, as_json: bool, **options: Any) -> None:
    """Show what is read from FILE: its format, columns, units and curves, and what screening sets aside.

    For a FOLDER, show which family, chip and device each file would be taken as.
    """
    if os.path.isdir(file):
        show_folder(Path(file), layout, manifest, as_json, options)
        return
    if layout is not None or manifest is not None:
        raise InputError(f"{file}: is not a folder, so --layout and --manifest do not apply. Leave them out.")
    inspection = inspect_file(file, **options)
    if as_json:
        print_json(inspection.to_dict())
        return
    say(f"{file}: {', '.join(_facts(inspection.measurement))}")
    _print_columns(inspection)
    _print_curves(inspection)
    _print_screening(inspection)
    for remark in inspection.notes:
        say(f"Note: {remark}")


def _facts(whole: Measurement) -> list[str]:
    facts = [whole.format, *["SIMULATED"] * whole.simulated]
    if whole.polarity:
        facts.append("nMOS" if whole.polarity > 0 else "pMOS")
    sizes = {"W": whole.width, "L": whole.length}
    facts += [f"{name} = {format_quantity(size, 'm')}" for name, size in sizes.items() if size]
    if whole.temperature:
        facts.append(f"{whole.temperature:g} K")
    return facts


def _print_columns(inspection: Inspection) -> None:
    used = [(column.name, column.role, column.unit or "") for column in inspection.columns if column.role]
    say()
    if used:
        print_table(("Column", "Read as", "Unit"), used[:_MOST_ROWS])
        _say_rest(len(used))
    if unused := [column.name for column in inspection.columns if not column.role]:
        say(f"Other columns: {listed(unused, 10)}")
    say()


def _print_curves(inspection: Inspection) -> None:
    curves, shared = inspection.measurement.curves, inspection.measurement.temperature
    rows = [
        {
            "Curve": f"{number}{' *' if number == inspection.chosen else ''}",
            "Run": curve.run,
            "Kind": KINDS[curve.swept],
            "Points": str(len(curve)),
            **{symbol: _voltage(curve, name) for name, symbol in SYMBOLS.items()},
            "W/L": "/".join(format_quantity(side, "m") if side else "?" for side in curve.size or ()),
            "I_D": _span(extremes(curve.i_d), "A"),
            "T": f"{curve.temperature:g} K" if curve.temperature and not shared else "",
        }
        for number, curve in enumerate(curves, 1)
        if number <= _MOST_ROWS or number == inspection.chosen
    ]
    if rows:
        header = [name for name in rows[0] if any(row[name] for row in rows)]
        print_table(header, ([row[name] for name in header] for row in rows))
        _say_rest(len(curves))
        say()


def _say_rest(count: int) -> None:
    if count > _MOST_ROWS:
        say(f"--json lists all {count}.")


def _voltage(curve: Curve, name: Swept) -> str:
    if name == "v_sb" and not curve.body_known:
        return ""
    level = curve.bias(name)
    return _span(extremes(getattr(curve, name)), "V") if level is None else format_quantity(level, "V")


def _span(limits: list[float] | None, unit: str) -> str:
    return format_range(limits[0], limits[1], unit) if limits else ""


def _print_screening(inspection: Inspection) -> None:
    screened = inspection.screened
    if screened is None:
        say(f"No g_m-I fit: {inspection.problem}")
        return
    kind = "nMOS" if screened.polarity > 0 else "pMOS"
    say(
        f"* The g_m-I fits take curve {inspection.chosen} ({kind}, {screened.forced} forced): "
        f"{counted(len(screened.i), 'point')} from {format_range(*screened.window, 'A')}."
    )
    for part in screened.set_aside:
        say(f"Set aside, {part.describe()}")
    for step in screened.describe_steps():
        say(f"Found a {step}")
    for flag in screened.flags:
        say(f"Flag: {flag}")
