"""The simulated Keithley 2602B, 2612B and 2636B: two channels, set and read line by line in TSP."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..instruments.specs import NO_VALUE, SIMULATED_SERIAL, Function, other
from .accuracy import Unit
from .circuit import Circuit, Load
from .instrument import Instrument
from .languages.lua import RUNTIME_ERROR, SYNTAX_ERROR, LuaError, Value, evaluated, statements
from .settings import Settings
from .source_measure import Terminals

_BLOCKED, _TOO_BIG, _TOO_SMALL, _BEYOND_RANGE = 802, 1101, 1102, 5005
_ERRORS = {
    0: "Queue Is Empty",
    SYNTAX_ERROR: "TSP Syntax error at line 1",
    RUNTIME_ERROR: "TSP Runtime error at line 1",
    _BLOCKED: "OUTPUT blocked by interlock",
    _TOO_BIG: "Parameter too big",
    _TOO_SMALL: "Parameter too small",
    _BEYOND_RANGE: "Value too big for range",
}
_FUNCTIONS: dict[str, Function] = {"i": "CURR", "v": "VOLT"}
_CONSTANTS = {
    **dict.fromkeys(
        ("OUTPUT_DCAMPS", "OUTPUT_OFF", "AUTORANGE_OFF", "AUTOZERO_OFF", "SENSE_LOCAL", "OE_NONE"), 0.0
    ),
    **dict.fromkeys(
        ("OUTPUT_DCVOLTS", "OUTPUT_ON", "AUTORANGE_ON", "AUTOZERO_ONCE", "SENSE_REMOTE", "OE_OUTPUT_OFF"), 1.0
    ),
    "AUTOZERO_AUTO": 2.0,
    "DELAY_AUTO": -1.0,
    "DELAY_OFF": 0.0,
}
_GLOBALS = {
    "localnode.prompts": 0.0,
    "localnode.showerrors": 0.0,
    "format.asciiprecision": 6.0,
    "format.data": 1.0,
}
_LEAST_LIMITS = {"CURR": 1e-8, "VOLT": 0.02}
_SEED_OF_B = 1_000_003


@dataclass
class _Smu:
    """One channel. `numbers` holds the attributes that only need to be remembered."""

    settings: Settings
    terminals: Terminals
    numbers: dict[str, float] = field(default_factory=dict)


class Simulated2600(Instrument):
    """`settings` and `terminals` are those of channel A. It has no buffers, sweeps or scripts."""

    FIRMWARE = "3.2.2"
    has_rs232 = False

    def __init__(self, circuit: Load, *, second: Load | None = None, **options: Any) -> None:
        super().__init__(circuit, **options)
        model, seed = self.settings.model, self._seed + _SEED_OF_B
        self.identity = f"Keithley Instruments Inc., Model {model.name}, {SIMULATED_SERIAL}, {self.FIRMWARE}"
        of_b = Terminals(
            circuit=second or Circuit("open"), unit=Unit.draw(seed, model), rng=np.random.default_rng(seed)
        )
        self.channels = {
            "smua": _Smu(self.settings, self.terminals),
            "smub": _Smu(Settings(model=model), of_b),
        }
        self.variables: dict[str, Value] = {}
        self._printed: list[str] = []
        self._timer = 0.0
        self.reset()

    def reset(self) -> None:
        self._busy, self.variables = None, {**_GLOBALS, "format.ASCII": 1.0}
        for smu in self.channels.values():
            self._reset(smu)

    def press_off_key(self) -> None:
        for smu in self.channels.values():
            smu.settings.output = False
        self._follow()

    def _reset(self, smu: _Smu) -> None:
        """Whether a real reset clears the interlock's action is not known."""
        model = smu.settings.model
        vars(smu.settings).update(
            vars(Settings(model=model, sensed={"CURR", "VOLT"}, auto_delay=model.name == "2636B"))
        )
        smu.settings.channels["CURR"].limit, smu.settings.channels["VOLT"].limit = (
            (1.0, 40.0) if model.name == "2602B" else (0.1, 20.0)
        )
        smu.numbers = {"measure.lowrangei": model.lowest_current_range.size, "source.offmode": 0.0}
        self._follow()

    @property
    def _clock(self) -> float:
        return sum(smu.terminals.clock for smu in self.channels.values())

    def _acts_at_once(self, line: str) -> bool:
        return line == "abort"

    def _answers(self, line: str) -> list[str]:
        started, self._printed = self.terminals.clock, []
        common: dict[str, Callable[[], object]] = {
            "*IDN?": lambda: self._printed.append(self.identity),
            "*OPC?": lambda: self._printed.append("1"),
            "*RST": self.reset,
            "*CLS": self.errors.clear,
        }
        try:
            if line == "abort":
                self._busy = None
            elif line.upper() in common:
                common[line.upper()]()
            else:
                self._run(line)
        except LuaError as error:
            self.report(error.code)
        if self._real_time and self.terminals.clock > started:
            self._stay_busy_since(started)
        if self.variables["localnode.prompts"]:
            self._printed.append("TSP?" if self.errors else "TSP>")
        return self._printed

    def _run(self, line: str) -> None:
        for statement in statements(line):
            self._follow()
            values = evaluated(statement.values, self._read, self._call)
            for target, value in zip(
                statement.targets, [*values, *[None] * len(statement.targets)], strict=False
            ):
                self._write(target, value)
        self._follow()

    def _follow(self) -> None:
        for smu in self.channels.values():
            smu.settings.output &= not (self.lid_open and smu.settings.interlock)
            smu.terminals.follow(smu.settings)

    def _place(self, name: str) -> tuple[_Smu | None, str]:
        owner, _, rest = name.partition(".")
        if rest and owner not in (*self.channels, "localnode", "format", "errorqueue", "timer", "simulator"):
            raise LuaError(RUNTIME_ERROR)
        return self.channels.get(owner), rest

    def _attributes(self, smu: _Smu) -> dict[str, tuple[object, str, float, float]]:
        """For each attribute: the object and the field that hold it, and its limits."""
        settings = smu.settings
        table: dict[str, tuple[object, str, float, float]] = {
            "source.output": (settings, "output", 0, 1),
            "source.outputenableaction": (settings, "interlock", 0, 1),
            "sense": (settings, "four_wire", 0, 1),
            "measure.nplc": (settings, "nplc", 0.001, 25),
        }
        for letter, function in _FUNCTIONS.items():
            own = settings.channels[function]
            table |= {
                f"source.level{letter}": (own, "level", -own.maximum, own.maximum),
                f"source.limit{letter}": (own, "limit", _LEAST_LIMITS[function], own.maximum),
                f"source.autorange{letter}": (own, "source_auto", 0, 1),
                f"measure.autorange{letter}": (own, "sense_auto", 0, 1),
            }
        return table

    def _read(self, name: str) -> Value:
        smu, rest = self._place(name)
        if smu is None:
            return float(len(self.errors)) if name == "errorqueue.count" else self.variables.get(name)
        settings = smu.settings
        if found := self._attributes(smu).get(rest):
            return float(getattr(*found[:2]))
        if rest[:-1] in ("source.range", "measure.range") and rest[-1] in _FUNCTIONS:
            own = settings.channels[_FUNCTIONS[rest[-1]]]
            return own.size(own.source_range if rest[0] == "s" else own.sense_range)
        known: dict[str, Value] = {
            "source.func": float(settings.source == "VOLT"),
            "source.compliance": settings.output and smu.terminals.clamped,
        }
        return (known | _CONSTANTS | smu.numbers).get(rest)

    def _write(self, name: str, value: Value) -> None:
        """A value that is refused only queues an error, and the line goes on."""
        smu, rest = self._place(name)
        if smu is None and (not rest or (name in _GLOBALS and isinstance(value, float))):
            self.variables[name] = value
            return
        if smu is None or not isinstance(value, float):
            raise LuaError(RUNTIME_ERROR)
        settings, own = smu.settings, smu.settings.channels[_FUNCTIONS.get(rest[-1:], "VOLT")]
        if found := self._attributes(smu).get(rest):
            owner, field_name, least, most = found
            if not least <= value <= most:
                self.report(_TOO_BIG if value > most else _TOO_SMALL)
            elif field_name == "level" and not own.source_auto and abs(value) > own.top(own.source_range):
                self.report(_BEYOND_RANGE)
            elif field_name == "output" and value and self.lid_open and settings.interlock:
                self.report(_BLOCKED)
            else:
                setattr(owner, field_name, type(getattr(owner, field_name))(value))
                own.source_range = own.index(own.level) if own.source_auto else own.source_range
        elif rest[:-1] in ("source.range", "measure.range") and rest[-1] in _FUNCTIONS:
            role = "source" if rest[0] == "s" else "sense"
            setattr(own, f"{role}_range", own.index(value))
            setattr(own, f"{role}_auto", False)
        elif rest == "source.func":
            settings.source = "VOLT" if value else "CURR"
        elif rest in ("measure.autozero", "measure.delay", *smu.numbers):
            smu.numbers[rest] = value
            settings.auto_zero = (
                value == _CONSTANTS["AUTOZERO_AUTO"] if rest == "measure.autozero" else settings.auto_zero
            )
            if rest == "measure.delay":
                settings.auto_delay, settings.delay = value < 0, max(value, 0.0)
        else:
            raise LuaError(RUNTIME_ERROR)

    def _call(self, name: str, arguments: list[Value]) -> list[Value]:
        smu, rest = self._place(name)
        numbers = [each for each in arguments if isinstance(each, float)]
        if name == "errorqueue.next":
            code = self.errors.popleft() if self.errors else 0
            return [float(code), _ERRORS.get(code, "Error"), 20.0 * bool(code), 1.0]
        if name == "timer.measure.t":
            return [self._clock - self._timer]
        if smu and rest in ("measure.i", "measure.v", "measure.iv"):
            reading = self._measure(smu)
            return [reading[_FUNCTIONS[letter]] for letter in rest.removeprefix("measure.")]
        actions: dict[str, Callable[[], object]] = {
            "print": lambda: self._printed.append("\t".join(map(self._text, arguments))),
            "reset": self.reset,
            "waitcomplete": lambda: None,
            "delay": lambda: self.terminals.wait(self.settings, sum(numbers)),
            "errorqueue.clear": self.errors.clear,
            "timer.reset": lambda: setattr(self, "_timer", self._clock),
            "simulator.swap": lambda: self._swap(*numbers),
            "simulator.gate": lambda: self._set_gate(*numbers),
        }
        if smu:
            actions = {f"{name[:4]}.reset": lambda: self._reset(smu), f"{name[:4]}.abort": lambda: None}
        try:
            actions[name]()
        except (KeyError, TypeError, ValueError, OverflowError):
            raise LuaError(RUNTIME_ERROR) from None
        return []

    def _measure(self, smu: _Smu) -> dict[str, float]:
        if not smu.settings.output:
            smu.terminals.clock += smu.settings.nplc / smu.settings.mains
            return {"CURR": 0.0, "VOLT": 0.0}
        (reading,) = smu.terminals.run(smu.settings)
        limited = other(smu.settings.source)
        return (
            reading | {limited: math.copysign(NO_VALUE, reading[limited])}
            if reading[limited] > NO_VALUE / 2
            else reading
        )

    def _text(self, value: Value) -> str:
        if isinstance(value, float):
            digits = self.variables["format.asciiprecision"]
            return f"{value:.{min(max(int(digits or 0), 1), 16) - 1}e}"
        return "nil" if value is None else str(value).lower() if isinstance(value, bool) else value
