"""Fitting the EKV model to any set of bias rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, Unpack

import numpy as np

from ...data.layouts.bias_table import BIASES, UNSTATED, BiasTable, agreed_conditions, read_bias_table
from ...data.layouts.one_device import DeviceData
from ...data.read_options import ReadingKeywords
from ...laws import ekv
from ...laws.physics import THERMAL_VOLTAGE, VOLTS_PER_KELVIN
from ...support.arrays import Array, Mask
from ...support.errors import InputError, Limits, checked_limits, require_positive
from ...support.remarks import Kind, Remark
from ...support.results import Estimate
from ...support.units import counted
from ..least_squares import Minimum, solve
from .channels import SLOPES, ChannelFit, fit_channels, gather_channels
from .checks import FAINT, clear_of_the_meter, floor_rows, floor_warning, median_errors, sensitivities
from .jackknife import half_widths
from .result import EkvFit
from .start import StartGrid, grid_starts

# Limits of ln I_S, kappa, V_th, lambda and theta, far outside what any transistor needs.
_LOWER, _UPPER = np.array([[-50, 0.01, -100, 0, 0], [5, 2, 100, 20, 100]], float)
_CONVERGED_STEP = 1e-5
# An interval wider than this, each way, says nothing of ln I_S or kappa.
_USELESS = {"i_s": np.log(1e3), "kappa": 1.0}


def fit_ekv(
    data: DeviceData,
    *,
    residuals: Literal["relative", "absolute", "conti"] | None = None,
    channels: Sequence[str] = (),
    terms: Sequence[str] = (),
    dice: bool = False,
    thermal_voltage: float | None = None,
    temperature: float | None = None,
    grid: StartGrid = "data",
    i_min: float | None = None,
    i_max: float | None = None,
    v_gs_range: Limits | None = None,
    v_ds_range: Limits | None = None,
    v_sb_range: Limits | None = None,
    **reading: Unpack[ReadingKeywords],
) -> EkvFit:
    """Fit I_S, kappa and V_th to the rows of an nMOS or a pMOS.

    Parameters
    ----------
    data
        A file, a folder, a `Measurement`, a `Sweep`, a table with the columns ``v_gs``, ``v_ds``, ``i_d``
        and optionally ``v_sb``, ``gm``, ``gds``, ``gmb``; or a list of these.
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
    temperature
        In kelvin. It takes the place of what the files state.
    grid
        The coarse grid that starts the solver: taken from the ``data``, or the EKV ``report``'s.
    i_min, i_max, v_gs_range, v_ds_range, v_sb_range
        Fit only rows within these limits, in amperes and volts. For a pMOS they are magnitudes.
    **reading
        Options of `read_measurement`.

    Returns
    -------
    EkvFit
        I_S in amperes, kappa and V_th in volts, with 95 % intervals.

    Raises
    ------
    InputError
        Where a file cannot be read, or the files are not of one device at one temperature.

    Examples
    --------
    >>> import bayesgm
    >>> import numpy as np
    >>> v_gs, v_ds = np.meshgrid(np.linspace(0, 2.5, 51), np.linspace(0.05, 2.5, 20))
    >>> forward, reverse = (np.logaddexp(0, (0.7 * (v_gs - 0.6) - v) / 0.052) ** 2 for v in (0, v_ds))
    >>> curves = {"v_gs": v_gs, "v_ds": v_ds, "i_d": 1e-6 * (forward - reverse)}
    >>> round(bayesgm.fit_ekv(curves).kappa.median, 3)
    0.7
    """
    channels = _chosen("channels", channels, tuple(SLOPES))
    terms = _chosen("terms", terms, ekv.PARAMETERS[3:])
    residuals = residuals or ("conti" if channels else "relative")
    _chosen("residuals", [residuals], ("relative", "absolute", "conti"))
    _chosen("grid", [grid], ("data", "report"))
    if channels and residuals != "conti":
        raise InputError(f"Conductances cannot be fitted with {residuals} residuals. Use conti, the default.")
    require_positive(thermal_voltage=thermal_voltage, temperature=temperature, i_min=i_min, i_max=i_max)
    given = zip(BIASES, (v_gs_range, v_ds_range, v_sb_range), strict=True)
    ranges = [checked_limits(f"{name}_range", limits) for name, limits in given]

    read = _read_dice(data if dice and isinstance(data, list | tuple) and data else [data], reading)
    agreed = agreed_conditions(read)
    kelvin = temperature or agreed.temperature
    thermal_voltage = thermal_voltage or (VOLTS_PER_KELVIN * kelvin if kelvin else THERMAL_VOLTAGE)
    model = _Model((*ekv.PARAMETERS[:3], *terms), float(thermal_voltage))

    kept = [die.where(_selected(die, ranges, i_min, i_max)) for die in read]
    outside = sum(map(len, read)) - sum(map(len, kept))
    set_aside = {"outside_limits": outside, "zero_current": 0, "meter_floor": 0}
    if residuals == "relative":
        set_aside["zero_current"] = sum(int((die.current == 0).sum()) for die in kept)
        kept = [die.where(die.current != 0) for die in kept]
        set_aside["meter_floor"] = sum(int((~clear_of_the_meter(die)).sum()) for die in kept)
        kept = [die.where(clear_of_the_meter(die)) for die in kept]
    for die in kept:
        _require_enough(die, len(model.names))
    return _fit(model, kept, residuals, channels, grid, set_aside)


def _read_dice(entries: Sequence[DeviceData], reading: ReadingKeywords) -> list[BiasTable]:
    dice = [read_bias_table(entry, reading) for entry in entries]
    for die in dice:
        if UNSTATED in die.bias:
            raise InputError(f"{die.source}: V_DS is not stated. Add a V_DS column, or give it with --v-ds.")
    return dice


def _fit(
    model: "_Model",
    dice: list[BiasTable],
    residuals: str,
    channels: Sequence[str],
    grid: StartGrid,
    set_aside: dict[str, int],
) -> EkvFit:
    source = dice[0].source + (f" and {len(dice) - 1} more" if len(dice) > 1 else "")
    bias, current = np.vstack([die.bias for die in dice]), np.concatenate([die.current for die in dice])
    gathered, top = gather_channels(dice), np.abs(current).max()
    if residuals == "conti":
        # Softened relative residuals give a start that the noise floor cannot pull away.
        start = model.best(bias, current, 1 / (np.abs(current) + FAINT * top), grid)
        found = fit_channels(model, gathered, channels, start.values, model.lower, model.upper, source)
        at = gathered.points[found.point]
    else:
        weight = 1 / np.abs(current) if residuals == "relative" else np.full(len(current), 1 / top)
        best = model.best(bias, current, weight, grid)
        point, die = np.arange(len(current)), np.repeat(np.arange(len(dice)), list(map(len, dice)))
        found = ChannelFit(
            solution=best, point=point, die=die, rounds=best.iterations, converged=best.converged
        )
        at = bias

    solution = found.solution
    parameters = model.parameters(solution.values)
    drive = parameters[1] * (at[:, 0] + at[:, 2] - parameters[2]) - at[:, 2]
    axes = [drive, *np.round(at[:, 1:], 2).T]
    halves = half_widths(solution, axes, found.die, len(current)) / found.stiffness
    fitted, slopes = model.in_full(solution.values, bias)
    floor = floor_rows(bias, current, fitted[0])
    # V_th, lambda and theta can be zero, where a relative step means nothing.
    sizes = np.append(1, np.maximum(np.abs(solution.values[1:]), 0.01))
    step_norm = float(np.linalg.norm(solution.step / sizes))
    elasticity = sensitivities(fitted[0], slopes[0] * parameters, floor, absolute=residuals == "absolute")
    ends = zip(model.names, solution.values, halves, model.lower, strict=True)
    estimates = {name: _estimate(name, *numbers) for name, *numbers in ends}
    if estimates["kappa"] is None or model.in_a_valley(solution, len(current)):
        estimates["i_s"] = estimates["kappa"] = None
    fit = EkvFit(
        estimates=estimates,
        values=dict(zip(ekv.PARAMETERS, map(float, parameters), strict=True)),
        sum_of_squares=float(solution.sum_of_squares * (top**2 if residuals == "absolute" else 1)),
        residuals=residuals,
        channels={n: "derived" if gathered.by_name[n].derived else "measured" for n in ("i_d", *channels)},
        errors=median_errors(gathered, model(solution.values, gathered.points)[0]),
        sensitivities=dict(zip(model.names, map(float, elasticity[model.columns]), strict=True)),
        step_norm=step_norm,
        iterations=found.rounds,
        converged=bool(found.converged and step_norm < _CONVERGED_STEP),
        at_bound=tuple(name for name, held in zip(model.names, solution.held, strict=True) if held),
        thermal_voltage=model.thermal_voltage,
        set_aside=set_aside,
        floor_rows=int(floor.sum()),
        source=source,
        dice=tuple(dice),
    )
    warnings = floor_warning(bias, current, floor, solution.residuals) if residuals != "conti" else []
    for name in found.idle:
        text = f"{name} gets no weight: its differences add nothing to the other channels."
        warnings.append(Remark(text, Kind.METHOD_LIMIT))
    return replace(fit, flags=(*fit.verdicts(), *warnings))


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

    def in_full(self, values: Array, bias: Array) -> tuple[Array, Array]:
        v_gs, v_ds, v_sb = bias.T
        return ekv.channels(self.parameters(values), v_gs, v_ds, v_sb, self.thermal_voltage)

    def __call__(self, values: Array, bias: Array) -> tuple[Array, Array]:
        fitted, slopes = self.in_full(values, bias)
        slopes[..., 0] = fitted
        return fitted, slopes[..., self.columns]

    def best(self, bias: Array, current: Array, weight: Array, grid: StartGrid) -> Minimum:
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

    def in_a_valley(self, solution: Minimum, readings: int) -> bool:
        """Whether twice the kappa fits as well. Strong saturation fixes only I_S kappa².

        Noise digs shallow minima along that valley, and an interval from their curvature would mislead.
        """

        def residuals(rest: Array) -> tuple[Array, Array]:
            errors, slopes = solution.function(np.insert(rest, 1, 2 * solution.values[1]))
            return errors, np.delete(slopes, 1, axis=1)

        start, lower, upper = (np.delete(v, 1) for v in (solution.values, self.lower, self.upper))
        start[0] -= np.log(4)
        # Within three standard errors.
        allowed = solution.sum_of_squares * (1 + 9 / (readings - len(self.names)))
        return solve(residuals, start, lower, upper).sum_of_squares <= allowed


def _chosen(option: str, given: Sequence[str], allowed: Sequence[str]) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else list(given)
    for name in names:
        if name not in allowed:
            raise InputError(f"{option} has {name!r}. Choose from {', '.join(allowed)}.")
    return tuple(name for name in allowed if name in names)


def _selected(rows: BiasTable, ranges: list[Limits | None], i_min: float | None, i_max: float | None) -> Mask:
    size = np.abs(rows.current)
    kept = (size >= (i_min or 0)) & (size <= (i_max or np.inf))
    for column, limits in zip(rows.nominal.T, ranges, strict=True):
        if limits is not None:
            kept &= (column >= limits[0] - 5e-4) & (column <= limits[1] + 5e-4)
    return kept


def _require_enough(rows: BiasTable, parameters: int) -> None:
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
