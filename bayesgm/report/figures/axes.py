"""What all plots share: figures, colours, engineering units, and labels that stay text."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import (
    EngFormatter,
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    NullLocator,
    ScalarFormatter,
)

from ...support.errors import InputError
from ...support.text import printable
from ...support.units import prefix_for
from .layout import GridFigure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#666666")
BLUE, ORANGE, GREEN, RED, *_, GREY = COLOURS
SYMBOLS = {"v_norm": r"$V_\mathrm{norm}$", "i_norm": r"$I_\mathrm{norm}$", "m": "$m$"}

Panels = Axes | Sequence[Axes] | None

_OFF_SCREEN: ContextVar[bool] = ContextVar("off_screen", default=False)


@contextmanager
def off_screen() -> Iterator[None]:
    """Keep new figures from pyplot, so that they open no window and appear in no notebook."""
    token = _OFF_SCREEN.set(True)
    try:
        yield
    finally:
        _OFF_SCREEN.reset(token)


def new_figure(width: float = 6.4, height: float = 4.2) -> Figure:
    """A figure that ``plt.show()`` and notebooks know of. `save_figure` releases it."""
    if _OFF_SCREEN.get():
        return GridFigure(figsize=(width, height), layout=None)
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="constrained")


def one_axes(ax: Axes | None, width: float = 6.4, height: float = 4.2) -> Axes:
    """The caller's axes, or those of a new figure."""
    return new_figure(width, height).add_subplot() if ax is None else ax


def panels(ax: Panels, rows: int, columns: int, size: tuple[float, float], **options: Any) -> list[Axes]:
    """A grid of axes in reading order: the caller's own, in the place of the caller's one, or new."""
    if ax is None:
        return list(new_figure(*size).subplots(rows, columns, squeeze=False, **options).flat)
    if not isinstance(ax, Axes):
        given = list(getattr(ax, "flat", ax))
        if len(given) != rows * columns:
            raise InputError(f"This plot has {rows * columns} panels. Pass that many Axes, or a single one.")
        return given
    place = ax.get_subplotspec()
    if place is None:
        raise InputError("This plot has several panels. Pass an Axes made by subplots(), or one per panel.")
    ratios = {key: options.pop(key) for key in ("height_ratios", "width_ratios") if key in options}
    grid = place.subgridspec(rows, columns, **ratios).subplots(squeeze=False, **options)
    ax.remove()
    return list(grid.flat)


def label_axis(
    ax: Axes,
    which: Literal["x", "y"],
    label: str,
    unit: str = "",
    *,
    log: bool = False,
    ticks: int | None = None,
) -> None:
    """Name an axis and tick it in engineering units, such as 10 nA. The unit ``%`` shows fractions.

    `ticks` is roughly how many fit on a short axis.
    """
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_label_text(label)
    if log:
        (ax.set_xscale if which == "x" else ax.set_yscale)("log")
        low, high = sorted(axis.get_view_interval())
        fine = high < (15 if ticks else 200) * low
        axis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if fine else (1,), numticks=ticks + 2 if ticks else 10)
        )
        axis.set_minor_locator(LogLocator(subs=range(1, 10)) if fine else NullLocator())
        axis.set_minor_formatter(NullFormatter())
    elif ticks:
        axis.set_major_locator(MaxNLocator(ticks + 1, steps=[1, 2, 4, 5, 10]))
        if unit not in ("", "%"):
            # A short axis has no room for the unit at every tick.
            scale, prefixed = prefix_for(max(map(abs, axis.get_view_interval())), unit)
            axis.set_label_text(f"{label} ({prefixed})".lstrip())
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value / scale:.7g}".replace("-", "−")))
            unit = ""
    if unit == "%":
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:z.6g} %".replace("-", "−")))
    elif unit:
        axis.set_major_formatter(EngFormatter(unit))
    elif log:
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    elif isinstance(plain := axis.get_major_formatter(), ScalarFormatter):
        plain.set_useOffset(False)
    ax.grid(True, axis=which, color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)


def current_axes(*axes: Axes) -> None:
    """Put drain current along each panel, and name it only under the last of those that share it."""
    for ax in axes:
        shared = ax is not axes[-1] and ax.get_shared_x_axes().joined(ax, axes[-1])
        label_axis(ax, "x", "" if shared else "Drain current", "A", log=True)


def literal(text: str, longest: int = 40) -> str:
    """A user's label, made safe from Matplotlib's formula parser and from its rule on legends."""
    text = printable(text).replace("\n", " ")
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[-longest // 2 + 1 :]}"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def figure_of(drawn: Axes | Figure) -> Figure:
    """The whole figure that a plot function drew on."""
    figure = drawn.get_figure(root=True) if isinstance(drawn, Axes) else drawn
    assert figure is not None
    return figure
