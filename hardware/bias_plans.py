"""Plans that force voltages: transfer curves, output curves and steps of body bias."""

import math
from dataclasses import KW_ONLY, dataclass, field
from itertools import cycle, product
from typing import ClassVar

import numpy as np

from bayesgm.data.simulate import OUTPUT_LEVELS, PARTS, TOP_V_DS
from bayesgm.data.simulated_device import DRAIN_STEPS, gate_steps
from bayesgm.support.errors import InputError
from bayesgm.support.units import format_quantity

from .instruments.specs import Function
from .ratings import PART_POWER, SHARED_RANGES, TOP_CURRENT, TOP_VOLTAGE, Ratings, out_of_range, unknown_part

DRAIN, GATE, BODY = "drain", "gate", "body"
BIAS_NAMES = ("v_gs", "v_ds", "v_sb")
STANDARD_KINDS = ("voltage", "curves", "body", "gain")

_MOST_READINGS = 100_000
_LEAST_COMPLIANCE = 1e-6
# A chosen current stays below this share of the compliance, and of what the part's power limit allows.
_HEADROOM = 0.8
_SETTING_RANGES = (
    *((f"{name}compliance", _LEAST_COMPLIANCE, TOP_CURRENT, "A") for name in ("", "gate_", "body_")),
    *SHARED_RANGES,
    ("delay", 0, 600, "s"),
    ("readings", 1, _MOST_READINGS, ""),
)


@dataclass(frozen=True, kw_only=True)
class CurveSet:
    """One curve for each combination of the voltages that are not swept.

    Parameters
    ----------
    v_gs, v_ds, v_sb
        In volts, with the signs of an nMOS: give magnitudes for a pMOS. Without `v_ds`, the gate is wired to
        the drain. A `v_sb` above zero reverse-biases the body.
    sweep
        ``v_gs`` for transfer curves, or ``v_ds`` for output curves.
    i_d
        For output curves, a drain current in amperes for each of `v_gs`. That gate voltage is then replaced by
        the one at which the device's own transfer curve has this current. An earlier set must measure that curve.
    """

    v_gs: tuple[float, ...]
    v_ds: tuple[float, ...] | None = None
    v_sb: tuple[float, ...] = (0.0,)
    sweep: str = "v_gs"
    i_d: tuple[float, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class PlannedCurve:
    """Signed volts for the terminals with an instrument: those `held`, and the `levels` of the `swept` one.

    With a `current`, the gate's voltage is to be found from the transfer curve.
    """

    swept: str
    levels: tuple[float, ...]
    held: dict[str, float]
    current: float | None = field(default=None, repr=False)

    def reach(self, terminal: str) -> float:
        """The greatest magnitude that a terminal gets."""
        return max(map(abs, self.levels)) if terminal == self.swept else abs(self.held[terminal])


@dataclass(frozen=True)
class BiasPlan:
    """Curves of forced voltage, for one to three instruments. One that is beyond its limits cannot be made.

    Parameters
    ----------
    curves
        The sets of curves, in the order in which they are measured.
    polarity
        1 for nMOS and -1 for pMOS.
    name, part, max_voltage, max_current, nplc
        As in `Plan`. No two terminals may differ by more than `max_voltage`.
    compliance
        The drain current in amperes at which a curve stops.
    gate_compliance, body_compliance
        The limits of the other two currents, in amperes.
    samples
        How often each point is read.
    delay
        The seconds that the part settles before each reading.
    """

    source: ClassVar[Function] = "VOLT"

    curves: tuple[CurveSet, ...]
    _: KW_ONLY
    polarity: int = 1
    name: str = "plan"
    part: str | None = None
    compliance: float = 10e-3
    gate_compliance: float = 10e-6
    body_compliance: float = 100e-6
    max_voltage: float | None = None
    max_current: float | None = None
    samples: int = 1
    nplc: float = 1.0
    delay: float = 0.05

    def __post_init__(self) -> None:
        if problem := unknown_part(self.part) or self._unusable() or self._unsafe():
            raise InputError(f"{self.name}: {problem}")

    @property
    def terminals(self) -> tuple[str, ...]:
        """The terminals that need an instrument, in the order in which they are turned off."""
        gate = self.curves[0].v_ds is not None
        body = any(any(each.v_sb) for each in self.curves)
        return (DRAIN, *[GATE] * gate, *[BODY] * body)

    @property
    def readings(self) -> int:
        """How many rows a whole measurement has."""
        return self.samples * sum(len(s.v_gs) * len(s.v_ds or [0]) * len(s.v_sb) for s in self.curves)

    def compliance_of(self, terminal: str) -> float:
        return {DRAIN: self.compliance, GATE: self.gate_compliance, BODY: self.body_compliance}[terminal]

    def checked_gate(self, volts: float | None) -> float:
        """A gate voltage that a person has read, with its sign. A pMOS's may be given as a magnitude."""
        most = Ratings.of(self.part, self.max_voltage, self.max_current).volts
        if volts is None or not abs(volts) <= most:
            raise InputError(
                f"The gate's voltage is given as {volts}. Give it in volts, and keep it within {most:g} V."
            )
        depletes = any(v < 0 for each in self.curves for v in each.v_gs)
        return volts if depletes else self.polarity * abs(volts)

    def planned_curves(self) -> list[PlannedCurve]:
        """Each curve, in the order of measuring."""
        found, terminals = [], self.terminals
        for each in self.curves:
            volts = {BODY: [-v for v in each.v_sb], GATE: each.v_gs, DRAIN: each.v_ds or each.v_gs}
            signed = {
                terminal: [round(self.polarity * float(v), 6) + 0.0 for v in values]
                for terminal, values in volts.items()
                if terminal in terminals
            }
            swept = GATE if each.sweep == "v_gs" and GATE in terminals else DRAIN
            levels = tuple(signed.pop(swept))
            most = _HEADROOM * min(
                self.compliance, PART_POWER.get(self.part or "", math.inf) / (max(map(abs, levels)) or 1)
            )
            currents = cycle([min(amps, most) for amps in each.i_d] if each.i_d else [None])
            found += [
                PlannedCurve(
                    swept=swept,
                    levels=levels,
                    held=dict(zip(signed, held, strict=True)),
                    current=next(currents),
                )
                for held in product(*signed.values())
            ]
        return found

    def _unusable(self) -> str | None:
        if self.polarity not in (1, -1) or (self.part and self.polarity != PARTS[self.part].polarity):
            part = f"the {self.part}" if self.part else "any part"
            return f"its polarity does not suit {part}. Correct it."
        if not self.curves:
            return "it needs at least one set of curves."
        if len({each.v_ds is None for each in self.curves}) > 1:
            return "curves without v_ds need the gate wired to the drain, and those with it do not. Make two plans."
        for place, each in enumerate(self.curves):
            if problem := self._unusable_set(each):
                return problem
            follows = any(earlier.sweep == "v_gs" and 0 in earlier.v_sb for earlier in self.curves[:place])
            if each.i_d is not None and not (follows and each.sweep == "v_ds" and not any(each.v_sb)):
                return (
                    "i_d is for output curves without body bias, and needs a transfer curve before them. Add "
                    "one."
                )
            if each.i_d is not None and not (
                len(each.i_d) == len(each.v_gs) and all(0 < i < math.inf for i in each.i_d)
            ):
                return "i_d needs one current above 0 for each gate voltage. Give magnitudes."
        return out_of_range(self, _SETTING_RANGES)

    def _unusable_set(self, each: CurveSet) -> str | None:
        if each.sweep not in BIAS_NAMES[:2] or getattr(each, each.sweep) is None:
            return f'sweep is {each.sweep!r}. Use "v_gs", or "v_ds" together with values for v_ds.'
        for name in BIAS_NAMES:
            if (values := getattr(each, name)) is None:
                continue
            if not len(values) or not all(map(math.isfinite, values)):
                return f"{name} needs at least one value, and each must be a finite number of volts."
            # A depletion device needs a negative gate. The known parts have protection diodes that forbid it.
            may_be_negative = name == "v_gs" and each.v_ds is not None and self.part is None
            if min(values) < 0 and not may_be_negative:
                return (
                    f"{name} is {min(values):g} V, which would turn a junction on. Give magnitudes: the polarity "
                    "sets the signs."
                )
        if len(set(getattr(each, swept := each.sweep))) < 2:
            return f"{swept} is swept, but has only one value. Give a span, or say which voltage to sweep."
        return None

    def _unsafe(self) -> str | None:
        ratings = Ratings.of(self.part, self.max_voltage, self.max_current)
        for terminal in self.terminals:
            if not (amps := self.compliance_of(terminal)) <= ratings.amps:
                return (
                    f"the {terminal}'s compliance of {format_quantity(amps, 'A')} is above the limit of "
                    f"{format_quantity(ratings.amps, 'A')}. It is a current, in amperes. Lower it"
                    f"{ratings.or_state('max_current')}"
                )
        for each in self.curves:
            potentials = [0.0, *each.v_gs, *(each.v_ds or ()), *(-v for v in each.v_sb)]
            if (farthest := max(map(abs, potentials))) > TOP_VOLTAGE:
                return f"{farthest:g} V is above the {TOP_VOLTAGE:g} V that bayesgm applies. Voltages are in volts."
            if not (widest := max(potentials) - min(potentials)) <= ratings.volts:
                return (
                    f"it puts {widest:g} V between two terminals, above the limit of {ratings.volts:g} V. "
                    f"V_SB adds to the other voltages. Lower them{ratings.or_state('max_voltage')}"
                )
        return None


def standard_curves(part: str, kind: str) -> tuple[CurveSet, ...]:
    """The built-in curves of one of `STANDARD_KINDS`, for a known part."""
    gate = tuple(np.linspace(0, 4, 101))
    if kind == "voltage":
        return (CurveSet(v_gs=gate),)
    # Curves in strong inversion alone say little about g_ds where an amplifier works.
    typical = PARTS[part].centre
    outputs = CurveSet(
        v_gs=tuple(gate_steps(typical, OUTPUT_LEVELS)),
        v_ds=tuple(TOP_V_DS * DRAIN_STEPS),
        sweep="v_ds",
        i_d=tuple(float(f"{typical.i_norm * level:.2g}") for level in OUTPUT_LEVELS),
    )
    drains = (TOP_V_DS,) if kind == "gain" else (0.05, TOP_V_DS)
    return CurveSet(v_gs=gate, v_ds=drains, v_sb=(0.0, 0.5, 1.0, 2.0) if kind == "body" else (0.0,)), outputs
