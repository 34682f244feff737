"""Plots of variation: by chip, by source, and between families."""

from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...data.conditions import describe_v_ds
from ...support.arrays import Array, evenly
from ...support.errors import InputError
from ...support.results import Estimate
from ...use.analysis.repeatability import CHIP_AND_DEVICE, CHIP_BY_CONDITION, variance_split
from ...use.interface import LOT, POSITION, WAFER
from ...use.result import FamilyFit
from ..family_tables import shared_names
from .axes import BLUE, COLOURS, GREEN, GREY, ORANGE, Panels, figure_of, label_axis, literal, one_axes, panels
from .family_style import finish, legend_above, symbol

_MOST_CHIPS = 16
_MOST_DEVICES = 64
_SOURCES = {"chip": BLUE, CHIP_AND_DEVICE: BLUE, "device": GREEN, "measurement": ORANGE}
_SOURCES |= dict(zip((LOT, WAFER, CHIP_BY_CONDITION, POSITION), (GREY, *COLOURS[3:6]), strict=True))


def plot_forest(fit: FamilyFit, ax: Panels = None) -> Figure:
    """Each device by chip: its own estimate (a ring), and where pooling moves it (a dot with a 95 % interval)."""
    chips = evenly(fit.chips, _MOST_CHIPS)
    names = {d.index: d.device for d in fit.devices if d.index is not None}
    members = {
        chip: [d.index for d in fit.devices if d.chip == chip and d.index is not None] for chip in chips
    }
    on_a_chip = _MOST_DEVICES // len(chips)
    shown_by_chip = {chip: evenly(members[chip], on_a_chip) for chip in chips}
    rows = [row for some in shown_by_chip.values() for row in some]
    borders = np.cumsum([len(some) for some in shown_by_chip.values()])[:-1] - 0.5
    axes = panels(ax, 1, fit.reported.law.size, (8.0, 1.7 + 0.14 * len(rows)), sharey=True)
    y, own = np.arange(len(rows)), fit.reported.natural(fit.own_estimates[0][rows])
    for k, (panel, name) in enumerate(zip(axes, fit.reported.names, strict=True)):
        median, lower, upper = _columns([fit.device_estimates[row][name] for row in rows])
        # A wild estimate from a poor sweep is drawn at the edge, as an arrow.
        margin = 0.35 * (upper.max() - lower.min())
        limits = (
            max(min(own[:, k].min(), lower.min()), lower.min() - margin),
            min(max(own[:, k].max(), upper.max()), upper.max() + margin),
        )
        shown = np.clip(own[:, k], *limits)
        panel.axvline(
            fit.parameters[name].centre.median,
            color=GREY,
            linewidth=0.8,
            linestyle="--",
            label="family centre",
        )
        panel.hlines(y, shown, median, color=ORANGE, linewidth=0.6)
        panel.hlines(y, lower, upper, color=BLUE, linewidth=1.4, alpha=0.55)
        ring: dict[str, Any] = {
            "color": ORANGE,
            "markerfacecolor": "none",
            "markersize": 4.5,
            "linestyle": "",
        }
        for marker, where in (("o", shown == own[:, k]), ("<", shown > own[:, k]), (">", shown < own[:, k])):
            panel.plot(
                shown[where], y[where], marker=marker, label="own estimate" if marker == "o" else None, **ring
            )
        panel.plot(median, y, "o", color=BLUE, markersize=3, label="pooled, 95 %")
        panel.hlines(
            borders,
            0,
            1,
            transform=panel.get_yaxis_transform(),
            color="0.85",
            linewidth=0.6,
        )
        panel.set_ylim(len(rows) - 0.5, -0.5)
        label_axis(panel, "x", symbol(fit, name), fit.reported[name].unit, ticks=2)
        panel.tick_params(axis="y", length=0)
        # Even ticks that show nothing are slow to make.
        panel.yaxis.set_visible(panel is axes[0])
    labels = [
        f"{literal(chip, 12)}/{literal(names[row], 14)}"
        for chip, some in shown_by_chip.items()
        for row in some
    ]
    axes[0].set_yticks(y, labels, fontsize="x-small")
    sampled = len(rows) < len(fit.device_estimates)
    axes[0].set_ylabel(f"Device ({len(rows)} of {len(fit.device_estimates)} shown)" if sampled else "Device")
    legend_above(axes[0], ax)
    return finish(fit, axes[0], ax)


def plot_variance(fit: FamilyFit, ax: Axes | None = None) -> Axes:
    """Each parameter's variance, split by its sources, with 95 % intervals."""
    panel, split = one_axes(ax, 7.2, 3.4), variance_split(fit)
    sources = list(split[fit.reported.names[0]])
    width = 0.8 / len(sources)
    for place, source in enumerate(sources):
        x = np.arange(len(fit.reported.names)) + (place + 0.5) * width - 0.4
        median, lower, upper = _columns([split[name][source][1] for name in fit.reported.names])
        panel.bar(x, median, 0.9 * width, color=_SOURCES[source], alpha=0.8, label=source)
        panel.vlines(x, lower, upper, color="black", linewidth=1)
    panel.set_xticks(range(len(fit.reported.names)), [symbol(fit, name) for name in fit.reported.names])
    panel.set_ylim(0, 1.02)
    label_axis(panel, "y", "Share of the variance", "%")
    panel.legend(fontsize="small", ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    finish(fit, panel, ax)
    return panel


def plot_families(fits: Sequence[FamilyFit], ax: Panels = None) -> Figure:
    """Several families' centres (thick) and new devices (thin), with 95 % intervals."""
    if not (isinstance(fits, Sequence) and fits and all(isinstance(fit, FamilyFit) for fit in fits)):
        raise InputError("This plot compares families. Give a list of fits.")
    names = shared_names(fits)
    axes = panels(ax, 1, len(names), (7.6, 1.6 + 0.45 * len(fits)), sharey=True)
    for panel, name in zip(axes, names, strict=True):
        parameters = [fit.parameters[name] for fit in fits]
        median, lower, upper = _columns([parameter.centre for parameter in parameters])
        _, new_lower, new_upper = _columns(
            [parameter.new_device or parameter.centre for parameter in parameters]
        )
        panel.hlines(
            range(len(fits)), new_lower, new_upper, color=ORANGE, linewidth=1.5, label="new device, 95 %"
        )
        panel.hlines(range(len(fits)), lower, upper, color=BLUE, linewidth=5, label="family centre, 95 %")
        panel.plot(median, range(len(fits)), "|", color="black", markersize=10)
        panel.set_ylim(len(fits) - 0.5, -0.5)
        label_axis(
            panel,
            "x",
            symbol(fits[0], name),
            fits[0].reported[name].unit,
            log=bool(median.max() > 5 * median.min()),
            ticks=3,
        )
    titles = [f"{literal(f.name, 24)}{' (simulated)' * f.simulated}\n{describe_v_ds(f.v_ds)}" for f in fits]
    axes[0].set_yticks(range(len(fits)), titles)
    legend_above(axes[0], ax)
    return figure_of(axes[0])


def _columns(estimates: Sequence[Estimate]) -> Array:
    return np.array([astuple(estimate) for estimate in estimates]).T
