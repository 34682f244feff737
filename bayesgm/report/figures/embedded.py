"""Figures as images within a page."""

import base64
import io
import threading
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from .axes import figure_of, label_axis, off_screen, one_axes

# Matplotlib has one style for the whole process, and a cluster's worker may draw in several threads.
_DRAWING = threading.Lock()
# A fixed salt and no date make the same fit give the same file.
_STYLE: Any = {"svg.hashsalt": "bayesgm", "font.size": 9.5, "text.usetex": False}
_STYLE |= {"figure.autolayout": False, "figure.constrained_layout.use": False}


def svg_address(plot: Callable[[], Axes | Figure]) -> str:
    """The plot as the address of an SVG image. Inside an img element nothing in it can run."""
    svg = io.BytesIO()
    with _DRAWING, matplotlib.rc_context(_STYLE), off_screen(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        # savefig would draw everything twice, the first time only to lay it out.
        FigureCanvasSVG(figure_of(plot())).print_svg(svg, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


@cache
def warm_up() -> None:
    """Load the fonts and the formula parser, which slow a process's first plot."""

    def blank() -> Axes:
        ax = one_axes(None)
        label_axis(ax, "x", r"$g_m$, $V_\mathrm{norm}$", "A")
        return ax

    svg_address(blank)
