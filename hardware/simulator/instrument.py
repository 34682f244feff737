"""What all simulated instruments share: lines in, replies out, and the error queue."""

import math
import time
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass

import numpy as np

from ..instruments.specs import KEITHLEY_2400, SIMULATED_SERIAL, InstrumentModel
from .accuracy import Unit
from .circuit import Load
from .fixture import with_gate
from .settings import Settings
from .source_measure import Terminals
from .tray import Tray

INPUT_BUFFER = 2048
_QUEUE_LENGTH = 10


@dataclass
class Busy:
    """A measurement that has not ended. `reply` is set where a query waits for it."""

    ends: float
    reply: str | None = None


class Instrument(ABC):
    """A source meter with `circuit` across its terminals.

    Where the real behaviour is unknown, it does what is hardest on a driver.

    Parameters
    ----------
    tray
        If given, ``:SIM:SWAP`` puts a device from it in the socket.
    seed
        Fixes the unit's gains and offsets, and the noise.
    real_time
        Whether a sweep takes as long as it would on the bench.
    """

    FIRMWARE: str

    def __init__(
        self,
        circuit: Load,
        *,
        tray: Tray | None = None,
        model: InstrumentModel = KEITHLEY_2400,
        seed: int = 0,
        real_time: bool = False,
    ) -> None:
        firmware = f"{self.FIRMWARE}   bayesgm simulator"
        self.identity = f"KEITHLEY INSTRUMENTS INC.,MODEL {model.name},{SIMULATED_SERIAL},{firmware}"
        self.settings = Settings(model=model)
        unit, rng = Unit.draw(seed, model), np.random.default_rng(seed)
        self.terminals = Terminals(circuit=circuit, unit=unit, rng=rng)
        self.errors: deque[int] = deque()
        self.error_log: list[int] = []
        self.lid_open = False
        self.remote = False
        self._tray, self._seed, self._real_time = tray, seed, real_time
        self._busy: Busy | None = None
        self._waiting: deque[str] = deque()
        self._replies: list[str] = []

    @property
    @abstractmethod
    def has_rs232(self) -> bool:
        """Whether a stream of bytes reaches it through an RS-232 port, and not through a raw socket."""

    @abstractmethod
    def _answers(self, line: str) -> list[str]:
        """Carry out a line, and give the lines of its reply."""

    @abstractmethod
    def _acts_at_once(self, line: str) -> bool:
        """Whether a line need not wait for a running measurement."""

    def receive(self, line: str) -> None:
        """Take in a line. During a sweep it waits its turn, unless it is one of the few that act at once."""
        self.remote = True
        if len(line) + sum(map(len, self._waiting)) > INPUT_BUFFER:
            self.report(-363)
        elif self._busy and self._busy.reply is None and self._acts_at_once(line):
            self._execute(line)
        else:
            self._waiting.append(line)
        self._advance()

    def replies(self) -> list[str]:
        """Take the replies that are ready."""
        self._advance()
        ready, self._replies = self._replies, []
        return ready

    def ask(self, line: str) -> str | None:
        """Take in a line and give its reply, if there is one."""
        self.receive(line)
        return next(iter(self.replies()), None)

    def clear(self) -> None:
        """Device clear: drop the sweep and all that waits. The output stays as it is."""
        self._busy = None
        self._waiting.clear()
        self._replies.clear()

    def hang(self) -> None:
        """Stay busy until a device clear."""
        self._busy = Busy(math.inf, "")

    def press_off_key(self) -> None:
        """A person turns the output off on the front panel."""
        self.settings.output = False
        self.terminals.follow(self.settings)

    def reset(self) -> None:
        """``*RST``, which leaves the error queue alone, and switches the interlock off."""
        self.settings = Settings(model=self.settings.model)
        self._busy = None
        self.terminals.follow(self.settings)

    def report(self, code: int) -> None:
        """Queue an error."""
        self.error_log.append(code)
        if len(self.errors) < _QUEUE_LENGTH:
            self.errors.append(code)
        else:
            self.errors[-1] = -350

    def _advance(self) -> None:
        while True:
            if self._busy and time.monotonic() >= self._busy.ends:
                if self._busy.reply is not None:
                    self._replies.append(self._busy.reply)
                self._end_sweep()
            if self._busy or not self._waiting:
                return
            self._execute(self._waiting.popleft())

    def _end_sweep(self) -> None:
        self._busy = None
        self.settings.output &= not self.settings.auto_off
        self.terminals.follow(self.settings)

    def _stay_busy_since(self, clock: float) -> None:
        """Take as long as the measurement that began at that time on the instrument's clock."""
        if self._real_time:
            self._busy = Busy(time.monotonic() + self.terminals.clock - clock)
        else:
            self._end_sweep()

    def _execute(self, line: str) -> None:
        answers = self._answers(line)
        if answers and self._busy:
            self._busy.reply = "\n".join(answers)
        else:
            self._replies += answers

    def _swap(self, *numbers: float) -> None:
        """Put in the device with these keys of its chip and name, for this take, and at these kelvins if given."""
        chip, device, take = map(int, numbers[:3])
        self.terminals.rng = np.random.default_rng([self._seed, chip, device, take])
        if self._tray:
            self.terminals.circuit = self.terminals.circuit.holding(
                self._tray.pick(chip, device, *numbers[3:])
            )

    def _set_gate(self, volts: float | None = None) -> None:
        """Put the gate on a supply, or wire it to the drain."""
        self.terminals.circuit = with_gate(self.terminals.circuit, volts)
