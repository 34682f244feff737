"""What the simulated instruments that speak SCPI share."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

from .instrument import Instrument
from .languages.scpi import Command, ScpiError, boolean, named, number, parse
from .settings import Handler

Action = Callable[[Command], str | None]

_AT_ONCE = (":ABORt", "*RST", "*TRG", ":SYSTem:PRESet")
_MOST_VOLTS = 210


class ScpiInstrument(Instrument):
    SETTINGS: dict[str, Handler]

    @abstractmethod
    def _own_actions(self) -> dict[str, Action]:
        """The commands that do more than change a setting, in the manual's notation."""

    @abstractmethod
    def _error_text(self, code: int) -> str:
        """The reply to ``:SYST:ERR?``."""

    @cached_property
    def _actions(self) -> dict[str, Action]:
        return self._shared_actions() | self._own_actions()

    def _acts_at_once(self, line: str) -> bool:
        try:
            first = next(parse(line), None)
        except ScpiError:
            return False
        return first is not None and named(first.header, _AT_ONCE) is not None

    def _answers(self, line: str) -> list[str]:
        answers = []
        try:
            for command in parse(line):
                self.settings.output &= not self._blocked
                if (answer := self._dispatch(command)) is not None:
                    answers.append(answer)
                self.terminals.follow(self.settings)
        except ScpiError as error:
            self.report(error.code)
        return [";".join(answers)] if answers else []

    def _dispatch(self, command: Command) -> str | None:
        if notation := named(command.header + "?" * command.query, tuple(self._actions)):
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
            ":SIMulator:SWAP": self._swap_command,
            ":SIMulator:WAIT": lambda command: self.terminals.wait(
                self.settings, number(command.only_argument(), 0, math.inf)
            ),
            ":SIMulator:GATE": lambda command: self._set_gate(
                *(number(word, -_MOST_VOLTS, _MOST_VOLTS) for word in command.arguments[:1])
            ),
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

    def _swap_command(self, command: Command) -> None:
        if len(command.arguments) not in (3, 4):
            raise ScpiError(-109)
        names = [number(word, 0, 2**53) for word in command.arguments[:3]]
        self._swap(*names, *(number(word, 1e-3, 1000) for word in command.arguments[3:]))
