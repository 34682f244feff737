"""Plots of a family against drain current: g_m, V_GS, the misfit and the predictive check."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ...laws.acm import LAW as ACM
from ...laws.modified_acm import MODIFIED_ACM
from ...support.arrays import Array, evenly
from ...use.analysis.gm_residuals import gm_departure, measured_gm
from ...use.analysis.law_comparison import law_fits
from ...use.interface import DeviceCurves, SweepRecord, centre_curves, chip_curves, own_curve
from ...use.result import FamilyFit
from .axes import BLUE, GREEN, GREY, ORANGE, RED, Panels, current_axes, label_axis, literal, one_axes, panels
from .family_style import (
    BAND,
    DOTS,
    DRAWS,
    MOST_COLOURS,
    chip_colour,
    drawn_sweeps,
    finish,
    typical_new_devices,
)


def plot_gm(fit: FamilyFit, ax: Panels = None) -> Figure:
    """g_m, g_m/I and the error of g_m against I: the data, a new device's 95 % band, and each law."""
    top, middle, bottom = panels(ax, 3, 1, (7.2, 8.2), sharex=True)
    current = np.geomspace(*fit.window, 100)
    devices, whose = typical_new_devices(fit)
    band = np.quantile(devices.gm(current), [0.025, 0.975], axis=0)
    truth = np.median(centre_curves(fit, 500).gm(current), axis=0)
    i, gm = np.concatenate([measured_gm(fit, sweep) for sweep in drawn_sweeps(fit)], axis=1)
    best = law_fits(fit)
    models = [
        (each.law.gm(each.vector, current), colour, "-" if name == fit.law else "-.", each.law.title)
        for (name, each), colour in zip(best.items(), cycle((BLUE, ORANGE, GREEN)))
    ]
    # The thesis also shows what the modified ACM's two ratios give under the original law.
    models.append((ACM.gm(best[MODIFIED_ACM.name].vector, current), RED, "--", "$m$ = 0.5, not refitted"))
    for panel, power in ((top, 0), (middle, 1)):
        panel.plot(i, gm / i**power, color=GREY, label=_data_label(fit), **DOTS)
        panel.fill_between(current, *band / current**power, label=f"95 % band, {whose}", **BAND)
        for values, colour, dashes, name in models:
            panel.plot(current, values / current**power, dashes, color=colour, linewidth=1.3, label=name)
    bottom.axhline(0, color=GREY, linewidth=0.8)
    for values, colour, dashes, _ in models:
        bottom.plot(current, values / truth - 1, dashes, color=colour, linewidth=1.3)
    middle.set_ylim(0, 1.2 * np.max(band[1] / current))
    label_axis(top, "y", "$g_m$", "S", log=True)
    label_axis(middle, "y", "$g_m/I_D$ (1/V)")
    label_axis(bottom, "y", "Model's error against\nthe family's curve", "%")
    current_axes(top, middle, bottom)
    top.legend(fontsize="small", loc="lower right")
    return finish(fit, top, ax, sampled=True)


def plot_efficiency(fit: FamilyFit) -> Axes:
    """g_m/I against I: the data, and a new device's median and 95 % band."""
    panel, current = one_axes(None, 4.8, 3.7), np.geomspace(*fit.window, 100)
    devices, whose = typical_new_devices(fit)
    low, middle, high = np.quantile(devices.gm(current), [0.025, 0.5, 0.975], axis=0) / current
    i, gm = np.concatenate([measured_gm(fit, sweep) for sweep in drawn_sweeps(fit)], axis=1)
    # This plot has no caption that could say so.
    sample = ", a sample" * (len(drawn_sweeps(fit)) < len(fit.used_sweeps))
    panel.plot(i, gm / i, color=GREY, label=_data_label(fit) + sample, **DOTS)
    panel.fill_between(current, low, high, label=f"95 %, {whose}", zorder=3, **BAND)
    panel.plot(current, middle, color=BLUE, linewidth=1.5, zorder=4)
    panel.set_ylim(0, 1.25 * high.max())
    label_axis(panel, "y", "$g_m/I_D$ (1/V)")
    label_axis(panel, "x", "Drain current", "A", log=True, ticks=4)
    panel.legend(fontsize="small", loc="upper right")
    return panel


def _data_label(fit: FamilyFit) -> str:
    return "data, moved to this condition" if fit.design.levels else "data"


def plot_v_gs(fit: FamilyFit, ax: Panels = None) -> Figure:
    """V_GS against I with each sweep's fitted curve, misfit included, and what is left over."""
    top, bottom = panels(ax, 2, 1, (7.2, 5.6), sharex=True, height_ratios=(2, 1))
    sweeps, current = drawn_sweeps(fit), np.geomspace(*fit.window, 120)
    ratios = [fit.design.current_ratio(sweep.conditions) for sweep in sweeps]
    curves = [own_curve(fit, sweep).scaled(1 / ratio) for sweep, ratio in zip(sweeps, ratios, strict=True)]
    fitted = np.vstack([curve.v_gs(current) for curve in curves])
    lines, data, left = [], [], []
    for sweep, ratio, curve, volts in zip(sweeps, ratios, curves, fitted, strict=True):
        assert sweep.points is not None and sweep.true_current is not None
        x = np.log(sweep.true_current)
        shown = np.unique(np.searchsorted(np.sort(x), np.linspace(x.min(), x.max(), 30)).clip(max=len(x) - 1))
        i, v = sweep.true_current[shown] / ratio, sweep.points.v[shown]
        inside = (current >= i.min()) & (current <= i.max())
        lines.append(np.column_stack([current, volts])[inside])
        data.append(np.array([i, v]))
        left.append(np.array([i, _current_error(curve, i, v)]))
    colours = [chip_colour(fit, sweep.chip) for sweep in sweeps]
    top.add_collection(LineCollection(lines, colors=colours, linewidths=0.6))
    _by_chip(fit, top, sweeps, data)
    _by_chip(fit, bottom, sweeps, left)
    _zoom(bottom, np.concatenate(left, axis=1)[1])
    sign = "-" if all(sweep.points and sweep.points.polarity < 0 for sweep in sweeps) else ""
    lowest = min(points[1].min() for points in data)
    label_axis(
        top, "y", rf"${sign}V_\mathrm{{GS}}$", "V", log=bool(lowest > 0.1 and fitted.max() > 6 * lowest)
    )
    label_axis(bottom, "y", "Current above\nthe fitted curve", "%")
    current_axes(top, bottom)
    _legend(top, loc="upper left")
    return finish(fit, top, ax, sampled=True)


def plot_residuals(fit: FamilyFit, ax: Axes | None = None) -> Axes:
    """How each sweep's g_m departs from its own bare law, with the misfit that the family shares."""
    panel, sweeps, current = one_axes(ax, 7.2, 4.2), drawn_sweeps(fit), np.geomspace(*fit.window, 120)
    departures = [np.array(gm_departure(fit, sweep)) for sweep in sweeps]
    _by_chip(fit, panel, sweeps, departures)
    centre = centre_curves(fit, DRAWS)
    basis = centre.basis(current)
    low, middle, high = np.expm1(np.quantile(centre.misfit @ basis.T, [0.025, 0.5, 0.975], axis=0))
    for index in evenly(range(len(fit.chips)), MOST_COLOURS) if len(fit.chips) > 1 else ():
        own = np.expm1(basis @ chip_curves(fit, DRAWS, fit.chips[index]).misfit.mean(axis=0))
        panel.plot(current, own, color=chip_colour(fit, fit.chips[index]), linewidth=0.7)
    panel.fill_between(current, low, high, color="black", alpha=0.15, linewidth=0)
    panel.plot(current, middle, color="black", linewidth=2, label="shared misfit, 95 %")
    _zoom(panel, np.concatenate(departures, axis=1)[1], least=1.15 * np.abs(middle).max())
    label_axis(panel, "y", "Measured $g_m$ above the model", "%")
    current_axes(panel)
    _legend(panel, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    finish(fit, panel, ax, sampled=True)
    return panel


def plot_predictive_check(fit: FamilyFit, ax: Axes | None = None) -> Axes:
    """The measured g_m of each sweep, over the bands in which the posterior puts new devices."""
    panel, sweeps, current = one_axes(ax, 7.2, 4.2), drawn_sweeps(fit), np.geomspace(*fit.window, 100)
    devices, whose = typical_new_devices(fit)
    low, lower, middle, upper, high = np.quantile(
        devices.gm(current), [0.025, 0.25, 0.5, 0.75, 0.975], axis=0
    )

    def at(i: Array, curve: Array) -> Array:
        return np.exp(np.interp(np.log(i), np.log(current), np.log(curve / current))) * i

    measured = [measured_gm(fit, sweep) for sweep in sweeps]
    i, gm = np.concatenate(measured, axis=1)
    inside = np.mean((at(i, low) <= gm) & (gm <= at(i, high)))
    panel.fill_between(current, low / middle - 1, high / middle - 1, label=f"95 %, {whose}", **BAND)
    panel.fill_between(current, lower / middle - 1, upper / middle - 1, label="50 %", **BAND)
    _by_chip(fit, panel, sweeps, [np.array([i, gm / at(i, middle) - 1]) for i, gm in measured])
    _zoom(panel, gm / at(i, middle) - 1, least=1.15 * np.max(high / middle - 1))
    text = f"{100 * inside:.0f} % of the points, with their own noise, lie in the 95 % band"
    panel.text(0.99, 0.02, text, transform=panel.transAxes, ha="right", fontsize="small")
    label_axis(panel, "y", "$g_m$ above the predicted median", "%")
    current_axes(panel)
    _legend(panel, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    finish(fit, panel, ax, sampled=True)
    return panel


def _current_error(curve: DeviceCurves, i: Array, v: Array) -> Array:
    """A voltage residual as the fraction of the current that it amounts to, which suits every decade."""
    return ((curve.v_gs(i) - v) * curve.gm(i) / i)[0]


def _by_chip(fit: FamilyFit, ax: Axes, sweeps: list[SweepRecord], points: list[Array]) -> None:
    """Dots in their chip's colour. Each item of `points` holds a sweep's x and y."""
    groups: dict[str, list[Array]] = {}
    for sweep, pair in zip(sweeps, points, strict=True):
        groups.setdefault(sweep.chip if len(fit.chips) <= MOST_COLOURS else "data", []).append(pair)
    for chip, pairs in groups.items():
        ax.plot(*np.concatenate(pairs, axis=1), color=chip_colour(fit, chip), label=literal(chip, 16), **DOTS)


def _zoom(ax: Axes, values: Array, least: float = 0.0) -> None:
    """Keep a few wild points from flattening the rest, and say how many are out of view."""
    reach = max(min(1.6 * np.quantile(np.abs(values), 0.95), 1.1 * np.abs(values).max()), least, 1e-6)
    ax.set_ylim(-reach, reach)
    if hidden := int(np.sum(np.abs(values) > reach)):
        text = f"{hidden} of {len(values)} points are off the scale"
        ax.text(
            0.99, 0.97, text, transform=ax.transAxes, ha="right", va="top", fontsize="x-small", color=GREY
        )


def _legend(ax: Axes, **place: Any) -> None:
    # One long entry widens only its own column; long chip names widen them all.
    second_longest = sorted(map(len, ["", *ax.get_legend_handles_labels()[1]]))[-2]
    columns = 2 if "bbox_to_anchor" not in place else 6 if second_longest <= 8 else 4
    ax.legend(
        fontsize="small",
        ncols=columns,
        markerscale=2.2,
        handletextpad=0.4,
        columnspacing=1,
        handlelength=1.4,
        **place,
    )
