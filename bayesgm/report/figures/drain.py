"""Plots of the drain's effect: output curves with their model, and the gain against current and length."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...data.conditions import OPERATING
from ...support.arrays import Array, evenly
from ...support.errors import InputError
from ...support.units import format_quantity
from ...use.analysis.drain import curve_error, operating_draws, output_sets, rms_error
from ...use.interface import DrainCurve
from ...use.predicted import NO_DRAIN_CURVES, drain_voltage
from ...use.result import FamilyFit
from ..drain_tables import operating_device
from ..family_tables import scope
from .axes import BLUE, COLOURS, GREY, Panels, label_axis, literal, panels
from .bias_curves import slopes
from .family_style import BAND, DOTS, caption, ordered_colours, spread_lengths

_MOST_CURVES, _MOST_LENGTHS = 12, 6
# Weak, moderate and strong inversion, as multiples of a round current near I_norm.
_INVERSIONS = np.array([0.01, 1, 100])
_MICROMETRE = 1e-6
_POINTS, _DRAWS = 60, 500
# The share of a panel's height that a curve's label needs.
_LABEL_HEIGHT = 0.075
_READINGS: dict[str, Any] = DOTS | {"markersize": 3, "alpha": 0.8}


def plot_output_curves(fit: FamilyFit, ax: Panels = None, *, device: str | None = None) -> Figure:
    """I_D, g_ds/I_D and the error of I_D against V_DS, in a column for each set of curves that is shown."""
    sets = output_sets(fit, device)
    errors = [rms_error(curves) for curves in sets]
    ranked = sorted(range(1, len(sets)), key=errors.__getitem__)
    # The first set is the one asked for. The others show how well the rest of a family is fitted.
    shown = [0] if device else list(dict.fromkeys([0, *ranked[(len(ranked) - 1) // 2 :][:1], *ranked[-1:]]))
    axes = panels(ax, 3, len(shown), (7.6, 7.6), sharex=True, height_ratios=(3, 3, 2))
    for column, n in enumerate(shown):
        _draw_set(fit, sets[n], errors[n], axes[column :: len(shown)], named=not column)
    text = "Dots are averaged readings. Lines are the model, at each curve's own level."
    if len(shown) < len(sets):
        others = "" if device else ", and of the others the median and the worst fit"
        text += f"\n{len(shown)} of {len(sets)} sets of curves: the nearest to the reference{others}."
    return caption(f"{'Simulated data. ' * fit.simulated}{text}", axes[-1], ax)


def _draw_set(fit: FamilyFit, curves: list[DrainCurve], error: float, axes: list[Axes], named: bool) -> None:
    top, middle, bottom = axes
    drawn = evenly(curves, _MOST_CURVES)
    for curve, colour in zip(drawn, ordered_colours(len(drawn)), strict=True):
        for values, style in ((curve.i, _READINGS), (curve.modelled, {"linewidth": 1})):
            top.plot(curve.v_ds, values, color=colour, **style)
            between, slope = slopes(curve.v_ds, np.log(values))
            # Noise can make a measured slope negative, which a logarithmic axis cannot show.
            middle.plot(between, np.where(slope > 0, slope, np.nan), color=colour, **style)
        bottom.plot(curve.v_ds, np.expm1(curve_error(curve)), color=colour, linewidth=0.9)
    bottom.axhline(0, color=GREY, linewidth=0.8)
    label_axis(top, "y", "$I_D$" * named, "A", log=True)
    label_axis(middle, "y", "$g_{ds}/I_D$ (1/V)" * named, log=True)
    label_axis(bottom, "y", "Current above\nthe model" * named, "%", ticks=4)
    label_axis(bottom, "x", r"$V_\mathrm{DS}$, V")
    _label_gates(top, drawn)
    first, count = curves[0], f", {len(drawn)} of {len(curves)} drawn" * (len(drawn) < len(curves))
    operating = first.conditions.describe(name for name in fit.design.levels if name in OPERATING)
    size = first.conditions.describe(name for name in fit.design.named if name not in OPERATING)
    lines = literal(f"{first.chip}/{first.device}", 24), size, operating, f"{100 * error:.1f} % rms{count}"
    top.set_title("\n".join(filter(None, lines)), fontsize="small")


def _label_gates(ax: Axes, curves: list[DrainCurve]) -> None:
    """Write V_GS above the end of each curve that has room for it."""
    low, high = np.log(ax.get_ylim())
    room, ceiling = _LABEL_HEIGHT * (high - low), np.inf
    ax.set_ylim(top=np.exp(high + room))
    for curve in reversed(curves):
        if (level := np.log(curve.i[-1])) < ceiling - room:
            name = r"$V_\mathrm{GS}$ = " * bool(np.isinf(ceiling)) + format_quantity(curve.v_gs.mean(), "V")
            end = curve.v_ds[-1], curve.i[-1]
            ax.annotate(name, end, (0, 3), textcoords="offset points", ha="right", fontsize="x-small")
        ceiling = level


def plot_gain(fit: FamilyFit, ax: Panels = None, *, v_ds: float | str | None = None) -> Figure:
    """A new device's gain against current with its 95 % band. Where L varies, by length, and against length."""
    if not fit.drain_curves:
        raise InputError(f"{fit.name}: {NO_DRAIN_CURVES}")
    volts, by_length = drain_voltage(v_ds), "length" in fit.design.levels
    lengths = spread_lengths(fit.design.levels["length"], _MOST_LENGTHS) if by_length else []
    sizes = [fit.at(length=length) for length in lengths] or [fit]
    # The window is the same per square at every length.
    squares = [each.design.reference.squares if by_length else 1.0 for each in sizes]
    low, high = np.divide(sizes[0].window, squares[0])
    moderate = 10 ** np.round(np.log10(sizes[0].i_ref / squares[0]))
    marked = np.unique(np.clip(moderate * _INVERSIONS, low, high))
    current = np.union1d(np.geomspace(low, high, _POINTS), marked)
    gains = [
        operating_draws(each, current * n, _DRAWS, volts)["gain"]
        for each, n in zip(sizes, squares, strict=True)
    ]
    bands = np.quantile(gains, [0.025, 0.5, 0.975], axis=1)

    axes = panels(ax, 1, 1 + by_length, (7.6, 4.4))
    names = [f"L = {format_quantity(length, 'm')}" for length in lengths] or ["median"]
    for k, colour in enumerate(ordered_colours(len(sizes)) if by_length else [BLUE]):
        _draw_band(axes[0], current, bands[:, k], colour, names[k])
    along = "Drain current per square, $I_D/(W/L)$" if by_length else "Drain current"
    label_axis(axes[0], "x", along, "A", log=True, ticks=4 if by_length else None)
    label_axis(axes[0], "y", "Gain, $g_m/g_{ds}$", log=True)
    if by_length:
        for each, colour in zip(marked, COLOURS[1:], strict=False):
            band, name = bands[..., current.searchsorted(each)], f"{format_quantity(each, 'A')} per square"
            _draw_band(axes[1], np.divide(lengths, _MICROMETRE), band, colour, name, marker="o", markersize=3)
        label_axis(axes[1], "x", "Length (µm)", log=True)
        axes[1].set_ylim(axes[0].get_ylim())
        label_axis(axes[1], "y", "", log=True)
    for panel in axes:
        panel.legend(fontsize="x-small")
    beyond = f" V_DS was measured up to {format_quantity(fit.top_v_ds, 'V')}." * ((volts or 0) > fit.top_v_ds)
    text = f"95 % bands of a {operating_device(fit, volts)}.{beyond}\n{scope(fit, ['length'] * by_length, volts)}"
    return caption(text, axes[0], ax)


def _draw_band(ax: Axes, x: Array, band: Array, colour: Any, name: str, **style: Any) -> None:
    ax.fill_between(x, band[0], band[2], **BAND | {"color": colour})
    ax.plot(x, band[1], color=colour, linewidth=1.3, label=name, **style)
