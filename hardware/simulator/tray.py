"""A tray of simulated chips, from which a device is picked by name."""

from dataclasses import dataclass, replace

import numpy as np

from bayesgm.data.simulate import Part, draw_devices
from bayesgm.data.simulated_device import Device
from bayesgm.support.arrays import Array

from ..names import name_key

# Our assumptions, the same for every part. V_norm is proportional to the temperature.
V_REF_SLOPE = -1.5e-3
_I_NORM_EXPONENT = 0.5
_BENCH_TEMPERATURE = 296.15


@dataclass(frozen=True)
class _OneLevel(Part):
    """A part that varies only between chips, or only within one."""

    between_chips: bool = True

    def spreads(self) -> tuple[Array, Array]:
        chip, device = super().spreads()
        return chip * self.between_chips, device * (not self.between_chips)


@dataclass(frozen=True)
class Tray:
    """The devices of a family. A name always gives the same device, and a chip's devices share its effect."""

    part: Part
    seed: int = 0

    def device(self, chip: str, device: str, kelvins: float = _BENCH_TEMPERATURE) -> Device:
        """The true parameters of a named device."""
        return self.pick(name_key(chip), name_key(device), kelvins)

    def pick(self, chip_key: int, device_key: int, kelvins: float = _BENCH_TEMPERATURE) -> Device:
        """The same, by the numbers that stand for the names in SCPI."""
        of_chip, of_device = self.part.drain_sd
        level = replace(_OneLevel(**vars(self.part)), drain_sd=(of_chip, 0))
        (chip,) = draw_devices(level, [1], np.random.default_rng([self.seed, 1, chip_key])).values()
        level = replace(level, centre=chip, between_chips=False, drain_sd=(0, of_device))
        rng = np.random.default_rng([self.seed, 2, chip_key, device_key])
        (device,) = draw_devices(level, [1], rng).values()
        warmth = kelvins / _BENCH_TEMPERATURE
        return replace(
            device,
            v_norm=device.v_norm * warmth,
            i_norm=device.i_norm * warmth**_I_NORM_EXPONENT,
            v_ref=device.v_ref + V_REF_SLOPE * (kelvins - _BENCH_TEMPERATURE),
            resistance=self.part.centre.resistance,
            kelvins=kelvins,
        )
