"""Each line of a classic extraction over its data, and the square-law model over the output curves."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...fit.classic.extract import FEWEST_IN_CURVE, least_body_bias
from ...fit.classic.result import Extraction
from ...fit.classic.threshold import Threshold
from ...fit.classic.traces import traces
from ...laws import square_law
from ...support.arrays import evenly
from ...support.results import Estimate
from .axes import BLUE, COLOURS, GREY, RED, Panels, figure_of, label_axis, panels
from .bias_curves import bias_label, dots, leave_blank, name_figure, slopes, some, volt_axis


def plot_extraction(result: Extraction, ax: Panels = None) -> Figure:
    """Eight panels: V_th, the body-bias curves, gamma, the swing; output curves, g_ds, their tops, lambda.

    A panel that the data cannot fill gives the reason.
    """
    axes = panels(ax, 2, 4, (16, 8))
    _threshold(axes[0], result)
    _body(axes[1], axes[2], result)
    _subthreshold(axes[3], result)
    _square_law(axes[4], axes[5], result)
    _modulation(axes[6], axes[7], result)
    titles = ["Threshold", "Body-bias curves", "Body effect", "Subthreshold"]
    titles += ["Square law over the output curves", "Output conductance", "Tops of the output curves", "λ"]
    for each, title in zip(axes, titles, strict=True):
        each.set_title(title, fontsize=10)
    if ax is None:
        name_figure(figure_of(axes[0]), "Classic extraction", result.rows)
    return figure_of(axes[0])


def _extrapolations(ax: Axes, thresholds: Sequence[Threshold], labels: Sequence[str]) -> None:
    linear = thresholds[0].region == "linear"
    for found, label, colour in zip(thresholds, labels, COLOURS, strict=False):
        trace, line = found.trace, found.line
        dots(ax, trace.x, trace.current if linear else np.sqrt(np.maximum(trace.current, 0)), colour, label)
        end = min(trace.x[-1], found.v_gs[-1] + np.ptp(trace.x) / 4)
        reach = np.array([-line.intercept / line.slope, end])
        ax.plot(reach, line.slope * reach + line.intercept, color=colour, linewidth=0.9)
        ax.plot(found.v_gs, line.slope * found.v_gs + line.intercept, color=colour, linewidth=7, alpha=0.3)
    volt_axis(ax, "$V_{GS}$")
    label_axis(ax, "y", *(("$I_D$", "A") if linear else (r"$\sqrt{I_D}$, √A", "")))


def _threshold(ax: Axes, result: Extraction) -> None:
    found, v_th = result.threshold, result["v_th"]
    if found is None or v_th is None:
        leave_blank(result.reasons["v_th"], ax)
        return
    _extrapolations(ax, [found], [bias_label(found.trace, 0, [found.trace])])
    how = " (intercept − $V_{DS}/2$)" if found.region == "linear" else ""
    ax.axvline(v_th.median, color=RED, linestyle=":", label=f"$V_{{th}}$ {v_th.format('V')}{how}")
    ax.plot([], [], color=BLUE, linewidth=7, alpha=0.3, label="window")
    ax.legend(fontsize=8, loc="upper left")


def _points(ax: Axes, x: Sequence[float], estimates: Sequence[Estimate], colour: str, label: str) -> None:
    bars = np.array([(each.median - each.lower, each.upper - each.median) for each in estimates]).T
    medians, size = [each.median for each in estimates], 4 if len(x) < 30 else 1.5
    ax.errorbar(x, medians, bars, fmt="o", ms=size, lw=size / 4, color=colour, label=label)


def _body(curves: Axes, shifts: Axes, result: Extraction) -> None:
    body = result.body
    if body is None:
        leave_blank(result.reasons["gamma"], curves, shifts)
        return
    shown = evenly(body.thresholds, len(COLOURS))
    _extrapolations(curves, shown, [f"$V_{{SB}}$ {each.trace.bias[2]:z.3g} V" for each in shown])
    curves.legend(fontsize=8, loc="upper left")

    v_sb = [each.trace.bias[2] for each in body.thresholds]
    _points(shifts, v_sb, [each.line.estimate(each.v_th) for each in body.thresholds], BLUE, "extrapolated")
    fine = np.linspace(min(v_sb), max(v_sb), 100)
    origin = ", on its bound" if body.at_bound else "" if body.phi else ", assumed"
    phi = f"φ {body.fitted_phi:.2f} V{origin}"
    fitted = body.v_th0 + square_law.threshold_shift(fine, body.gamma.median, body.fitted_phi)
    shifts.plot(fine, fitted, color=RED, linewidth=1, label=f"γ {body.gamma.median:.3g} √V, {phi}")
    volt_axis(shifts, "$V_{SB}$")
    label_axis(shifts, "y", "$V_{th}$", "V")
    shifts.legend(fontsize=8, loc="upper left")


def _subthreshold(ax: Axes, result: Extraction) -> None:
    found = result.subthreshold
    if found is None:
        leave_blank(result.reasons["swing"], ax)
        return
    trace, line = found.trace, found.line
    size = np.abs(trace.current)
    dots(ax, trace.x[size > 0], size[size > 0], BLUE, bias_label(trace, 0, [trace]))
    reach = np.array([min(0, found.v_gs[0]), found.v_gs[-1] + 3 / line.slope])
    ax.plot(reach, 10 ** (line.slope * reach + line.intercept), color=RED, linewidth=0.9)
    window = 10 ** (line.slope * found.v_gs + line.intercept)
    ax.plot(found.v_gs, window, color=RED, lw=7, alpha=0.3, label=f"{found.swing.format('V')} per decade")
    ax.set_ylim(size[size > 0].min() / 10, size.max() * 5)
    volt_axis(ax, "$V_{GS}$")
    label_axis(ax, "y", "$|I_D|$", "A", log=True)
    ax.legend(fontsize=8, loc="best")


def _square_law(currents: Axes, gains: Axes, result: Extraction) -> None:
    curves = least_body_bias(traces(result.rows, 1, FEWEST_IN_CURVE))
    if not curves:
        leave_blank(result.reasons["lambda"], currents, gains)
        return
    v_th, beta, modulation = result["v_th"], result["beta"], result["lambda"]
    curves = some([curve for curve in curves if v_th is None or curve.bias[0] > v_th.median] or curves)
    for curve, colour in zip(curves, COLOURS, strict=False):
        dots(currents, curve.x, curve.current, colour, bias_label(curve, 1, curves))
        middle, g_ds = slopes(curve.x, curve.current)
        # A logarithmic axis would draw the others on its edge.
        dots(gains, middle[g_ds > 0], g_ds[g_ds > 0], colour)
        if v_th and beta:
            fine = np.linspace(max(curve.x[0], 0), curve.x[-1], 200)
            device = (curve.bias[0], fine, v_th.median, beta.median, modulation.median if modulation else 0)
            currents.plot(fine, square_law.current(*device), color=colour, linewidth=1)
            gains.plot(fine, square_law.output_conductance(*device), color=colour, linewidth=1)
    for ax in (currents, gains):
        volt_axis(ax, "$V_{DS}$")
    label_axis(currents, "y", "$I_D$", "A")
    measured = np.concatenate([slopes(curve.x, curve.current)[1] for curve in curves])
    if log := bool((measured > 0).any()):
        gains.set_ylim(measured[measured > 0].min() / 3, measured.max() * 4)
    label_axis(gains, "y", "$g_{ds}$", "S", log=log)
    currents.set_ylim(top=1.2 * currents.get_ylim()[1])
    currents.legend(fontsize=8, loc="upper left", ncols=2)


def _modulation(tops: Axes, by_gate: Axes, result: Extraction) -> None:
    if not result.modulations:
        leave_blank(result.reasons["lambda"], tops, by_gate)
        return
    shown = some(result.averaged or result.modulations)
    for found, colour in zip(shown, COLOURS, strict=False):
        trace, line = found.trace, found.line
        near = (trace.x >= found.v_ds[0] - np.ptp(found.v_ds)) & (trace.x <= found.v_ds[-1])
        top = line.slope * found.v_ds[-1] + line.intercept
        dots(tops, trace.x[near], trace.current[near] / top - 1, colour, bias_label(trace, 1, [trace]))
        tops.plot(found.v_ds, (line.slope * found.v_ds + line.intercept) / top - 1, color=colour, linewidth=1)
    volt_axis(tops, "$V_{DS}$")
    label_axis(tops, "y", "$I_D$ relative to the end of its line", "%")
    tops.legend(fontsize=8, loc="lower right")

    rest = [each for each in result.modulations if each not in result.averaged]
    for group, colour, label in ((result.averaged, BLUE, "averaged"), (rest, GREY, "not averaged")):
        if group:
            _points(by_gate, [e.trace.bias[0] for e in group], [e.estimate for e in group], colour, label)
    if mean := result["lambda"]:
        by_gate.axhline(mean.median, color=RED, linewidth=1, label=f"mean {mean.format()}")
    volt_axis(by_gate, "$V_{GS}$")
    label_axis(by_gate, "y", "λ, 1/V")
    by_gate.legend(fontsize=8)
