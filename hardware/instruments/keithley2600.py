"""The driver for one channel of a Keithley 2602B, 2612B or 2636B, in TSP."""

import re
from collections.abc import Sequence

from .dialogue import Dialogue
from .keithley import Keithley, as_measured, wrong_source_status
from .protocol import Batch, Identity, Keep, Reading, Setup
from .specs import Function, SourceStatus

_LETTERS: dict[Function, str] = {"CURR": "i", "VOLT": "v"}
_FUNCTIONS: dict[Function, int] = {"CURR": 0, "VOLT": 1}
_CHANNELS = ("smua", "smub")
_NUMBER = r"(-?\d\.\d{6}e[-+]\d{2,3})"
# The current, the voltage, compliance, the output, the sensing and the time.
_READING = re.compile("\t".join([_NUMBER, _NUMBER, "(true|false)", _NUMBER, _NUMBER, _NUMBER]))
# The instrument keeps the last reading under these names, so that a damaged reply can be fetched again.
_KEPT = ", ".join(f"bayesgm_{letter}" for letter in "ivcost")
# These add lines to the replies, or leave digits out.
_QUIET = "localnode.prompts = 0 localnode.showerrors = 0 format.asciiprecision = 7 format.data = format.ASCII"


class Keithley2600(Keithley):
    """Takes one reading at a time, because no sweep of the instrument's own turns the output off.

    Turning either channel off turns both off, channel A first.
    """

    _off_commands = (
        "abort",
        _QUIET,
        " ".join(f"{smu}.abort()" for smu in _CHANNELS),
        " ".join(f"{smu}.source.output = 0" for smu in _CHANNELS),
    )
    _output_query = f"print({', '.join(f'{smu}.source.output' for smu in _CHANNELS)})"

    def __init__(self, talk: Dialogue, identity: Identity, smu: str = _CHANNELS[0]) -> None:
        super().__init__(talk, identity)
        self._smu = smu
        self._on_command = f"{smu}.source.output = 1"
        if smu == _CHANNELS[0]:
            self.second_channel = Keithley2600(talk, identity, _CHANNELS[1])

    @property
    def _read_query(self) -> str:
        return f"{self._measuring} print({_KEPT})"

    @property
    def _measuring(self) -> str:
        smu = self._smu
        iv, rest = _KEPT.split(", ", 2)[:2], _KEPT.split(", ", 2)[2]
        return (
            f"delay({self._delay:g}) {', '.join(iv)} = {smu}.measure.iv() "
            f"{rest} = {smu}.source.compliance, {smu}.source.output, {smu}.sense, timer.measure.t()"
        )

    def interlock(self) -> bool:
        return bool(self._numbers(f"{self._smu}.source.outputenableaction")[0])

    def turn_off(self) -> None:
        # Prompts that were still on, or a restart, can leave lines on their way.
        self.talk.in_step &= self._configured is not None
        super().turn_off()
        if isinstance(self.second_channel, Keithley):
            self.second_channel.may_be_on = False

    def tell_simulator(self, name: str, *values: object) -> None:
        self.talk.send(f"simulator.{name}({', '.join(map(str, values))})")

    def run(self, batch: Batch, keep: Keep) -> None:
        smu, self._delay = self._smu, batch.delay
        self.talk.send(f"{smu}.measure.autozero = {smu}.AUTOZERO_{'ONCE' if batch.hot else 'AUTO'}")
        self._select_range(batch.source_range)
        for level in batch.levels:
            pulse = (
                f"{self._level_command(level)} {self._on_command} {self._measuring} {smu}.source.output = 0"
            )
            self.may_be_on = True
            readings = self._measure(f"{pulse} print({_KEPT})", (level,), batch.seconds_per_reading)
            self.may_be_on = False
            keep(readings)

    def read_after(self, seconds: float) -> Reading:
        self._delay = seconds
        return self.read()

    def _reset(self, interlock: bool) -> bool:
        smu = self._smu
        # What was refused before, such as a command in SCPI while the instrument was still unknown, is past.
        self.talk.take_errors()
        self.talk.send(_QUIET, f"{smu}.reset()", f"{smu}.source.outputenableaction = {int(interlock)}")
        return self.interlock() == interlock

    def _setup_commands(self, setup: Setup) -> list[str]:
        smu, limited, model = self._smu, _LETTERS[setup.limited], self.identity.model
        return [
            f"{smu}.source.func = {_FUNCTIONS[setup.source]}",
            f"{smu}.source.limit{limited} = {setup.compliance:.6e}",
            f"{smu}.measure.autorange{limited} = 1",
            f"{smu}.measure.lowrangei = {model.lowest_current_range.size:g}",
            f"{smu}.measure.nplc = {setup.nplc:g}",
            # The instrument then waits as long as the range that it has found needs.
            f"{smu}.measure.delay = {smu}.DELAY_AUTO",
            f"{smu}.sense = {int(setup.four_wire)}",
            "timer.reset()",
        ]

    def _stepping_commands(self) -> list[str]:
        return [f"{self._smu}.measure.autozero = {self._smu}.AUTOZERO_AUTO"]

    def _level_command(self, level: float) -> str:
        return f"{self._smu}.source.level{_LETTERS[self.setup.source]} = {level:.6e}"

    def _range_command(self, full_scale: float) -> str:
        size = self.identity.model.range_for(self.setup.source, full_scale).size
        return f"{self._smu}.source.range{_LETTERS[self.setup.source]} = {size:g}"

    def _source_and_limit(self, setup: Setup) -> tuple[str, str]:
        code, limit = self._numbers(
            f"{self._smu}.source.func", f"{self._smu}.source.limit{_LETTERS[setup.limited]}"
        )
        return next((name for name, own in _FUNCTIONS.items() if own == code), str(code)), f"{limit:g}"

    def _is_off(self, reply: str) -> bool:
        return re.fullmatch(r"0\.0+e\+0+\t0\.0+e\+0+", reply) is not None

    def _numbers(self, *names: str) -> list[float]:
        reply = self.talk.ask(query := f"print({', '.join(names)})")
        if not (match := re.fullmatch("\t".join([_NUMBER] * len(names)), reply)):
            raise self.talk.garbled(query, reply)
        return list(map(float, match.groups()))

    def _fetch_again(self) -> str:
        return self.talk.ask(f"print({_KEPT})")

    def _decode(self, reply: str, levels: Sequence[float]) -> tuple[list[Reading], bool]:
        if not (match := _READING.fullmatch(reply.strip())):
            return [], False
        current, voltage, on, four_wire, time = map(as_measured, match.group(1, 2, 4, 5, 6))
        clamped = match[3] == "true"
        status = (
            SourceStatus.AT_LIMIT * clamped
            + SourceStatus.OUTPUT_ON * bool(on)
            + SourceStatus.FOUR_WIRE * bool(four_wire)
        )
        reading = Reading(
            level=levels[0], voltage=voltage, current=current, time=time, status=status, in_compliance=clamped
        )
        return [reading], True

    def _wrong_status(self, reading: Reading) -> str | None:
        return wrong_source_status(reading, self.setup)
