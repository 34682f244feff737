"""The instrument's errors alone, with no SCPI: ranges, gains, offsets, resolution and noise."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayesgm.data.simulated_device import Device
from bayesgm.support.arrays import Array

from ..instruments.specs import KEITHLEY_2400, Function, InstrumentModel
from .circuit import Circuit


@dataclass(frozen=True, eq=False, kw_only=True)
class Converter:
    """A source or a meter of one quantity. Each array has an entry per range."""

    model: InstrumentModel
    function: Function
    step: Array
    gain: Array
    offset: Array
    noise: Array

    def source(self, level: ArrayLike, rng: np.random.Generator, index: ArrayLike | None = None) -> Array:
        """What comes out when `level` is programmed, on the range `index` or else the best one."""
        at = self._range(level, index)
        return self._spoil(np.round(np.asarray(level) / self.step[at]) * self.step[at], at, rng, 1.0)

    def read(
        self, actual: ArrayLike, rng: np.random.Generator, index: ArrayLike | None = None, nplc: float = 1.0
    ) -> Array:
        """What the meter shows of `actual`. Shorter integration is noisier."""
        at = self._range(actual, index)
        return np.round(self._spoil(np.asarray(actual), at, rng, nplc**-0.5) / self.step[at]) * self.step[at]

    def _range(self, level: ArrayLike, index: ArrayLike | None) -> np.ndarray:
        return self.model.range_index(self.function, level) if index is None else np.asarray(index)

    def _spoil(self, value: Array, at: np.ndarray, rng: np.random.Generator, loudness: float) -> Array:
        noise = loudness * self.noise[at] * rng.standard_normal(np.shape(value))
        return value * (1 + self.gain[at]) + self.offset[at] + noise


@dataclass(frozen=True, eq=False)
class Unit:
    """One instrument, with its own fixed gain and offset on every range."""

    sources: dict[Function, Converter]
    meters: dict[Function, Converter]

    @classmethod
    def draw(cls, seed: int = 0, model: InstrumentModel = KEITHLEY_2400) -> "Unit":
        """Draw each gain and offset uniformly within its one-year specification."""
        rng = np.random.default_rng([seed, 2400])

        def converter(function: Function, role: str) -> Converter:
            step, gain, offset = (
                np.array([getattr(r, f"{role}_{name}") for r in model.ranges[function]])
                for name in ("step", "gain", "offset")
            )
            noise = np.array([r.source_noise / 6 for r in model.ranges[function]])
            # The meter's noise is not specified. We assume the source's, and at least one count.
            noise = noise if role == "source" else np.maximum(noise, step)
            gain, offset = rng.uniform(-gain, gain), rng.uniform(-offset, offset)
            return Converter(model=model, function=function, step=step, gain=gain, offset=offset, noise=noise)

        sources = {name: converter(name, "source") for name in model.ranges}
        return cls(sources, {name: converter(name, "measure") for name in model.ranges})

    def measure(
        self, device: Device, currents: ArrayLike, rng: np.random.Generator, *, leakage: float = math.inf
    ) -> tuple[Array, Array]:
        """The current and the voltage that this unit reads at each forced current, fully settled.

        Parameters
        ----------
        currents
            In amperes, one per sample, each on its best range. Negative currents make `device` a pMOS.
        leakage
            Ohms across the device.
        """
        levels = np.asarray(currents, float)
        circuit = Circuit(device, polarity=-1 if levels.sum() < 0 else 1, leakage=leakage)
        flowing = self.sources["CURR"].source(levels, rng)
        ammeter, voltmeter = self.meters["CURR"], self.meters["VOLT"]
        amps = ammeter.read(flowing, rng, ammeter.model.range_index("CURR", levels))
        return amps, voltmeter.read(circuit.voltage(flowing), rng)
