"""The commands by which a 2400's settings are changed, and the limits that they enforce."""

import math
from functools import partial

from ..instruments.specs import Function, other
from .languages.scpi import Command, ScpiError, among, between, boolean, choice, number, unquoted
from .settings import MAX_READINGS, Handler, Settings, check_power, level, plain, select_range

ELEMENTS = ("VOLTage", "CURRent", "RESistance", "TIME", "STATus")
_FUNCTIONS = ("VOLTage[:DC]", "CURRent[:DC]", "RESistance")
_LIST_CHUNK = 100


def _count(word: str) -> float:
    return round(number(word, 1, MAX_READINGS))


def _protection(word: str) -> float:
    """Over-voltage protection comes in steps of 20 V."""
    return math.inf if word.upper() == "NONE" else 20.0 * max(math.ceil(abs(number(word, -210, 210)) / 20), 1)


def _limit(function: Function, settings: Settings, command: Command) -> str | None:
    channel = settings.channels[function]
    if command.query:
        return f"{channel.limit:.6E}"
    limit = abs(number(command.only_argument(), -channel.maximum, channel.maximum))
    if limit < 1e-3 * channel.lowest_sensed:
        raise ScpiError(822)
    check_power(settings, other(function), settings.channels[other(function)].level, limit)
    channel.limit = limit
    channel.sense_range = min(channel.sense_range, channel.index(limit))
    return None


def _list(function: Function, append: bool, settings: Settings, command: Command) -> str | None:
    channel = settings.channels[function]
    if command.query:
        return ",".join(f"{point:+.6E}" for point in channel.points)
    if not command.arguments:
        raise ScpiError(-109)
    kept = channel.points if append else []
    if len(command.arguments) > _LIST_CHUNK or len(kept) + len(command.arguments) > MAX_READINGS:
        raise ScpiError(-223)
    channel.points = kept + [number(word, -channel.maximum, channel.maximum) for word in command.arguments]
    return None


def _list_length(function: Function, settings: Settings, command: Command) -> str:
    if not command.query:
        raise ScpiError(-113)
    return str(len(settings.channels[function].points))


def _sense(on: bool, everything: bool, settings: Settings, command: Command) -> str | None:
    if command.query:
        names = {"VOLT": '"VOLT:DC"', "CURR": '"CURR:DC"', "RES": '"RES"'}
        return ",".join(text for name, text in names.items() if (name in settings.sensed) == on) or '""'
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
    return plain("auto_zero", boolean)(settings, command)


def _data_format(settings: Settings, command: Command) -> str | None:
    if command.query:
        return "ASC"
    if not command.arguments or choice(command.arguments[0], "ASCii", "REAL", "SREal") != "ASC":
        raise ScpiError(701)
    return None


def _channel_commands(word: str, function: Function) -> dict[str, Handler]:
    sense = f"[:SENSe]:{word}[:DC]"
    return {
        f":SOURce:{word}[:LEVel][:IMMediate][:AMPLitude]": partial(level, function),
        f":SOURce:{word}:MODE": plain("mode", among("FIXed", "LIST"), function=function),
        f":SOURce:{word}:RANGe": partial(select_range, function, "source"),
        f":SOURce:{word}:RANGe:AUTO": plain("source_auto", boolean, function=function),
        f":SOURce:LIST:{word}": partial(_list, function, False),
        f":SOURce:LIST:{word}:APPend": partial(_list, function, True),
        f":SOURce:LIST:{word}:POINts": partial(_list_length, function),
        f"{sense}:PROTection[:LEVel]": partial(_limit, function),
        f"{sense}:RANGe[:UPPer]": partial(select_range, function, "sense"),
        f"{sense}:RANGe:AUTO": plain("sense_auto", boolean, function=function),
        f"{sense}:NPLCycles": plain("nplc", between(0.01, 10), ".2f"),
    }


SETTINGS: dict[str, Handler] = {
    **_channel_commands("CURRent", "CURR"),
    **_channel_commands("VOLTage", "VOLT"),
    ":SOURce:FUNCtion[:MODE]": plain("source", among("CURRent", "VOLTage")),
    ":SOURce:VOLTage:PROTection[:LEVel]": plain("protection", _protection, "g"),
    ":SOURce:DELay": plain("delay", between(0, 9999.999), ".5f"),
    ":SOURce:DELay:AUTO": plain("auto_delay", boolean),
    ":SOURce:SWEep:RANGing": plain("sweep_ranging", among("BEST", "AUTO", "FIXed")),
    ":SOURce:SWEep:CABort": plain("abort_on_compliance", among("NEVer", "EARLy", "LATE")),
    ":SOURce:CLEar:AUTO": plain("auto_off", boolean),
    ":SOURce:CLEar:AUTO:MODE": plain("auto_off_mode", among("ALWays", "TCOunt")),
    "[:SENSe]:FUNCtion[:ON]": partial(_sense, True, False),
    "[:SENSe]:FUNCtion[:ON]:ALL": partial(_sense, True, True),
    "[:SENSe]:FUNCtion:OFF": partial(_sense, False, False),
    "[:SENSe]:FUNCtion:OFF:ALL": partial(_sense, False, True),
    "[:SENSe]:FUNCtion:CONCurrent": plain("concurrent", boolean),
    "[:SENSe]:RESistance:MODE": plain("ohms_mode", among("MANual", "AUTO")),
    "[:SENSe]:RESistance:NPLCycles": plain("nplc", between(0.01, 10), ".2f"),
    "[:SENSe]:RESistance:RANGe:AUTO": plain("ohms_auto_range", boolean),
    "[:SENSe]:AVERage[:STATe]": plain("filter_on", boolean),
    "[:SENSe]:AVERage:COUNt": plain("filter_count", between(1, 100), ".0f"),
    "[:SENSe]:AVERage:TCONtrol": plain("filter_kind", among("REPeat", "MOVing")),
    ":TRIGger[:SEQuence]:COUNt": plain("trigger_count", _count),
    ":TRIGger[:SEQuence]:DELay": plain("trigger_delay", between(0, 999.9999), ".5f"),
    ":TRIGger[:SEQuence]:SOURce": plain("trigger_source", among("IMMediate", "TLINk")),
    ":ARM[:SEQuence][:LAYer]:COUNt": plain(
        "arm_count", lambda w: math.inf if w.upper() == "INF" else _count(w)
    ),
    ":ARM[:SEQuence][:LAYer]:SOURce": plain("arm_source", among("IMMediate", "BUS", "TLINk", "MANual")),
    ":FORMat:ELEMents[:SENSe]": _elements,
    ":FORMat[:DATA]": _data_format,
    ":OUTPut:SMODe": plain("off_state", among("HIMPedance", "NORMal", "ZERO", "GUARd")),
    ":ROUTe:TERMinals": plain("terminals", among("FRONt", "REAR")),
    ":SYSTem:AZERo[:STATe]": _auto_zero,
    ":SYSTem:RSENse": plain("four_wire", boolean),
    ":SYSTem:GUARd": plain("guard", among("CABLe", "OHMS")),
    ":SYSTem:LFRequency": plain("mains", between(50, 60), ".0f"),
    ":SYSTem:BEEPer:STATe": plain("beeper", boolean),
    ":DISPlay:ENABle": plain("display", boolean),
    ":TRACe:FEED:CONTrol": plain("buffer_feed", among("NEXT", "NEVer")),
}
