"""Predictions for a new device, or for a measured one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Unpack, overload

import numpy as np

from ..data.conditions import describe_v_ds
from ..family.design import ConditionKeywords, stated
from ..family.levels import DEVICE
from ..family.population import centre_curves
from ..family.variation import Variation
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.remarks import Kind, Remark, of_kind
from ..support.results import Z_95, Estimate, Result, estimates_table, flat
from ..support.units import format_quantity
from .analysis.drain import round_currents
from .predicted import (
    NO_CAPACITANCE,
    NO_DRAIN_CURVES,
    Predicted,
    currents_given,
    require_within_reach,
    unusual_devices,
)
from .result import FamilyFit, require_fit
from .yields import current_for, offset_yield, yield_interval

if TYPE_CHECKING:
    import pandas as pd

_DRAWS, _DRAWS_OF_ANSWERS = 40_000, 8000
MOST_YIELD = 0.999
_ESTIMATES = ("gm", "gm_over_i", "v_gs", "gds", "gain", "v_dsat", "c_gg", "c_gs", "c_gd", "c_db", "f_t")
# A meter's error is named where it reaches this share of the width of g_m's interval.
_NOTICED = 0.25
_NOT_MEASURED = Remark(
    "The mismatch was not measured, so none is given. Measure two devices of one size on a chip. For a simulation, "
    "export takes a stated one with --mismatch-v-th and --mismatch-beta.",
    Kind.NO_SIBLINGS,
)


@dataclass(frozen=True)
class Mismatch:
    """The SDs of the difference between two ordinary devices, at any two positions on one chip.

    `gm` (a fraction) and `v_gs` (volts) are at equal currents, as in a differential pair. `current` (a
    fraction) is at equal V_GS, as in a mirror.
    """

    gm: Estimate
    v_gs: Estimate
    current: Estimate


@dataclass(frozen=True)
class Noise:
    """In V/√Hz at the gate. `thermal` is from theory. `flicker` is at 1 Hz, where its coefficient was stated."""

    thermal: float
    flicker: float | None
    measured: bool = False


@dataclass(frozen=True, kw_only=True)
class Prediction(Result):
    """A new device at `current` amperes: `gm` in S, `gm_over_i` in 1/V and the magnitude of `v_gs` in V.

    It holds at the drain voltage in `conditions`, which is None where the files state none. `gds` in S, `gain`
    (g_m/g_ds) and `v_dsat` in V are None where no curve shows the drain's effect. `device` names a measured one.

    `c_gg`, `c_gs`, `c_gd` and `c_db` in F, and `f_t` in Hz, are None where no C-V sweep or stated value gives them.

    `gm_yield` is the share of such devices that reach `target_gm`, where one was given. It is an average
    over what is unknown about the family, and `yield_interval` shows how far the real share may be from it.
    `offset_yield` and `offset_yield_interval` are the same for the pairs whose V_GS differ by less than
    `max_offset` volts.

    `mismatch` is that of a real pair. `random_mismatch` leaves out any difference between its positions.
    `mismatch_is_upper_limit` where too few devices were measured twice to tell drift from mismatch. It may then be
    too high by the bench's drift, but it is an estimate and no bound.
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
    c_gg: Estimate | None = None
    c_gs: Estimate | None = None
    c_gd: Estimate | None = None
    c_db: Estimate | None = None
    f_t: Estimate | None = None
    noise: Noise | None = None
    mismatch: Mismatch | None
    random_mismatch: Mismatch | None = None
    mismatch_is_upper_limit: bool
    target_gm: float | None
    gm_yield: float | None
    yield_interval: Estimate | None
    max_offset: float | None = None
    offset_yield: float | None = None
    offset_yield_interval: Estimate | None = None
    window: tuple[float, float]
    simulated: bool
    trusted: bool
    warnings: tuple[Remark, ...]

    @property
    def flags(self) -> tuple[Remark, ...]:
        """The `warnings`, and what to measure for any value that is None."""
        said = self.gds or of_kind(self.warnings, Kind.FEW_DRAIN_CURVES)
        return (
            *self.warnings,
            *([] if said else [NO_DRAIN_CURVES]),
            *([] if self.c_gg else [NO_CAPACITANCE]),
        )

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {name: list(getattr(self, name)) for name in ("window", "warnings", "flags")}

    def estimates(self) -> dict[str, Estimate]:
        """Those that are known, by name."""
        found = {name: own for name, own in vars(self).items() if name in _ESTIMATES}
        found |= (
            {f"mismatch_{name}": own for name, own in vars(self.mismatch).items()} if self.mismatch else {}
        )
        return {name: estimate for name, estimate in found.items() if estimate}

    def summary(self) -> pd.DataFrame:
        return estimates_table(self.estimates())

    def remarks(self) -> tuple[str, ...]:
        return (
            f"At {format_quantity(self.current, 'A')} and {describe_v_ds(self.conditions['v_ds'])}.",
            *yields_in_words(self),
            *self.flags,
        )


@dataclass(frozen=True)
class Predictions(Result):
    """A `Prediction` for each of several currents."""

    predictions: tuple[Prediction, ...]

    @property
    def trusted(self) -> bool:
        return self.predictions[0].trusted

    @property
    def flags(self) -> tuple[Remark, ...]:
        """Those of all predictions. Of like ones that differ only with the current, the first stands for all."""
        found = dict.fromkeys(self.predictions[0].flags)
        for each in self.predictions[1:]:
            said = {flag.kind for flag in found}
            found |= dict.fromkeys(
                flag for flag in each.flags if flag.kind not in said or flag.kind is Kind.OUTSIDE_WINDOW
            )
        return tuple(found)

    def to_dict(self) -> dict[str, Any]:
        each = [prediction.to_dict() for prediction in self.predictions]
        # The last current's keys stay at the top, where programs have always found them.
        return each[-1] | {"predictions": each, "flags": list(self.flags)}

    def summary(self) -> pd.DataFrame:
        import pandas as pd

        rows = {each.current: flat(each.estimates()) for each in self.predictions}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("current")

    def remarks(self) -> tuple[str, ...]:
        return (*(words for each in self.predictions for words in yields_in_words(each)), *self.flags)


def yields_in_words(result: Prediction) -> list[str]:
    """Each yield that was asked for, with its lower bound."""
    found = list(filter(None, [_gm_yield_in_words(result)]))
    if result.max_offset and result.offset_yield is not None and (real := result.offset_yield_interval):
        found.append(
            f"At {format_quantity(result.current, 'A', 4)}, the expected share of pairs with an offset under "
            f"{format_quantity(result.max_offset, 'V')} is {100 * result.offset_yield:.1f} %. The real share lies "
            f"between {100 * real.lower:.1f} and {100 * real.upper:.1f} %, with 95 % probability."
        )
    return found


def _gm_yield_in_words(result: Prediction) -> str | None:
    if result.target_gm is None or result.gm_yield is None:
        return None
    goal = f"{format_quantity(result.target_gm, 'S', 4)} at {format_quantity(result.current, 'A', 4)}"
    if result.yield_interval is None:
        return f"This device reaches {goal} with a probability of {100 * result.gm_yield:.1f} %."
    return (
        f"The expected yield of {goal} is {100 * result.gm_yield:.1f} %, and its lower bound is "
        f"{100 * result.yield_interval.lower:.1f} %. The real share of devices lies between that and "
        f"{100 * result.yield_interval.upper:.1f} %, with 95 % probability."
    )


class _Options(ConditionKeywords, total=False):
    gm: float | None
    gm_yield: float
    chip: str | None
    seed: int
    v_ds: float | str | None
    device: str | None
    max_offset: float | None


@overload
def predict(fit: FamilyFit, current: float | None = None, **options: Unpack[_Options]) -> Prediction: ...


@overload
def predict(fit: FamilyFit, current: Sequence[float] | Array, **options: Unpack[_Options]) -> Predictions: ...


def predict(
    fit: FamilyFit,
    current: float | Sequence[float] | Array | None = None,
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
    max_offset: float | None = None,
) -> Prediction | Predictions:
    """Predict a new device or a measured one, with the shared misfit included.

    Parameters
    ----------
    fit
        What `fit_family` or `load` returns.
    current
        The magnitude of the drain current in amperes. Left out, it is the least at which `gm` is reached. A
        list gives a prediction for each.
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
    max_offset
        The greatest difference of a pair's V_GS in volts, for the share of pairs that meet it.

    Returns
    -------
    Prediction or Predictions
        g_m, g_m/I, V_GS, g_ds, the gain, the capacitances, f_T and the mismatch of a pair, with 95 % intervals.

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
    require_within_reach(gm=gm, max_offset=max_offset)
    currents = currents_given(current)
    if max_offset and device:
        raise InputError("--max-offset is for new pairs. Leave out --device, or use match for measured ones.")
    if not 1 - MOST_YIELD <= gm_yield <= MOST_YIELD:
        raise InputError(
            f"The yield is {gm_yield}. Give a fraction from 0.001 to {MOST_YIELD}, such as 0.95."
        )
    subject = Predicted.of(fit, chip=chip, device=device, v_ds=v_ds, count=_DRAWS, seed=seed)
    if not currents:
        if gm is None:
            raise InputError("No current is given. Give --current, or a wanted g_m with --gm.")
        currents = [current_for(subject, gm, gm_yield)]
    found = tuple(_prediction(subject, each, gm, max_offset) for each in currents)
    return Predictions(found) if np.ndim(np.array(current)) else found[0]


def answers(fit: FamilyFit) -> Predictions:
    """What a designer asks first: a new device at each decade of current. With one chip, it is on that chip."""
    chip = fit.chips[0] if len(fit.chips) == 1 else None
    subject = Predicted.of(fit, chip=chip, device=None, v_ds=None, count=_DRAWS_OF_ANSWERS, seed=0)
    return Predictions(tuple(_prediction(subject, each) for each in round_currents(fit.window).tolist()))


def answer_remarks(fit: FamilyFit) -> list[Remark]:
    """The fit's notes, with what the `answers` lack."""
    lacking = [] if fit.drain_curves else [NO_DRAIN_CURVES]
    if fit.has_pairs:
        return [*fit.notes, *unusual_devices(fit), *lacking]
    return [
        _NOT_MEASURED,
        *(note for note in fit.notes if note.kind not in (Kind.NO_SIBLINGS, Kind.NO_PAIRS)),
        *lacking,
    ]


def _prediction(
    subject: Predicted, current: float, gm: float | None = None, max_offset: float | None = None
) -> Prediction:
    fit, devices, chip = subject.fit, subject.at_reference, subject.chip
    device = subject.device.label if subject.device else None
    operating = subject.operating_at(current)
    moved = operating if subject.moves else None
    draws, v_gs = subject.gm(current, moved), Estimate.from_draws((moved or devices).v_gs(current))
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
    of_charge, flicker = subject.small_signal(current, moved), fit.flicker
    noise = Noise(float(np.median(of_charge.pop("noise"))), flicker and flicker**0.5)
    has_pairs, gm_over_i = fit.has_pairs and not device, np.median(draws) / current if moved else None
    pair, random_part = _mismatch(fit, saturated, gm_over_i) if has_pairs else (None, None)
    shares = offset_yield(fit, saturated, max_offset) if max_offset and has_pairs else None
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
        **{name: Estimate.from_draws(values) for name, values in of_charge.items()},
        noise=noise,
        mismatch=pair,
        random_mismatch=random_part,
        target_gm=None if gm is None else float(gm),
        gm_yield=None if gm is None else float(np.mean(draws >= gm)),
        yield_interval=None
        if gm is None or device
        else yield_interval(subject, saturated, gm, draws if moved else None),
        max_offset=None if max_offset is None else float(max_offset),
        offset_yield=None if shares is None else float(shares.mean()),
        offset_yield_interval=None if shares is None else Estimate.from_draws(shares),
        mismatch_is_upper_limit=has_pairs and not fit.has_repeats,
        window=fit.window,
        simulated=fit.simulated,
        trusted=fit.trusted,
        warnings=(
            *subject.warnings(current, saturated),
            *subject.drain_warnings(current, gds),
            *subject.charge_warnings(),
            *([] if device else _meter_warnings(fit, current, draws)),
            *([] if fit.has_pairs or device else [_NOT_MEASURED]),
        ),
    )


def require_own_size(device: str | None, *size: object) -> None:
    if device is not None and any(each is not None for each in size):
        raise InputError("A measured device has its own size. Leave out --width, --length and --multiplier.")


def _meter_warnings(fit: FamilyFit, current: float, gm: Array) -> list[Remark]:
    """The interval is of the transistor. Say so where the family's own meters would often read beyond it."""
    errors = fit.details.errors
    reach = Z_95 * errors.of_reading(current) if errors else 0.0
    if reach < _NOTICED * np.ptp(np.log(np.quantile(gm, [0.025, 0.975]))):
        return []
    text = (
        f"The interval of g_m is for the transistor itself. At this current, the offsets and range steps of meters "
        f"like these add about ±{100 * reach:.2g} % to a g_m that is taken from raw readings."
    )
    return [Remark(text, Kind.METER_ERROR)]


def _mismatch(fit: FamilyFit, current: float, gm_over_i: float | None) -> tuple[Mismatch, Mismatch]:
    """That of a real pair, and its random part. `gm_over_i` is given where it is not that of the transfer curves.

    Differences on a chip are small, so each posterior draw's SD follows from the sensitivities.
    """
    centre = centre_curves(fit, fit.draw_count)
    slopes, per_volt = centre.slopes(current), gm_over_i or centre.gm(current)[:, 0] / current

    def of(*variations: Variation | None) -> Mismatch:
        of_gm, of_v = (np.sqrt(2 * sum(each.variance(own) for each in variations if each)) for own in slopes)
        return Mismatch(*map(Estimate.from_draws, (of_gm, of_v, of_v * per_volt)))

    return of(fit.variation[DEVICE], fit.between_positions), of(fit.variation[DEVICE])
