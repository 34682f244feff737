"""The square-law model and the body effect, for an nMOS with V_DS of zero or more. All in SI units.

`beta` is µC_ox W/L. Channel-length modulation counts from the edge of saturation, so I_D is continuous.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Array


def current(v_gs: ArrayLike, v_ds: ArrayLike, v_th: ArrayLike, beta: float, modulation: float = 0.0) -> Array:
    """Drain current in amperes."""
    overdrive = np.maximum(np.subtract(v_gs, v_th), 0)
    channel = np.minimum(v_ds, overdrive)
    return beta * (overdrive - channel / 2) * channel * (1 + modulation * (np.asarray(v_ds) - channel))


def output_conductance(
    v_gs: ArrayLike, v_ds: ArrayLike, v_th: ArrayLike, beta: float, modulation: float = 0.0
) -> Array:
    """dI_D/dV_DS in siemens."""
    overdrive, v_ds = np.maximum(np.subtract(v_gs, v_th), 0), np.asarray(v_ds)
    return beta * np.where(v_ds < overdrive, overdrive - v_ds, modulation * overdrive**2 / 2)


def threshold_shift(v_sb: ArrayLike, gamma: ArrayLike, phi: ArrayLike) -> Array:
    """The rise of V_th in volts at a body bias: gamma (sqrt(phi + V_SB) - sqrt(phi))."""
    return np.asarray(gamma) * (np.sqrt(np.add(phi, v_sb)) - np.sqrt(phi))
