"""Judgements that the MLE and the grid search make alike."""

from enum import Enum

import numpy as np

from ..data.conditions import Conditions
from ..laws.physics import ROOM, VOLTS_PER_KELVIN
from ..support.arrays import Array
from ..support.remarks import Kind, Remark
from ..support.units import format_quantity

# A junction behind a resistor has m = 1; velocity saturation takes a MOSFET only part of the way there.
DIODE_M = 0.92
# An ideal junction has V_norm = kT/q. This allows for a room that is a few kelvins warmer than stated.
_LEAST_SLOPE_FACTOR, _SURELY_COLD = 1.02, 0.85
# V_DSsat is the overdrive over the slope factor, which is hardly ever as large as this.
_MOST_SLOPE_FACTOR = 2.0

# Flags after which neither one device's parameters are to be trusted, nor a family in which most sweeps have them.
NOT_DESCRIBED = (Kind.DIODE_LIKE, Kind.LEAVES_SATURATION, Kind.POOR_FIT)


class MissingRegion(Enum):
    """The side of the bend that a sweep never reaches, with the words that say so."""

    STRONG = "the sweep never leaves weak inversion; go to higher currents"
    WEAK = "the sweep never leaves strong inversion; go to lower currents"


def missing_region(window: tuple[float, float], i_norm: float, m: float) -> MissingRegion | None:
    """What a sweep lacks if it stays on one side of the bend."""
    # By how much g_m/I has fallen from its weak-inversion value at each end of the sweep.
    low, high = (1 + (1 + np.array(window) / i_norm) ** m) / 2
    return MissingRegion.STRONG if high < 1.25 else MissingRegion.WEAK if low > 2.5 else None


def saturation_flags(v: Array, i: Array, i_norm: float, conditions: Conditions) -> list[Remark]:
    """Whether the stated V_DS is too low for these points, which are magnitudes.

    The bend stands for the threshold.
    """
    if not conditions.v_ds:
        return []
    v_ds = abs(conditions.v_ds)
    overdrive = v - v[np.argmin(np.abs(np.log(i / i_norm)))]
    if overdrive.max() <= _MOST_SLOPE_FACTOR * v_ds:
        return []
    text = (
        f"not in saturation: V_DS is {format_quantity(v_ds, 'V')}, and the overdrive reaches "
        f"{format_quantity(overdrive.max(), 'V', 2)}; measure at a higher V_DS, or fit below "
        f"{format_quantity(i[overdrive <= v_ds].max(), 'A', 2)} with --i-max"
    )
    return [Remark(text, Kind.LEAVES_SATURATION)]


def junction_flags(v_norm: float | None, m: float | None, conditions: Conditions) -> list[Remark]:
    """Signs that the part is a junction rather than a MOSFET. None stands for a parameter that is not known."""
    flags = []
    # A stated length, or a drain that was held while the gate was swept, shows that there is a channel.
    if m is not None and m >= DIODE_M and not (conditions.length or conditions.v_ds):
        text = (
            f"may not be a MOSFET: m is {m:.2f}, as for a diode with series resistance. "
            "If it is a very short channel, state its V_DS with --v-ds"
        )
        flags.append(Remark(text, Kind.DIODE_LIKE))
    kelvins = conditions.temperature or ROOM
    thermal = VOLTS_PER_KELVIN * kelvins
    if v_norm is not None and v_norm <= _LEAST_SLOPE_FACTOR * thermal:
        # No junction at room temperature lies so far below, so such a part was more likely cold.
        cold = not conditions.temperature and v_norm < _SURELY_COLD * thermal
        text = (
            f"may be {'cold' if cold else 'a miswired junction'}: V_norm is {format_quantity(v_norm, 'V')}, and a "
            f"MOSFET's lies above kT/q, which is {format_quantity(thermal, 'V')} at {kelvins:g} K. Check the "
            f"wiring, and {'the' if conditions.temperature else 'state the'} temperature"
        )
        flags.append(Remark(text, Kind.IMPLAUSIBLE if cold else Kind.DIODE_LIKE))
    return flags
