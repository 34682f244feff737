"""Plots for scripts.

Each takes a result and an optional `ax`, returns its Axes (one panel) or Figure (several), and never shows it.
A plot of several panels takes one Axes for each, or a single one whose place it divides.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from .errors import require_type
from .family.result import FamilyFit
from .fit.classic.result import Extraction
from .fit.ekv.result import EkvFit
from .fit.grid.result import GridFit
from .fit.mle.fit import MleFit
from .fit.mle.series import SeriesFit
from .report.figures import ekv as ekv_plots
from .report.figures import extraction as extract_plots
from .report.figures import family_curves as curve_plots
from .report.figures import one_device as device_plots
from .report.figures import posterior as posterior_plots
from .report.figures import spreads as spread_plots

_Plot = TypeVar("_Plot", bound=Callable[..., Any])


def _of(plot: _Plot, *kinds: type) -> _Plot:
    """The plot, refusing a result of another kind."""

    @wraps(plot)
    def checked(*given: Any, **options: Any) -> Any:
        for result in given[:1]:
            require_type(result, kinds, "This plot", "docs/api.md lists the plots of each result.")
        return plot(*given, **options)

    return cast(_Plot, checked)


gm = _of(curve_plots.plot_gm, FamilyFit)
predictive_check = _of(curve_plots.plot_predictive_check, FamilyFit)
residuals = _of(curve_plots.plot_residuals, FamilyFit)
v_gs = _of(curve_plots.plot_v_gs, FamilyFit)
densities = _of(posterior_plots.plot_densities, FamilyFit)
pairs = _of(posterior_plots.plot_pairs, FamilyFit)
prior_posterior = _of(posterior_plots.plot_prior_posterior, FamilyFit)
traces = _of(posterior_plots.plot_traces, FamilyFit)
forest = _of(spread_plots.plot_forest, FamilyFit)
variance = _of(spread_plots.plot_variance, FamilyFit)
families = spread_plots.plot_families
device = _of(device_plots.plot_device, MleFit, GridFit)
cost_surface = _of(device_plots.plot_cost_surface, GridFit)
series = _of(device_plots.plot_series, SeriesFit)
ekv = _of(ekv_plots.plot_ekv, EkvFit)
extraction = _of(extract_plots.plot_extraction, Extraction)

__all__ = [
    "cost_surface", "densities", "device", "ekv", "extraction", "families", "forest", "gm", "pairs",
    "predictive_check", "prior_posterior", "residuals", "series", "traces", "v_gs", "variance",
]  # fmt: skip
