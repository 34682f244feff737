"""Plots of the posterior's draws: densities, pairs, priors and traces."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...laws.modified_acm import ORIGINAL_M
from ...support.arrays import Array
from ...use.result import FamilyFit
from .axes import BLUE, COLOURS, GREEN, GREY, ORANGE, RED, Panels, label_axis, panels
from .family_style import finish, legend_above, parameter_panels, symbol

_LEVELS = {"chip": ("between chips", BLUE), "device": ("within a chip", GREEN), "total": ("in total", BLUE)}


def plot_densities(fit: FamilyFit, ax: Panels = None) -> Figure:
    """The posterior density of the family's centre, with its 95 % interval, and that of a new device."""
    axes = parameter_panels(fit, ax, 4.6)
    for panel, name in zip(axes, fit.reported.names, strict=True):
        parameter, new = fit.parameters[name], fit.named_draws[f"{name}_new"].values
        span = tuple(np.quantile(new, [0.01, 0.99]))
        x, y = _density(fit.named_draws[f"{name}_centre"].values, span)
        panel.plot(x, y, color=BLUE, label="family centre")
        inside = (x >= parameter.centre.lower) & (x <= parameter.centre.upper)
        panel.fill_between(
            x[inside], y[inside], color=BLUE, alpha=0.25, linewidth=0, label="its 95 % interval"
        )
        if parameter.new_device:
            panel.plot(*_density(new, span), color=ORANGE, label="new device")
        if name == "m" and span[0] < ORIGINAL_M < span[1]:
            panel.axvline(ORIGINAL_M, color=RED, linestyle="--", linewidth=1)
        _density_axes(panel, symbol(fit, name), fit.reported[name].unit)
    legend_above(axes[0], ax)
    return finish(fit, axes[0], ax)


def plot_pairs(fit: FamilyFit, ax: Panels = None) -> Figure:
    """The first three parameters against each other: the centre, new devices, and the measured devices."""
    axes = panels(ax, 1, 3, (7.2, 3.0))
    centre, new = (fit.reported.natural(fit.vectors(level)) for level in ("centre", "new"))
    devices = np.array(
        [[estimates[name].median for name in fit.reported.names] for estimates in fit.device_estimates]
    )
    layers = [(new, ORANGE, 0.25, "new device")] if len(fit.chips) > 1 else []
    layers += [(centre, BLUE, 0.25, "family centre"), (devices, "black", 0.8, "measured device")]
    limits = np.quantile(new, [0.005, 0.995], axis=0)
    limits = np.array(
        [np.minimum(limits[0], devices.min(axis=0)), np.maximum(limits[1], devices.max(axis=0))]
    )
    limits += 0.05 * np.outer([-1, 1], limits[1] - limits[0])
    for panel, (x, y) in zip(axes, ((0, 1), (0, 2), (1, 2)), strict=True):
        for values, colour, alpha, name in layers:
            some = values[:: -(-len(values) // 400)]
            panel.plot(
                some[:, x],
                some[:, y],
                "o",
                color=colour,
                alpha=alpha,
                markersize=2.5,
                markeredgewidth=0,
                label=name,
            )
        panel.set(xlim=limits[:, x], ylim=limits[:, y])
        label_axis(
            panel, "x", symbol(fit, fit.reported.names[x]), fit.reported[fit.reported.names[x]].unit, ticks=3
        )
        label_axis(
            panel, "y", symbol(fit, fit.reported.names[y]), fit.reported[fit.reported.names[y]].unit, ticks=5
        )
    legend_above(axes[0], ax, markerscale=2.5)
    return finish(fit, axes[0], ax)


def plot_prior_posterior(fit: FamilyFit, ax: Panels = None) -> Figure:
    """Each prior (dashed) under its posterior: the centres on the left, the spreads on the right.

    A centre's prior is drawn to the posterior's scale, so a weak one lies flat on the axis.
    """
    axes, priors = panels(ax, fit.reported.law.size, 2, (7.2, 7.0)), fit.priors
    law, reported, slopes = fit.reported.law, fit.reported, fit.reported.slopes(fit.typical)
    centres = reported.values(fit.vectors("centre"))
    # The priors are on the law's vector. They are carried over to first order, about the family's centre.
    mean = reported.values(fit.typical) + slopes @ (priors.mean(law) - fit.typical)
    centre_sd = np.linalg.norm(slopes * priors.sds(law, "centre"), axis=1)
    of_priors = {
        level: np.log(fit.spread_prior("chip" if level == "total" else level).sds(slopes))
        for level in _levels(fit)
    }
    for k, name in enumerate(reported.names):
        left, right = axes[2 * k : 2 * k + 2]
        x, y = _density(centres[:, k], tuple(np.quantile(centres[:, k], [0.004, 0.996])))
        prior = np.exp(-(((x - mean[k]) / centre_sd[k]) ** 2) / 2) / (centre_sd[k] * np.sqrt(2 * np.pi))
        x = np.exp(x) if fit.reported.parameters[k].logarithmic else x
        left.plot(x, y, color="black", label="posterior")
        left.plot(x, prior, "--", color="black", linewidth=1, clip_on=False, label="prior")
        _density_axes(left, f"Centre of {symbol(fit, name)}", fit.reported[name].unit)

        draws = {level: np.log(fit.named_draws[f"sd_{level}"].values[..., k]).ravel() for level in of_priors}
        ends = [
            np.quantile(own, [0.02, 0.995])
            for own in (*draws.values(), *(p[:, k] for p in of_priors.values()))
        ]
        span = np.min(ends), np.max(ends)
        for level, values in draws.items():
            label, colour = _LEVELS[level]
            x, y = _density(values, span)
            right.plot(np.exp(x), y, color=colour, label=label)
            x, y = _density(of_priors[level][:, k], span)
            right.plot(np.exp(x), y, "--", color=colour, linewidth=1)
        _density_axes(right, f"SD of {symbol(fit, name)}", fit.reported[name].spread_unit, log=True)
    for panel in axes[:2]:
        panel.legend(fontsize="small", ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return finish(fit, axes[0], ax)


def plot_traces(fit: FamilyFit, ax: Panels = None) -> Figure:
    """The chains' draws of each centre and of its widest-level spread. Sound chains overlap; red ticks diverged."""
    axes, level = panels(ax, fit.reported.law.size, 2, (7.2, 6.0), sharex=True), _levels(fit)[0]
    every = -(-len(fit.named_draws["draw"].values) // 200)
    draw = fit.named_draws["draw"].values[::every]
    diverged = np.nonzero(fit.sampler_statistics["diverging"].values)[1]
    for k, name in enumerate(fit.reported.names):
        traces = fit.named_draws[f"{name}_centre"].values, fit.named_draws[f"sd_{level}"].values[..., k]
        for panel, values, unit in zip(
            axes[2 * k : 2 * k + 2],
            traces,
            (fit.reported[name].unit, fit.reported[name].spread_unit),
            strict=True,
        ):
            for chain, colour in zip(values, COLOURS, strict=False):
                panel.plot(draw, chain[::every], color=colour, linewidth=0.4, alpha=0.8)
            panel.plot(
                diverged, np.zeros(len(diverged)), "|", color=RED, transform=panel.get_xaxis_transform()
            )
            label_axis(panel, "y", symbol(fit, name) if panel is axes[2 * k] else "", unit, ticks=3)
            label_axis(
                panel, "x", f"Draw (one in {every} shown)" if k == fit.reported.law.size - 1 else "", ticks=4
            )
    axes[0].set_title("Family centre", fontsize="medium")
    axes[1].set_title(f"SD {_LEVELS[level][0]}", fontsize="medium")
    return finish(fit, axes[0], ax)


def _levels(fit: FamilyFit) -> list[str]:
    """The spreads that the design identifies, widest first."""
    return ["total"] if not fit.has_siblings else ["chip", "device"] if len(fit.chips) > 1 else ["device"]


def _density(draws: Array, span: tuple[float, ...]) -> tuple[Array, Array]:
    """A Gaussian kernel estimate with Silverman's bandwidth."""
    low, high = span
    edges = np.linspace(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low, 601)
    step, x = edges[1] - edges[0], (edges[1:] + edges[:-1]) / 2
    width = np.diff(np.quantile(draws, [0.25, 0.75]))[0] / 1.34 * draws.size**-0.2
    kernel = np.exp(-((np.arange(-150, 151) / max(width / step, 0.5)) ** 2) / 2)
    density = np.convolve(np.histogram(draws, edges)[0] / (draws.size * step), kernel / kernel.sum(), "same")
    return x[150:450], density[150:450]


def _density_axes(ax: Axes, label: str, unit: str, *, log: bool = False) -> None:
    ax.margins(x=0)
    label_axis(ax, "x", label, unit, log=log, ticks=4)
    ax.set_ylim(bottom=0)
    ax.set_yticks([])
    ax.set_ylabel("Density", color=GREY, fontsize="small")
