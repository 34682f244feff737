"""Judgements that the MLE and the grid search make alike."""

from enum import Enum

import numpy as np

from ..remarks import Kind, Remark

# A junction behind a resistor has m = 1; velocity saturation takes a MOSFET only part of the way there.
DIODE_M = 0.92


class MissingRegion(Enum):
    """The side of the bend that a sweep never reaches, with the words that say so."""

    STRONG = "the sweep never leaves weak inversion; go to higher currents"
    WEAK = "the sweep never leaves strong inversion; go to lower currents"


def missing_region(window: tuple[float, float], i_norm: float, m: float) -> MissingRegion | None:
    """What a sweep lacks if it stays on one side of the bend."""
    # By how much g_m/I has fallen from its weak-inversion value at each end of the sweep.
    low, high = (1 + (1 + np.array(window) / i_norm) ** m) / 2
    return MissingRegion.STRONG if high < 1.25 else MissingRegion.WEAK if low > 2.5 else None


def diode_flag(m: float) -> Remark:
    return Remark(f"may be no MOSFET: m is {m:.2f}, as for a diode with series resistance", Kind.DIODE_LIKE)
