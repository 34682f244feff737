"""A simulated nMOS of an integrated process, across sizes, temperatures and body biases.

The numbers are typical of a 180 nm process, and describe no real one.
"""

from collections.abc import Sequence
from itertools import product
from string import ascii_uppercase

import numpy as np
import pandas as pd

from ..laws.physics import ROOM, VOLTS_PER_KELVIN
from ..support.arrays import Array
from ..support.errors import InputError
from .simulated_device import DRAIN_SD, Device, gate_steps, measure, measure_outputs, with_outputs

# (W, L) in micrometres, kelvins, and volts.
SIZES = ((1, 0.18), (8, 0.18), (2, 0.5), (10, 0.5), (1, 2), (10, 2))
TEMPERATURES = (233.15, 300.15, 398.15)
BODY_BIASES = (0.0, 0.4, 0.9)
SWEEPS_A_DEVICE = len(SIZES) * len(TEMPERATURES)
A_VT, A_BETA = 3.5e-3, 0.008  # of one device, in V·µm and µm
GAMMA, PHI, THRESHOLD_SLOPE = 0.45, 0.8, -0.9e-3
# Output curves are at these multiples of I_norm, and up to so many volts.
OUTPUT_LEVELS, TOP_V_DS = (0.05, 2, 60), 1.8

_PER_SQUARE = np.geomspace(1e-9, 1e-4, 31)
# The SDs of (ln n, ln of the current factor, m, threshold in volts).
_CHIP_SD = np.array([0.008, 0.03, 0.003, 0.015])
_DEVICE_SD = np.array([0.003, A_BETA, 0.001, A_VT])


def unit_device(
    width: float, length: float, kelvins: float, v_sb: float, own: Array, drain: Sequence[float] = (1, 1)
) -> Device:
    """One square of a device whose size is in micrometres.

    It differs by `own` from the typical one, and by the factors `drain` in its DIBL and its modulation.
    """
    depletion = np.sqrt(PHI + v_sb)
    slope_factor = (1 + GAMMA / (2 * depletion) + 0.015 / length) * np.exp(own[0])
    threshold = 0.42 + 0.012 / length - 0.01 / width + GAMMA * (depletion - np.sqrt(PHI)) + own[3]
    return Device(
        v_norm=slope_factor * VOLTS_PER_KELVIN * kelvins,
        i_norm=0.35e-6 * slope_factor * (kelvins / ROOM) ** 0.5 * (1 + 0.1 / length) * np.exp(own[1]),
        m=0.53 + 0.02 / length + own[2],
        v_ref=threshold + THRESHOLD_SLOPE * (kelvins - ROOM) + 0.08,
        dibl=(0.001 + 0.0006 / length**2) * drain[0],
        modulation=0.05 / length * drain[1],
        kelvins=kelvins,
    )


def simulate_conditions(
    *, chips: int = 3, devices: int = 2, seed: int = 0, output_curves: bool = False
) -> pd.DataFrame:
    """Simulate a family of six sizes at three temperatures and three body biases, as a long table.

    Parameters
    ----------
    chips, devices
        The number of chips, and of devices of each size on each.
    seed
        The same seed gives the same family.
    output_curves
        Whether the first device of each size on each chip also gets three output curves up to 1.8 V, at each
        temperature without body bias. The gain rises with the length. The diode-connected sweeps stay the same.

    Returns
    -------
    DataFrame
        The columns of `simulate_family`, with ``width``, ``length``, ``temperature`` and ``V_SB (V)`` in SI units.

    Raises
    ------
    InputError
        For no chip, or for no device or more than 26 of a size.

    Examples
    --------
    >>> import bayesgm
    >>> table = bayesgm.simulate_conditions(chips=2)
    >>> table.groupby(["chip", "device"]).ngroups
    24
    """
    if chips < 1 or not 1 <= devices <= len(ascii_uppercase):
        raise InputError("This family needs at least one chip, and 1 to 26 devices of each size on it.")
    rng = np.random.default_rng(seed)
    drains, noise = (np.random.default_rng([seed, stream]) for stream in (1, 2))
    tables, outputs = [], []
    for chip in range(1, chips + 1):
        of_chip, drain_of_chip = _CHIP_SD * rng.standard_normal(4), drains.lognormal(0, DRAIN_SD[0], 2)
        for (width, length), letter in product(SIZES, ascii_uppercase[:devices]):
            own = of_chip + _DEVICE_SD * rng.standard_normal(4) / np.sqrt(width * length)
            drain = (drain_of_chip * drains.lognormal(0, DRAIN_SD[1], 2)).tolist()
            for kelvins, v_sb in product(TEMPERATURES, BODY_BIASES):
                device = unit_device(width, length, kelvins, v_sb, own, drain)
                labels = {
                    "family": "simulated-nmos",
                    "chip": f"chip{chip}",
                    "device": f"W{width}_L{length}_{letter}",
                    "width": width / 1e6,
                    "length": length / 1e6,
                    "temperature": kelvins,
                    "V_SB (V)": v_sb,
                }
                readings = {
                    "V_GS (V)": measure(device, _PER_SQUARE, rng),
                    "I_D (A)": _PER_SQUARE * width / length,
                }
                tables.append(pd.DataFrame({**labels, **readings, "simulated": True}))
                if output_curves and letter == "A" and not v_sb:
                    gates = gate_steps(unit_device(width, length, kelvins, v_sb, 0 * own), OUTPUT_LEVELS)
                    read = measure_outputs(device, gates, TOP_V_DS, noise)
                    read["I_D (A)"] *= width / length
                    outputs.append(read.assign(**labels, simulated=True))
    return with_outputs(pd.concat(tables, ignore_index=True), outputs)
