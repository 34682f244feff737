"""Plots for sizing: the C-V sweeps with their model, and the three charts against g_m/I."""

from itertools import cycle
from typing import Any

from matplotlib.figure import Figure

from ...data.capacitance import C_DB, C_GC
from ...data.conditions import GEOMETRY
from ...support.errors import InputError
from ...use.analysis.design_charts import design_curves
from ...use.interface import extent
from ...use.predicted import drain_voltage
from ...use.result import FamilyFit
from ..family_tables import new_device, scope
from .axes import BLUE, COLOURS, Panels, label_axis, literal, panels
from .conditions import sizes_by_length
from .family_style import BAND, DOTS, caption, legend_above, ordered_colours

_CHARTS = {"current": ("Drain current", "A"), "gain": ("Gain, $g_m/g_{ds}$", ""), "f_t": ("$f_T$", "Hz")}
_MICROMETRE = 1e-6


def plot_capacitance(fit: FamilyFit, ax: Panels = None) -> Figure:
    """The gates' sweeps and their errors, with a second column for any junctions."""
    if not fit.cv_curves:
        raise InputError(f"{fit.name} has no C-V sweep in use. List one in the manifest.")
    columns = [
        own
        for of_drain in (False, True)
        if (own := [c for c in fit.cv_curves if (c.kind == C_DB) == of_drain])
    ]
    axes = panels(ax, 2, len(columns), (7.6, 5.6), sharex="col", height_ratios=(3, 1))
    for curves, top, bottom in zip(columns, axes, axes[len(columns) :], strict=False):
        colours = dict(zip(dict.fromkeys((c.chip, c.device) for c in curves), cycle(COLOURS)))
        of_drain, named = curves[0].kind == C_DB, set()
        per_width = not of_drain and all(fit.design.reference.geometry)
        for curve in curves:
            key, unit = (
                (curve.chip, curve.device),
                extent(curve.conditions)[0] / _MICROMETRE if per_width else 1.0,
            )
            name = ", ".join(
                filter(None, (literal(curve.device, 16), curve.conditions.describe(["length"] * per_width)))
            )
            style: dict[str, Any] = {
                "color": colours[key],
                "linewidth": 1,
                "linestyle": "--" if curve.kind == C_GC else "-",
            }
            top.plot(curve.v, (curve.c - curve.stray) / unit, color=colours[key], **DOTS)
            top.plot(
                curve.v, (curve.modelled - curve.stray) / unit, label=None if key in named else name, **style
            )
            bottom.plot(curve.v, curve.c / curve.modelled - 1, **style)
            named.add(key)
        name = "Junction" if of_drain else "Gate" + ", for each µm of width" * per_width
        label_axis(top, "y", name, "F", log=True)
        label_axis(top, "x", "")
        label_axis(bottom, "y", "Above the model" * (not of_drain), "%", ticks=3)
        label_axis(bottom, "x", "Reverse voltage, V" if of_drain else r"$V_\mathrm{GS}$, V")
        top.legend(fontsize="x-small")
    text = "Dots are readings less the fixture's stray capacitance. Lines are the model, and dashed ones are C_gc."
    return caption(f"{'Simulated data. ' * fit.simulated}{text}", axes[0], ax)


def plot_sizing(fit: FamilyFit, ax: Panels = None, *, v_ds: float | str | None = None) -> Figure:
    """The current density and any gain and f_T against g_m/I, with a band for each length."""
    by_length, volts = "length" in fit.design.levels and bool(fit.design.reference.width), drain_voltage(v_ds)
    fits = (
        [fit.at(width=own.width, length=own.length) for own in sizes_by_length(fit, False)]
        if by_length
        else [fit]
    )
    charts = [design_curves(each, volts) for each in fits]
    names = [name for name in _CHARTS if name in charts[0][1]]
    axes = panels(ax, 1, len(names), (7.6, 4.2))
    for each, (gm_over_i, bands), colour in zip(
        fits, charts, ordered_colours(len(fits)) if by_length else [BLUE], strict=True
    ):
        size = each.design.reference
        for panel, name in zip(axes, names, strict=True):
            low, middle, high = bands[name] / (
                extent(size)[0] / _MICROMETRE if by_length and name == "current" else 1
            )
            panel.fill_between(gm_over_i, low, high, color=colour, alpha=BAND["alpha"], linewidth=0)
            panel.plot(
                gm_over_i,
                middle,
                color=colour,
                linewidth=1.3,
                label=size.describe(GEOMETRY[::-1]) or "median",
            )
    for panel, name in zip(axes, names, strict=True):
        label, unit = _CHARTS[name]
        label_axis(
            panel, "y", label + ", for each µm of width" * (by_length and name == "current"), unit, log=True
        )
        label_axis(panel, "x", "$g_m/I_D$ (1/V)", ticks=4)
    legend_above(axes[0], ax)
    return caption(
        f"95 % bands of a {new_device(fit)}.\n{scope(fit, GEOMETRY * by_length, volts)}", axes[0], ax
    )
