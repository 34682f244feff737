"""Plots for scripts.

Each takes a result and an optional `ax`, returns its Axes (one panel) or Figure (several), and never shows it.
A plot of several panels takes one Axes for each, or a single one whose place it divides.
"""

from .curve_plots import plot_gm as gm
from .curve_plots import plot_predictive_check as predictive_check
from .curve_plots import plot_residuals as residuals
from .curve_plots import plot_v_gs as v_gs
from .device_plots import plot_cost_surface as cost_surface
from .device_plots import plot_device as device
from .device_plots import plot_series as series
from .ekv_plots import plot_ekv as ekv
from .extract_plots import plot_extraction as extraction
from .posterior_plots import plot_densities as densities
from .posterior_plots import plot_pairs as pairs
from .posterior_plots import plot_prior_posterior as prior_posterior
from .posterior_plots import plot_traces as traces
from .spread_plots import plot_families as families
from .spread_plots import plot_forest as forest
from .spread_plots import plot_variance as variance

__all__ = [
    "cost_surface", "densities", "device", "ekv", "extraction", "families", "forest", "gm", "pairs",
    "predictive_check", "prior_posterior", "residuals", "series", "traces", "v_gs", "variance",
]  # fmt: skip
