"""The EKV model over the curves that it was fitted to."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...fit.classic.traces import BiasTrace, traces
from ...fit.ekv.result import EkvFit
from ...laws import ekv
from ...support.arrays import Array
from .axes import COLOURS, GREY, Panels, figure_of, label_axis, panels
from .bias_curves import bias_label, dots, leave_blank, name_figure, slopes, some, volt_axis


def plot_ekv(fit: EkvFit, ax: Panels = None) -> Figure:
    """Six panels: transfer curves, g_m and the error in I_D; output curves, g_ds and the error again.

    Dots are the first die's readings and lines are the model. Both conductances are secants between readings.
    """
    axes = panels(ax, 2, 3, (13, 7.5))
    rows = fit.dice[0]

    def model(trace: BiasTrace, axis: int, x: Array) -> Array:
        bias = [x if k == axis else value for k, value in enumerate(trace.bias)]
        return ekv.current(list(fit.values.values()), bias[0], bias[1], bias[2], fit.thermal_voltage)

    for axis, name, conductance in ((0, "$V_{GS}$", "$g_m$"), (1, "$V_{DS}$", "$g_{ds}$")):
        currents, gains, errors = row = axes[3 * axis : 3 * axis + 3]
        curves = some([curve for curve in traces(rows, axis, 2) if axis or abs(curve.bias[1]) > 1e-3])
        if not curves:
            leave_blank(f"No curve along {name}", *row)
            continue
        for curve, colour in zip(curves, COLOURS, strict=False):
            fine, fitted = np.linspace(curve.x[0], curve.x[-1], 200), model(curve, axis, curve.x)
            dots(currents, curve.x, curve.current, colour, bias_label(curve, axis, curves))
            currents.plot(fine, model(curve, axis, fine), color=colour, linewidth=1)
            dots(gains, *slopes(curve.x, curve.current), colour)
            gains.plot(*slopes(curve.x, fitted), "-" if len(curve.x) > 2 else "_", color=colour, lw=1, ms=18)
            known = (curve.current != 0) & (fitted != 0)
            x, error = curve.x[known], fitted[known] / curve.current[known] - 1
            inside = np.abs(error) <= 1
            dots(errors, x[inside], error[inside], colour)
            errors.plot(x[~inside], np.sign(error[~inside]), "x", markersize=3, color=colour)
        errors.axhline(0, color=GREY, linewidth=0.8)
        _label(currents, "$I_D$", "A", [curve.current for curve in curves] if axis == 0 else [])
        secants = [slopes(curve.x, curve.current)[1] for curve in curves]
        _label(gains, conductance, "S", secants if axis else [])
        label_axis(errors, "y", "model / measured − 1 (×: off the scale)", "%")
        for each in row:
            volt_axis(each, name)
            each.set_xlim(currents.get_xlim())
        handles, labels = currents.get_legend_handles_labels()
        errors.legend(handles, labels, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    if ax is None:
        die = f", first of {len(fit.dice)} dice" if len(fit.dice) > 1 else ""
        name_figure(figure_of(axes[0]), f"EKV, {fit.residuals} residuals{die}", rows)
    return figure_of(axes[0])


def _label(ax: Axes, name: str, unit: str, log_over: list[Array]) -> None:
    """Label the y axis. Given readings, it is logarithmic and spans them, not the model's endless tail."""
    positive = np.concatenate([values[values > 0] for values in log_over]) if log_over else np.zeros(0)
    if len(positive):
        ax.set_ylim(max(positive.min() / 3, positive.max() * 1e-12), positive.max() * 3)
    label_axis(ax, "y", name, unit, log=bool(len(positive)))
