"""Plots of a comparison, and of an incoming inspection."""

from collections import defaultdict

import numpy as np
from matplotlib.figure import Figure

from ...support.arrays import evenly
from ...use.decisions.acceptance import Acceptance
from ...use.decisions.comparison import LABELS, Comparison
from ..comparison_tables import comparison_scope
from .axes import BLUE, GREY, RED, Panels, label_axis, literal, panels
from .family_style import BAND, MOST_SWEEPS, caption, legend_above

_SYMBOLS = {"v_gs": r"$V_\mathrm{GS}$", "gm": "$g_m$", "gain": "Gain"}
_MOST_CHIPS = 30
# In units of the limit. A departure beyond it is drawn at the edge.
_EDGE = 3.0


def plot_comparison(result: Comparison, ax: Panels = None) -> Figure:
    """The difference of the centres against current, with a panel for each quantity."""
    known = [name for name in LABELS if any(getattr(each, name) for each in result.differences)]
    axes = panels(ax, len(known), 1, (5.2, 1.2 + 1.7 * len(known)), sharex=True)
    for panel, name in zip(axes, known, strict=True):
        devices = defaultdict(list)
        for change in (change for change in result.changes if getattr(change, name)):
            devices[change.chip, change.device].append((change.current, getattr(change, name).median))
        for n, own in enumerate(evenly(list(devices.values()), MOST_SWEEPS)):
            label = None if n else "single devices"
            panel.plot(*np.transpose(sorted(own)), ".-", color=GREY, alpha=0.4, linewidth=0.6, label=label)
        shown = [
            (each.current, *vars(own).values()) for each in result.differences if (own := getattr(each, name))
        ]
        current, median, lower, upper = np.transpose(sorted(shown))
        panel.axhline(0, color="black", linewidth=0.8)
        panel.errorbar(
            current,
            median,
            [median - lower, upper - median],
            fmt="o-",
            color=BLUE,
            capsize=3,
            label="centre, 95 %",
        )
        panel.set_xlim(*result.window)
        label_axis(panel, "y", _SYMBOLS[name], LABELS[name][1], ticks=4)
        label_axis(panel, "x", "Drain current" * (panel is axes[-1]), "A", log=True, ticks=4)
    legend_above(axes[0], ax)
    return caption(f"After minus before.\n{comparison_scope(result)}", axes[-1], ax)


def plot_acceptance(result: Acceptance, ax: Panels = None) -> Figure:
    """The largest departure of each chip and device, in units of its limit. Rejected chips are shown first."""
    rejected = {each.chip for each in (*result.chips, *result.devices) if not each.belongs}
    chips = sorted((each.chip for each in result.chips), key=lambda chip: chip not in rejected)[:_MOST_CHIPS]
    axes = panels(ax, 1, 2, (7.2, 1.9 + 0.3 * len(chips)), sharey=True)
    for panel, name in zip(axes, ("v_gs", "gm"), strict=True):
        panel.axvspan(-1, 1, label="ordinary", **BAND)
        for label, members, marker, offset in (
            ("chip", result.chips, "s", -0.15),
            ("device", result.devices, "o", 0.15),
        ):
            points = [
                (finding.departure / finding.limit, chips.index(each.chip) + offset)
                for each in members
                for finding in each.findings
                if finding.quantity == name and each.chip in chips
            ]
            share, row = np.reshape(points, (-1, 2)).T
            panel.scatter([], [], 22, GREY, marker=marker, label=label)
            panel.scatter(
                share.clip(-_EDGE, _EDGE),
                row,
                22,
                np.where(abs(share) > 1, RED, GREY),
                marker=marker,
                alpha=0.8,
            )
        panel.set_xlim(-1.07 * _EDGE, 1.07 * _EDGE)
        label_axis(panel, "x", f"Departure in {_SYMBOLS[name]}, over its limit")
    axes[0].set_yticks(range(len(chips)), [literal(chip, 20) for chip in chips])
    axes[0].set_ylim(len(chips) - 0.5, -0.5)
    legend_above(axes[0], ax)
    text = f"{'Simulated data. ' * result.simulated}Points beyond ±{_EDGE:g} are drawn there."
    if unjudged := sum(not each.findings for each in result.devices):
        text += f" Devices that cannot be judged: {unjudged}."
    if len(chips) < len(result.chips):
        text += f" {len(chips)} of {len(result.chips)} chips shown."
    return caption(text, axes[0], ax)
