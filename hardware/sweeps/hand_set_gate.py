"""Curves whose gate is on a supply that a person sets, and checks that the supply is where they say."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesgm.support.arrays import Array
from bayesgm.support.units import format_quantity

from ..bias_plans import DRAIN, GATE, PlannedCurve

# Shows a request to the person at the bench. With volts, it gives the gate voltage that they then read.
Ask = Callable[[str, float | None], float | None]

UNCHANGED = "The drain current is the same as in the last curve, so the gate's voltage has not changed."
LINK = "Take any supply off the gate, and wire the gate to the drain."
# Volts. Barrier lowering and a shorter channel raise the current as a higher gate voltage would.
_DRAIN_EFFECT, _DRAIN_SHARE = 0.1, 0.1
# The gate has not moved if the current shows under this share of the step, or changes by under this fraction.
_SHARE_OF_STEP, _SAME_CURRENT = 0.25, 0.01
_LEAST_STEP = 0.005  # volts


def by_hand(curves: list[PlannedCurve]) -> list[PlannedCurve]:
    """Nobody can sweep a supply by hand. So transfer curves are taken once, with the gate wired to the drain."""
    tied: dict[str, PlannedCurve] = {}
    for curve in curves:
        if curve.swept == GATE:
            held = {terminal: level for terminal, level in curve.held.items() if terminal != DRAIN}
            # The gate's voltages are now the drain's too, which must keep one sign.
            levels = tuple(level for level in curve.levels if level * curve.held[DRAIN] >= 0)
            tied.setdefault(repr((levels, held)), replace(curve, swept=DRAIN, levels=levels, held=held))
    return [
        *(curve for curve in tied.values() if curve.levels),
        *(curve for curve in curves if curve.swept != GATE),
    ]


def request(volts: float, *, linked: bool) -> str:
    first = "Remove the link from gate to drain, and connect the supply from gate to source. " * linked
    return f"{first}Set the gate's supply to about {format_quantity(volts, 'V')}."


def gate_for(transfer: tuple[Array, Array], current: float) -> float:
    """The magnitude of V_GS at which a transfer curve carries `current`, or else that of its nearest end."""
    volts, amps = transfer
    # Noise makes the bottom of a curve wander, so each reading counts as the least of those above it.
    rising = np.minimum.accumulate(amps[::-1])[::-1]
    on = rising > 0
    return (
        float(np.interp(math.log(current), np.log(rising[on]), volts[on])) if on.any() else float(volts[-1])
    )


def is_unchanged(
    now: tuple[float, float], before: tuple[float, float] | None, transfer: tuple[Array, Array] | None
) -> bool:
    """Whether the current has stayed, although the gate is said to have moved. Each pair is volts and amperes."""
    if before is None or min(now[1], before[1]) <= 0 or (step := abs(now[0] - before[0])) < _LEAST_STEP:
        return False
    if transfer is None or max(now[1], before[1]) >= transfer[1].max():
        return abs(now[1] / before[1] - 1) < _SAME_CURRENT
    return abs(gate_for(transfer, now[1]) - gate_for(transfer, before[1])) < _SHARE_OF_STEP * step


def contradiction(volts: float, amps: float, transfer: tuple[Array, Array] | None) -> str | None:
    """Why a current does not suit the stated gate voltage, going by the device's own transfer curve."""
    if transfer is None or not transfer[0][0] <= volts <= transfer[0][-1]:
        return None
    shown = gate_for(transfer, max(amps, np.finfo(float).tiny))
    lowest = gate_for(transfer, np.finfo(float).tiny)
    if abs(shown - max(volts, lowest)) <= _DRAIN_EFFECT + _DRAIN_SHARE * volts:
        return None
    return (
        f"The drain current is that of a gate at about {format_quantity(shown, 'V', 2)}, not "
        f"{format_quantity(volts, 'V')}. "
        "Check the supply's sign and leads, and that the link to the drain is gone."
    )
