"""Simulated devices and families, with the parameters published in Cheng's 2019 thesis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..support.arrays import Array
from ..support.errors import InputError
from .simulated_device import DRAIN_SD, Device, gate_steps, measure, measure_outputs, with_outputs

# The thesis gives one overall SD. Its split, the correlations, the thresholds and the drains are our assumptions.
_CHIP_SHARE = 0.8
_V_REF_SD = (0.03, 0.0015)
CORRELATION = np.array([[1, 0.5, 0.2, 0], [0.5, 1, 0.6, 0], [0.2, 0.6, 1, 0], [0, 0, 0, 1]])
# Output curves run from weak to strong inversion, in multiples of I_norm, and up to so many volts.
OUTPUT_LEVELS, TOP_V_DS = (0.1, 2, 30, 500), 5.0


@dataclass(frozen=True, kw_only=True)
class Part:
    """A family: its typical device, the overall SDs of (ln V_norm, ln I_norm, m), and its sweep plan."""

    centre: Device
    sd: tuple[float, float, float]
    polarity: int
    top_current: float
    top_step: float
    drain_sd: tuple[float, float] = DRAIN_SD

    def spreads(self) -> tuple[Array, Array]:
        """The chip and the device SDs of (ln V_norm, ln I_norm, m, V_ref)."""
        overall = np.array(self.sd)
        return (
            np.append(overall * _CHIP_SHARE**0.5, _V_REF_SD[0]),
            np.append(overall * (1 - _CHIP_SHARE) ** 0.5, _V_REF_SD[1]),
        )

    def currents(self) -> Array:
        """The thesis's plan: even steps within each decade from 1 nA, and dense from 1 to 100 µA."""
        decades = [np.arange(1, 10) * unit for unit in (1e-9, 1e-8, 1e-7)]
        top = np.arange(1e-3, self.top_current + self.top_step / 2, self.top_step)
        return np.concatenate([*decades, np.arange(1, 100) * 1e-6, np.arange(1, 10) * 1e-4, top])


# The thesis states no top current for the CD4007; 5 mA keeps both types under 10.6 V.
PARTS = {
    "ald1106": Part(
        centre=Device(0.0396, 1.29e-6, 0.580, 0.57),
        sd=(0.4 / 39.6, 0.052 / 1.29, 0.0044),
        polarity=1,
        top_current=19e-3,
        top_step=1e-3,
    ),
    "ald1107": Part(
        centre=Device(0.0359, 0.431e-6, 0.585, 0.7, dibl=0.001, modulation=0.05),
        sd=(0.38 / 35.9, 0.036 / 0.431, 0.0077),
        polarity=-1,
        top_current=6.5e-3,
        top_step=5e-4,
    ),
    "cd4007n": Part(
        centre=Device(0.0626, 5.14e-6, 0.599, 1.2),
        sd=(0.83 / 62.6, 0.40 / 5.14, 0.011),
        polarity=1,
        top_current=5e-3,
        top_step=5e-4,
    ),
    "cd4007p": Part(
        centre=Device(0.0356, 1.41e-6, 0.584, 1.3),
        sd=(0.18 / 35.6, 0.034 / 1.41, 0.0037),
        polarity=-1,
        top_current=5e-3,
        top_step=5e-4,
    ),
}


def draw_devices(
    part: Part, design: Sequence[int], rng: np.random.Generator
) -> dict[tuple[str, str], Device]:
    """Draw ``design[c]`` devices on each chip c, keyed by their chip and device names."""
    typical = part.centre
    centre = np.array([np.log(typical.v_norm), np.log(typical.i_norm), typical.m, typical.v_ref])
    chip_factor, device_factor = (sd[:, None] * np.linalg.cholesky(CORRELATION) for sd in part.spreads())
    # A stream of its own leaves the transfer curves of a seed as they were released.
    devices, drains = {}, rng.spawn(1)[0]
    for chip, count in enumerate(design, 1):
        chip_centre = centre + chip_factor @ rng.standard_normal(4)
        of_chip = drains.lognormal(0, part.drain_sd[0], 2) * (typical.dibl, typical.modulation)
        for position in range(1, count + 1):
            log_v, log_i, m, v_ref = chip_centre + device_factor @ rng.standard_normal(4)
            dibl, modulation = of_chip * drains.lognormal(0, part.drain_sd[1], 2)
            devices[f"chip{chip}", f"Q{position}"] = Device(
                np.exp(log_v), np.exp(log_i), m, v_ref, dibl=dibl, modulation=modulation
            )
    return devices


def simulate_family(
    part: str = "ald1106", *, chips: int = 3, devices: int = 4, seed: int = 0, output_curves: bool = False
) -> pd.DataFrame:
    """Simulate a family on the thesis's sweep plan, as a long table that `fit_family` takes.

    Parameters
    ----------
    part
        ``ald1106``, ``ald1107``, ``cd4007n`` or ``cd4007p``.
    chips, devices
        The number of chips, and of devices on each.
    seed
        The same seed gives the same family.
    output_curves
        Whether each device also gets four output curves up to 5 V. Its diode-connected sweep stays the same.

    Returns
    -------
    DataFrame
        Columns ``family``, ``chip``, ``device``, ``V_GS (V)``, ``I_D (A)`` and ``simulated``. Output curves
        add ``V_DS (V)``, and ``take``, which is ``diode`` or ``output``.

    Raises
    ------
    InputError
        For an unknown part, or no chip or device.

    Examples
    --------
    >>> import bayesgm
    >>> table = bayesgm.simulate_family("ald1107", chips=2, devices=3)
    >>> table.groupby(["chip", "device"]).ngroups
    6
    """
    if part not in PARTS:
        raise InputError(f"There is no part {part!r}. Choose from {', '.join(PARTS)}.")
    if chips < 1 or devices < 1:
        raise InputError("A family needs at least one chip and one device on it.")
    rng = np.random.default_rng(seed)
    sign, currents = PARTS[part].polarity, PARTS[part].currents()
    gates, drains = gate_steps(PARTS[part].centre, OUTPUT_LEVELS), np.random.default_rng([seed, 1])
    tables, outputs = [], []
    for (chip, name), device in draw_devices(PARTS[part], [devices] * chips, rng).items():
        labels = {"family": f"simulated-{part}", "chip": chip, "device": name}
        readings = {"V_GS (V)": sign * measure(device, currents, rng), "I_D (A)": sign * currents}
        tables.append(pd.DataFrame({**labels, **readings, "simulated": True}))
        if output_curves:
            read = sign * measure_outputs(device, gates, TOP_V_DS, drains) + 0.0  # no negative zeros
            outputs.append(read.assign(**labels, simulated=True))
    return with_outputs(pd.concat(tables, ignore_index=True), outputs)
