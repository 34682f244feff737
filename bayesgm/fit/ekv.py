"""Fitting the EKV model to any set of bias rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ..errors import InputError
from ..models import ekv
from ..models.acm import Array
from ..results import Estimate
from ..units import counted, format_quantity
from .bias_rows import BIASES, UNSTATED, Range, Rows, agreed, checked_positive, checked_range, load_rows
from .ekv_channels import SLOPES, ChannelFit, fit_channels, gather_channels
from .ekv_result import EkvFit
from .ekv_solver import Mask, Solution, half_widths, solve
from .ekv_start import Grid, grid_starts

__all__ = ["EkvFit", "fit_ekv"]

# Limits of ln I_S, kappa, V_th, lambda and theta, far outside what any transistor needs.
_LOWER, _UPPER = np.array([[-50, 0.01, -100, 0, 0], [5, 2, 100, 20, 100]], float)
_CONVERGED_STEP = 1e-5
# An interval wider than this, each way, says nothing of ln I_S or kappa.
_USELESS = {"i_s": np.log(1e3), "kappa": 1.0}
# A reading this far below the largest may be the meter's floor or leakage.
_FAINT = 1e-4


def fit_ekv(
    data: Any,
    *,
    residuals: Literal["relative", "absolute", "conti"] | None = None,
    channels: Sequence[str] = (),
    terms: Sequence[str] = (),
    dice: bool = False,
    thermal_voltage: float | None = None,
    grid: Grid = "data",
    i_min: float | None = None,
    i_max: float | None = None,
    v_gs_range: Range | None = None,
    v_ds_range: Range | None = None,
    v_sb_range: Range | None = None,
    **reading: Any,
) -> EkvFit:
    """Fit I_S, kappa and V_th to the rows of an nMOS or a pMOS.

    Parameters
    ----------
    data
        A file, a folder, a `Measurement`, a table with the columns ``v_gs``, ``v_ds``, ``i_d`` and optionally
        ``v_sb``, ``gm``, ``gds``, ``gmb``; or a list of these.
    residuals
        ``relative`` is model / measured - 1, ``absolute`` is model - measured, and ``conti`` estimates a
        variance for each point and channel. The default is ``conti`` with `channels`, else ``relative``.
    channels
        Any of ``gm``, ``gds`` and ``gmb``, to fit together with I_D.
    terms
        Any of ``lambda`` (channel-length modulation) and ``theta`` (mobility reduction).
    dice
        Whether each entry of `data` is a die of its own. The dice share one set of parameters.
    thermal_voltage
        U_T in volts. By default kT/q where the temperature is known, else 0.026.
    grid
        The coarse grid that starts the solver: taken from the ``data``, or the EKV ``report``'s.
    i_min, i_max, v_gs_range, v_ds_range, v_sb_range
        Fit only rows within these limits, in amperes and volts. For a pMOS they are magnitudes.
    **reading
        Options of `read_measurement`.
    """
    channels, terms = (
        _chosen("channels", channels, tuple(SLOPES)),
        _chosen("terms", terms, ekv.PARAMETERS[3:]),
    )
    residuals = residuals or ("conti" if channels else "relative")
    _chosen("residuals", [residuals], ("relative", "absolute", "conti"))
    _chosen("grid", [grid], ("data", "report"))
    if channels and residuals != "conti":
        raise InputError(f"Conductances cannot be fitted with {residuals} residuals. Use conti, the default.")
    checked_positive(thermal_voltage=thermal_voltage, i_min=i_min, i_max=i_max)
    ranges = [
        checked_range(f"{n}_range", r)
        for n, r in zip(BIASES, (v_gs_range, v_ds_range, v_sb_range), strict=True)
    ]

    entries = data if dice and isinstance(data, list | tuple) and data else [data]
    read = [load_rows(entry, **reading) for entry in entries]
    for die in read:
        if UNSTATED in die.bias:
            raise InputError(f"{die.source}: V_DS is not stated. Add a V_DS column, or give it with --v-ds.")
    source = read[0].source + (f" and {len(read) - 1} more" if len(read) > 1 else "")
    if len({die.polarity for die in read}) > 1:
        raise InputError(f"{source}: the dice mix nMOS and pMOS. Fit each type alone.")
    temperature, _, _ = (agreed(read, name) for name in ("temperature", "width", "length"))
    if thermal_voltage is None:
        thermal_voltage = ekv.VOLTS_PER_KELVIN * temperature if temperature else ekv.THERMAL_VOLTAGE

    kept = [die.where(_selected(die, ranges, i_min, i_max)) for die in read]
    set_aside = {"outside_limits": sum(map(len, read)) - sum(map(len, kept)), "zero_current": 0}
    if residuals == "relative":
        set_aside["zero_current"] = sum(int((die.current == 0).sum()) for die in kept)
        kept = [die.where(die.current != 0) for die in kept]
    model = _Model((*ekv.PARAMETERS[:3], *terms), thermal_voltage)
    for die in kept:
        _require_enough(die, len(model.names))

    bias, current = np.vstack([die.bias for die in kept]), np.concatenate([die.current for die in kept])
    gathered = gather_channels(kept)
    if residuals == "conti":
        # Softened relative residuals give a start that the noise floor cannot pull away.
        start = model.best(bias, current, 1 / (np.abs(current) + _FAINT * np.abs(current).max()), grid)
        found = fit_channels(model, gathered, channels, start.values, model.lower, model.upper, source)
        at = gathered.points[found.point]
    else:
        scale = np.abs(current).max()
        weight = 1 / np.abs(current) if residuals == "relative" else np.full(len(current), 1 / scale)
        solution = model.best(bias, current, weight, grid)
        die_of_row = np.repeat(np.arange(len(kept)), [len(die) for die in kept])
        found = ChannelFit(solution, np.arange(len(current)), die_of_row, 1, solution.converged)
        at = bias

    solution = found.solution
    parameters = model.parameters(solution.values)
    drive = parameters[1] * (at[:, 0] + at[:, 2] - parameters[2]) - at[:, 2]
    halves = half_widths(solution, [drive, *np.round(at[:, 1:], 2).T], found.die, len(current))
    fitted, slopes = ekv.channels(parameters, *bias.T, thermal_voltage)
    floor = _floor_rows(bias, current, fitted[0])
    at_points = ekv.channels(parameters, *gathered.points.T, thermal_voltage)[0]
    # V_th, lambda and theta can be zero, where a relative step means nothing.
    sizes = np.append(1.0, np.maximum(np.abs(solution.values[1:]), 0.01))
    step_norm = float(np.linalg.norm(solution.step / sizes))
    on = ~floor if not floor.all() else floor
    size = np.abs(fitted[0, on]) if residuals != "absolute" else np.sqrt(np.mean(fitted[0, on] ** 2))
    elasticity = slopes[0, on] * parameters / np.maximum(size, 1e-300)[..., None]

    fit = EkvFit(
        estimates={
            name: _estimate(name, *numbers)
            for name, *numbers in zip(model.names, solution.values, halves, model.lower, strict=True)
        },
        values=dict(zip(ekv.PARAMETERS, map(float, parameters), strict=True)),
        sum_of_squares=float(solution.sum_of_squares * (scale**2 if residuals == "absolute" else 1)),
        residuals=residuals,
        channels={
            name: "derived" if gathered.by_name[name].derived else "measured" for name in ("i_d", *channels)
        },
        errors={
            name: error
            for name, channel in gathered.by_name.items()
            if (error := _typical(channel.relative_errors(at_points), channel.readings)) is not None
        },
        sensitivities={
            name: float(np.sqrt(np.mean(elasticity[:, k] ** 2)))
            for name, k in zip(model.names, model.columns, strict=True)
        },
        step_norm=step_norm,
        iterations=solution.iterations if residuals != "conti" else found.rounds,
        converged=bool(found.converged and step_norm < _CONVERGED_STEP),
        at_bound=tuple(name for name, held in zip(model.names, solution.held, strict=True) if held),
        thermal_voltage=float(thermal_voltage),
        set_aside=set_aside,
        floor_rows=int(floor.sum()),
        source=source,
        dice=tuple(kept),
    )
    warning = _floor_warning(bias, current, floor, solution) if residuals != "conti" else []
    return replace(fit, flags=(*fit.verdicts(), *warning))


class _Model:
    """EKV as a function of the fitted values: ln I_S, kappa, V_th and the chosen terms."""

    def __init__(self, names: tuple[str, ...], thermal_voltage: float) -> None:
        self.names, self.thermal_voltage = names, thermal_voltage
        self.columns = [ekv.PARAMETERS.index(name) for name in names]
        self.lower, self.upper = _LOWER[self.columns], _UPPER[self.columns]

    def parameters(self, values: Array) -> Array:
        full = np.zeros(len(ekv.PARAMETERS))
        full[self.columns] = np.exp(values[0]), *values[1:]
        return full

    def __call__(self, values: Array, bias: Array) -> tuple[Array, Array]:
        fitted, slopes = ekv.channels(self.parameters(values), *bias.T, self.thermal_voltage)
        slopes[..., 0] = fitted
        return fitted, slopes[..., self.columns]

    def best(self, bias: Array, current: Array, weight: Array, grid: Grid) -> Solution:
        """The lowest of the minima reached from the grid's best nodes."""

        def residuals(values: Array) -> tuple[Array, Array]:
            fitted, slopes = self(values, bias)
            return (fitted[0] - current) * weight, slopes[0] * weight[:, None]

        terms = [0.02] * (len(self.names) - 3)
        solutions = [
            solve(residuals, [np.log(i_s), kappa, v_th, *terms], self.lower, self.upper)
            for i_s, kappa, v_th in grid_starts(bias, current, weight, self.thermal_voltage, grid)
        ]
        return min(solutions, key=lambda solution: solution.sum_of_squares)


def _chosen(option: str, given: Sequence[str], allowed: Sequence[str]) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else list(given)
    for name in names:
        if name not in allowed:
            raise InputError(f"{option} has {name!r}. Choose from {', '.join(allowed)}.")
    return tuple(name for name in allowed if name in names)


def _selected(rows: Rows, ranges: list[Range | None], i_min: float | None, i_max: float | None) -> Mask:
    size = np.abs(rows.current)
    kept = (size >= (i_min or 0)) & (size <= (i_max or np.inf))
    for column, limits in zip(rows.nominal.T, ranges, strict=True):
        if limits is not None:
            kept &= (column >= limits[0] - 5e-4) & (column <= limits[1] + 5e-4)
    return kept


def _require_enough(rows: Rows, parameters: int) -> None:
    points = len(np.unique(rows.nominal[rows.current * rows.nominal[:, 1] > 0], axis=0))
    if points < parameters + 3:
        raise InputError(
            f"{rows.source}: current flows at {counted(points, 'bias point')} within the limits, and "
            f"{parameters} parameters need {parameters + 3}. Widen the limits, or add curves."
        )


def _estimate(name: str, value: float, half: float, lowest: float) -> Estimate | None:
    if not half < _USELESS.get(name, np.inf):
        return None
    ends = np.array([value, max(value - half, lowest), value + half])
    return Estimate(*map(float, np.exp(ends) if name == "i_s" else ends))


def _typical(errors: Array, readings: Array) -> float | None:
    """The median relative error, over readings that stand clear of the floor."""
    clear = np.abs(readings) > _FAINT * np.nanmax(np.abs(readings))
    return float(np.median(errors[clear])) if clear.any() else None


def _floor_rows(bias: Array, current: Array, fitted: Array) -> Mask:
    """Rows that show the meter, not the channel: no V_DS, or faint and against V_DS or far above the model."""
    unbiased, size = np.abs(bias[:, 1]) < 5e-4, np.abs(current)
    faint = size < _FAINT * size.max()
    stray = ~unbiased & faint & ((current * bias[:, 1] <= 0) | (np.abs(fitted) < 0.1 * size))
    return unbiased | stray


def _floor_warning(bias: Array, current: Array, floor: Mask, solution: Solution) -> list[str]:
    squares = solution.residuals**2
    if not squares[floor].sum() > 0.5 * squares.sum():
        return []
    biased = floor & (np.abs(bias[:, 1]) >= 5e-4)
    remedy = "Leave out V_DS = 0 with --v-ds-range."
    if biased.any():
        least = 10 ** np.ceil(np.log10(max(5 * np.quantile(np.abs(current[biased]), 0.9), 1e-15)))
        remedy = (
            f"Leave them out with --i-min {format_quantity(least, 'A').replace(' ', '').replace('µ', 'u')}."
        )
    return [
        f"Noise-floor rows dominate: {floor.sum()} of {len(floor)} rows give "
        f"{squares[floor].sum() / squares.sum():.0%} of the sum of squares. {remedy}"
    ]
