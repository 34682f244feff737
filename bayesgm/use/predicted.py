"""The devices of a prediction: whose they are, at which drain voltage, and what qualifies them there."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np

from ..data.capacitance import C_DB
from ..data.conditions import CONDITIONS, GEOMETRY, Conditions
from ..family.capacitance.small_signal import small_signal
from ..family.drain.operating import OperatingCurves
from ..family.levels import DEVICE
from ..family.population import (
    device_channels,
    device_curves,
    device_named,
    nearest_sweeps,
    new_devices,
    operating_curves,
)
from ..family.records import DeviceRecord, usual_v_ds
from ..laws.charge import ChargeChannel
from ..observe.curves import DeviceCurves
from ..support.arrays import Array, covers
from ..support.errors import InputError, require_positive
from ..support.remarks import Kind, Output, Remark, of_kind
from ..support.units import counted, format_quantity, format_range, parse_quantity
from .result import FamilyFit

# The drain costs far more than a transfer curve, so only one device in so many gets one.
_DRAIN_STEP = 10
_POSSIBLE_V_DS = (1e-3, 1e3)
# An interval of g_ds whose ends differ by more than this factor asks for a further curve.
_TOO_WIDE = 3.0
# A leak is named where its mean conductance is this share of g_ds. Its slope at the top is several times that.
_NOTICED = 0.05
NO_DRAIN_CURVES = Remark(
    "No curve shows the effect of V_DS, so g_ds, the gain and V_DSsat are unknown. Measure three output curves of "
    "one device: in weak, in moderate and in strong inversion.",
    Kind.FEW_DRAIN_CURVES,
)
NO_CAPACITANCE = Remark(
    "The capacitances and f_T are unknown. List C-V sweeps in the manifest, or fit with --c-ox and --c-overlap, or "
    "with a datasheet's --c-iss and --c-rss.",
    Kind.NO_CAPACITANCE,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Predicted:
    """Draws of a new device, or of a measured one. `v_ds` is None at the reference drain voltage."""

    fit: FamilyFit
    chip: str | None
    device: DeviceRecord | None
    v_ds: float | None
    count: int
    seed: int

    @classmethod
    def of(
        cls,
        fit: FamilyFit,
        *,
        chip: str | None,
        device: str | None,
        v_ds: float | str | None,
        count: int,
        seed: int,
    ) -> "Predicted":
        """A measured device has its own size, whatever that of the `fit`."""
        record = None if device is None else device_named(fit, device)
        if record and chip is not None:
            raise InputError("A measured device is already on its chip. Give either --chip or --device.")
        if record:
            own = record.conditions
            size = {name: getattr(own, name) for name in GEOMETRY if fit.design.geometry_varies}
            fit = fit.at(**size, multiplier=own.multiplier or (fit.design.reference.multiplier and 1))
        volts = drain_voltage(v_ds)
        return cls(
            fit=fit,
            chip=chip,
            device=record,
            v_ds=None if volts == fit.v_ds else volts,
            count=count,
            seed=seed,
        )

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    @cached_property
    def at_reference(self) -> DeviceCurves:
        if self.device:
            return device_curves(self.fit, self.device, self.count, self.rng)
        return new_devices(self.fit, self.count, self.rng, self.chip)

    @property
    def moves(self) -> bool:
        """Whether g_m and V_GS differ from those of the transfer curves. A tied drain adds g_ds to their slope."""
        return self.v_ds is not None or (self.fit.v_ds is None and bool(self.fit.drain_curves))

    def operating(self, currents: tuple[float, float], step: int = _DRAIN_STEP) -> OperatingCurves:
        """One device in `step` at its drain voltage, between these currents."""
        curves = self.at_reference.rows(slice(None, None, step))
        rng = np.random.default_rng([self.seed, 1])
        return operating_curves(
            self.fit, curves, currents, self.v_ds, chip=self.chip, device=self.device, rng=rng
        )

    def operating_at(self, current: float, step: int = _DRAIN_STEP) -> OperatingCurves | None:
        """The same around one current. None where the transfer curves say all that is known."""
        if not (self.moves or self.fit.drain_curves):
            return None
        found = self.operating((current, current), step)
        if self.v_ds and np.median(found.log_current[:, -1]) < np.log(current):
            raise InputError(
                f"{format_quantity(current, 'A')} is out of reach at V_DS = {format_quantity(self.v_ds, 'V')}, far "
                "into the linear region. Lower --current, or raise --v-ds."
            )
        return found

    def gm(self, current: float, moved: OperatingCurves | None) -> Array:
        """Of every device. `moved` has too few for a high yield, so it only corrects their transfer curves' g_m."""
        if moved is None:
            return self.at_reference.gm(current)[:, 0]
        before = np.log(self.at_reference.gm(np.median(moved.value("saturated", current)))[:, 0])
        after = np.log(moved.gm(current)[:, 0])
        step = -(-len(before) // len(after))
        slope = np.polyfit(before[::step] - before.mean(), after, 1)[0]
        return np.exp(slope * before + np.repeat(after - slope * before[::step], step)[: len(before)])

    @cached_property
    def _channels(self) -> tuple[DeviceCurves, ChargeChannel]:
        curves = self.at_reference.rows(slice(None, None, _DRAIN_STEP))
        return curves, device_channels(self.fit, curves, chip=self.chip, device=self.device)

    def small_signal(self, current: float, moved: OperatingCurves | None) -> dict[str, Array]:
        """Draws of the noise, and of any capacitances and f_T."""
        v_ds = self.v_ds or (
            usual_v_ds(nearest_sweeps(self.fit, self.device)) if self.device else self.fit.v_ds
        )
        rng = np.random.default_rng([self.seed, 2])
        return small_signal(self.fit, *self._channels, np.array([current]), moved=moved, v_ds=v_ds, rng=rng)

    def charge_warnings(self) -> list[Remark]:
        found, length = [*of_kind(self.fit.notes, Kind.CAPACITANCE)], self.fit.design.reference.length
        measured = [
            own for curve in self.fit.cv_curves if curve.kind != C_DB and (own := curve.conditions.length)
        ]
        if (
            length
            and measured
            and CONDITIONS["length"].varies([length, np.clip(length, min(measured), max(measured))])
        ):
            text = (
                f"L = {format_quantity(length, 'm')} is outside the lengths of the C-V structures, "
                f"{format_range(min(measured), max(measured), 'm')}. The capacitances are extrapolated."
            )
            found.append(Remark(text, Kind.CAPACITANCE))
        return found

    def warnings(self, current: float | None, saturated: float | None) -> tuple[Remark, ...]:
        """What qualifies the device or its mismatch at this current. The transfer curves then carry `saturated`."""
        fit, chip = self.fit, self.chip
        found = distrust(fit)
        if current and saturated and not covers(fit.window, saturated):
            text = (
                f"{format_quantity(current, 'A')} {'needs a gate voltage' if self.v_ds else 'is'} outside the "
                f"fitted window, {format_range(*fit.window, 'A')}. The model's error there is unknown, and not "
                "in these intervals."
            )
            found.append(Remark(text, Kind.OUTSIDE_WINDOW))
        if record := self.device:
            found += [note for note in fit.notes if note.kind is Kind.OUTSIDE_CONDITIONS]
            return (*found, *(flag.prefixed(f"{record.label}: ") for flag in record.flags if flag.affects))
        if chip is None and len(fit.chips) == 1:
            text = (
                "Only one chip was measured, so the spread to a new chip comes from the prior alone. "
                f"For a device on the measured chip, name it: {fit.chips[0]}."
            )
            found.append(Remark(text, Kind.FEW_CHIPS))
        found += unusual_devices(fit)
        outputs = {Output.NEW_DEVICE, *([Output.NEW_CHIP] if chip is None else [])}
        outputs |= {Output.MISMATCH} if fit.has_pairs else set()
        said = {remark.kind for remark in found}
        found += [
            note
            for note in fit.notes
            if note.affects & outputs and note.applies_at(saturated) and note.kind not in said
        ]
        return tuple(found)

    def drain_warnings(self, current: float, gds: Array | None) -> list[Remark]:
        """`gds` holds its draws, where it is known."""
        fit = self.fit
        if gds is None:
            text = " At another V_DS, these intervals come from the prior."
            return [Remark(NO_DRAIN_CURVES + text, NO_DRAIN_CURVES.kind)] if self.v_ds else []
        found = [note for note in fit.notes if note.affects == {Output.DRAIN}]
        # A tied drain reaches its highest voltage only at its highest current.
        top = max(fit.v_ds or 0, *(float(curve.v_ds.max()) for curve in fit.drain_curves))
        if self.v_ds and CONDITIONS["v_ds"].varies([top, max(self.v_ds, top)]):
            text = (
                f"V_DS = {format_quantity(self.v_ds, 'V')} is above the highest at which its effect was measured, "
                f"{format_quantity(top, 'V')}. The intervals cannot allow for a breakdown."
            )
            found.append(Remark(text, Kind.OUTSIDE_CONDITIONS))
        if (leak := leakage(fit, self.device)) > _NOTICED * np.median(gds) * top:
            text = (
                f"With the transistor off, the sweeps show {format_quantity(leak, 'A', 2)}. If that is a leak "
                "from the drain, g_ds at so low a current can be higher than its interval."
            )
            found.append(Remark(text, Kind.BODY_CURRENT))
        low, high = np.quantile(gds, [0.025, 0.975])
        if high > _TOO_WIDE * low:
            where = " of this size" * fit.design.geometry_varies + " on further chips" * (not self.device)
            text = (
                f"The interval of g_ds spans a factor of {high / low:.2g}. To narrow it, measure output curves"
                f"{where} that carry about {format_quantity(current, 'A', 2)}."
            )
            found.append(Remark(text, Kind.FEW_DRAIN_CURVES))
        return found


def distrust(fit: FamilyFit) -> list[Remark]:
    """The fit's problems, as flags of whatever rests on it."""
    return [problem.prefixed("The fit is not to be trusted. ") for problem in fit.problems]


def unusual_devices(fit: FamilyFit) -> list[Remark]:
    devices = fit.variation[DEVICE]
    text = (
        f"{counted(len(devices.outliers), 'device')} of {devices.members} lie far from the rest of the "
        "chip. The intervals and the yield allow for more such devices; the mismatch is of ordinary pairs."
    )
    return [Remark(text, Kind.UNUSUAL_DEVICE)] if len(devices.outliers) else []


def leakage(fit: FamilyFit, device: DeviceRecord | None) -> float:
    """The amperes with the transistor off: those of a measured device, or the usual ones at this width."""

    def width(conditions: Conditions) -> float:
        return (conditions.width or 1) * (conditions.multiplier or 1)

    sweeps = nearest_sweeps(fit, device) if device else fit.used_sweeps
    by_width = [sweep.points.floor / width(sweep.conditions) for sweep in sweeps if sweep.points]
    return float(np.median(by_width)) * width(fit.design.reference)


def require_within_reach(**values: float | None) -> None:
    require_positive(**values)
    for name, value in values.items():
        if value is not None and not 1e-18 <= value <= 1e4:
            raise InputError(f"{name} is {value:g}, which no transistor has. Give it in SI units.")


def currents_given(given: float | Sequence[float] | Array | None) -> list[float]:
    """One current, several or none."""
    currents = [] if given is None else np.ravel(np.array(given, object)).tolist()
    for current in currents:
        require_within_reach(current=current)
    return list(map(float, currents))


def require_in_window(fit: FamilyFit, current: float, *, of_any_size: bool = False) -> None:
    """Refuse a current that no sweep in use reaches: as the reference device's, or as its own."""
    require_within_reach(current=current)
    windows = [sweep.points.window for sweep in fit.sweeps if sweep.points]
    window = (min(low for low, _ in windows), max(high for _, high in windows)) if of_any_size else fit.window
    if current is None or not covers(window, current):
        raise InputError(
            f"The fit of {fit.name} has no readings at "
            f"{'that current' if current is None else format_quantity(current, 'A')}. "
            f"Choose --current from {format_range(*window, 'A')}."
        )


def drain_voltage(given: float | str | None) -> float | None:
    """The magnitude in volts."""
    if given is None:
        return None
    value = parse_quantity(given, "V") if isinstance(given, str) else given
    if not (isinstance(value, Real) and _POSSIBLE_V_DS[0] <= abs(float(value)) <= _POSSIBLE_V_DS[1]):
        raise InputError(
            f"--v-ds is {given!r}. Give it in volts, from {_POSSIBLE_V_DS[0]:g} to {_POSSIBLE_V_DS[1]:g}."
        )
    return abs(float(value))
