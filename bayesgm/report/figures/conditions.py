"""Plots of a family across its conditions: the g_m/I chart by length, the trends, and Pelgrom's law."""

from dataclasses import astuple, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...data.conditions import CONDITIONS, COVARIATES, GEOMETRY, Conditions
from ...laws.law import I_NORM
from ...support.arrays import evenly
from ...support.errors import InputError
from ...support.units import format_quantity
from ...use.analysis.gm_residuals import gm_departure
from ...use.analysis.pelgrom import scatter_by_area
from ...use.analysis.trends import along
from ...use.interface import SweepRecord, own_curve
from ...use.result import FamilyFit
from ..family_tables import typical
from .axes import BLUE, GREY, ORANGE, Panels, label_axis, one_axes
from .family_style import (
    BAND,
    DOTS,
    MOST_SWEEPS,
    finish,
    legend_above,
    ordered_colours,
    parameter_panels,
    spread_lengths,
    symbol,
    typical_new_devices,
)

_MOST_LENGTHS, _POINTS, _DRAWS = 5, 15, 1000
_MICROMETRE = 1e-6
_MARKS: dict[str, Any] = DOTS | {"markersize": 4.5, "alpha": 0.9}


def plot_gm_over_i(fit: FamilyFit, ax: Axes | None = None, *, one_width: bool = False) -> Axes:
    """g_m/I against I/(W/L) for several lengths, with a new device's 95 % band and the measured values.

    Each length is drawn at its greatest measured width, or with `one_width` at the reference's.
    """
    reference = fit.design.reference
    if not (reference.width and reference.length):
        raise InputError(
            f"The fit of {fit.name} states no size. Give each device's width and length in a manifest."
        )
    panel, sizes = one_axes(ax, 7.2, 4.6), sizes_by_length(fit, one_width)
    for size, colour in zip(sizes, ordered_colours(len(sizes)), strict=True):
        there = fit.at(width=size.width, length=size.length, multiplier=1 if reference.multiplier else None)
        devices, whose = typical_new_devices(there)
        current = np.geomspace(*there.window, 80)
        low, middle, high = np.quantile(devices.gm(current) / current, [0.025, 0.5, 0.975], axis=0)
        panel.fill_between(current / size.squares, low, high, **BAND | {"color": colour})
        panel.plot(
            current / size.squares, middle, color=colour, linewidth=1.3, label=size.describe(GEOMETRY[::-1])
        )
        for sweep in evenly(_sweeps_at(fit, size), MOST_SWEEPS // len(sizes)):
            i, above = gm_departure(fit, sweep)
            i *= fit.design.current_ratio(sweep.conditions)
            measured = own_curve(fit, sweep).model_gm(i)[0] * (1 + above) / i
            panel.plot(i / sweep.conditions.squares, measured, color=colour, **DOTS)
    panel.set_ylim(bottom=0)
    label_axis(panel, "x", "Drain current per square, $I_D/(W/L)$", "A", log=True)
    label_axis(panel, "y", "$g_m/I_D$ (1/V)")
    panel.legend(fontsize="small", title=f"95 % band, {whose}", title_fontsize="small", loc="lower left")
    finish(fit, panel, ax, without=GEOMETRY)
    return panel


def plot_trend(fit: FamilyFit, by: str, ax: Panels = None) -> Figure:
    """The parameters against one condition: the centre's 95 % band, and each sweep's own values."""
    if by not in fit.design.levels:
        varying = f"Choose from {', '.join(fit.design.levels)}" if fit.design.levels else "Measure at several"
        raise InputError(f"In the fit of {fit.name}, {by!r} is not a condition that varies. {varying}.")
    axes, levels, is_size = parameter_panels(fit, ax, 5.0, sharex=True), fit.design.levels[by], by in GEOMETRY
    x = (np.geomspace if is_size else np.linspace)(levels[0], levels[-1], _POINTS)
    band = np.quantile(fit.reported.in_units(along(fit, by, x.tolist(), _DRAWS)), [0.025, 0.5, 0.975], axis=0)
    free = GEOMETRY if is_size else (by,)
    sweeps = evenly(_sweeps_at(fit, fit.design.reference, free), 4 * MOST_SWEEPS)
    at = np.array([getattr(sweep.conditions, by) for sweep in sweeps])
    own = fit.reported.in_units(
        np.reshape([sweep.parameters for sweep in sweeps], (-1, len(fit.reported.names)))
    )
    own[:, I_NORM] /= [fit.design.current_ratio(sweep.conditions) for sweep in sweeps]
    # Sweeps of another width, in a plot by length, need not lie in the band.
    exact = np.array(
        [
            replace(s.conditions, **{by: getattr(fit.design.reference, by)}).geometry
            == fit.design.reference.geometry
            for s in sweeps
        ],
        bool,
    )
    per_square = fit.design.reference.squares if is_size else 1.0
    current_scale = fit.reported.names[I_NORM]
    labels = (
        {
            current_scale: rf"{symbol(fit, current_scale)}$/(W/L)$",
            "v_ref": rf"$V_\mathrm{{GS}}$ at {format_quantity(fit.i_ref / per_square, 'A')}$\cdot W/L$",
        }
        if is_size
        else {}
    )
    for k, (panel, name) in enumerate(zip(axes, fit.reported.names, strict=True)):
        unit = per_square if k == I_NORM else 1.0
        panel.fill_between(
            x, band[0, :, k] / unit, band[2, :, k] / unit, label=f"{typical(fit)}, 95 %", **BAND
        )
        panel.plot(x, band[1, :, k] / unit, color=BLUE, linewidth=1.3)
        panel.plot(at[exact], own[exact, k] / unit, color=ORANGE, label="sweeps", **_MARKS)
        if not exact.all():
            panel.plot(
                at[~exact],
                own[~exact, k] / unit,
                color=GREY,
                label=f"other {'lengths' if by == 'width' else 'widths'}",
                **DOTS,
            )
        label_axis(panel, "y", labels.get(name) or symbol(fit, name), fit.reported[name].unit, ticks=4)
        label_axis(
            panel,
            "x",
            COVARIATES[by].title.capitalize() if panel in axes[-2:] or len(axes) % 2 else "",
            CONDITIONS[by].unit,
            log=is_size,
            ticks=None if is_size else 4,
        )
    legend_above(axes[0], ax)
    return finish(fit, axes[0], ax, without=(by,))


def plot_pelgrom(fit: FamilyFit, ax: Axes | None = None) -> Axes:
    """The SD of V_GS among siblings against 1/√(WL), with the fitted law and its 95 % band."""
    if (law := fit.trends.pelgrom) is None:
        raise InputError(
            f"The fit of {fit.name} gives no A_VT. It needs two devices of one size on a chip, and their "
            "width and length."
        )
    panel, scatter = one_axes(ax, 7.2, 4.0), scatter_by_area(fit)
    x = _MICROMETRE / np.sqrt(list(scatter))
    median, lower, upper = np.reshape([astuple(each) for each in scatter.values()], (-1, 3)).T
    line = np.array([0, 1.1 * _MICROMETRE / np.sqrt(min(d.conditions.area for d in fit.used_devices))])
    slopes = np.array(astuple(law.a_vt)) / _MICROMETRE
    panel.fill_between(line, slopes[1] * line, slopes[2] * line, label="95 % band", **BAND)
    panel.plot(line, slopes[0] * line, color=BLUE, label=rf"$A_\mathrm{{VT}}$ = {1e3 * slopes[0]:.3g} mV·µm")
    panel.errorbar(
        x,
        median,
        [median - lower, upper - median],
        fmt="o",
        color=ORANGE,
        markersize=4,
        linewidth=1,
        label="siblings of one area, 95 %",
    )
    panel.set(xlim=line, ylim=(0, 1.3 * max(slopes[2] * line[1], *median)))
    label_axis(panel, "x", r"$1/\sqrt{WL}$ (1/µm)")
    label_axis(panel, "y", r"One device's SD of $V_\mathrm{GS}$", "V")
    panel.legend(fontsize="small", loc="upper left")
    finish(fit, panel, ax, without=GEOMETRY)
    return panel


def sizes_by_length(fit: FamilyFit, one_width: bool) -> list[Conditions]:
    """Some measured lengths, spread over all of them."""
    reference, widths = fit.design.reference, dict[float, list[float]]()
    for device in fit.devices:
        if device.used:
            widths.setdefault(device.conditions.length or 1, []).append(device.conditions.width or 1)
    return [
        replace(
            reference,
            length=length,
            width=reference.width if one_width else max(widths[length]),
            multiplier=None,
        )
        for length in spread_lengths(list(widths), _MOST_LENGTHS)
    ]


def _sweeps_at(fit: FamilyFit, conditions: Conditions, free: tuple[str, ...] = ()) -> list[SweepRecord]:
    """The sweeps in use that were measured at these conditions, whatever their values of those in `free`."""
    names = [name for name in fit.design.levels if name not in free]
    return [
        sweep
        for sweep in fit.sweeps
        if sweep.points
        and all(getattr(sweep.conditions, name) == getattr(conditions, name) for name in names)
    ]
