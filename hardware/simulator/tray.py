"""A tray of simulated chips, from which a device is picked by name."""

from dataclasses import dataclass, replace

import numpy as np

from bayesgm.arrays import Array
from bayesgm.data.simulate import Device, Part, draw_devices

from ..names import name_key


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

    def device(self, chip: str, device: str) -> Device:
        """The true parameters of a named device."""
        return self.pick(name_key(chip), name_key(device))

    def pick(self, chip_key: int, device_key: int) -> Device:
        """The same, by the numbers that stand for the names in SCPI."""
        level = _OneLevel(**vars(self.part))
        (chip,) = draw_devices(level, [1], np.random.default_rng([self.seed, 1, chip_key])).values()
        level = replace(level, centre=chip, between_chips=False)
        (device,) = draw_devices(
            level, [1], np.random.default_rng([self.seed, 2, chip_key, device_key])
        ).values()
        return replace(device, resistance=self.part.centre.resistance)
