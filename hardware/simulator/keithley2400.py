"""The simulated Keithley 2400 and its relatives: the trigger model, lists, and the form of the readings."""

import math
from functools import partial

from .commands2400 import SETTINGS
from .instrument import Busy
from .languages.scpi import ERRORS, Command, ScpiError
from .scpi_instrument import Action, ScpiInstrument
from .settings import Settings


class Simulated2400(ScpiInstrument):
    """`emulated` makes it a 2450 in this language. With `old_firmware`, the interlock has its name before C26."""

    FIRMWARE = "C34"
    SETTINGS = SETTINGS

    emulated = False
    old_firmware = False
    _readings: list[dict[str, float]] | None = None
    _cut_short = False

    @property
    def has_rs232(self) -> bool:
        return not self.emulated

    def press_off_key(self) -> None:
        """The key also disables auto-off. Pressed during a list, it may leave a short reply."""
        super().press_off_key()
        self.settings.auto_off, self._cut_short = False, True

    def reset(self) -> None:
        super().reset()
        self._readings = None

    def _error_text(self, code: int) -> str:
        return f'{code},"{ERRORS[code]}"'

    def _own_actions(self) -> dict[str, Action]:
        table: dict[str, Action] = {
            ":READ?": self._read,
            ":INITiate[:IMMediate]": self._initiate,
            ":FETCh?": self._fetch,
            "*TRG": self._trigger,
            "*LANG?": partial(self._only_if, "emulated", True, lambda _: "SCPI2400"),
            ":STATus:QUEue[:NEXT]?": self._next_error,
            ":STATus:QUEue:CLEar": lambda _: self.errors.clear(),
            ":SYSTem:TIME:RESet": lambda _: setattr(self.terminals, "clock", 0.0),
            ":SYSTem:PRESet": lambda _: self.reset(),
            ":SYSTem:LOCal": lambda _: setattr(self, "remote", False),
            ":SOURce:CLEar[:IMMediate]": lambda _: self._switch(False),
            ":MEASure?": partial(self._measure, None),
            **dict.fromkeys((":TRIGger:CLEar", ":TRACe:CLEar"), lambda _: None),
        }
        for word, old in (("ENABle", False), ("INTerlock", True)):
            for notation, action in self._interlock_actions(f":OUTPut:{word}[:STATe]").items():
                table[notation] = partial(self._only_if, "old_firmware", old, action)
        for word, name in (("VOLTage[:DC]", "VOLT"), ("CURRent[:DC]", "CURR"), ("RESistance", "RES")):
            table[f":MEASure:{word}?"] = partial(self._measure, name)
            table[f":CONFigure:{word}"] = partial(self._configure, name)
            if name != "RES":
                table[f"[:SENSe]:{word}:PROTection:TRIPped?"] = partial(self._tripped, name)
        return table

    def _only_if(self, trait: str, value: bool, action: Action, command: Command) -> str | None:
        if getattr(self, trait) != value:
            raise ScpiError(-113)
        return action(command)

    def _initiate(self, _: Command) -> None:
        settings = self.settings
        if not (settings.output or settings.auto_off):
            raise ScpiError(803)
        self._switch(True)
        if settings.arm_source == settings.trigger_source == "IMM":
            self._start()
        else:
            self._readings, self._busy = None, Busy(math.inf)

    def _trigger(self, _: Command) -> None:
        if not self._busy or self.settings.arm_source != "BUS":
            raise ScpiError(-211)
        self._start()

    def _start(self) -> None:
        started = self.terminals.clock
        self._readings = self.terminals.run(self.settings)
        if self._cut_short:
            self._readings, self._cut_short = self._readings[: len(self._readings) // 2], False
        if math.isinf(self.settings.arm_count):
            self._busy = Busy(math.inf)
        else:
            self._stay_busy_since(started)

    def _fetch(self, _: Command) -> str:
        if self._readings is None:
            raise ScpiError(-230)
        return ",".join(f"{row[name]:+.6E}" for row in self._readings for name in self.settings.elements)

    def _read(self, command: Command) -> str:
        self._initiate(command)
        return "" if self._readings is None else self._fetch(command)

    def _configure(self, name: str | None, _: Command) -> None:
        settings, fresh = self.settings, Settings(model=self.settings.model)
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
