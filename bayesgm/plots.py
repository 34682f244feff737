"""Plots for scripts.

Each takes a result, such as what `fit_family` or `load` returns. It returns its Axes (one panel) or its Figure
(several), and never shows it. These arguments are the same for all:

ax
    Where to draw. By default, on a new figure. A plot of several panels takes one Axes for each, or a single one
    whose place it divides.
**conditions
    Another temperature, width, length, v_sb or multiplier, as for `FamilyFit.at`.

Each raises `InputError` for another kind of result, or for another number of Axes.

Examples
--------
>>> import bayesgm
>>> fit = bayesgm.fit_family(bayesgm.simulate_family(), seed=1)
>>> bayesgm.plots.gm(fit).savefig("gm.png")
>>> bayesgm.plots.residuals(fit).figure.savefig("residuals.png")
"""

from collections.abc import Sequence
from typing import Unpack

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .fit.classic.result import Extraction
from .fit.ekv.result import EkvFit
from .fit.grid.result import GridFit
from .fit.mle.result import MleFit
from .fit.mle.series import SeriesFit
from .report.figures import charge, decisions, family_curves, one_device, posterior, spreads
from .report.figures.axes import Panels
from .report.figures.conditions import plot_gm_over_i, plot_pelgrom, plot_trend
from .report.figures.drain import plot_gain, plot_output_curves
from .report.figures.ekv import plot_ekv
from .report.figures.extraction import plot_extraction
from .support.errors import require_type
from .use.decisions.acceptance import Acceptance
from .use.decisions.comparison import Comparison
from .use.interface import ConditionKeywords
from .use.result import FamilyFit

__all__ = [
    "acceptance", "capacitance", "comparison", "cost_surface", "densities", "device", "ekv", "extraction",
    "families", "forest", "gain", "gm", "gm_over_i", "output_curves", "pairs", "pelgrom", "predictive_check",
    "prior_posterior", "residuals", "series", "sizing", "traces", "trend", "v_gs", "variance",
]  # fmt: skip


def gm(fit: FamilyFit, ax: Panels = None, **conditions: Unpack[ConditionKeywords]) -> Figure:
    """g_m, g_m/I and the error of g_m against I: the data, a new device's 95 % band, and each law."""
    _require(fit, FamilyFit)
    return family_curves.plot_gm(fit.at(**conditions), ax)


def v_gs(fit: FamilyFit, ax: Panels = None, **conditions: Unpack[ConditionKeywords]) -> Figure:
    """V_GS against I with each sweep's fitted curve, misfit included, and what is left over."""
    _require(fit, FamilyFit)
    return family_curves.plot_v_gs(fit.at(**conditions), ax)


def residuals(fit: FamilyFit, ax: Axes | None = None, **conditions: Unpack[ConditionKeywords]) -> Axes:
    """How each sweep's g_m departs from its own bare law, with the misfit that the family shares."""
    _require(fit, FamilyFit)
    return family_curves.plot_residuals(fit.at(**conditions), ax)


def predictive_check(fit: FamilyFit, ax: Axes | None = None, **conditions: Unpack[ConditionKeywords]) -> Axes:
    """The measured g_m of each sweep, over the bands in which the posterior puts new devices."""
    _require(fit, FamilyFit)
    return family_curves.plot_predictive_check(fit.at(**conditions), ax)


def densities(fit: FamilyFit, ax: Panels = None, **conditions: Unpack[ConditionKeywords]) -> Figure:
    """The posterior density of the family's centre, with its 95 % interval, and that of a new device."""
    _require(fit, FamilyFit)
    return posterior.plot_densities(fit.at(**conditions), ax)


def pairs(fit: FamilyFit, ax: Panels = None, **conditions: Unpack[ConditionKeywords]) -> Figure:
    """The first three parameters against each other: the centre, new devices, and the measured devices."""
    _require(fit, FamilyFit)
    return posterior.plot_pairs(fit.at(**conditions), ax)


def prior_posterior(fit: FamilyFit, ax: Panels = None) -> Figure:
    """Each prior (dashed) under its posterior: the centres on the left, the spreads on the right.

    A centre's prior is drawn to the posterior's scale, so a weak one lies flat on the axis.
    """
    _require(fit, FamilyFit)
    return posterior.plot_prior_posterior(fit, ax)


def traces(fit: FamilyFit, ax: Panels = None) -> Figure:
    """The chains' draws of each centre and of its widest-level spread. Sound chains overlap; red ticks diverged."""
    _require(fit, FamilyFit)
    return posterior.plot_traces(fit, ax)


def forest(fit: FamilyFit, ax: Panels = None, **conditions: Unpack[ConditionKeywords]) -> Figure:
    """Each device by chip: its own estimate (a ring), and where pooling moves it (a dot with a 95 % interval)."""
    _require(fit, FamilyFit)
    return spreads.plot_forest(fit.at(**conditions), ax)


def variance(fit: FamilyFit, ax: Axes | None = None, **conditions: Unpack[ConditionKeywords]) -> Axes:
    """Each parameter's variance, split into chip, device and measurement, with 95 % intervals."""
    _require(fit, FamilyFit)
    return spreads.plot_variance(fit.at(**conditions), ax)


def gm_over_i(fit: FamilyFit, ax: Axes | None = None, **conditions: Unpack[ConditionKeywords]) -> Axes:
    """The design chart: g_m/I against I/(W/L) for several lengths, with a new device's 95 % band.

    The fit must state sizes. Without a width, each length is drawn at its greatest measured width.
    """
    _require(fit, FamilyFit)
    return plot_gm_over_i(fit.at(**conditions), ax, one_width=conditions.get("width") is not None)


def trend(fit: FamilyFit, by: str, ax: Panels = None, **conditions: Unpack[ConditionKeywords]) -> Figure:
    """The parameters against one condition: the centre's 95 % band, and each sweep's own values.

    `by` is one that varies: ``temperature``, ``v_sb``, ``width`` or ``length``.
    """
    _require(fit, FamilyFit)
    return plot_trend(fit.at(**conditions), by, ax)


def pelgrom(fit: FamilyFit, ax: Axes | None = None, **conditions: Unpack[ConditionKeywords]) -> Axes:
    """The SD of V_GS among siblings against 1/√(WL), with Pelgrom's law and its 95 % band. It needs sized pairs."""
    _require(fit, FamilyFit)
    return plot_pelgrom(fit.at(**conditions), ax)


def output_curves(
    fit: FamilyFit, ax: Panels = None, *, device: str | None = None, **conditions: Unpack[ConditionKeywords]
) -> Figure:
    """Measured output curves with the model over them: I_D, g_ds/I_D and the error of I_D against V_DS.

    A column of three panels holds one device's curves at one condition. The first is the nearest to the reference,
    which `conditions` moves. Up to two more show the median and the worst fit of the others. With a `device`,
    such as ``chip1/Q2``, there is one column. The fit must have output curves.
    """
    _require(fit, FamilyFit)
    return plot_output_curves(fit.at(**conditions), ax, device=device)


def gain(
    fit: FamilyFit,
    ax: Panels = None,
    *,
    v_ds: float | str | None = None,
    **conditions: Unpack[ConditionKeywords],
) -> Figure:
    """A new device's gain g_m/g_ds against current, with its 95 % band, at `v_ds` volts or else at the reference.

    Where L varies, there is a curve for each of several lengths, and a second panel against length. The fit must
    have curves that show the effect of V_DS.
    """
    _require(fit, FamilyFit)
    return plot_gain(fit.at(**conditions), ax, v_ds=v_ds)


def sizing(
    fit: FamilyFit,
    ax: Panels = None,
    *,
    v_ds: float | str | None = None,
    **conditions: Unpack[ConditionKeywords],
) -> Figure:
    """The charts of design by g_m/I: the current density, the gain and f_T, each a panel if it is known.

    There is a 95 % band of new devices for each of several lengths, at `v_ds` volts or else at the reference.
    """
    _require(fit, FamilyFit)
    return charge.plot_sizing(fit.at(**conditions), ax, v_ds=v_ds)


def capacitance(fit: FamilyFit, ax: Panels = None) -> Figure:
    """The C-V sweeps with their model, and its error: two panels for the gates, and two for any junctions."""
    _require(fit, FamilyFit)
    return charge.plot_capacitance(fit, ax)


def families(fits: Sequence[FamilyFit], ax: Panels = None) -> Figure:
    """Several families' centres (thick) and new devices (thin), with 95 % intervals."""
    return spreads.plot_families(fits, ax)


def comparison(result: Comparison, ax: Panels = None) -> Figure:
    """After minus before against current, with 95 % intervals: a panel each for V_GS, g_m and any gain."""
    _require(result, Comparison)
    return decisions.plot_comparison(result, ax)


def acceptance(result: Acceptance, ax: Panels = None) -> Figure:
    """Two panels: how far each chip and device that `check` judged departs in V_GS and in g_m, over its limit."""
    _require(result, Acceptance)
    return decisions.plot_acceptance(result, ax)


def device(fit: MleFit | GridFit, ax: Panels = None, *, cost: str = "gm_l1") -> Figure:
    """g_m, g_m/I and the error of g_m against I, with the data, the fit and the original ACM (m = 0.5).

    An MLE is drawn with its 95 % band. A grid fit is drawn for the optimum of `cost`, and for the other norm.
    """
    _require(fit, MleFit, GridFit)
    return one_device.plot_device(fit, ax, cost=cost)


def cost_surface(fit: GridFit, ax: Axes | None = None, *, cost: str = "gm_l1") -> Axes:
    """A `cost`, such as ``gm_l1``, over I_norm and m, at its least over V_norm, with its optimum marked."""
    _require(fit, GridFit)
    return one_device.plot_cost_surface(fit, ax, cost=cost)


def series(series: SeriesFit, ax: Panels = None) -> Figure:
    """V_norm, I_norm and m with 95 % intervals against body bias or temperature. Hollow: not trusted."""
    _require(series, SeriesFit)
    return one_device.plot_series(series, ax)


def ekv(fit: EkvFit, ax: Panels = None) -> Figure:
    """Six panels: transfer curves, g_m and the error in I_D; output curves, g_ds and the error again.

    Dots are the first die's readings and lines are the model. Both conductances are secants between readings.
    """
    _require(fit, EkvFit)
    return plot_ekv(fit, ax)


def extraction(result: Extraction, ax: Panels = None) -> Figure:
    """Eight panels: V_th, the body-bias curves, gamma, the swing; output curves, g_ds, their tops, lambda.

    A panel that the data cannot fill gives the reason.
    """
    _require(result, Extraction)
    return plot_extraction(result, ax)


def _require(result: object, *kinds: type) -> None:
    require_type(result, kinds, "This plot", "docs/reference/gallery.md lists the plots of each result.")
