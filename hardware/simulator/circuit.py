"""What sits across the terminals: a diode-connected transistor, leakage and capacitance."""

import math
from abc import ABC, abstractmethod
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from bayesgm.data.simulated_device import LOG_CURRENTS, Device
from bayesgm.support.arrays import Array

Socket = Device | Literal["open", "short"]

LEAKAGE = 100e9
CAPACITANCE = 100e-12

SHORT = 0.2
_JUNCTION_SLOPE, _JUNCTION_LEAKAGE = 0.028, 1e-14
_BEST_INSULATION = 1e15
_DENSE = np.linspace(LOG_CURRENTS[0], LOG_CURRENTS[-1], 12000)
# Equal steps in the logarithm of the distance still to go, down to a part in 10^8.
_APPROACH = np.concatenate([np.linspace(0, 3, 90, endpoint=False), np.linspace(3, 18, 30)])


class Load(ABC):
    """What an instrument's terminals are connected to."""

    @abstractmethod
    def drawn(self, voltage: float) -> float:
        """The settled current at a signed voltage."""

    @abstractmethod
    def charge(self, start: float, current: float, bounds: tuple[float, float], seconds: float) -> float:
        """The voltage after `current` has flowed for `seconds`, where the source clamps it at `bounds`."""

    @abstractmethod
    def holding(self, device: Device) -> "Load":
        """The same fixture, with another device in its socket."""

    def switch_off(self) -> None:  # noqa: B027
        """Learn that the instrument's output is off."""

    def settle_at(self, voltage: float) -> None:  # noqa: B027
        """Learn the instrument's voltage, where other instruments' currents depend on it."""


class Circuit(Load):
    """A socket's contents in parallel with `leakage` ohms and `capacitance` farads.

    `polarity` is the sign of the current that turns the transistor on. The other sign flows through its
    body diode. `leakage` stands for everything that bypasses the part, the voltmeter's input included.
    """

    def __init__(
        self, socket: Socket, *, polarity: int = 1, leakage: float = LEAKAGE, capacitance: float = CAPACITANCE
    ) -> None:
        self.socket, self.polarity, self.leakage, self.capacitance = socket, polarity, leakage, capacitance
        if isinstance(socket, Device):
            diode = CubicSpline(LOG_CURRENTS, socket.voltage(np.exp(LOG_CURRENTS)))
            volts, amps = _with_body_diode(diode(_DENSE), np.exp(_DENSE))
        else:
            volts = np.array([-1e3, 0.0, 1e3])
            amps = volts / SHORT if socket == "short" else np.zeros(3)
        self._volts = (polarity * volts)[::polarity].copy()
        self._amps = (polarity * amps)[::polarity] + self._volts / min(leakage, _BEST_INSULATION)

    def voltage(self, current: ArrayLike) -> Array:
        """The settled voltage at each signed current."""
        return np.asarray(np.interp(np.asarray(current, float), self._amps, self._volts))

    def current(self, voltage: ArrayLike) -> Array:
        """The settled current at each signed voltage."""
        return np.asarray(np.interp(np.asarray(voltage, float), self._volts, self._amps))

    def drawn(self, voltage: float) -> float:
        return float(self.current(voltage))

    def holding(self, device: Device) -> "Circuit":
        return Circuit(device, polarity=self.polarity, leakage=self.leakage, capacitance=self.capacitance)

    def charge(self, start: float, current: float, bounds: tuple[float, float], seconds: float) -> float:
        end = min(max(float(self.voltage(current)), bounds[0]), bounds[1])
        if abs(end - start) < 1e-7 or not self.capacitance or not bounds[0] <= start <= bounds[1]:
            return end
        # The time to reach V is the integral of C dV / (I - load(V)).
        path = end + (start - end) * np.exp(-_APPROACH)
        spare = np.abs(current - self.current((path[1:] + path[:-1]) / 2))
        times = np.cumsum(self.capacitance * np.abs(np.diff(path)) / np.maximum(spare, 1e-30))
        return end if seconds >= times[-1] else float(np.interp(seconds, np.append(0, times), path))


def junction_current(forward: float) -> float:
    """The current of a junction from the body to the source or the drain."""
    return _JUNCTION_LEAKAGE * math.expm1(min(forward / _JUNCTION_SLOPE, 100.0))


def _with_body_diode(volts: Array, amps: Array) -> tuple[Array, Array]:
    # The model's exponential never reaches zero, but no current flows without a voltage.
    on = volts > 1e-3
    body_diode = _JUNCTION_SLOPE * np.log1p(amps / _JUNCTION_LEAKAGE) + 5.0 * amps
    both_volts = np.concatenate([-body_diode[::-1], [0], volts[on]])
    return both_volts, np.concatenate([-amps[::-1], [0], amps[on]])
