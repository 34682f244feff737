"""Simulated devices and families, with the parameters published in Cheng's 2019 thesis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..laws import modified_acm as acm
from ..support.arrays import Array
from ..support.errors import InputError

REFERENCE_CURRENT = 1e-6

# The thesis gives one overall SD. Its split, the correlations and the thresholds are our assumptions.
_CHIP_SHARE = 0.8
_V_REF_SD = (0.03, 0.0015)
CORRELATION = np.array([[1, 0.5, 0.2, 0], [0.5, 1, 0.6, 0], [0.2, 0.6, 1, 0], [0, 0, 0, 1]])


@dataclass(frozen=True)
class Device:
    """A transistor that follows the model, behind an optional series resistance in ohms.

    `v_ref` is its V_GS at 1 µA without that resistance.
    """

    v_norm: float
    i_norm: float
    m: float
    v_ref: float
    resistance: float = 0.0

    def voltage(self, current: Array) -> Array:
        """The magnitude of V_GS at each positive current."""
        inner = acm.gate_voltage(current, self.v_norm, self.i_norm, self.m, REFERENCE_CURRENT, self.v_ref)
        return inner + self.resistance * current


@dataclass(frozen=True, kw_only=True)
class Part:
    """A family: its typical device, the overall SDs of (ln V_norm, ln I_norm, m), and its sweep plan."""

    centre: Device
    sd: tuple[float, float, float]
    polarity: int
    top_current: float
    top_step: float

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
        centre=Device(0.0359, 0.431e-6, 0.585, 0.7),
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
    devices = {}
    for chip, count in enumerate(design, 1):
        chip_centre = centre + chip_factor @ rng.standard_normal(4)
        for position in range(1, count + 1):
            log_v, log_i, m, v_ref = chip_centre + device_factor @ rng.standard_normal(4)
            devices[f"chip{chip}", f"Q{position}"] = Device(np.exp(log_v), np.exp(log_i), m, v_ref)
    return devices


def measure(device: Device, currents: Array, rng: np.random.Generator, noise: float = 0.002) -> Array:
    """V_GS read at forced currents, with `noise` of relative current noise and 100 µV of voltage noise."""
    flowing = currents * np.exp(noise * rng.standard_normal(len(currents)))
    return device.voltage(flowing) + 1e-4 * rng.standard_normal(len(currents))


def simulate_family(
    part: str = "ald1106", *, chips: int = 3, devices: int = 4, seed: int = 0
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

    Returns
    -------
    DataFrame
        Columns ``family``, ``chip``, ``device``, ``V_GS (V)``, ``I_D (A)`` and ``simulated``.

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
    tables = []
    for (chip, name), device in draw_devices(PARTS[part], [devices] * chips, rng).items():
        labels = {"family": f"simulated-{part}", "chip": chip, "device": name}
        readings = {"V_GS (V)": sign * measure(device, currents, rng), "I_D (A)": sign * currents}
        tables.append(pd.DataFrame({**labels, **readings, "simulated": True}))
    return pd.concat(tables, ignore_index=True)
