"""The simulated instrument's settings, the commands that change them, and the limits that they enforce."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ..instruments.specs import LIST_CHUNK, MAX_READINGS, OVERRANGE, RANGES, Function, range_index
from .scpi import Command, ScpiError, boolean, choice, number, unquoted

ELEMENTS = ("VOLTage", "CURRent", "RESistance", "TIME", "STATus")
_FUNCTIONS = ("VOLTage[:DC]", "CURRent[:DC]", "RESistance")


@dataclass(kw_only=True)
class FunctionSettings:
    """The settings of current or of voltage. Ranges are indices into `specs.RANGES`."""

    function: Function
    maximum: float
    limit: float
    source_range: int
    sense_range: int
    level: float = 0.0
    mode: str = "FIX"
    source_auto: bool = True
    sense_auto: bool = True
    points: list[float] = field(default_factory=lambda: [0.0])

    def top(self, index: int) -> float:
        """The most that a range sources."""
        return round(RANGES[self.function][index].size * OVERRANGE, 12)


@dataclass(kw_only=True)
class Settings:
    """The state after ``*RST``. `max_voltage` is 210, or 21 on the 2400-LV and 2401."""

    max_voltage: float
    output: bool = False
    source: Function = "VOLT"
    sensed: set[str] = field(default_factory=lambda: {"CURR"})
    concurrent: bool = True
    elements: tuple[str, ...] = ("VOLT", "CURR", "RES", "TIME", "STAT")
    nplc: float = 1.0
    auto_zero: bool = True
    delay: float = 0.0
    auto_delay: bool = True
    trigger_delay: float = 0.0
    trigger_count: float = 1
    arm_count: float = 1
    arm_source: str = "IMM"
    trigger_source: str = "IMM"
    sweep_ranging: str = "BEST"
    abort_on_compliance: str = "NEV"
    auto_off: bool = False
    auto_off_mode: str = "ALW"
    off_state: str = "NORM"
    terminals: str = "FRON"
    four_wire: bool = False
    guard: str = "CABL"
    ohms_mode: str = "AUTO"
    ohms_auto_range: bool = True
    filter_on: bool = False
    filter_count: float = 10
    filter_kind: str = "REP"
    mains: float = 50
    display: bool = True
    beeper: bool = True
    buffer_feed: str = "NEV"

    def __post_init__(self) -> None:
        self.channels: dict[Function, FunctionSettings] = {
            "CURR": FunctionSettings(
                function="CURR", maximum=1.05, limit=105e-6, source_range=2, sense_range=2
            ),
            "VOLT": FunctionSettings(
                function="VOLT", maximum=self.max_voltage, limit=21.0, source_range=2, sense_range=2
            ),
        }


Handler = Callable[[Settings, Command], str | None]
Reader = Callable[[str], Any]


def _among(*options: str) -> Reader:
    return lambda word: choice(word, *options)


def _between(low: float, high: float) -> Reader:
    return lambda word: number(word, low, high)


def _count(word: str) -> float:
    return round(number(word, 1, MAX_READINGS))


def _plain(name: str, read: Reader, style: str = "", function: Function | None = None) -> Handler:
    def handle(settings: Settings, command: Command) -> str | None:
        owner = settings.channels[function] if function else settings
        before = getattr(owner, name)
        if command.query:
            return format(int(before) if isinstance(before, bool) else before, style)
        setattr(owner, name, read(command.only_argument()))
        try:
            _check(settings)
        except ScpiError:
            setattr(owner, name, before)
            raise
        if name in ("source", "four_wire", "guard", "terminals") and getattr(owner, name) != before:
            settings.output = False
        if name == "delay":
            settings.auto_delay = False
        if name == "concurrent" and not settings.concurrent:
            settings.sensed = {"VOLT"}
        return None

    return handle


def _check(settings: Settings) -> None:
    if MAX_READINGS < settings.arm_count * settings.trigger_count < math.inf:
        raise ScpiError(-221)


def _level(function: Function, settings: Settings, command: Command) -> str | None:
    channel = settings.channels[function]
    if command.query:
        return f"{channel.level:.6E}"
    most = channel.maximum if channel.source_auto else channel.top(channel.source_range)
    level = number(command.only_argument(), -most, most)
    _check_power(settings, function, level, settings.channels[other(function)].limit)
    channel.level = level
    if channel.source_auto:
        channel.source_range = int(range_index(function, level))
    return None


def other(function: Function) -> Function:
    """The quantity that is limited while `function` is sourced."""
    return "VOLT" if function == "CURR" else "CURR"


def _check_power(settings: Settings, sourced: Function, level: float, limit: float) -> None:
    amps, volts = (level, limit) if sourced == "CURR" else (limit, level)
    if settings.source == sourced and abs(amps) > 0.105 and abs(volts) > 21:
        raise ScpiError(826)


def _limit(function: Function, settings: Settings, command: Command) -> str | None:
    channel = settings.channels[function]
    if command.query:
        return f"{channel.limit:.6E}"
    limit = abs(number(command.only_argument(), -channel.maximum, channel.maximum))
    if limit < 1e-3 * RANGES[function][0 if channel.sense_auto else channel.sense_range].size:
        raise ScpiError(822)
    _check_power(settings, other(function), settings.channels[other(function)].level, limit)
    channel.limit = limit
    channel.sense_range = min(channel.sense_range, int(range_index(function, limit)))
    return None


def _range(function: Function, role: str, settings: Settings, command: Command) -> str | None:
    channel = settings.channels[function]
    if command.query:
        return format(channel.top(getattr(channel, f"{role}_range")), ".6E" if function == "CURR" else ".2f")
    index = int(range_index(function, number(command.only_argument(), -channel.maximum, channel.maximum)))
    if role == "source":
        channel.source_range, channel.source_auto = index, False
        channel.level = math.copysign(min(abs(channel.level), channel.top(index)), channel.level)
    elif settings.source == function:
        raise ScpiError(823)
    elif index > range_index(function, channel.limit):
        raise ScpiError(824)
    else:
        channel.sense_range, channel.sense_auto = index, False
    return None


def _list(function: Function, append: bool, settings: Settings, command: Command) -> str | None:
    channel = settings.channels[function]
    if command.query:
        return ",".join(f"{point:+.6E}" for point in channel.points)
    if not command.arguments:
        raise ScpiError(-109)
    kept = channel.points if append else []
    if len(command.arguments) > LIST_CHUNK or len(kept) + len(command.arguments) > MAX_READINGS:
        raise ScpiError(-223)
    channel.points = kept + [number(word, -channel.maximum, channel.maximum) for word in command.arguments]
    return None


def _list_length(function: Function, settings: Settings, command: Command) -> str:
    if not command.query:
        raise ScpiError(-113)
    return str(len(settings.channels[function].points))


def _sense(on: bool, everything: bool, settings: Settings, command: Command) -> str | None:
    if command.query:
        names = [
            name for name in ("VOLT:DC", "CURR:DC", "RES") if (name.split(":")[0] in settings.sensed) == on
        ]
        return ",".join(f'"{name}"' for name in names) or '""'
    named = {choice(unquoted(word), *_FUNCTIONS) for word in command.arguments}
    if everything:
        named = {"VOLT", "CURR", "RES"} if settings.concurrent or not on else {"RES"}
    if not named:
        raise ScpiError(-109)
    if not on:
        settings.sensed -= named
    elif settings.concurrent:
        settings.sensed |= named
    elif len(named) > 1:
        raise ScpiError(-108)
    else:
        settings.sensed = named
    return None


def _elements(settings: Settings, command: Command) -> str | None:
    if command.query:
        return ",".join(settings.elements)
    if not (named := {choice(word, *ELEMENTS) for word in command.arguments}):
        raise ScpiError(-109)
    settings.elements = tuple(name for name in Settings.elements if name in named)
    return None


def _auto_zero(settings: Settings, command: Command) -> str | None:
    if not command.query and command.only_argument().upper() == "ONCE":
        return None
    return _plain("auto_zero", boolean)(settings, command)


def _data_format(settings: Settings, command: Command) -> str | None:
    if command.query:
        return "ASC"
    if not command.arguments or choice(command.arguments[0], "ASCii", "REAL", "SREal") != "ASC":
        raise ScpiError(701)
    return None


def _channel_commands(word: str, function: Function) -> dict[str, Handler]:
    sense = f"[:SENSe]:{word}[:DC]"
    return {
        f":SOURce:{word}[:LEVel][:IMMediate][:AMPLitude]": partial(_level, function),
        f":SOURce:{word}:MODE": _plain("mode", _among("FIXed", "LIST"), function=function),
        f":SOURce:{word}:RANGe": partial(_range, function, "source"),
        f":SOURce:{word}:RANGe:AUTO": _plain("source_auto", boolean, function=function),
        f":SOURce:LIST:{word}": partial(_list, function, False),
        f":SOURce:LIST:{word}:APPend": partial(_list, function, True),
        f":SOURce:LIST:{word}:POINts": partial(_list_length, function),
        f"{sense}:PROTection[:LEVel]": partial(_limit, function),
        f"{sense}:RANGe[:UPPer]": partial(_range, function, "sense"),
        f"{sense}:RANGe:AUTO": _plain("sense_auto", boolean, function=function),
        f"{sense}:NPLCycles": _plain("nplc", _between(0.01, 10), ".2f"),
    }


SETTINGS: dict[str, Handler] = {
    **_channel_commands("CURRent", "CURR"),
    **_channel_commands("VOLTage", "VOLT"),
    ":SOURce:FUNCtion[:MODE]": _plain("source", _among("CURRent", "VOLTage")),
    ":SOURce:DELay": _plain("delay", _between(0, 9999.999), ".5f"),
    ":SOURce:DELay:AUTO": _plain("auto_delay", boolean),
    ":SOURce:SWEep:RANGing": _plain("sweep_ranging", _among("BEST", "AUTO", "FIXed")),
    ":SOURce:SWEep:CABort": _plain("abort_on_compliance", _among("NEVer", "EARLy", "LATE")),
    ":SOURce:CLEar:AUTO": _plain("auto_off", boolean),
    ":SOURce:CLEar:AUTO:MODE": _plain("auto_off_mode", _among("ALWays", "TCOunt")),
    "[:SENSe]:FUNCtion[:ON]": partial(_sense, True, False),
    "[:SENSe]:FUNCtion[:ON]:ALL": partial(_sense, True, True),
    "[:SENSe]:FUNCtion:OFF": partial(_sense, False, False),
    "[:SENSe]:FUNCtion:OFF:ALL": partial(_sense, False, True),
    "[:SENSe]:FUNCtion:CONCurrent": _plain("concurrent", boolean),
    "[:SENSe]:RESistance:MODE": _plain("ohms_mode", _among("MANual", "AUTO")),
    "[:SENSe]:RESistance:NPLCycles": _plain("nplc", _between(0.01, 10), ".2f"),
    "[:SENSe]:RESistance:RANGe:AUTO": _plain("ohms_auto_range", boolean),
    "[:SENSe]:AVERage[:STATe]": _plain("filter_on", boolean),
    "[:SENSe]:AVERage:COUNt": _plain("filter_count", _between(1, 100), ".0f"),
    "[:SENSe]:AVERage:TCONtrol": _plain("filter_kind", _among("REPeat", "MOVing")),
    ":TRIGger[:SEQuence]:COUNt": _plain("trigger_count", _count),
    ":TRIGger[:SEQuence]:DELay": _plain("trigger_delay", _between(0, 999.9999), ".5f"),
    ":TRIGger[:SEQuence]:SOURce": _plain("trigger_source", _among("IMMediate", "TLINk")),
    ":ARM[:SEQuence][:LAYer]:COUNt": _plain(
        "arm_count", lambda w: math.inf if w.upper() == "INF" else _count(w)
    ),
    ":ARM[:SEQuence][:LAYer]:SOURce": _plain("arm_source", _among("IMMediate", "BUS", "TLINk", "MANual")),
    ":FORMat:ELEMents[:SENSe]": _elements,
    ":FORMat[:DATA]": _data_format,
    ":OUTPut:SMODe": _plain("off_state", _among("HIMPedance", "NORMal", "ZERO", "GUARd")),
    ":ROUTe:TERMinals": _plain("terminals", _among("FRONt", "REAR")),
    ":SYSTem:AZERo[:STATe]": _auto_zero,
    ":SYSTem:RSENse": _plain("four_wire", boolean),
    ":SYSTem:GUARd": _plain("guard", _among("CABLe", "OHMS")),
    ":SYSTem:LFRequency": _plain("mains", _between(50, 60), ".0f"),
    ":SYSTem:BEEPer:STATe": _plain("beeper", boolean),
    ":DISPlay:ENABle": _plain("display", boolean),
    ":TRACe:FEED:CONTrol": _plain("buffer_feed", _among("NEXT", "NEVer")),
}
