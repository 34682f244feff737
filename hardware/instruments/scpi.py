"""What the drivers of Keithley's two kinds of SCPI share."""

from abc import abstractmethod

from .keithley import Keithley
from .protocol import Setup


class ScpiKeithley(Keithley):
    """An instrument of one channel, which ``*RST`` resets."""

    # The commands that may hold the interlock's setting, which depend on the firmware.
    _interlock_headers: tuple[str, ...]
    _on_command, _off_commands, _output_query = ":OUTP ON", (":ABOR", ":OUTP OFF"), ":OUTP?"

    @abstractmethod
    def _limit_header(self, setup: Setup) -> str:
        """The command that sets the compliance."""

    def interlock(self) -> bool:
        # Noise can make a command look unknown, so each is tried twice before that is believed.
        for header in self._interlock_headers * 2:
            if (state := self.talk.ask_if_known(f"{header}?")) is not None:
                if state not in ("0", "1"):
                    raise self.talk.garbled(f"{header}?", state)
                self._interlock_headers = (header,)
                return state == "1"
        self._interlock_headers = ()
        return False

    def tell_simulator(self, name: str, *values: object) -> None:
        self.talk.send(f":SIM:{name.upper()} {','.join(map(str, values))}".strip())

    def _reset(self, interlock: bool) -> bool:
        self.talk.send("*RST", *(f"{header} ON" for header in self._interlock_headers if interlock))
        return not interlock or self.talk.ask(f"{self._interlock_headers[0]}?") == "1"

    def _level_command(self, level: float) -> str:
        return f":SOUR:{self.setup.source} {level:.6E}"

    def _range_command(self, full_scale: float) -> str:
        return f":SOUR:{self.setup.source}:RANG {full_scale:g}"

    def _source_and_limit(self, setup: Setup) -> tuple[str, str]:
        return self.talk.ask(":SOUR:FUNC?"), self.talk.ask(f"{self._limit_header(setup)}?")
