"""Plots of one device: its fit, the grid's cost surface, and its parameters over bias or temperature."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import astuple
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ...data.screening.screen import ScreenedSweep, UnusableSweep
from ...fit.grid.cost import COSTS, GridAxes, GridPoints, cost_index, cost_surface
from ...fit.grid.points import measured_points
from ...fit.grid.result import GridFit, refit_original
from ...laws import modified_acm as acm
from ...laws.modified_acm import GM_PARAMETERS, ORIGINAL_M
from ...support.arrays import Array, evenly
from ...support.errors import InputError
from ...support.units import format_quantity
from .axes import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    ORANGE,
    RED,
    SYMBOLS,
    Panels,
    current_axes,
    figure_of,
    label_axis,
    literal,
    one_axes,
    panels,
)

if TYPE_CHECKING:
    from ...fit.mle.result import MleFit
    from ...fit.mle.series import SeriesFit, SeriesRow

_DOMAINS = {"gm": "$g_m$", "v": "$V$", "both": "$g_m$ and $V$"}
_NORMS = {"linf": r"$\ell_\infty$", "l1": r"$\ell_1$"}
_PARAMETERS = {name: (symbol, GM_PARAMETERS[name].unit) for name, symbol in SYMBOLS.items()}
_SURFACE_SIDE = 150


def plot_device(fit: MleFit | GridFit, ax: Panels = None, *, cost: str = "gm_l1") -> Figure:
    """g_m, g_m/I and the error of g_m against I, with the data, the fit and the original ACM (m = 0.5).

    An MLE is drawn with its 95 % band. A grid fit is drawn for `cost`, and for the other norm of its domain.
    """
    cost_index(cost)
    top, middle, bottom = axes = panels(ax, 3, 1, (6.8, 8.4), sharex=True)
    points: GridPoints | None
    curves: list[tuple[Callable[[Array], Array], str, str, str]]
    if isinstance(fit, GridFit):
        points, source, refit = fit.points, fit.source, fit.acm_refitted[cost]
        other = COSTS[cost_index(cost) ^ 1]
        best = fit.fits[cost]
        curves = [(best.gm, BLUE, "-", _cost_name(cost)), (fit.fits[other].gm, GREEN, "-", _cost_name(other))]
        scales = best.v_norm, best.i_norm
    else:
        source, scales = fit.points.source, (fit.v_norm.median, fit.i_norm.median)
        curves = [(fit.gm, BLUE, "-", "maximum likelihood")]
        try:
            points = measured_points(fit.points)[0]
            refit = refit_original(points)[cost]
        except UnusableSweep:
            points, (i, gm) = None, _plain_gm(fit.points)
    curves.append((lambda i_d: acm.gm(i_d, *scales, ORIGINAL_M), RED, "--", "$m$ = 0.5, not refitted"))
    if points is not None:
        i, gm = points.i, points.gm
        curves.append((refit.gm, ORANGE, "-.", "$m$ = 0.5, refitted"))

    current = np.geomspace(*fit.window, 300)
    top.plot(i, gm, "o", color=GREY, markersize=3, alpha=0.6, markeredgewidth=0, label="data")
    middle.plot(i, gm / i, "o", color=GREY, markersize=3, alpha=0.6, markeredgewidth=0)
    bottom.axhline(0, color=GREY, linewidth=0.8)
    for place, (model, colour, dashes, label) in enumerate(curves):
        style: dict[str, Any] = {"color": colour, "linestyle": dashes, "zorder": 3 - place / 10}
        top.plot(current, model(current), label=label, **style)
        middle.plot(current, model(current) / current, **style)
        bottom.plot(i, model(i) / gm - 1, linewidth=1, **style)
    if not isinstance(fit, GridFit):
        # The band of a parameter that is not identified would flatten all else.
        top.set_yscale("log")
        middle.set_yscale("linear")
        for panel in axes:
            panel.set_ylim(panel.get_ylim())
        with np.errstate(over="ignore"):
            band = np.array(fit.gm_band(current))
        shade: dict[str, Any] = {"color": BLUE, "alpha": 0.25, "linewidth": 0}
        top.fill_between(current, *band, label="95 % band, with the misfit", **shade)
        middle.fill_between(current, *band / current, **shade)
        bottom.fill_between(current, *fit.gm(current) / band - 1, **shade)

    label_axis(top, "y", "$g_m$", "S", log=True)
    label_axis(middle, "y", "$g_m/I_D$ (1/V)")
    label_axis(bottom, "y", "Error of the model's $g_m$", "%")
    current_axes(*axes)
    top.legend(fontsize="small", loc="lower right")
    top.set_title(_short(source), fontsize="medium")
    return figure_of(top)


def plot_cost_surface(fit: GridFit, ax: Axes | None = None, *, cost: str = "gm_l1") -> Axes:
    """A cost over I_norm and m, at its least over V_norm, with its optimum marked."""
    if min(np.ptp(fit.axes.i_norm), np.ptp(fit.axes.m)) == 0:
        raise InputError("A cost surface needs a range of both I_norm and m. Leave both free.")
    i_norm, m = (np.array(evenly(axis.tolist(), _SURFACE_SIDE)) for axis in fit.axes[1:])
    surface = np.maximum(cost_surface(fit.points, GridAxes(fit.axes.v_norm, i_norm, m), cost), 1e-12)
    ax = one_axes(ax)
    norm = LogNorm(surface.min(), min(surface.max(), 30 * surface.min()))
    mesh = ax.pcolormesh(i_norm, m, surface, norm=norm, cmap="viridis_r", shading="gouraud", rasterized=True)
    best = fit.fits[cost]
    ax.plot(best.i_norm, best.m, "*", color=RED, markersize=12, markeredgecolor="white", clip_on=False)
    label_axis(ax, "x", *_PARAMETERS["i_norm"], log=not fit.as_published)
    label_axis(ax, "y", *_PARAMETERS["m"])
    ax.grid(False)
    ax.set_title(rf"Cost ({_cost_name(cost)}), least over $V_\mathrm{{norm}}$; ★ optimum", fontsize="medium")
    assert ax.figure is not None
    bar = ax.figure.colorbar(
        mesh,
        ax=ax,
        extend="max" if surface.max() > norm.vmax else "neither",
        ticks=LogLocator(subs=(1, 2, 3, 5, 7)),
        format=lambda value, _: f"{100 * value:.3g} %",
        label="Largest error" if cost.endswith("linf") else "Mean error",
    )
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    return ax


def plot_grid(fit: GridFit, ax: Panels = None, *, cost: str = "gm_l1") -> Figure:
    """`plot_device` and `plot_cost_surface` in four panels. A fixed I_norm or m leaves only the first."""
    if min(np.ptp(fit.axes.i_norm), np.ptp(fit.axes.m)) == 0:
        return plot_device(fit, ax, cost=cost)
    gm, efficiency, error, surface = panels(ax, 2, 2, (12, 7.6))
    plot_cost_surface(fit, surface, cost=cost)
    return plot_device(fit, [gm, efficiency, error], cost=cost)


def plot_series(series: SeriesFit, ax: Panels = None) -> Figure:
    """V_norm, I_norm and m with 95 % intervals against body bias or temperature. Hollow: not trusted."""
    axes = panels(ax, 1, 3, (11.5, 3.9))
    lines = _lines(series)
    # Lines stand a little apart, so that their bars do not hide each other.
    apart = np.ptp([row.value for row in series.rows]) * min(0.02, 0.1 / len(lines))
    for panel, (name, (label, unit)) in zip(axes, _PARAMETERS.items(), strict=True):
        for k, (line, rows) in enumerate(lines.items()):
            x = np.array([row.value for row in rows]) + apart * (k - (len(lines) - 1) / 2)
            median, lower, upper = np.array([astuple(getattr(row.fit, name)) for row in rows]).T
            trusted = np.array([bool(row.fit and row.fit.trusted) for row in rows])
            bars = np.array([median - lower, upper - median])[:, trusted]
            style: dict[str, Any] = {"color": COLOURS[k % len(COLOURS)], "markersize": 5}
            panel.plot(x, median, label=line, **style)
            panel.plot(x[~trusted], median[~trusted], "o", markerfacecolor="white", **style)
            panel.errorbar(x[trusted], median[trusted], bars, fmt="o", elinewidth=1, capsize=2, **style)
        low, high = panel.dataLim.intervaly
        label_axis(panel, "y", label, unit, log=name == "i_norm" and high > 10 * low)
        label_axis(panel, "x", "$V_{SB}$ (V)" if series.by == "v_sb" else "Temperature (K)")
    if len(lines) > 1:
        axes[-1].legend(fontsize="small", loc="upper left", bbox_to_anchor=(1.02, 1))
    hollow = "" if all(row.fit.trusted for row in series.rows if row.fit) else "; hollow: not to be trusted"
    axes[1].set_title(f"Bars: 95 % intervals{hollow}", fontsize="medium")
    return figure_of(axes[0])


def _lines(series: SeriesFit) -> dict[str, list[SeriesRow]]:
    """The fitted rows, joined where they share the other condition; by file where values then repeat."""
    other, unit = ("temperature", "K") if series.by == "v_sb" else ("v_sb", "V")
    for by_file in (False, True):
        lines: dict[str, list[SeriesRow]] = {}
        for row in series.rows:
            value = getattr(row.sweep, other)
            name = "not stated" if value is None else format_quantity(value, unit)
            if row.fit:
                lines.setdefault(_short(row.sweep.source) if by_file else name, []).append(row)
        if all(len({row.value for row in rows}) == len(rows) for rows in lines.values()):
            break
    return lines


def _plain_gm(screened: ScreenedSweep) -> tuple[Array, Array]:
    """Currents and g_m without merging, for a sweep too short for it."""
    i = screened.i[1:-1]
    with np.errstate(all="ignore"):
        gm = i * acm.three_point_derivative(np.log(screened.i), screened.v)
    drawable = (gm > 0) & (gm < np.inf)
    return i[drawable], gm[drawable]


def _cost_name(cost: str) -> str:
    domain, norm = cost.split("_")
    return f"{_DOMAINS[domain]}, {_NORMS[norm]}"


def _short(source: str) -> str:
    return literal("/".join(PurePath(source).parts[-2:]), 60)
