"""The settings of a simulated instrument, and the commands that both dialects have for them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from ..instruments.specs import Function, InstrumentModel, other
from .languages.scpi import Command, Reader, ScpiError, number

MAX_READINGS = 2500


@dataclass(kw_only=True)
class FunctionSettings:
    """The settings of current or of voltage. Ranges are indices into those of the model."""

    function: Function
    model: InstrumentModel
    limit: float
    level: float = 0.0
    mode: str = "FIX"
    source_auto: bool = True
    sense_auto: bool = True
    points: list[float] = field(default_factory=lambda: [0.0])
    # Only a 2450 keeps these for each function.
    nplc: float = 1.0
    auto_zero: bool = True
    four_wire: bool = False
    delay: float = 0.0
    auto_delay: bool = True
    read_back: bool = True

    def __post_init__(self) -> None:
        self.maximum = self.model.maximum(self.function)
        self.source_range = self.sense_range = self.index(self.limit)

    def index(self, level: float) -> int:
        """The lowest range that holds a level."""
        return int(self.model.range_index(self.function, level))

    def size(self, index: int) -> float:
        return self.model.ranges[self.function][index].size

    def top(self, index: int) -> float:
        """The most that a range sources."""
        return round(self.size(index) * self.model.overrange, 12)

    @property
    def lowest_sensed(self) -> float:
        """The lowest range that the meter may use."""
        return self.size(0 if self.sense_auto else self.sense_range)


@dataclass(kw_only=True)
class Settings:
    """The state after ``*RST``. `measured` and `precision` are a 2450's."""

    model: InstrumentModel
    interlock: bool = False
    protection: float = math.inf
    # Whether an autoranging meter goes back to the range of the limit after each reading.
    rebounds: bool = True
    measured: Function = "CURR"
    precision: float = 0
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
            "CURR": FunctionSettings(function="CURR", model=self.model, limit=105e-6),
            "VOLT": FunctionSettings(function="VOLT", model=self.model, limit=21.0),
        }


Handler = Callable[[Settings, Command], str | None]


def plain(name: str, read: Reader, style: str = "", function: Function | None = None) -> Handler:
    """The command that sets or tells one field, of the instrument or of one `function`."""

    def handle(settings: Settings, command: Command) -> str | None:
        owner = settings.channels[function] if function else settings
        before = getattr(owner, name)
        if command.query:
            return format(int(before) if isinstance(before, bool) else before, style)
        setattr(owner, name, read(command.only_argument()))
        if MAX_READINGS < settings.arm_count * settings.trigger_count < math.inf:
            setattr(owner, name, before)
            raise ScpiError(-221)
        if name in ("source", "four_wire", "guard", "terminals") and getattr(owner, name) != before:
            settings.output = False
        if name == "delay":
            owner.auto_delay = False
        if name == "concurrent" and not settings.concurrent:
            settings.sensed = {"VOLT"}
        return None

    return handle


def level(function: Function, settings: Settings, command: Command) -> str | None:
    channel = settings.channels[function]
    if command.query:
        return f"{channel.level:.6E}"
    most = channel.maximum if channel.source_auto else channel.top(channel.source_range)
    wanted = number(command.only_argument(), -most, most)
    check_power(settings, function, wanted, settings.channels[other(function)].limit)
    channel.level = wanted
    if channel.source_auto:
        channel.source_range = channel.index(wanted)
    return None


def check_power(settings: Settings, sourced: Function, wanted: float, limit: float) -> None:
    amps, volts = (wanted, limit) if sourced == "CURR" else (limit, wanted)
    if settings.source == sourced and abs(amps) > 0.105 and abs(volts) > 21:
        raise ScpiError(826)


def select_range(function: Function, role: str, settings: Settings, command: Command) -> str | None:
    channel = settings.channels[function]
    if command.query:
        return format(channel.top(getattr(channel, f"{role}_range")), ".6E" if function == "CURR" else ".2f")
    index = channel.index(number(command.only_argument(), -channel.maximum, channel.maximum))
    if role == "source":
        channel.source_range, channel.source_auto = index, False
        channel.level = math.copysign(min(abs(channel.level), channel.top(index)), channel.level)
    elif settings.source == function:
        raise ScpiError(823)
    elif index > channel.index(channel.limit):
        raise ScpiError(824)
    else:
        channel.sense_range, channel.sense_auto = index, False
    return None
