"""The report's plots, as images to embed."""

import base64
import io
import threading
import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from ..use.interface import DEVICE
from ..use.result import FamilyFit
from .figures import charge, conditions, drain, family_curves, posterior, spreads
from .figures.axes import figure_of, label_axis, off_screen, one_axes

PLOTS: dict[str, Callable[[FamilyFit], Axes | Figure]] = {
    "efficiency": family_curves.plot_efficiency,
    "gm": family_curves.plot_gm,
    "densities": posterior.plot_densities,
    "prior_posterior": posterior.plot_prior_posterior,
    "traces": posterior.plot_traces,
    "pairs": posterior.plot_pairs,
    "forest": spreads.plot_forest,
    "variance": spreads.plot_variance,
    "v_gs": family_curves.plot_v_gs,
    "residuals": family_curves.plot_residuals,
    "predictive_check": family_curves.plot_predictive_check,
    "output_curves": drain.plot_output_curves,
    "gain": drain.plot_gain,
    "capacitance": charge.plot_capacitance,
    "sizing": charge.plot_sizing,
}
# With the tables and the saved fit, these take about as long as the rest. In a lot, the tables alone do.
_KEPT = ("gm", "v_gs", "residuals", "predictive_check", "forest")
_LOT = 300
# Matplotlib has one style for the whole process, and a cluster's worker may draw in several threads.
_DRAWING = threading.Lock()
# A fixed salt and no date make the same fit give the same file.
_STYLE: Any = {"svg.hashsalt": "bayesgm", "font.size": 9.5, "text.usetex": False}
_STYLE |= {"figure.autolayout": False, "figure.constrained_layout.use": False}


def plots_of(fit: FamilyFit) -> list[str]:
    """The names of those that the fit can give."""
    possible: dict[str, object] = {
        "output_curves": any(curve.is_output for curve in fit.drain_curves),
        "gain": fit.drain_curves,
    }
    possible |= {
        "capacitance": fit.cv_curves,
        "sizing": fit.charge or (fit.drain_curves and fit.design.geometry_varies),
    }
    return [name for name in PLOTS if possible.get(name, True)]


def pictures(fit: FamilyFit, names: Sequence[str]) -> dict[str, str]:
    """The plots with these names."""
    return {name: picture(PLOTS[name], fit) for name in names}


def for_a_helper(fit: FamilyFit, names: Sequence[str]) -> list[str]:
    """Those of the plots that a second process should draw."""
    return [name for name in names if name not in _KEPT or fit.tree.count(DEVICE) > _LOT]


def condition_pictures(fit: FamilyFit, *, with_trends: bool) -> dict[str, str]:
    """The plots across conditions that the fit can give. A trend's name is that of its condition."""
    design, plots = fit.design, dict[str, Callable[[FamilyFit], Axes | Figure]]()
    if design.geometry_varies and all(design.reference.geometry):
        plots["gm_over_i"] = conditions.plot_gm_over_i
        plots |= {"pelgrom": conditions.plot_pelgrom} if fit.trends.pelgrom else {}
    plots |= {by: partial(conditions.plot_trend, by=by) for by in design.levels if with_trends}
    return {name: picture(plot, fit) for name, plot in plots.items()}


def picture(plot: Callable[[Any], Axes | Figure], subject: Any) -> str:
    """A plot as the address of an SVG image. Inside an img element nothing in it can run."""
    svg = io.BytesIO()
    with _DRAWING, matplotlib.rc_context(_STYLE), off_screen(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        # savefig would draw everything twice, the first time only to lay it out.
        FigureCanvasSVG(figure_of(plot(subject))).print_svg(svg, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


@cache
def warm_up() -> None:
    """Load the fonts and the formula parser, which slow a process's first plot."""

    def blank(label: str) -> Axes:
        ax = one_axes(None)
        label_axis(ax, "x", label, "A")
        return ax

    picture(blank, r"$g_m$, $V_\mathrm{norm}$")
