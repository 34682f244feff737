"""Simulated devices of an integrated process, across temperature, size and body bias.

Nothing here comes from bayesgm, and the devices do not follow its model. They follow EKV's interpolation with a
mobility that falls with the gate voltage, and their true parameters come from a general least-squares solver.
"""

from dataclasses import dataclass, replace

import numpy as np
from faulty_bench import bare_gm
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares

VOLTS = np.arange(0, 1.81, 0.025)
A_VT, A_BETA = 4e-9, 1e-8  # of one device: V·m, and m
GAMMA, PHI = 0.5, 0.7
# The SDs of a Transistor's `own`: its threshold, ln of its current factor, ln n, and the slope of its threshold.
WAFER_SD, CHIP_SD = np.array([0.02, 0.05, 0.01, 0]), np.array([0.01, 0.03, 0.005, 1.5e-5])
SLOPE_SD = 5e-6


@dataclass(frozen=True)
class Transistor:
    width: float = 2e-6
    length: float = 1e-6
    temperature: float = 300.0
    v_sb: float = 0.0
    own: tuple = (0.0, 0.0, 0.0, 0.0)

    def current(self, v_gs):
        width, length, kelvins = self.width * 1e6, self.length * 1e6, self.temperature
        n = (1 + GAMMA / (2 * np.sqrt(PHI + self.v_sb)) + 0.01 / length) * np.exp(self.own[2])
        # A pocket implant raises the threshold of short channels, until it rolls off.
        short = 0.09 * np.exp(-length / 0.6) - 0.2 * np.exp(-length / 0.08) - 0.012 / width
        threshold = 0.5 + short + GAMMA * (np.sqrt(PHI + self.v_sb) - np.sqrt(PHI)) + self.own[0]
        threshold += (self.own[3] - 0.8e-3 * (1 + 0.3 * self.v_sb)) * (kelvins - 300)
        step = 2 * n * 8.617333e-5 * kelvins
        drive = step * np.logaddexp(0, (v_gs - threshold) / step)
        beta = 3e-4 * width / length * (kelvins / 300) ** -1.6 * np.exp(self.own[1])
        return beta / (2 * n) * drive**2 / (1 + (0.15 + 0.12 / length) * drive)

    def curve(self):
        """V_GS against ln I."""
        volts = np.linspace(-0.5, 4, 1500)
        return CubicSpline(np.log(self.current(volts)), volts)

    def gm(self, current):
        return current / self.curve()(np.log(current), 1)

    def best_fit(self, window, i_ref):
        at = np.geomspace(*window, 401)[1::2]
        gm, start = self.gm(at), [np.log(0.035), np.log(i_ref), 0.55]
        found = least_squares(lambda p: np.log(bare_gm(at, p) / gm), start, xtol=1e-12, ftol=1e-12).x
        return np.append(found, self.curve()(np.log(i_ref)))

    def spread(self, quantity, sd):
        """The SD of `quantity` among devices whose `own` has these SDs."""
        ends = [[quantity(replace(self, own=way * step)) for way in (-1, 1)] for step in np.diag(sd)]
        return np.linalg.norm(np.diff(ends, axis=1)[:, 0] / 2, axis=0)

    @property
    def mismatch(self):
        side = np.sqrt(self.width * self.length)
        return np.array([A_VT / side, A_BETA / side, 0, SLOPE_SD])


def simulate(rng, *, chips, siblings, sizes=((2e-6, 1e-6),), temperatures=(300.0,), biases=(0.0,), wafers=1):
    """Each sweep's chip, device and wafer, its nominal transistor, and its currents at `VOLTS`.

    One meter reads them all, with an offset and 0.2 % of noise. The chuck is off by 0.1 K rms at each visit.
    """
    offset, sweeps = rng.normal(0, 5e-11), []
    for wafer in range(wafers):
        of_wafer = WAFER_SD * rng.standard_normal(4) * (wafers > 1)
        for chip in range(chips):
            of_chip = of_wafer + CHIP_SD * rng.standard_normal(4)
            for device, size in enumerate(np.repeat(sizes, siblings, axis=0)):
                own = of_chip + Transistor(*size).mismatch * rng.standard_normal(4)
                for kelvins in temperatures:
                    real = kelvins + rng.normal(0, 0.1)
                    for v_sb in biases:
                        current = Transistor(*size, real, v_sb, own).current(VOLTS)
                        current = rng.normal(current + offset, np.hypot(0.002 * current, 2e-11))
                        nominal = Transistor(*size, kelvins, v_sb)
                        sweeps.append((f"w{wafer}c{chip}", f"d{device}", f"w{wafer}", nominal, current))
    return sweeps


def as_sweeps(simulated, sweep):
    """The input of a family's fit, where `sweep` builds one sweep."""
    found = {}
    for chip, device, wafer, nominal, current in simulated:
        conditions = {name: getattr(nominal, name) for name in ("width", "length", "temperature", "v_sb")}
        found.setdefault((chip, device), []).append(
            sweep(VOLTS, current, v_ds=1.8, wafer=wafer, simulated=True, **conditions)
        )
    return found
