"""What both simulated instruments share: lines of SCPI in, replies out, and the error queue."""

import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..instruments.specs import KEITHLEY_2400, SIMULATED_SERIAL, InstrumentModel
from .accuracy import Unit
from .circuit import Load
from .scpi import Command, ScpiError, boolean, named, number, parse
from .settings import Handler, Settings
from .source_measure import Terminals
from .tray import Tray

Action = Callable[[Command], str | None]

INPUT_BUFFER = 2048
_QUEUE_LENGTH = 10
_AT_ONCE = (":ABORt", "*RST", "*TRG", ":SYSTem:PRESet")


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
    SETTINGS: dict[str, Handler]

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
        self._actions = self._shared_actions() | self._own_actions()
        self._action_names = tuple(self._actions)

    @property
    @abstractmethod
    def has_rs232(self) -> bool:
        """Whether a stream of bytes reaches it through an RS-232 port, and not through a raw socket."""

    @abstractmethod
    def _own_actions(self) -> dict[str, Action]:
        """The commands that do more than change a setting, in the manual's notation."""

    @abstractmethod
    def _error_text(self, code: int) -> str:
        """The reply to ``:SYST:ERR?``."""

    def receive(self, line: str) -> None:
        """Take in a line. During a sweep it waits its turn, unless it is one of the few that act at once."""
        self.remote = True
        if len(line) + sum(map(len, self._waiting)) > INPUT_BUFFER:
            self.report(-363)
        elif self._busy and self._busy.reply is None and _acts_at_once(line):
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
        answers = []
        try:
            for command in parse(line):
                self.settings.output &= not self._blocked
                if (answer := self._dispatch(command)) is not None:
                    answers.append(answer)
                self.terminals.follow(self.settings)
        except ScpiError as error:
            self.report(error.code)
        if answers and self._busy:
            self._busy.reply = ";".join(answers)
        elif answers:
            self._replies.append(";".join(answers))

    def _dispatch(self, command: Command) -> str | None:
        if notation := named(command.header + "?" * command.query, self._action_names):
            return self._actions[notation](command)
        if notation := named(command.header, tuple(self.SETTINGS)):
            return self.SETTINGS[notation](self.settings, command)
        raise ScpiError(-113)

    def _shared_actions(self) -> dict[str, Action]:
        return {
            ":SYSTem:ERRor[:NEXT]?": self._next_error,
            ":OUTPut[:STATe]": lambda command: self._switch(boolean(command.only_argument())),
            ":OUTPut[:STATe]?": lambda _: str(int(self.settings.output)),
            ":ABORt": lambda _: setattr(self, "_busy", None),
            "*IDN?": lambda _: self.identity,
            "*OPC?": lambda _: "1",
            "*STB?": lambda _: "4" if self.errors else "0",
            "*RST": lambda _: self.reset(),
            "*CLS": lambda _: self.errors.clear(),
            ":SYSTem:CLEar": lambda _: self.errors.clear(),
            ":SYSTem:ERRor:COUNt?": lambda _: str(len(self.errors)),
            ":SIMulator:SWAP": self._swap,
            **dict.fromkeys(("*OPC", "*WAI", ":STATus:PRESet", ":SYSTem:BEEPer[:IMMediate]"), lambda _: None),
        }

    def _interlock_actions(self, notation: str) -> dict[str, Action]:
        return {
            notation: lambda command: setattr(self.settings, "interlock", boolean(command.only_argument())),
            f"{notation}?": lambda _: str(int(self.settings.interlock)),
        }

    @property
    def _blocked(self) -> bool:
        return self.lid_open and self.settings.interlock

    def _next_error(self, _: Command) -> str:
        return self._error_text(self.errors.popleft() if self.errors else 0)

    def _tripped(self, limited: str, _: Command) -> str:
        return str(int(self.settings.output and self.terminals.clamped and self.settings.source != limited))

    def _switch(self, on: bool) -> None:
        if on and self._blocked:
            raise ScpiError(802)
        self.settings.output = on

    def _swap(self, command: Command) -> None:
        if len(command.arguments) not in (3, 4):
            raise ScpiError(-109)
        chip, device, take = (int(number(word, 0, 2**53)) for word in command.arguments[:3])
        kelvins = [number(word, 1e-3, 1000) for word in command.arguments[3:]]
        self.terminals.rng = np.random.default_rng([self._seed, chip, device, take])
        if self._tray:
            self.terminals.circuit = self.terminals.circuit.holding(self._tray.pick(chip, device, *kelvins))


def _acts_at_once(line: str) -> bool:
    try:
        first = next(parse(line), None)
    except ScpiError:
        return False
    return first is not None and named(first.header, _AT_ONCE) is not None
