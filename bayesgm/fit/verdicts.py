"""Judgements that the MLE and the grid search make alike."""

import numpy as np

# A junction behind a resistor has m = 1; velocity saturation takes a MOSFET only part of the way there.
DIODE_M = 0.92
LEAVES_SATURATION = "may leave saturation"
WEAK_ONLY = "the sweep never leaves weak inversion; go to higher currents"
STRONG_ONLY = "the sweep never leaves strong inversion; go to lower currents"


def missing_region(window: tuple[float, float], i_norm: float, m: float) -> str | None:
    """`WEAK_ONLY` or `STRONG_ONLY` for a sweep that stays on one side of the bend, else None."""
    # By how much g_m/I has fallen from its weak-inversion value at each end of the sweep.
    low, high = (1 + (1 + np.array(window) / i_norm) ** m) / 2
    return WEAK_ONLY if high < 1.25 else STRONG_ONLY if low > 2.5 else None


def diode_flag(m: float) -> str:
    return f"may be no MOSFET: m is {m:.2f}, as for a diode with series resistance"
