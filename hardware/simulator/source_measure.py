"""The source-delay-measure cycle: what the settings do to the circuit, and what is read back."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import brentq

from ..instruments.specs import NO_VALUE, OVERFLOW, Function, Status, conversion_time, other
from .accuracy import Unit
from .circuit import Load
from .settings import Settings

_AUTO_OHMS_CURRENT = 1e-3
_TIME_WRAP = 100_000
# Seconds that an output has had to follow a new level, by the time that the next command comes.
_COMMAND_TIME = 1e-3
# Even with no delay, the source follows its own noise within this many seconds.
_LOOP_TIME = 1e-5
# A range's stated settling time is taken to be so many time constants.
_TIME_CONSTANTS = 7


@dataclass
class Stress:
    """What the part has been through: its highest voltage, and each spell above 1 mA in seconds."""

    peak_voltage: float = 0.0
    hot_spells: list[float] = field(default_factory=list)


@dataclass(kw_only=True)
class Terminals:
    """The analogue side of the instrument, with its own clock in seconds.

    `voltage` is that across the circuit. Two-wire sensing adds the drop in the `leads`, in ohms.
    `measured_at_level` says whether a reading was taken since the source last changed. `starved` counts the
    readings before which the meter's last range had clamped the source. `loose_sense` breaks a sense lead.
    """

    circuit: Load
    unit: Unit
    rng: np.random.Generator
    leads: float = 0.0
    voltage: float = 0.0
    clock: float = 0.0
    clamped: bool = False
    measured_at_level: bool = False
    starved: int = 0
    loose_sense: bool = False
    _disturbed: float = 0.0
    stress: Stress = field(default_factory=Stress)
    _followed: tuple[Function, float, int] | None = None

    def follow(self, settings: Settings) -> None:
        """Let the output follow the settings between readings."""
        channel = settings.channels[settings.source]
        state = (settings.source, channel.level, channel.source_range) if settings.output else None
        if state != self._followed:
            self._disturbed = self.clock
        if state is None:
            self._arrive_at(0.0)
            self.circuit.switch_off()
        elif state != self._followed and settings.source == "VOLT" and channel.mode == "FIX":
            output = float(self.unit.sources["VOLT"].source(channel.level, self.rng, channel.source_range))
            self._drive(settings, "VOLT", output, settings.channels["CURR"].limit, _COMMAND_TIME)
        self.measured_at_level &= state == self._followed
        self._followed = state

    def wait(self, settings: Settings, seconds: float) -> None:
        """Let time pass with the output as it is set."""
        channel = settings.channels[settings.source]
        if settings.output and seconds > 0:
            output = float(
                self.unit.sources[settings.source].source(channel.level, self.rng, channel.source_range)
            )
            self._drive(
                settings, settings.source, output, settings.channels[other(settings.source)].limit, seconds
            )

    def run(self, settings: Settings) -> list[dict[str, float]]:
        """Take the readings of one pass through the trigger model."""
        channel = settings.channels[settings.source]
        points = channel.points if channel.mode == "LIST" else [channel.level]
        best = channel.index(max(points, key=abs))
        ranging = settings.sweep_ranging if channel.mode == "LIST" else "FIX"
        passes = 1 if math.isinf(settings.arm_count) else settings.arm_count
        readings: list[dict[str, float]] = []
        hot = 0.0
        for count in range(int(passes * settings.trigger_count)):
            level = points[int(count % settings.trigger_count) % len(points)]
            index = {"BEST": best, "FIX": channel.source_range}.get(ranging)
            index = channel.index(level) if index is None else index
            level = math.copysign(min(abs(level), channel.top(index)), level)
            if settings.auto_off and settings.auto_off_mode == "ALW":
                self._arrive_at(0.0)
            started = self.clock
            reading = self._cycle(settings, level, index)
            if abs(self.circuit.drawn(self.voltage)) > 1.05e-3:
                hot += self.clock - started
            stop = self.clamped and channel.mode == "LIST" and settings.abort_on_compliance != "NEV"
            if not (stop and settings.abort_on_compliance == "EARL"):
                readings.append(reading)
            if stop:
                break
        if hot:
            self.stress.hot_spells.append(hot)
        self.measured_at_level = True
        return readings

    def _cycle(self, settings: Settings, level: float, index: int) -> dict[str, float]:
        sourced = settings.source
        if "RES" in settings.sensed and settings.ohms_mode == "AUTO":
            sourced, level = "CURR", _AUTO_OHMS_CURRENT
            index = settings.channels[sourced].index(level)
        limited = settings.channels[other(sourced)]
        limit = limited.limit if limited.sense_auto else min(limited.limit, limited.top(limited.sense_range))
        output = float(self.unit.sources[sourced].source(level, self.rng, index))
        amps = settings.model.ranges["CURR"]
        automatic = _auto_delay(sourced, settings.channels[sourced].size(index))

        def delay() -> float:
            slow = amps[index if sourced == "CURR" else limited.sense_range].settling
            return settings.trigger_delay + (max(automatic, slow) if settings.auto_delay else settings.delay)

        averaged = settings.filter_count if settings.filter_on else 1
        converting = averaged * conversion_time(
            settings.nplc, auto_zero=settings.auto_zero, functions=len(settings.sensed), mains=settings.mains
        )

        top = limited.top(limited.sense_range)
        if sourced == "VOLT" and not settings.rebounds and min(abs(self.circuit.drawn(output)), limit) > top:
            self.starved += 1
            self._disturbed = self.clock
        actual = self._drive(settings, sourced, output, limit, delay())
        needed = limited.index(actual[limited.function])
        if limited.sense_auto and needed != limited.sense_range:
            # Autoranging repeats the delay and the reading.
            self.clock += converting
            self._disturbed, limited.sense_range = self.clock, needed
            actual = self._drive(settings, sourced, output, limit, delay())
            limited.sense_range = limited.index(actual[limited.function])
        if settling := amps[index if sourced == "CURR" else limited.sense_range].settling:
            elapsed = self.clock - self._disturbed
            actual["CURR"] *= -math.expm1(-_TIME_CONSTANTS * elapsed / settling)

        status = Status[f"SOURCING_{sourced}"] | _setting_bits(settings)
        if self.clamped:
            status |= Status.COMPLIANCE if limit == limited.limit else Status.RANGE_COMPLIANCE
        reading = {"VOLT": NO_VALUE, "CURR": NO_VALUE, "RES": NO_VALUE, sourced: level}
        for function, at in ((sourced, index), (limited.function, limited.sense_range)):
            if function in settings.sensed:
                shown = self.unit.meters[function].read(
                    actual[function], self.rng, at, settings.nplc * averaged
                )
                reading[function] = float(shown)
                if abs(shown) > 1.055 * settings.channels[function].size(at):
                    reading[function], status = OVERFLOW, status | Status.OVERFLOW
        if "RES" in settings.sensed:
            reading["RES"] = actual["VOLT"] / actual["CURR"] if actual["CURR"] else OVERFLOW
        clamped = self.clamped
        self._drive(settings, sourced, output, limit, converting)
        self.clamped = clamped
        return {**reading, "TIME": round(self.clock % _TIME_WRAP, 3), "STAT": float(status)}

    def _drive(
        self, settings: Settings, sourced: Function, output: float, limit: float, seconds: float
    ) -> dict[Function, float]:
        """Let time pass, and give the true current at its end, and the voltage where it is sensed."""
        leads = 0.0 if settings.four_wire else self.leads
        if sourced == "CURR":
            current, bounds = output, (-limit, limit)
        else:
            target = self._behind_leads(output, leads)
            if self.loose_sense and settings.four_wire and output:
                target = math.copysign(min(settings.protection, settings.channels["VOLT"].maximum), output)
            drawn = self.circuit.drawn(target)
            rising = drawn > 0 if abs(drawn) > limit else target >= self.voltage
            current, bounds = (limit, (-math.inf, target)) if rising else (-limit, (target, math.inf))
        self._arrive_at(self.circuit.charge(self.voltage, current, bounds, max(seconds, _LOOP_TIME)))
        self.clock += seconds
        held = self.voltage in bounds
        self.clamped = held == (sourced == "CURR")
        current = self.circuit.drawn(self.voltage) if held else current
        return {"VOLT": self.voltage + leads * current, "CURR": current}

    def _behind_leads(self, output: float, leads: float) -> float:
        if not leads:
            return output
        ends = (output - 25.0, output + 25.0)
        return float(brentq(lambda voltage: voltage + leads * self.circuit.drawn(voltage) - output, *ends))

    def _arrive_at(self, voltage: float) -> None:
        self.voltage = voltage
        self.circuit.settle_at(voltage)
        self.stress.peak_voltage = max(self.stress.peak_voltage, abs(voltage))


def _auto_delay(sourced: Function, source_range: float) -> float:
    if sourced == "VOLT":
        return 1e-3
    return 3e-3 if source_range <= 1e-6 else 2e-3 if source_range >= 1 else 1e-3


def _setting_bits(settings: Settings) -> int:
    return (
        sum(Status[f"MEASURING_{name}"] for name in settings.sensed)
        + Status.FILTER * settings.filter_on
        + Status.FRONT * (settings.terminals == "FRON")
        + Status.AUTO_OHMS * (settings.ohms_mode == "AUTO")
        + Status.FOUR_WIRE * settings.four_wire
    )
