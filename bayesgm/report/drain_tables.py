"""The tables of the drain's effect: what a new device gives, and the curves that show it."""

import numpy as np

from ..data.conditions import GEOMETRY, OPERATING
from ..support.arrays import Array
from ..support.results import flat
from ..support.units import format_quantity, format_range
from ..use.analysis.drain import curve_error, rms_error
from ..use.analysis.omissions import file_name
from ..use.interface import stated
from ..use.predict import Predictions
from ..use.result import FamilyFit
from .family_tables import INTERVALS, marked, new_device, scope
from .text_table import TextTable

_COLUMNS = {"v_gs": ("V_GS", "V"), "gds": ("g_ds", "S"), "gain": ("Gain", ""), "v_dsat": ("V_DSsat", "V")}


def drain_tables(fit: FamilyFit, answers: Predictions) -> dict[str, TextTable]:
    """By their file names. A fit without drain curves has none."""
    if not fit.drain_curves:
        return {}
    tables = {
        "drain": drain_table(fit, answers),
        "drain_curves": curves_table(fit),
        "left_out": left_out_table(fit),
    }
    return {name: table for name, table in tables.items() if table.rows}


def operating_device(fit: FamilyFit, v_ds: float | None = None) -> str:
    """Whose g_ds and gain are shown."""
    return new_device(fit) + ("" if v_ds or fit.v_ds else ", at V_DS = V_GS")


def drain_table(fit: FamilyFit, answers: Predictions) -> TextTable:
    found = {each.current: {name: getattr(each, name) for name in _COLUMNS} for each in answers.predictions}
    return TextTable(
        title="Output conductance and gain",
        header=["I_D", *(title for title, _ in _COLUMNS.values())],
        rows=[
            [format_quantity(current, "A"), *(own[name].format(unit) for name, (_, unit) in _COLUMNS.items())]
            for current, own in found.items()
        ],
        caption=f"A {operating_device(fit)}. The gain is g_m/g_ds. {INTERVALS} {scope(fit)}",
        numbers=marked(fit, [{"current": current, **flat(own)} for current, own in found.items()]),
    )


def curves_table(fit: FamilyFit) -> TextTable:
    """Each output curve in use, and each transfer curve at another V_DS."""
    rows, numbers, operating = [], [], [name for name in fit.design.levels if name in OPERATING]
    for curve in fit.drain_curves:
        rms, largest = rms_error([curve]), float(np.abs(curve_error(curve)).max())
        name = ", ".join(filter(None, (f"{curve.chip}/{curve.device}", curve.conditions.describe(operating))))
        error = f"{100 * rms:.1f} / {100 * largest:.1f} %"
        rows.append([name, file_name(curve.source), _span(curve.v_gs), _span(curve.v_ds), error])
        numbers.append(
            {"chip": curve.chip, "device": curve.device, "source": curve.source, "sha256": curve.sha256}
            | {"swept": "v_ds" if curve.is_output else "v_gs"}
            | {"v_gs_min": curve.v_gs.min(), "v_gs_max": curve.v_gs.max()}
            | {"v_ds_min": curve.v_ds.min(), "v_ds_max": curve.v_ds.max()}
            | {"set_aside": curve.set_aside, "error_rms": rms, "error_max": largest}
            | (stated(curve.conditions) if fit.design.levels else {})
        )
    sizes = GEOMETRY if fit.design.geometry_varies else ()
    caption = (
        "Readings are averaged with their neighbours. The error is that of the device's own model in I_D. An "
        "output curve's model takes its level from that curve, so the error is of its shape. "
        f"{scope(fit, (*OPERATING, *sizes, 'v_ds'))}"
    )
    return TextTable(
        title="Drain curves in use",
        header=["Device", "File", "V_GS", "V_DS", "Error, rms / max"],
        rows=rows,
        caption=caption,
        numbers=marked(fit, numbers),
    )


def left_out_table(fit: FamilyFit) -> TextTable:
    sweeps = [sweep for sweep in fit.sweeps if sweep.left_out]
    numbers = [{"chip": s.chip, "device": s.device, "source": s.source, "reason": s.left_out} for s in sweeps]
    return TextTable(
        title="Curves left out",
        header=["Device", "File", "Reason"],
        rows=[[f"{s.chip}/{s.device}", file_name(s.source), str(s.left_out)] for s in sweeps],
        caption=f"Output curves and transfer curves alike. {scope(fit)}",
        numbers=marked(fit, numbers),
    )


def _span(volts: Array) -> str:
    """One value, where both ends read the same."""
    ends = {format_quantity(end, "V") for end in (volts.min(), volts.max())}
    return ends.pop() if len(ends) == 1 else format_range(volts.min(), volts.max(), "V")
