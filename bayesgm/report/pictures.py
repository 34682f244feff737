"""The report's plots, as images to embed. Matplotlib is imported only by a process that draws."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

from ..use.interface import DEVICE
from ..use.result import FamilyFit

# Each name's module in `figures`, where the function is ``plot_<name>``. Those of a family are in the page's order.
_OF_A_FAMILY = {
    "efficiency": "family_curves",
    "gm": "family_curves",
    "densities": "posterior",
    "prior_posterior": "posterior",
    "traces": "posterior",
    "pairs": "posterior",
    "forest": "spreads",
    "variance": "spreads",
    "v_gs": "family_curves",
    "residuals": "family_curves",
    "predictive_check": "family_curves",
    "output_curves": "drain",
    "gain": "drain",
    "capacitance": "charge",
    "sizing": "charge",
}
_MODULES = _OF_A_FAMILY | dict.fromkeys(("gm_over_i", "pelgrom", "trend"), "conditions")
_MODULES |= {"families": "spreads", "comparison": "decisions"}
# With the tables and the saved fit, these take about as long as the rest. In a lot, the tables alone do.
_KEPT = ("gm", "v_gs", "residuals", "predictive_check", "forest")
_LOT = 300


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
    return [name for name in _OF_A_FAMILY if possible.get(name, True)]


def pictures(fit: FamilyFit, names: Sequence[str]) -> dict[str, str]:
    """The plots with these names."""
    return {name: picture(name, fit) for name in names}


def for_a_helper(fit: FamilyFit, names: Sequence[str]) -> list[str]:
    """Those of the plots that a second process should draw."""
    return [name for name in names if name not in _KEPT or not keeps_plots(fit.tree.count(DEVICE))]


def keeps_plots(devices: int) -> bool:
    """Whether a process that has a helper draws some of a family's plots itself."""
    return devices <= _LOT


def condition_pictures(fit: FamilyFit, *, with_trends: bool) -> dict[str, str]:
    """The plots across conditions that the fit can give. A trend's name is that of its condition."""
    design, names = fit.design, []
    if design.geometry_varies and all(design.reference.geometry):
        names = ["gm_over_i", "pelgrom"] if fit.trends.pelgrom else ["gm_over_i"]
    return pictures(fit, names) | {by: picture("trend", fit, by=by) for by in design.levels if with_trends}


def picture(name: str, subject: Any, **options: Any) -> str:
    """A plot as the address of an SVG image."""
    from .figures.embedded import svg_address

    return svg_address(lambda: _plot(name)(subject, **options))


def load_plots() -> None:
    """Load all that would slow a process's first plots."""
    from .figures.embedded import warm_up

    for name in _OF_A_FAMILY:
        _plot(name)
    warm_up()


def _plot(name: str) -> Any:
    return getattr(import_module(f".figures.{_MODULES[name]}", __package__), f"plot_{name}")
