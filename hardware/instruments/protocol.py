"""What acquisition asks of a source-measure unit. A driver for another instrument implements `SourceMeter`."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

from bayesgm.support import interrupts
from bayesgm.support.errors import BayesgmError

from .specs import KEITHLEY_2400, SIMULATED_SERIAL, Function, InstrumentModel, conversion_time, other

# After a pulse, the output stays off long enough for this duty cycle.
_HOT_DUTY = 0.2


class InstrumentError(BayesgmError):
    """The instrument or the link to it failed."""


class OutputUnconfirmed(InstrumentError):
    """The output could not be confirmed to be off."""


@dataclass(frozen=True)
class Identity:
    """What an instrument is.

    Parameters
    ----------
    text
        Maker, model, serial number and firmware, as in a reply to ``*IDN?``. It is recorded in each sweep file.
        The serial number ``SIMULATED`` marks the sweeps as simulated.
    model
        Its ranges and their accuracy. Left out, delays and warnings are those of a Keithley 2400.
    """

    text: str
    model: InstrumentModel = field(default=KEITHLEY_2400, repr=False)

    @property
    def simulated(self) -> bool:
        return SIMULATED_SERIAL in map(str.strip, self.text.split(",")[2:3])


@dataclass(frozen=True, kw_only=True)
class Setup:
    """How an instrument is to be set up.

    Parameters
    ----------
    source
        ``"CURR"`` to force current, or ``"VOLT"`` to force voltage.
    compliance
        The limit on the other quantity, as a magnitude in volts or amperes.
    nplc
        The integration time in mains cycles.
    rear, four_wire
        Whether to use the rear terminals, and the sense leads.
    top_voltage
        The greatest magnitude that will be forced, where voltage is forced and that is known.
    """

    source: Function
    compliance: float
    nplc: float
    rear: bool = False
    four_wire: bool = False
    top_voltage: float | None = None

    @property
    def limited(self) -> Function:
        return other(self.source)


@dataclass(frozen=True, kw_only=True)
class Reading:
    """One sample, in SI units and with signs as measured at the HI terminal.

    Parameters
    ----------
    level
        The value that was set.
    voltage, current
        What was measured. NaN marks an overflow.
    in_compliance
        Whether the source was held at its limit.
    time, status
        The instrument's own clock and status word, for the record.
    """

    level: float
    voltage: float
    current: float
    in_compliance: bool = False
    time: float = math.nan
    status: int = 0

    def measured(self, function: Function) -> float:
        return self.current if function == "CURR" else self.voltage


Keep = Callable[[list[Reading]], None]


@dataclass(frozen=True, kw_only=True)
class Batch:
    """Levels that are measured in one spell of output, on one range and with one delay in seconds.

    A `hot` batch is a single short pulse, which is followed by a rest.
    """

    levels: tuple[float, ...]
    source_range: float
    delay: float
    nplc: float
    hot: bool = False

    @property
    def seconds_per_reading(self) -> float:
        return self.delay + conversion_time(self.nplc, auto_zero=not self.hot)

    @property
    def seconds(self) -> float:
        """How long the output is on."""
        return len(self.levels) * self.seconds_per_reading

    @property
    def rest(self) -> float:
        """How long the output then stays off."""
        return self.seconds * (1 / _HOT_DUTY - 1) if self.hot else 0.0


class SourceMeter(ABC):
    """One channel of a source-measure unit. A driver sets `identity` and writes the four abstract methods.

    Each of them raises `InstrumentError` where it fails. The caller then turns every output off. `second_channel`
    is the other channel of an instrument that has two. `acquire` puts it on the gate.
    """

    identity: Identity
    second_channel: "SourceMeter | None" = None

    @abstractmethod
    def configure(self, setup: Setup) -> None:
        """From any state, set the instrument up with its output off, and make sure that the compliance is set."""

    @abstractmethod
    def apply(self, level: float, full_scale: float) -> None:
        """Force `level`, on the lowest range that holds `full_scale`. The first call turns the output on."""

    @abstractmethod
    def read(self) -> Reading:
        """Measure the voltage and the current once."""

    @abstractmethod
    def turn_off(self) -> None:
        """Stop whatever runs, turn the output off and confirm that it is off. Raise if that cannot be confirmed."""

    def run(self, batch: Batch, keep: Keep) -> None:
        """Measure each level, hand the readings to `keep`, and end with the output off.

        A driver may replace this with the instrument's own list sweep.
        """
        for level in batch.levels:
            self.apply(level, batch.source_range)
            keep([self.read_after(batch.delay)])
        self.turn_off()

    def read_after(self, seconds: float) -> Reading:
        """Let the part settle, and measure once. A driver may leave the waiting to the instrument."""
        self.wait(seconds)
        return self.read()

    def wait(self, seconds: float) -> None:
        """Let the part settle or cool. A simulated part needs no time for that."""
        with interrupts.interruptible():
            if not self.identity.simulated:
                time.sleep(seconds)

    def late_readings(self) -> list[Reading]:
        """After a fault and `turn_off`: the readings that arrived but were never handed over."""
        return []

    def explain(self, error: InstrumentError) -> InstrumentError:
        """After a fault and `turn_off`: the error to show, which may be the instrument's own account of it."""
        return error
