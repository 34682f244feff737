"""The devices of a prediction: whose they are, at which drain voltage, and what qualifies them there."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np

from ..data.conditions import CONDITIONS, GEOMETRY
from ..family.drain.operating import OperatingCurves
from ..family.population import device_curves, device_named, new_devices, operating_curves
from ..family.records import DeviceRecord
from ..observe.curves import DeviceCurves
from ..support.errors import InputError
from ..support.remarks import Kind, Output, Remark
from ..support.units import format_quantity, parse_quantity
from .result import FamilyFit

_DRAIN_DRAWS = 4000
_POSSIBLE_V_DS = (1e-3, 1e3)
# An interval of g_ds whose ends differ by more than this factor asks for a further curve.
_TOO_WIDE = 3.0
NO_DRAIN_CURVES = Remark(
    "No curve shows the effect of V_DS, so g_ds, the gain and V_DSsat are unknown. Measure three output curves of "
    "one device: in weak, in moderate and in strong inversion.",
    Kind.FEW_DRAIN_CURVES,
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

    def operating(self, currents: tuple[float, float], most: int = _DRAIN_DRAWS) -> OperatingCurves:
        """At most so many of the devices at their drain voltage, between these currents."""
        curves = self.at_reference.rows(slice(None, None, -(-self.count // most)))
        rng = np.random.default_rng([self.seed, 1])
        return operating_curves(
            self.fit, curves, currents, self.v_ds, chip=self.chip, device=self.device, rng=rng
        )

    def drain_warnings(self, current: float, gds: np.ndarray | None) -> list[Remark]:
        """`gds` holds its draws, where it is known."""
        fit = self.fit
        if gds is None:
            text = " At another V_DS, these intervals come from the prior."
            return [Remark(NO_DRAIN_CURVES + text, NO_DRAIN_CURVES.kind)] if self.v_ds else []
        found = [note for note in fit.notes if note.affects == {Output.DRAIN}]
        if self.v_ds and CONDITIONS["v_ds"].varies([fit.top_v_ds, max(self.v_ds, fit.top_v_ds)]):
            text = (
                f"V_DS = {format_quantity(self.v_ds, 'V')} is above the highest that was measured, "
                f"{format_quantity(fit.top_v_ds, 'V')}. The intervals cannot allow for a breakdown."
            )
            found.append(Remark(text, Kind.OUTSIDE_CONDITIONS))
        low, high = np.quantile(gds, [0.025, 0.975])
        if high > _TOO_WIDE * low:
            where = " of this size" * fit.design.geometry_varies + " on further chips" * (not self.device)
            text = (
                f"The interval of g_ds spans a factor of {high / low:.2g}. To narrow it, measure output curves"
                f"{where} that carry about {format_quantity(current, 'A', 2)}."
            )
            found.append(Remark(text, Kind.FEW_DRAIN_CURVES))
        return found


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
