"""The simulated Keithley 2450 in its own SCPI: settings for each function, and a buffer of readings."""

import math
from functools import partial
from typing import Any

from ..instruments.specs import Function, SourceStatus, Status, other
from .languages.scpi import ERRORS, Command, ScpiError, among, between, boolean, choice, number, unquoted
from .scpi_instrument import Action, ScpiInstrument
from .settings import Handler, Settings, level, plain, select_range

_WORDS: dict[Function, str] = {"CURR": "CURRent", "VOLT": "VOLTage"}
_ELEMENTS = ("READing", "SOURce", "SOURSTATus", "RELative", "STATus")
_MOST_ELEMENTS = 13
_PROTECTION_STEPS = (2, 5, 10, *range(20, 181, 20))
_BUFFER = "defbuffer1"
_LIMIT_CHANGED = 5000  # Our own number for the warning, whose real one is not known.
# With a fixed measuring range, a later manual wants the limit above this share of it.
_LEAST_LIMIT = 0.106


def _limit(limited: Function, settings: Settings, command: Command) -> str | None:
    channel = settings.channels[limited]
    if command.query:
        return f"{channel.limit:g}"
    channel.limit = number(command.only_argument(), channel.lowest_sensed * _LEAST_LIMIT, channel.maximum)
    return None


def _protection(settings: Settings, command: Command) -> str | None:
    if command.query:
        return "NONE" if math.isinf(settings.protection) else f"PROT{settings.protection:g}"
    chosen = choice(command.only_argument(), "NONE", *(f"PROT{volts}" for volts in _PROTECTION_STEPS))
    settings.protection = math.inf if chosen == "NONE" else float(chosen.removeprefix("PROT"))
    return None


def _sensed(settings: Settings, command: Command) -> str | None:
    if command.query:
        return f'"{settings.measured}:DC"'
    chosen = choice(unquoted(command.only_argument()), "CURRent[:DC]", "VOLTage[:DC]")
    settings.measured = "CURR" if chosen == "CURR" else "VOLT"
    return None


def _function_commands(function: Function) -> dict[str, Handler]:
    word = _WORDS[function]
    source, sense, own = f":SOURce:{word}", f"[:SENSe]:{word}[:DC]", partial(plain, function=function)
    return {
        f"{source}[:LEVel][:IMMediate][:AMPLitude]": partial(level, function),
        f"{source}:{'V' if function == 'CURR' else 'I'}LIMit[:LEVel]": partial(_limit, other(function)),
        f"{source}:RANGe": partial(select_range, function, "source"),
        f"{source}:RANGe:AUTO": own("source_auto", boolean),
        f"{source}:DELay": own("delay", between(0, 10_000), "g"),
        f"{source}:DELay:AUTO": own("auto_delay", boolean),
        f"{source}:READ:BACK": own("read_back", boolean),
        f"{sense}:RANGe:AUTO": own("sense_auto", boolean),
        f"{sense}:NPLCycles": own("nplc", between(0.01, 10), "g"),
        f"{sense}:RSENse": own("four_wire", boolean),
        f"{sense}:AZERo[:STATe]": own("auto_zero", boolean),
        f":OUTPut:{word}:SMODe": plain("off_state", among("HIMPedance", "NORMal", "ZERO", "GUARd")),
    }


class Simulated2450(ScpiInstrument):
    """It covers single readings and the default buffer, but not the instrument's own sweeps.

    With `old_firmware`, its meter cannot be told to leave a low range between readings.
    """

    FIRMWARE = "1.7.3c"
    SETTINGS = {  # noqa: RUF012
        **_function_commands("CURR"),
        **_function_commands("VOLT"),
        ":SOURce:FUNCtion[:MODE]": plain("source", among("CURRent", "VOLTage")),
        "[:SENSe]:FUNCtion[:ON]": _sensed,
        ":SOURce:VOLTage:PROTection[:LEVel]": _protection,
        "[:SENSe]:COUNt": plain("trigger_count", between(1, 2500), ".0f"),
        ":ROUTe:TERMinals": plain("terminals", among("FRONt", "REAR")),
        ":FORMat:ASCii:PRECision": plain("precision", between(0, 16), ".0f"),
    }

    has_rs232 = False
    language = "SCPI"
    _buffer: tuple[dict[str, float], ...] = ()

    old_firmware = False

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._buffer, self.settings.rebounds = (), False

    def _rebound(self, command: Command) -> str | None:
        if self.old_firmware:
            raise ScpiError(-113)
        return plain("rebounds", boolean)(self.settings, command)

    def _error_text(self, code: int) -> str:
        if code == _LIMIT_CHANGED:
            return f'{code},"Limit changed to suit the measure range;2;2026/01/01 00:00:00.000"'
        return f'{code},"{ERRORS[code]};1;2026/01/01 00:00:00.000"' if code else '0,"No error;0;0 0"'

    def _own_actions(self) -> dict[str, Action]:
        table: dict[str, Action] = {
            ":READ?": self._read,
            ":MEASure?": self._read,
            "*LANG?": lambda _: self.language,
            ":SYSTem:EVENtlog:NEXT?": self._next_error,
            ":TRACe:ACTual?": lambda _: str(len(self._buffer)),
            ":TRACe:DATA?": self._stored,
            ":TRACe:CLEar": lambda _: setattr(self, "_buffer", ()),
            "[:SENSe]:AZERo:ONCE": lambda _: None,
            ":OUTPut:INTerlock:TRIPped?": lambda _: str(int(not self.lid_open)),
            ":SOURce:CURRent:VLIMit[:LEVel]:TRIPped?": partial(self._tripped, "VOLT"),
            ":SOURce:VOLTage:ILIMit[:LEVel]:TRIPped?": partial(self._tripped, "CURR"),
            **self._interlock_actions(":OUTPut:INTerlock:STATe"),
        }
        for mark in ("", "?"):
            table[f"[:SENSe]:CURRent[:DC]:RANGe:AUTO:REBound{mark}"] = self._rebound
            for function, word in _WORDS.items():
                table[f"[:SENSe]:{word}[:DC]:RANGe[:UPPer]{mark}"] = partial(self._measure_range, function)
        return table

    def _measure_range(self, function: Function, command: Command) -> str | None:
        channel = self.settings.channels[function]
        if command.query:
            return f"{channel.size(channel.sense_range):g}"
        size = number(command.only_argument(), -channel.maximum, channel.maximum)
        channel.sense_range, channel.sense_auto = channel.index(size), False
        if channel.limit < (least := _LEAST_LIMIT * channel.lowest_sensed):
            channel.limit = least
            self.report(_LIMIT_CHANGED)
        return None

    def _read(self, command: Command) -> str:
        elements = _chosen_elements(command.arguments)
        settings, started = self.settings, self.terminals.clock
        source, meter = settings.channels[settings.source], settings.channels[settings.measured]
        # The shared cycle takes one set of settings. Here they belong to the functions.
        settings.sensed = {settings.measured, *[settings.source] * source.read_back}
        settings.nplc, settings.auto_zero, settings.four_wire = meter.nplc, meter.auto_zero, meter.four_wire
        # The delay passes only once after the level has changed.
        settings.auto_delay = source.auto_delay
        settings.delay = 0.0 if self.terminals.measured_at_level else source.delay
        if settings.output:
            self._buffer += tuple(map(self._entry, self.terminals.run(settings)))
        else:
            self._buffer += ({"READ": 0.0, "SOUR": source.level, "SOURSTAT": 0, "TIME": started},)
        self._stay_busy_since(started)
        return self._written(self._buffer[-1:], elements)

    def _entry(self, reading: dict[str, float]) -> dict[str, float]:
        status = int(reading["STAT"])
        source_status = (
            SourceStatus.OUTPUT_ON
            + SourceStatus.AT_LIMIT * bool(status & (Status.COMPLIANCE | Status.RANGE_COMPLIANCE))
            + SourceStatus.FOUR_WIRE * bool(status & Status.FOUR_WIRE)
        )
        measured, sourced = reading[self.settings.measured], reading[self.settings.source]
        return {"READ": measured, "SOUR": sourced, "SOURSTAT": source_status, "TIME": reading["TIME"]}

    def _stored(self, command: Command) -> str:
        if len(command.arguments) < 2:
            raise ScpiError(-109)
        first, last = (int(number(word, 1, len(self._buffer))) for word in command.arguments[:2])
        if not 1 <= first <= last:
            raise ScpiError(-222)
        return self._written(self._buffer[first - 1 : last], _chosen_elements(command.arguments[2:]))

    def _written(self, entries: tuple[dict[str, float], ...], elements: list[str]) -> str:
        """Values have no fixed width and no plus sign."""
        decimals = int(self.settings.precision or 7) - 1

        def text(entry: dict[str, float], name: str) -> str:
            if name == "REL":
                return f"{entry['TIME'] - self._buffer[0]['TIME']:.6f}"
            return f"{entry[name]:.{decimals}E}" if name in ("READ", "SOUR") else str(int(entry.get(name, 0)))

        return ",".join(text(entry, name) for entry in entries for name in elements)


def _chosen_elements(arguments: tuple[str, ...]) -> list[str]:
    if arguments and unquoted(arguments[0]) != _BUFFER:
        raise ScpiError(-222)
    if len(arguments[1:]) > _MOST_ELEMENTS:
        raise ScpiError(-108)
    return [choice(word, *_ELEMENTS) for word in arguments[1:]] or ["READ"]
