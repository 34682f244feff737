"""Plans that force currents through a diode-connected transistor."""

import math
from collections import Counter
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from bayesgm.data.simulate import PARTS
from bayesgm.support.errors import InputError
from bayesgm.support.units import format_quantity

from .instruments.specs import KEITHLEY_2400, Function, InstrumentModel, clamp_error
from .ratings import SHARED_RANGES, TOP_VOLTAGE, Ratings, out_of_range, unknown_part

THESIS_COMPLIANCE = 10.5

_SETTING_RANGES = (("compliance", 0.2, TOP_VOLTAGE, "V"), *SHARED_RANGES, ("capacitance", 0, 100e-9, "F"))
_LEAST_CURRENT = 50e-12
_OFFSET_WORTH_A_WARNING = 0.05


@dataclass(frozen=True)
class Plan:
    """A sweep of forced currents. One that is beyond its limits cannot be made.

    Parameters
    ----------
    currents
        In amperes, negative for pMOS. They are measured in rising magnitude. A repeat is a further sample.
    name
        For messages and the file's header.
    part
        ``ald1106``, ``ald1107``, ``cd4007n`` or ``cd4007p``, whose limits and polarity then apply.
    compliance
        The voltage at which the sweep stops, as a magnitude.
    max_voltage, max_current
        The ratings of another part. Left out, they are those of `part`, or else of the ALD1106.
    samples, samples_below
        Each current under `samples_below` amperes is read at least `samples` times.
    nplc
        The integration time in mains cycles.
    capacitance
        The farads of cable, fixture and gate that the delays allow for.
    """

    source: ClassVar[Function] = "CURR"
    terminals: ClassVar[tuple[str, ...]] = ("drain",)

    currents: tuple[float, ...]
    _: KW_ONLY
    name: str = "plan"
    part: str | None = None
    compliance: float = THESIS_COMPLIANCE
    max_voltage: float | None = None
    max_current: float | None = None
    samples: int = 10
    samples_below: float = 1e-6
    nplc: float = 1.0
    capacitance: float = 200e-12

    def __post_init__(self) -> None:
        # Rounding joins currents that differ only by floating-point error, and is what gets sent.
        currents = tuple(sorted((float(f"{current:.6E}") for current in self.currents), key=abs))
        object.__setattr__(self, "currents", currents)
        if problem := unknown_part(self.part) or self._unusable() or self._unsafe():
            raise InputError(f"{self.name}: {problem}")

    @property
    def polarity(self) -> int:
        """1 for nMOS and -1 for pMOS."""
        return 1 if self.currents[0] > 0 else -1

    def points(self) -> list[tuple[float, int]]:
        """Each distinct current with its number of samples."""
        return [
            (current, max(count, self.samples) if abs(current) < self.samples_below else count)
            for current, count in Counter(self.currents).items()
        ]

    def compliance_of(self, terminal: str) -> float:
        return self.compliance

    def require_resolved_by(self, model: InstrumentModel) -> None:
        """Refuse a model whose source cannot set the lowest current."""
        if abs(self.currents[0]) < (step := model.lowest_current_range.source_step):
            raise InputError(
                f"{self.name}: {format_quantity(abs(self.currents[0]), 'A')} is below the smallest step of a "
                f"{model.name}. Start at {format_quantity(step, 'A')} or more."
            )

    def warnings(self, model: InstrumentModel = KEITHLEY_2400) -> tuple[str, ...]:
        """What to know before running the plan on this model."""
        found = []
        lowest = abs(self.currents[0])
        offset = model.range_for("CURR", lowest).measure_offset
        if offset / lowest > _OFFSET_WORTH_A_WARNING:
            found.append(
                f"{format_quantity(lowest, 'A')} is measured only to ±{100 * offset / lowest:.0f} % on this "
                f"instrument. Its offset of up to {format_quantity(offset, 'A')} does not average out; the fits "
                "allow for it."
            )
        if self.part is None and self.max_voltage is None and self.compliance == THESIS_COMPLIANCE:
            found.append(
                f"{self.name} names no part, so up to {self.compliance:g} V may be applied, as suits the "
                "ALD1106. Lower --compliance if your part cannot take that."
            )
        return tuple(found)

    def _unusable(self) -> str | None:
        if not self.currents or not all(map(math.isfinite, self.currents)):
            return "it needs at least one current, and each must be a finite number of amperes."
        if abs(self.currents[0]) < _LEAST_CURRENT:
            lowest = format_quantity(self.currents[0], "A")
            return f"{lowest} is below the instrument's smallest step. Start at 50 pA or more."
        if min(self.currents) < 0 < max(self.currents):
            return "its currents have both signs. Make all positive for nMOS, or all negative for pMOS."
        if self.part and self.polarity != PARTS[self.part].polarity:
            sign = "positive" if self.polarity < 0 else "negative"
            return f"its currents have the wrong sign for the {self.part}. Make them {sign}."
        return out_of_range(self, _SETTING_RANGES)

    def _unsafe(self) -> str | None:
        ratings = Ratings.of(self.part, self.max_voltage, self.max_current)
        if not (top := abs(self.currents[-1])) <= ratings.amps:
            return (
                f"{format_quantity(top, 'A')} is above the limit of {format_quantity(ratings.amps, 'A')}. "
                f"Currents are in amperes. Lower the top one{ratings.or_state('max_current')}"
            )
        if not (reach := self.compliance + clamp_error(self.compliance)) <= ratings.volts:
            return (
                f"a compliance of {self.compliance:g} V may clamp as high as {reach:.3f} V, above the "
                f"limit of {ratings.volts:g} V. Lower the compliance{ratings.or_state('max_voltage')}"
            )
        return None
