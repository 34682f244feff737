"""Simulated families whose law is not the one that is fitted, and whose true spreads differ from family to family.

Nothing here comes from bayesgm. With u = (V - V_th) / (2 n U_T) at the inner gate voltage V, and s = ln(1 + e^u),

    I = I_S s² / (1 + θ 2 n U_T s),      V_GS = V + R I

That is the EKV law with mobility reduction and a series resistance.
"""

from dataclasses import dataclass

import numpy as np
from faulty_bench import THESIS_PLAN

U_T = 0.02585
# V_th, and the logarithms of n, I_S, θ and R. The values are those of a discrete nMOS such as the ALD1106.
CENTRE = np.array([0.6, *np.log([1.5, 4e-6, 0.06, 20.0])])
# Each true SD is log-uniform between these and ten times these.
LEAST_CHIP_SD = np.array([0.005, 0.003, 0.015, 0.02, 0.02])
LEAST_DEVICE_SD = np.array([0.0005, 0.001, 0.003, 0.005, 0.01])
WORST_NOISE = np.array([0.002, 1e-4])  # as a share of the current, and in volts
PLAN = THESIS_PLAN[THESIS_PLAN <= 5e-3]


def operating_points(devices, currents):
    """ln g_m and V_GS, by device and current, along a last axis."""
    v_th, (n, i_s, theta, ohms) = devices[:, [0]], np.exp(devices[:, 1:].T[..., None])
    unit, level = 2 * n * U_T, currents / i_s
    s = level * theta * unit / 2 + np.sqrt((level * theta * unit / 2) ** 2 + level)
    volts_per_e_fold = (
        unit / -np.expm1(-s) / (2 / s - theta * unit / (1 + theta * unit * s)) + ohms * currents
    )
    v_gs = v_th + unit * (s + np.log(-np.expm1(-s))) + ohms * currents
    return np.stack([np.log(currents / volts_per_e_fold), v_gs], axis=-1)


@dataclass(frozen=True)
class Process:
    """One part, with its SDs between chips and within one."""

    chip_sd: np.ndarray
    device_sd: np.ndarray

    @classmethod
    def draw(cls, rng, factor=1.0):
        """`factor` moves the whole decade."""
        return cls(*(factor * least * 10 ** rng.random(5) for least in (LEAST_CHIP_SD, LEAST_DEVICE_SD)))

    def widened(self, factor):
        return Process(factor * self.chip_sd, factor * self.device_sd)

    def devices(self, chips, siblings, rng):
        """By chip and device."""
        on_chips = CENTRE + self.chip_sd * rng.standard_normal((chips, 1, 5))
        return on_chips + self.device_sd * rng.standard_normal((chips, siblings, 5))


def measure(devices, rng):
    """Readings (V, I) by chip and name. The voltmeter has an offset, and the noise differs between benches."""
    offset, noise, readings = rng.normal(0, 2e-4), 10 ** -rng.random() * WORST_NOISE, {}
    for chip, place in np.ndindex(devices.shape[:2]):
        flowing = PLAN * (1 + rng.normal(0, noise[0], len(PLAN)))
        v = operating_points(devices[chip, [place]], flowing)[0, :, 1]
        readings[f"chip{chip + 1}", f"Q{place + 1}"] = v + offset + rng.normal(0, noise[1], len(v)), PLAN
    return readings
