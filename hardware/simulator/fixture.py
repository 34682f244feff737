"""A transistor with an instrument on each of two or three terminals. Every LO is on its source."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from scipy.optimize import brentq

from bayesgm.data.simulated_device import Device

from ..bias_plans import BODY, DRAIN, GATE
from .circuit import SHORT, Circuit, Load, Socket, junction_current

# The drain current at V_GS, V_DS and V_SB, all with the signs of an nMOS.
DrainCurrent = Callable[[float, float, float], float]

# Our assumptions, the same for every part: in root volts, and in volts.
GAMMA, PHI = 0.6, 0.7
_HIGHEST_VOLTAGE = 210.0


def four_terminal(device: Device) -> DrainCurrent:
    """The device with a body, whose bias raises its threshold."""

    def current(v_gs: float, v_ds: float, v_sb: float) -> float:
        rise = GAMMA * (math.sqrt(max(PHI + v_sb, 0.0)) - math.sqrt(PHI))
        return float(device.current(v_gs - rise, v_ds))

    return current


class Fixture:
    """The socket. `volts` has the potential of each terminal with an instrument.

    A gate without one is wired to the drain, and a body to the source. All settles at once.
    """

    def __init__(self, contents: Socket, terminals: Iterable[str], *, polarity: int, leakage: float) -> None:
        self.volts, self.polarity, self.leakage = dict.fromkeys(terminals, 0.0), polarity, leakage
        self.peak_forward_bias = 0.0
        self.insert(contents)

    def insert(self, contents: Socket | DrainCurrent) -> None:
        self.contents = contents
        if isinstance(contents, str):
            self._law: DrainCurrent = lambda v_gs, v_ds, v_sb: v_ds / SHORT if contents == "short" else 0.0
        else:
            self._law = four_terminal(contents) if isinstance(contents, Device) else contents

    def current_into(self, terminal: str, voltage: float) -> float:
        """The current into one terminal at this potential, with the others as they are."""
        volts = {name: self.polarity * v for name, v in (self.volts | {terminal: voltage}).items()}
        drain, body = volts[DRAIN], volts.get(BODY, 0.0)
        inward = 0.0
        if terminal == DRAIN:
            inward = self._law(volts.get(GATE, drain), drain, -body)
        if terminal != GATE and not isinstance(self.contents, str):
            to_drain = junction_current(body - drain)
            inward += -to_drain if terminal == DRAIN else to_drain + junction_current(body)
        return self.polarity * inward + voltage / self.leakage

    def set_potential(self, terminal: str, voltage: float) -> None:
        self.volts[terminal] = voltage
        body, drain = (self.polarity * self.volts.get(name, 0.0) for name in (BODY, DRAIN))
        self.peak_forward_bias = max(self.peak_forward_bias, body, body - drain)


@dataclass(frozen=True)
class Pin(Load):
    """What one instrument sees of a fixture.

    A gate that is `relinked` is wired to the drain while its output is off.
    """

    fixture: Fixture
    terminal: str
    relinked: bool = False

    def drawn(self, voltage: float) -> float:
        return self.fixture.current_into(self.terminal, voltage)

    def charge(self, start: float, current: float, bounds: tuple[float, float], seconds: float) -> float:
        low, high = max(bounds[0], -_HIGHEST_VOLTAGE), min(bounds[1], _HIGHEST_VOLTAGE)
        if self.drawn(high) <= current:
            return high
        if self.drawn(low) >= current:
            return low
        return float(brentq(lambda voltage: self.drawn(voltage) - current, low, high))

    def settle_at(self, voltage: float) -> None:
        self.fixture.set_potential(self.terminal, voltage)

    def switch_off(self) -> None:
        if self.relinked:
            self.fixture.volts.pop(self.terminal, None)

    def holding(self, device: Device) -> "Pin":
        self.fixture.insert(device)
        return self


def with_gate(load: Load, volts: float | None) -> Load:
    """What the drain's instrument sees once the gate is on a supply, or is wired to the drain."""
    if isinstance(load, Circuit):
        load = Pin(Fixture(load.socket, [DRAIN], polarity=load.polarity, leakage=load.leakage), DRAIN)
    if isinstance(load, Pin):
        load.fixture.volts.pop(GATE, None)
        load.fixture.volts |= {} if volts is None else {GATE: volts}
    return load
