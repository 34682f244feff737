"""Predictions for a new device, or for a measured one."""

import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ..data.conditions import describe_v_ds
from ..family.design import stated
from ..family.levels import DEVICE
from ..family.population import centre_curves, chip_curves, levels_below
from ..family.variation import OUTLIER_SCATTER
from ..laws.law import V_NORM
from ..observe.curves import DeviceCurves
from ..support.arrays import Array
from ..support.errors import InputError, require_positive
from ..support.option_names import for_python
from ..support.remarks import Kind, Output, Remark, of_kind
from ..support.results import Estimate, Result
from ..support.units import counted, format_quantity, format_range
from .predicted import NO_DRAIN_CURVES, Predicted
from .result import FamilyFit, require_fit

_DRAWS = 40_000
_MOST_YIELD = 0.999
_MOST_MONTE_CARLO = 500_000


@dataclass(frozen=True)
class Mismatch:
    """The SDs of the difference between two ordinary devices on one chip.

    `gm` (a fraction) and `v_gs` (volts) are at equal currents, as in a differential pair. `current` (a
    fraction) is at equal V_GS, as in a mirror.
    """

    gm: Estimate
    v_gs: Estimate
    current: Estimate


@dataclass(frozen=True, kw_only=True)
class Prediction(Result):
    """A new device at `current` amperes: `gm` in S, `gm_over_i` in 1/V and the magnitude of `v_gs` in V.

    It holds at the drain voltage in `conditions`, which is None where the files state none. `gds` in S, `gain`
    (g_m/g_ds) and `v_dsat` in V are None where no curve shows the drain's effect. `device` names a measured one.

    `gm_yield` is the share of such devices that reach `target_gm`, where one was given. It is an average
    over what is unknown about the family, and `yield_interval` shows how far the real share may be from it.
    `mismatch_is_upper_limit` where too few devices were measured twice to tell drift from mismatch.
    """

    current: float
    chip: str | None
    device: str | None = None
    conditions: dict[str, float | None]
    gm: Estimate
    gm_over_i: Estimate
    v_gs: Estimate
    gds: Estimate | None = None
    gain: Estimate | None = None
    v_dsat: Estimate | None = None
    mismatch: Mismatch | None
    mismatch_is_upper_limit: bool
    target_gm: float | None
    gm_yield: float | None
    yield_interval: Estimate | None
    window: tuple[float, float]
    simulated: bool
    trusted: bool
    warnings: tuple[Remark, ...]

    @property
    def flags(self) -> tuple[Remark, ...]:
        """The `warnings`, and what to measure for any value that is None."""
        said = self.gds or of_kind(self.warnings, Kind.FEW_DRAIN_CURVES)
        return self.warnings if said else (*self.warnings, NO_DRAIN_CURVES)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {name: list(getattr(self, name)) for name in ("window", "warnings", "flags")}

    def summary(self) -> pd.DataFrame:
        values = self.to_dict()
        rows = {
            name: values[name]
            for name in ("gm", "gm_over_i", "v_gs", "gds", "gain", "v_dsat")
            if values[name]
        }
        rows |= {f"mismatch_{name}": estimate for name, estimate in (values["mismatch"] or {}).items()}
        return pd.DataFrame(rows).T

    def remarks(self) -> tuple[str, ...]:
        return (
            f"At {format_quantity(self.current, 'A')} and {describe_v_ds(self.conditions['v_ds'])}.",
            *self.flags,
        )


def predict(
    fit: FamilyFit,
    current: float | None = None,
    *,
    gm: float | None = None,
    gm_yield: float = 0.95,
    chip: str | None = None,
    seed: int = 0,
    temperature: float | str | None = None,
    width: float | str | None = None,
    length: float | str | None = None,
    v_sb: float | str | None = None,
    multiplier: float | None = None,
    v_ds: float | str | None = None,
    device: str | None = None,
) -> Prediction:
    """Predict a new device or a measured one, with the shared misfit included.

    Parameters
    ----------
    fit
        What `fit_family` or `load` returns.
    current
        The magnitude of the drain current in amperes. Left out, it is the least at which `gm` is reached.
    gm
        A wanted transconductance in siemens.
    gm_yield
        The share of devices that must reach `gm`, where the current is to be found.
    chip
        A measured chip to put the device on. By default it is on an unmeasured one.
    seed
        For the draws of new devices.
    temperature, width, length, v_sb, multiplier
        In kelvins, metres and volts, as for `FamilyFit.at`. By default, the fit's reference condition.
    v_ds
        The magnitude of the drain voltage in volts. By default, the fit's reference.
    device
        A measured device to predict at its own size, such as ``chip1/Q2``.

    Returns
    -------
    Prediction
        g_m, g_m/I, V_GS, g_ds, the gain, V_DSsat and the mismatch of a pair, with 95 % intervals.

    Raises
    ------
    InputError
        Where neither `current` nor `gm` is given, `gm` is out of reach, `chip` or `device` is unknown, or the fit
        cannot speak of a condition.

    Examples
    --------
    >>> import bayesgm
    >>> fit = bayesgm.fit_family(bayesgm.simulate_family(), seed=1)
    >>> 112e-6 in bayesgm.predict(fit, 10e-6).gm
    True
    """
    require_fit(fit, "predict")
    require_own_size(device, width, length, multiplier)
    fit = fit.at(temperature=temperature, width=width, length=length, v_sb=v_sb, multiplier=multiplier)
    _require_within_reach(current=current, gm=gm)
    if not 1 - _MOST_YIELD <= gm_yield <= _MOST_YIELD:
        raise InputError(
            f"The yield is {gm_yield}. Give a fraction from 0.001 to {_MOST_YIELD}, such as 0.95."
        )
    subject = Predicted.of(fit, chip=chip, device=device, v_ds=v_ds, count=_DRAWS, seed=seed)
    fit, devices = subject.fit, subject.at_reference
    if current is None:
        if gm is None:
            raise InputError("No current is given. Give --current, or a wanted g_m with --gm.")
        searched = subject.operating(fit.window) if subject.moves else devices
        current = _current_for(devices, searched.gm, gm, gm_yield)
    operating = subject.operating((current, current)) if subject.moves or fit.drain_curves else None
    moved = operating if subject.moves else None
    draws, v_gs = (moved or devices).gm(current)[:, 0], Estimate.from_draws((moved or devices).v_gs(current))
    # At the same gate voltage, the transfer curves carry this current. Their variation there counts.
    saturated = float(np.median(moved.value("saturated", current))) if moved else current
    gds, of_drain = None, {}
    if operating and fit.drain_curves:
        gds = operating.gds(current)
        found = {
            "gds": gds,
            "gain": operating.gm(current) / gds,
            "v_dsat": operating.value("v_dsat", current),
        }
        of_drain = {name: Estimate.from_draws(values) for name, values in found.items()}
    has_pairs = fit.has_pairs and not device
    return Prediction(
        current=float(current),
        chip=chip,
        device=device,
        conditions=stated(fit.design.reference)
        | {"v_ds": subject.v_ds or fit.v_ds or (v_gs.median if moved else None)},
        gm=Estimate.from_draws(draws),
        gm_over_i=Estimate.from_draws(draws / current),
        v_gs=v_gs,
        **of_drain,
        mismatch=_mismatch(fit, saturated, np.median(draws) / current if moved else None)
        if has_pairs
        else None,
        target_gm=None if gm is None else float(gm),
        gm_yield=None if gm is None else float(np.mean(draws >= gm)),
        yield_interval=None
        if gm is None or device
        else _yield_interval(subject, saturated, gm, draws if moved else None),
        mismatch_is_upper_limit=has_pairs and not fit.has_repeats,
        window=fit.window,
        simulated=fit.simulated,
        trusted=fit.trusted,
        warnings=(*_warnings(subject, current, saturated), *subject.drain_warnings(current, gds)),
    )


def require_own_size(device: str | None, *size: object) -> None:
    if device is not None and any(each is not None for each in size):
        raise InputError("A measured device has its own size. Leave out --width, --length and --multiplier.")


def monte_carlo(
    fit: FamilyFit,
    count: int = 1000,
    *,
    current: float | None = None,
    chip: str | None = None,
    seed: int = 0,
    temperature: float | str | None = None,
    width: float | str | None = None,
    length: float | str | None = None,
    v_sb: float | str | None = None,
    multiplier: float | None = None,
    v_ds: float | str | None = None,
) -> pd.DataFrame:
    """Correlated draws of new devices.

    Parameters
    ----------
    fit
        What `fit_family` or `load` returns.
    count
        How many devices.
    current
        A drain current in amperes at which to give g_m and V_GS too, misfit included.
    chip
        A measured chip to put all devices on. By default each is on an unmeasured chip of its own.
    seed
        The same seed gives the same devices.
    temperature, width, length, v_sb, multiplier
        In kelvins, metres and volts, as for `FamilyFit.at`. By default, the fit's reference condition.
    v_ds
        The magnitude of the drain voltage in volts, for the values at `current`.

    Returns
    -------
    DataFrame
        A row for each device, in SI units: the law's parameters and ``i_ref``. With a
        `current`, also that, ``gm`` and ``v_gs``; and where they are known, ``v_ds`` and ``gds``. What qualifies
        them is issued as warnings, and is kept in ``attrs["flags"]`` beside ``attrs["trusted"]``.

    Raises
    ------
    InputError
        Where `count` or `current` is out of range, or `chip` is unknown.

    Examples
    --------
    >>> import bayesgm
    >>> fit = bayesgm.fit_family(bayesgm.simulate_family(), seed=1)
    >>> len(bayesgm.monte_carlo(fit, 500, current=10e-6)["gm"])
    500
    """
    require_fit(fit, "monte_carlo")
    fit = fit.at(temperature=temperature, width=width, length=length, v_sb=v_sb, multiplier=multiplier)
    table = monte_carlo_table(fit, count, current, chip, seed, v_ds)
    for flag in table.attrs["flags"]:
        warnings.warn(f"Monte Carlo devices of {fit.name}: {for_python(flag)}", stacklevel=2)
    return table


def monte_carlo_table(
    fit: FamilyFit, count: int, current: float | None, chip: str | None, seed: int, v_ds: float | str | None
) -> pd.DataFrame:
    """`monte_carlo`, for a caller that shows the flags itself."""
    _require_within_reach(current=current)
    if not (isinstance(count, Integral) and 1 <= count <= _MOST_MONTE_CARLO):
        raise InputError(f"{count!r} draws cannot be made. Ask for 1 to {_MOST_MONTE_CARLO}.")
    subject = Predicted.of(fit, chip=chip, device=None, v_ds=v_ds, count=count, seed=seed)
    devices, flags = subject.at_reference, _warnings(subject, current, current)
    parameters = fit.reported.with_held(fit.reported.natural(devices.core).T, np.asarray)
    table = pd.DataFrame(parameters).assign(i_ref=fit.i_ref)
    if current is not None:
        operating = (
            subject.operating((current, current), count) if subject.moves or fit.drain_curves else None
        )
        source = operating if operating and subject.moves else devices
        table = table.assign(current=current, gm=source.gm(current)[:, 0], v_gs=source.v_gs(current)[:, 0])
        gds = operating.gds(current)[:, 0] if operating and fit.drain_curves else None
        known = {"v_ds": subject.v_ds or fit.v_ds, "gds": gds}
        table = table.assign(**{name: values for name, values in known.items() if values is not None})
        flags += tuple(subject.drain_warnings(current, gds))
    if fit.design.levels:
        table = table.assign(
            **{n: value for n, value in stated(fit.design.reference).items() if value is not None}
        )
    if fit.simulated:
        table["simulated"] = True
    # Neighbouring rows share a posterior draw, or nearly.
    table = table.iloc[subject.rng.permutation(count)].reset_index(drop=True)
    table.attrs |= {"trusted": fit.trusted, "flags": flags}
    return table


def _require_within_reach(**values: float | None) -> None:
    require_positive(**values)
    for name, value in values.items():
        if value is not None and not 1e-18 <= value <= 1e4:
            raise InputError(f"{name} is {value:g}, which no transistor has. Give it in SI units.")


def _current_for(devices: DeviceCurves, gm: Callable[[float], Array], target: float, share: float) -> float:
    def margin(x: float) -> float:
        return float(np.log(np.quantile(gm(np.exp(x)), 1 - share) / target))

    # No transistor does better than in weak inversion, so the search climbs from below that current.
    x = np.log(target) + np.quantile(devices.core[:, V_NORM], 0.001) - 1
    limit = np.log(devices.basis.window[1] * 100)
    while x < limit:
        if margin(x + 1) >= 0:
            return float(np.exp(scipy.optimize.brentq(margin, x - 3, x + 1, xtol=1e-9)))
        x += 1
    most = np.quantile(gm(devices.basis.window[1]), 1 - share)
    raise InputError(
        f"A g_m of {format_quantity(target, 'S')} is out of reach: at the top of the measured window, "
        f"{100 * share:g} % of devices reach {format_quantity(most, 'S')}. "
        "Ask for less, or put devices in parallel."
    )


def _mismatch(fit: FamilyFit, current: float, gm_over_i: float | None) -> Mismatch:
    """Differences on a chip are small, so each posterior draw's SD follows from the sensitivities.

    `gm_over_i` is given where it is not that of the transfer curves.
    """
    centre = centre_curves(fit, fit.draw_count)
    of_gm, of_v = (np.sqrt(2 * fit.variation[DEVICE].variance(slopes)) for slopes in centre.slopes(current))
    of_current = of_v * (gm_over_i or centre.gm(current)[:, 0] / current)
    return Mismatch(*map(Estimate.from_draws, (of_gm, of_v, of_current)))


def _yield_interval(subject: Predicted, current: float, target: float, moved: Array | None) -> Estimate:
    """The share of devices that reach `target`, in each posterior draw. In one draw, ln g_m is nearly normal.

    `moved` holds draws of g_m at another drain voltage. What that adds to their spread counts as unknown.
    """
    fit, chip = subject.fit, subject.chip
    count, devices = fit.draw_count, fit.variation[DEVICE]
    typical = centre_curves(fit, count) if chip is None else chip_curves(fit, count, chip)
    slopes, margin = typical.slopes(current)[0], np.log(typical.gm(current)[:, 0] / target)
    if moved is not None:
        after, before = np.log(moved), np.log(subject.at_reference.gm(current))
        doubt = np.sqrt(np.maximum(np.var(after) - np.var(before), 0))
        margin += np.random.default_rng(0).normal(np.median(after) - np.median(before), doubt, count)
    variance = sum(fit.variation[level].variance(slopes) for level in levels_below(fit, chip))
    share = scipy.special.ndtr(margin / np.sqrt(variance))
    if len(devices.outliers):
        unusual = np.array([typical.shifted(each[None]).gm(current)[:, 0] for each in devices.outliers])
        shifts = np.log(unusual / typical.gm(current)[:, 0])
        scores = (margin + shifts) / np.sqrt(variance + (OUTLIER_SCATTER * shifts) ** 2)
        # How often a device is unusual is itself known only from a count.
        ordinary = devices.members - len(devices.outliers)
        rate = np.random.default_rng(0).beta(len(devices.outliers), ordinary, count)
        share += rate * (scipy.special.ndtr(scores).mean(axis=0) - share)
    return Estimate.from_draws(share)


def _warnings(subject: Predicted, current: float | None, saturated: float | None) -> tuple[Remark, ...]:
    """What qualifies the device or its mismatch at this current. The transfer curves then carry `saturated`."""
    fit, chip = subject.fit, subject.chip
    found = [problem.prefixed("The fit is not to be trusted. ") for problem in fit.problems]
    if current and saturated and not fit.window[0] * (1 - 1e-9) <= saturated <= fit.window[1] * (1 + 1e-9):
        text = (
            f"{format_quantity(current, 'A')} {'needs a gate voltage' if subject.v_ds else 'is'} outside the "
            f"fitted window, {format_range(*fit.window, 'A')}. The model's error there is unknown, and not in these "
            "intervals."
        )
        found.append(Remark(text, Kind.OUTSIDE_WINDOW))
    if record := subject.device:
        found += [note for note in fit.notes if note.kind is Kind.OUTSIDE_CONDITIONS]
        return (*found, *(flag.prefixed(f"{record.label}: ") for flag in record.flags if flag.affects))
    if chip is None and len(fit.chips) == 1:
        text = (
            "Only one chip was measured, so the spread to a new chip comes from the prior alone. "
            f"For a device on the measured chip, name it: {fit.chips[0]}."
        )
        found.append(Remark(text, Kind.FEW_CHIPS))
    devices = fit.variation[DEVICE]
    if len(devices.outliers):
        text = (
            f"{counted(len(devices.outliers), 'device')} of {devices.members} lie far from the rest of the chip. "
            "The intervals and the yield allow for more such devices; the mismatch is of ordinary pairs."
        )
        found.append(Remark(text, Kind.UNUSUAL_DEVICE))
    outputs = {Output.NEW_DEVICE, *([Output.NEW_CHIP] if chip is None else [])}
    outputs |= {Output.MISMATCH} if fit.has_pairs else set()
    said = {remark.kind for remark in found}
    found += [
        note
        for note in fit.notes
        if note.affects & outputs and note.applies_at(saturated) and note.kind not in said
    ]
    return tuple(found)
