"""What the plots of a family share: names, colours by chip, and a limit on how much is drawn."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..family.records import SweepRecord
from ..family.result import FamilyFit
from ..units import format_quantity
from .axes import GREY, figure_of
from .family_tables import scope

Panels = Axes | Sequence[Axes] | None
Item = TypeVar("Item")

MOST_SWEEPS = 60
MOST_COLOURS = 10
_SYMBOLS = {"v_norm": r"$V_\mathrm{norm}$", "i_norm": r"$I_\mathrm{norm}$", "m": "$m$"}


def symbol(fit: FamilyFit, name: str) -> str:
    """A parameter's name, typeset."""
    return _SYMBOLS.get(name) or rf"$V_\mathrm{{GS}}$ at {format_quantity(fit.i_ref, 'A')}"


def evenly(items: Sequence[Item], most: int) -> list[Item]:
    """At most `most` of the items, spread over all of them."""
    return [items[k] for k in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


def drawn_sweeps(fit: FamilyFit) -> list[SweepRecord]:
    """The sweeps in use, or a sample of a large lot."""
    return evenly([sweep for sweep in fit.sweeps if sweep.points], MOST_SWEEPS)


def chip_colour(fit: FamilyFit, chip: str) -> Any:
    """A colour for each chip, or grey for all where there are too many to tell apart."""
    return colormaps["tab10"](fit.chips.index(chip)) if len(fit.chips) <= MOST_COLOURS else GREY


def finish(fit: FamilyFit, ax: Axes, given: Panels, *, sampled: bool = False) -> Figure:
    """State the window, and any simulation or sampling: under a figure of our own, else above the first panel."""
    text, figure = scope(fit), figure_of(ax)
    if sampled and (count := sum(sweep.points is not None for sweep in fit.sweeps)) > MOST_SWEEPS:
        text += f" {MOST_SWEEPS} of {count} sweeps shown."
    if given is None:
        figure.supxlabel(text, fontsize="small", color=GREY, x=0.99, ha="right")
    else:
        ax.set_title(text, fontsize="x-small", color=GREY, loc="right")
    return figure
