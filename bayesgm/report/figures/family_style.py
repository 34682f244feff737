"""What the plots of a family share: names, colours by chip, and a limit on how much is drawn."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...support.arrays import Array, evenly
from ...support.units import format_quantity
from ...use.interface import DeviceCurves, SweepRecord, new_devices
from ...use.result import FamilyFit
from ..family_tables import new_device, scope
from .axes import BLUE, GREY, SYMBOLS, Panels, figure_of, panels

MOST_SWEEPS, _SAMPLE_OF_A_LOT = 60, 30
MOST_COLOURS = 10
DRAWS = 2000
DOTS: dict[str, Any] = {
    "marker": "o",
    "linestyle": "",
    "markersize": 2.5,
    "markeredgewidth": 0,
    "alpha": 0.6,
}
BAND: dict[str, Any] = {"color": BLUE, "alpha": 0.2, "linewidth": 0}


def symbol(fit: FamilyFit, name: str) -> str:
    """A parameter's name, typeset."""
    if name == "v_ref":
        return rf"$V_\mathrm{{GS}}$ at {format_quantity(fit.i_ref, 'A')}"
    letter, _, subscript = fit.reported[name].label.partition("_")
    return (
        rf"${letter}_\mathrm{{{subscript}}}$"
        if subscript
        else SYMBOLS.get(name, letter.replace("kappa", "κ"))
    )


def parameter_panels(fit: FamilyFit, given: Panels, height: float, **options: Any) -> list[Axes]:
    """A panel for each parameter: in two columns, or in one row where their number is odd."""
    count = fit.reported.law.size
    rows = 1 if count % 2 else count // 2
    return panels(given, rows, count // rows, (7.2, height * (1 + rows) / 3), **options)


def drawn_sweeps(fit: FamilyFit) -> list[SweepRecord]:
    """The sweeps in use, or a sample of a large lot."""
    sweeps = fit.used_sweeps
    return sweeps if len(sweeps) <= MOST_SWEEPS else evenly(sweeps, _SAMPLE_OF_A_LOT)


def typical_new_devices(fit: FamilyFit) -> tuple[DeviceCurves, str]:
    """New devices on new chips; with one chip, which says nothing of others, on that chip."""
    chip = fit.chips[0] if len(fit.chips) == 1 else None
    return new_devices(fit, DRAWS, np.random.default_rng(0), chip), new_device(fit)


def spread_lengths(measured: Sequence[float], most: int) -> list[float]:
    """At most so many of these lengths, in rising order and spread evenly over their logarithms."""
    lengths = np.sort(measured)
    if len(lengths) > most:
        targets = np.geomspace(lengths[0], lengths[-1], most)
        lengths = np.unique(lengths[np.abs(np.log(lengths / targets[:, None])).argmin(axis=1)])
    return list(lengths.tolist())


def ordered_colours(count: int) -> Array:
    """From dark to light, for curves along a length or a voltage."""
    return colormaps["viridis"](np.linspace(0, 0.85, count))


def chip_colour(fit: FamilyFit, chip: str) -> Any:
    """A colour for each chip, or grey for all where there are too many to tell apart."""
    return colormaps["tab10"](fit.chips.index(chip)) if len(fit.chips) <= MOST_COLOURS else GREY


def legend_above(first: Axes, given: Panels, **style: Any) -> None:
    """The first panel's legend: above a figure of our own, else within that panel."""
    handles, labels = first.get_legend_handles_labels()
    if given is None:
        figure_of(first).legend(
            handles, labels, loc="outside upper center", ncols=3, fontsize="small", frameon=False, **style
        )
    else:
        first.legend(handles, labels, fontsize="x-small", **style)


def finish(
    fit: FamilyFit, ax: Axes, given: Panels, *, sampled: bool = False, without: Sequence[str] = ()
) -> Figure:
    """State the conditions, the window, and any simulation or sampling."""
    text = scope(fit, without)
    if sampled and (shown := len(drawn_sweeps(fit))) < len(fit.used_sweeps):
        text += f" {shown} of {len(fit.used_sweeps)} sweeps shown."
    return caption(text, ax, given)


def caption(text: str, ax: Axes, given: Panels) -> Figure:
    """Write under a figure of our own, else above the panel."""
    figure = figure_of(ax)
    if given is None:
        figure.supxlabel(text, fontsize="small", color=GREY, x=0.99, ha="right")
    else:
        ax.set_title(text, fontsize="x-small", color=GREY, loc="right")
    return figure
