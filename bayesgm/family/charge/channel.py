"""Where a DC curve turns on, which ties the charges and the noise to it."""

import numpy as np

from ...data.conditions import Conditions
from ...laws.charge import ChargeChannel
from ...laws.drain import LEAST_TIED, DrainLaw, thermal_voltage
from ...laws.law import I_NORM
from ...observe.curves import DeviceCurves
from ...support.arrays import Array

# In e-folds of current about I_norm: weak inversion, how far the search for the threshold goes, and its step.
_WEAK, _REACH, _STEP = -3.5, 6.0, 0.2
# In weak inversion, the drain has saturated at so many kT/q. DIBL is taken from there to the reference.
_SATURATED, _LEAST_SPAN = 8.0, 0.3


def turning_on(curves: DeviceCurves) -> tuple[Array, Array]:
    """I/g_m in weak inversion, and the V_GS at which it has doubled. Neither depends on the mobility."""
    centres = curves.core[:, I_NORM]
    x = np.arange(centres.min() + _WEAK - _STEP, centres.max() + _REACH, _STEP)
    volts_per_e_fold = np.exp(x) / curves.gm(np.exp(x))
    slope = _along(np.broadcast_to(x, volts_per_e_fold.shape), volts_per_e_fold, centres + _WEAK)
    rising = np.maximum.accumulate(
        np.where(x > centres[:, None] + _WEAK, volts_per_e_fold, slope[:, None]), axis=1
    )
    return slope, _along(rising, curves.v_gs_along(np.exp(x)), 2 * slope)


def dibl(law: DrainLaw, table: Array, conditions: Conditions, v_reference: float | None) -> float:
    """The e-folds by which each volt on the drain raises the current, in weak inversion."""
    thermal, inversion = thermal_voltage(conditions.temperature), np.array(_WEAK)
    low = _SATURATED * thermal
    high = max(v_reference or 0, low + _LEAST_SPAN)
    rises = [law.rise(law.weights(inversion) @ table.T, inversion, v, thermal) for v in (low, high)]
    return float(rises[1] - rises[0]) / (high - low)


def channel_of(
    curves: DeviceCurves, e_folds_a_volt: Array | float, v_reference: float | None
) -> ChargeChannel:
    """`e_folds_a_volt` is what `dibl` gives. A `v_reference` of None is that of the gate."""
    slope, threshold = turning_on(curves)
    lowering = slope * e_folds_a_volt
    return ChargeChannel(
        threshold + lowering * (v_reference or np.maximum(threshold, LEAST_TIED)), slope, lowering
    )


def _along(x: Array, y: Array, wanted: Array) -> Array:
    """Linear interpolation within each row."""
    rows, above = np.arange(len(x)), np.clip(np.sum(x < wanted[:, None], axis=1), 1, x.shape[1] - 1)
    (x0, x1), (y0, y1) = ((each[rows, above - 1], each[rows, above]) for each in (x, y))
    return y0 + (y1 - y0) * np.clip((wanted - x0) / np.maximum(x1 - x0, np.finfo(float).tiny), 0, 1)
