"""The simulated instrument: lines of SCPI in, replies out, with the error queue and the trigger model."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..instruments.specs import INPUT_BUFFER, SIMULATED_SERIAL
from .accuracy import Unit
from .circuit import Circuit
from .scpi import ERRORS, Command, ScpiError, boolean, number, parse, pattern
from .settings import SETTINGS, Settings
from .source_measure import Terminals
from .tray import Tray

_QUEUE_LENGTH = 10
_AT_ONCE = (":ABORt", "*RST", "*TRG", ":SYSTem:PRESet")


@dataclass
class _Sweep:
    """A pass through the trigger model that has not ended. `reply` is set where a query waits for it."""

    ends: float
    reply: str | None = None


class Instrument:
    """A Keithley 2400 with `circuit` across its terminals.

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

    def __init__(
        self,
        circuit: Circuit,
        *,
        tray: Tray | None = None,
        model: str = "2400",
        seed: int = 0,
        real_time: bool = False,
    ) -> None:
        self.identity = f"KEITHLEY INSTRUMENTS INC.,MODEL {model},{SIMULATED_SERIAL},C34   bayesgm simulator"
        self.settings = Settings(max_voltage=210.0 if model == "2400" else 21.0)
        self.terminals = Terminals(circuit=circuit, unit=Unit.draw(seed), rng=np.random.default_rng(seed))
        self.errors: deque[int] = deque()
        self.error_log: list[int] = []
        self.interlock_open = False
        self._tray, self._seed, self._real_time = tray, seed, real_time
        self._readings: list[dict[str, float]] | None = None
        self._sweep: _Sweep | None = None
        self._waiting: deque[str] = deque()
        self._replies: list[str] = []
        self._actions = self._action_table()

    def receive(self, line: str) -> None:
        """Take in a line. During a sweep it waits its turn, unless it is one of the few that act at once."""
        if len(line) + sum(map(len, self._waiting)) > INPUT_BUFFER:
            self.report(-363)
        elif self._sweep and self._sweep.reply is None and _acts_at_once(line):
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
        self._sweep = None
        self._waiting.clear()
        self._replies.clear()

    def hang(self) -> None:
        """Stay busy until a device clear."""
        self._sweep = _Sweep(math.inf, "")

    def reset(self) -> None:
        """``*RST``, which leaves the error queue alone."""
        self.settings = Settings(max_voltage=self.settings.max_voltage)
        self._sweep = self._readings = None

    def report(self, code: int) -> None:
        """Queue an error."""
        self.error_log.append(code)
        if len(self.errors) < _QUEUE_LENGTH:
            self.errors.append(code)
        else:
            self.errors[-1] = -350

    def _advance(self) -> None:
        while True:
            if self._sweep and time.monotonic() >= self._sweep.ends:
                if self._sweep.reply is not None:
                    self._replies.append(self._sweep.reply)
                self._end_sweep()
            if self._sweep or not self._waiting:
                return
            self._execute(self._waiting.popleft())

    def _end_sweep(self) -> None:
        self._sweep = None
        self.settings.output &= not self.settings.auto_off

    def _execute(self, line: str) -> None:
        answers = []
        try:
            for command in parse(line):
                if not self.settings.output:
                    self.terminals.voltage = 0.0
                if (answer := self._dispatch(command)) is not None:
                    answers.append(answer)
        except ScpiError as error:
            self.report(error.code)
        if answers and self._sweep:
            self._sweep.reply = ";".join(answers)
        elif answers:
            self._replies.append(";".join(answers))

    def _dispatch(self, command: Command) -> str | None:
        for notation, action in self._actions.items():
            if notation.endswith("?") == command.query and pattern(notation.rstrip("?")).fullmatch(
                command.header
            ):
                return action(command)
        for notation, handler in SETTINGS.items():
            if pattern(notation).fullmatch(command.header):
                return handler(self.settings, command)
        raise ScpiError(-113)

    def _action_table(self) -> dict[str, Callable[[Command], str | None]]:
        table: dict[str, Callable[[Command], str | None]] = {
            ":SYSTem:ERRor[:NEXT]?": self._next_error,
            ":OUTPut[:STATe]": lambda command: self._switch(boolean(command.only_argument())),
            ":OUTPut[:STATe]?": lambda _: str(int(self.settings.output)),
            ":READ?": self._read,
            ":INITiate[:IMMediate]": self._initiate,
            ":FETCh?": self._fetch,
            ":ABORt": lambda _: setattr(self, "_sweep", None),
            "*TRG": self._trigger,
            "*IDN?": lambda _: self.identity,
            "*OPC?": lambda _: "1",
            "*STB?": lambda _: "4" if self.errors else "0",
            ":SYSTem:ERRor:COUNt?": lambda _: str(len(self.errors)),
            ":STATus:QUEue[:NEXT]?": self._next_error,
            ":SYSTem:TIME:RESet": lambda _: setattr(self.terminals, "clock", 0.0),
            ":SOURce:CLEar[:IMMediate]": lambda _: self._switch(False),
            ":MEASure?": partial(self._measure, None),
            ":SIMulator:SWAP": self._swap,
        }
        table |= dict.fromkeys(("*RST", ":SYSTem:PRESet"), lambda _: self.reset())
        table |= dict.fromkeys(
            ("*CLS", ":STATus:QUEue:CLEar", ":SYSTem:CLEar"), lambda _: self.errors.clear()
        )
        no_effect = ("*OPC", "*WAI", ":STATus:PRESet", ":TRIGger:CLEar", ":TRACe:CLEar", ":SYSTem:LOCal")
        table |= dict.fromkeys((*no_effect, ":SYSTem:BEEPer[:IMMediate]"), lambda _: None)
        for word, name in (("VOLTage[:DC]", "VOLT"), ("CURRent[:DC]", "CURR"), ("RESistance", "RES")):
            table[f":MEASure:{word}?"] = partial(self._measure, name)
            table[f":CONFigure:{word}"] = partial(self._configure, name)
            if name != "RES":
                table[f"[:SENSe]:{word}:PROTection:TRIPped?"] = partial(self._tripped, name)
        return table

    def _next_error(self, _: Command) -> str:
        code = self.errors.popleft() if self.errors else 0
        return f'{code},"{ERRORS[code]}"'

    def _tripped(self, name: str, _: Command) -> str:
        return str(int(self.settings.output and self.terminals.clamped and self.settings.source != name))

    def _switch(self, on: bool) -> None:
        if on and self.interlock_open:
            raise ScpiError(802)
        self.settings.output = on

    def _initiate(self, _: Command) -> None:
        settings = self.settings
        if not (settings.output or settings.auto_off):
            raise ScpiError(803)
        self._switch(True)
        if settings.arm_source == settings.trigger_source == "IMM":
            self._start()
        else:
            self._readings, self._sweep = None, _Sweep(math.inf)

    def _trigger(self, _: Command) -> None:
        if not self._sweep or self.settings.arm_source != "BUS":
            raise ScpiError(-211)
        self._start()

    def _start(self) -> None:
        started = self.terminals.clock
        self._readings = self.terminals.run(self.settings)
        if math.isinf(self.settings.arm_count):
            self._sweep = _Sweep(math.inf)
        elif self._real_time:
            self._sweep = _Sweep(time.monotonic() + self.terminals.clock - started)
        else:
            self._end_sweep()

    def _fetch(self, _: Command) -> str:
        if self._readings is None:
            raise ScpiError(-230)
        return ",".join(f"{row[name]:+.6E}" for row in self._readings for name in self.settings.elements)

    def _read(self, command: Command) -> str:
        self._initiate(command)
        return "" if self._readings is None else self._fetch(command)

    def _configure(self, name: str | None, _: Command) -> None:
        settings, fresh = self.settings, Settings(max_voltage=self.settings.max_voltage)
        if name:
            settings.sensed = settings.sensed | {name} if settings.concurrent else {name}
            settings.nplc = fresh.nplc
        for function, channel in settings.channels.items():
            if function == name:
                channel.sense_auto, channel.limit = True, fresh.channels[function].limit
        settings.trigger_count = settings.arm_count = 1
        settings.arm_source = settings.trigger_source = "IMM"
        settings.auto_zero = True
        self._switch(True)

    def _measure(self, name: str | None, command: Command) -> str:
        self._configure(name, command)
        return self._read(command)

    def _swap(self, command: Command) -> None:
        if len(command.arguments) != 3:
            raise ScpiError(-109)
        chip, device, take = (int(number(word, 0, 2**53)) for word in command.arguments)
        self.terminals.rng = np.random.default_rng([self._seed, chip, device, take])
        if self._tray:
            old = self.terminals.circuit
            self.terminals.circuit = Circuit(
                self._tray.pick(chip, device),
                polarity=old.polarity,
                leakage=old.leakage,
                capacitance=old.capacitance,
            )


def _acts_at_once(line: str) -> bool:
    try:
        first = next(parse(line), None)
    except ScpiError:
        return False
    return first is not None and any(pattern(notation).fullmatch(first.header) for notation in _AT_ONCE)
