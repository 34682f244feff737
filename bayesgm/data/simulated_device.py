"""A simulated transistor, and its readings.

Its diode-connected curve D follows the modified ACM model. At another drain voltage,

    I = D(u) F(u, V_DS) / F(u, u),   u = (V_GS + dibl V_DS) / (1 + dibl)
    F = (1 - D(u - n V_DS) / D(u)) (1 + modulation ln(1 + (V_DS - V_e) / 1 V))

That is the forward less the reverse current, in a channel that shortens as V_DS passes V_e, which levels off at
V_DSsat. It is on purpose not the form that laws/drain.py fits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from ..laws import modified_acm as acm
from ..laws.physics import ROOM, VOLTS_PER_KELVIN
from ..support.arrays import Array

REFERENCE_CURRENT = 1e-6
LOG_CURRENTS = np.linspace(np.log(1e-15), np.log(2.0), 400)
# The SDs of the logarithms of `dibl` and of `modulation`, between chips and within one.
DRAIN_SD = (0.15, 0.05)

# Shares of an output curve's highest V_DS. The steps are finer through the knee.
DRAIN_STEPS = np.concatenate([np.arange(20) / 200, np.arange(5, 51) / 50])
_DIFFERENCE = 1e-6  # volts


@dataclass(frozen=True)
class Device:
    """A transistor behind an optional series resistance in ohms. Currents and voltages have an nMOS's signs.

    `v_ref` is its diode-connected V_GS at 1 µA without that resistance. The threshold falls by `dibl` for each volt
    on the drain, and `modulation` is λ just beyond V_DSsat, in 1/V.
    """

    v_norm: float
    i_norm: float
    m: float
    v_ref: float
    resistance: float = 0.0
    dibl: float = 0.0015
    modulation: float = 0.04
    kelvins: float = ROOM

    def voltage(self, current: Array) -> Array:
        """The diode-connected V_GS at each positive current."""
        inner = acm.gate_voltage(current, self.v_norm, self.i_norm, self.m, REFERENCE_CURRENT, self.v_ref)
        return inner + self.resistance * current

    def current(self, v_gs: ArrayLike, v_ds: ArrayLike) -> Array:
        """The drain current."""
        drain, thermal = np.asarray(v_ds, float), VOLTS_PER_KELVIN * self.kelvins
        gate = (np.asarray(v_gs) + self.dibl * drain) / (1 + self.dibl)
        forward = self._log_diode(gate)
        v_dsat = thermal * (3 + (1 + np.exp(forward) / self.i_norm) ** self.m)

        def share(v: Array, log_scale: Array | float = 0.0) -> Array:
            excess = np.abs(v) * (1 - (1 + (v / v_dsat) ** 4) ** -0.25)
            gap = forward - self._log_diode(gate - self.v_norm / thermal * v)
            # This is exp(log_scale) (1 - exp(-gap)), in a form that a reversed drain cannot overflow.
            net = np.exp(log_scale - np.minimum(gap, 0)) * np.sign(gap) * -np.expm1(-np.abs(gap))
            return net * (1 + self.modulation * np.log1p(excess))

        # D never reaches zero, so no transistor can follow it down to no voltage at all.
        return share(drain, forward) / share(np.maximum(gate, thermal))

    def operating_point(self, current: float, v_ds: float | None = None) -> dict[str, float]:
        """What `predict` should find. Without `v_ds`, the drain is at the voltage of the gate."""
        ends = self._diode.x[[0, -1]]
        v_gs = scipy.optimize.brentq(lambda v: self.current(v, v_ds or v) - current, *ends)
        gates, drains = np.array([[v_gs], [v_ds or v_gs]]) + _DIFFERENCE * np.eye(2)
        gm, gds = (self.current(gates, drains) - current) / _DIFFERENCE
        return {"v_gs": v_gs, "gm": gm, "gds": gds, "gain": gm / gds}

    @cached_property
    def _diode(self) -> "scipy.interpolate.CubicSpline":
        return scipy.interpolate.CubicSpline(self.voltage(np.exp(LOG_CURRENTS)), LOG_CURRENTS)

    def _log_diode(self, gate: Array) -> Array:
        low, high = self._diode.x[[0, -1]]
        return np.asarray(self._diode(np.clip(gate, low, high)) + np.minimum(gate - low, 0) / self.v_norm)


def measure(device: Device, currents: Array, rng: np.random.Generator, noise: float = 0.002) -> Array:
    """V_GS read at forced currents, with `noise` of relative current noise and 100 µV of voltage noise."""
    flowing = currents * np.exp(noise * rng.standard_normal(len(currents)))
    return device.voltage(flowing) + 1e-4 * rng.standard_normal(len(currents))


def gate_steps(typical: Device, inversions: Sequence[float]) -> Array:
    """Round gate voltages at which the device carries about these multiples of I_norm."""
    return typical.voltage(typical.i_norm * np.array(inversions)).round(2)


def measure_outputs(
    device: Device, gates: Array, top: float, rng: np.random.Generator, noise: float = 5e-4
) -> pd.DataFrame:
    """An output curve up to `top` volts at each gate voltage, with `noise` of relative current noise."""
    v_gs, v_ds = (grid.ravel() for grid in np.meshgrid(gates, top * DRAIN_STEPS, indexing="ij"))
    read = device.current(v_gs, v_ds) * np.exp(noise * rng.standard_normal(len(v_gs)))
    return pd.DataFrame({"V_GS (V)": v_gs, "V_DS (V)": v_ds, "I_D (A)": read})


def with_outputs(diodes: pd.DataFrame, outputs: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One long table of diode-connected sweeps, and below them any output curves."""
    if not outputs:
        return diodes
    tied = diodes.assign(**{"V_DS (V)": diodes["V_GS (V)"], "take": "diode"})
    return pd.concat([tied, *(each.assign(take="output") for each in outputs)], ignore_index=True)
