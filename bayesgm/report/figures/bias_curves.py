"""What the plots of bias families share."""

from collections.abc import Sequence
from pathlib import Path
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...data.layouts.bias_table import UNSTATED, BiasTable
from ...fit.classic.traces import BiasTrace
from ...support.arrays import Array, Item, evenly
from .axes import GREY, label_axis, literal

_NAMES = ("$V_{GS}$", "$V_{DS}$", "$V_{SB}$")


def some(items: Sequence[Item]) -> list[Item]:
    """As many as can be told apart, evenly spread."""
    return evenly(items, 6)


def dots(ax: Axes, x: Array, y: Array, colour: str, label: str | None = None) -> None:
    """Draw readings."""
    ax.plot(x, y, "o", markersize=3 if len(x) < 120 else 1.5, markeredgewidth=0, color=colour, label=label)


def slopes(x: Array, y: Array) -> tuple[Array, Array]:
    """The middle of each step, and the slope across it."""
    return (x[1:] + x[:-1]) / 2, np.diff(y) / np.diff(x)


def bias_label(curve: BiasTrace, axis: int, among: Sequence[BiasTrace]) -> str:
    """A curve's fixed biases. V_SB is named only where some curve has one."""
    shown = [1 - axis, 2] if any(abs(each.bias[2]) > 1e-3 for each in among) else [1 - axis]
    stated = [f"{_NAMES[k]} {curve.bias[k]:z.3g} V" for k in shown if curve.bias[k] != UNSTATED]
    return ", ".join(stated) or "measured"


def volt_axis(ax: Axes, name: str) -> None:
    """Tick the x axis in plain volts, as a row of labels in millivolts runs together in a narrow panel."""
    label_axis(ax, "x", f"{name}, V")


def leave_blank(reason: str, *axes: Axes) -> None:
    """Say why these panels are empty."""
    for ax in axes:
        ax.text(0.5, 0.5, fill(reason, 32), ha="center", va="center", color=GREY, transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])


def name_figure(figure: Figure, title: str, rows: BiasTable) -> None:
    """Title a figure with its file, and say if the data are simulated or the signs turned over."""
    remarks = ["simulated"] * rows.simulated + ["pMOS, signs turned over"] * (rows.polarity < 0)
    name = literal(Path(rows.source).name, 60) + "".join(f" ({remark})" for remark in remarks)
    figure.suptitle(f"{title}: {name}. Dots are readings; lines are fitted.", fontsize=11)
