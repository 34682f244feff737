"""The source-delay-measure cycle: what the settings do to the circuit, and what is read back."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..instruments.specs import NO_VALUE, OVERFLOW, RANGES, Function, Status, conversion_time, range_index
from .accuracy import Unit
from .circuit import Circuit
from .settings import Settings, other

_AUTO_OHMS_CURRENT = 1e-3
_TIME_WRAP = 100_000


@dataclass
class Stress:
    """What the part has been through: its highest voltage, and each spell above 1 mA in seconds."""

    peak_voltage: float = 0.0
    hot_spells: list[float] = field(default_factory=list)


@dataclass(kw_only=True)
class Terminals:
    """The analogue side of the instrument, with its own clock in seconds."""

    circuit: Circuit
    unit: Unit
    rng: np.random.Generator
    voltage: float = 0.0
    clock: float = 0.0
    clamped: bool = False
    stress: Stress = field(default_factory=Stress)

    def run(self, settings: Settings) -> list[dict[str, float]]:
        """Take the readings of one pass through the trigger model."""
        channel = settings.channels[settings.source]
        points = channel.points if channel.mode == "LIST" else [channel.level]
        best = int(range_index(settings.source, max(points, key=abs)))
        ranging = settings.sweep_ranging if channel.mode == "LIST" else "FIX"
        passes = 1 if math.isinf(settings.arm_count) else settings.arm_count
        readings: list[dict[str, float]] = []
        hot = 0.0
        for count in range(int(passes * settings.trigger_count)):
            level = points[int(count % settings.trigger_count) % len(points)]
            index = {"BEST": best, "FIX": channel.source_range}.get(ranging)
            index = int(range_index(settings.source, level)) if index is None else index
            level = math.copysign(min(abs(level), channel.top(index)), level)
            if settings.auto_off and settings.auto_off_mode == "ALW":
                self.voltage = 0.0
            started = self.clock
            reading = self._cycle(settings, level, index)
            if abs(float(self.circuit.current(self.voltage))) > 1.05e-3:
                hot += self.clock - started
            stop = self.clamped and channel.mode == "LIST" and settings.abort_on_compliance != "NEV"
            if not (stop and settings.abort_on_compliance == "EARL"):
                readings.append(reading)
            if stop:
                break
        if hot:
            self.stress.hot_spells.append(hot)
        return readings

    def _cycle(self, settings: Settings, level: float, index: int) -> dict[str, float]:
        sourced = settings.source
        if "RES" in settings.sensed and settings.ohms_mode == "AUTO":
            sourced, level, index = "CURR", _AUTO_OHMS_CURRENT, int(range_index("CURR", _AUTO_OHMS_CURRENT))
        limited = settings.channels[other(sourced)]
        limit = limited.limit if limited.sense_auto else min(limited.limit, limited.top(limited.sense_range))
        output = float(self.unit.sources[sourced].source(level, self.rng, index))
        delay = settings.trigger_delay + (
            _auto_delay(sourced, index) if settings.auto_delay else settings.delay
        )
        averaged = settings.filter_count if settings.filter_on else 1
        converting = averaged * conversion_time(
            settings.nplc, auto_zero=settings.auto_zero, functions=len(settings.sensed), mains=settings.mains
        )

        actual = self._drive(sourced, output, limit, delay)
        needed = int(range_index(limited.function, actual[limited.function]))
        if limited.sense_auto and needed != limited.sense_range:
            # Autoranging repeats the delay and the reading.
            self.clock += converting
            actual = self._drive(sourced, output, limit, delay)
            limited.sense_range = int(range_index(limited.function, actual[limited.function]))

        status = Status[f"SOURCING_{sourced}"] | _setting_bits(settings)
        if self.clamped:
            status |= Status.COMPLIANCE if limit == limited.limit else Status.RANGE_COMPLIANCE
        reading = {"VOLT": NO_VALUE, "CURR": NO_VALUE, "RES": NO_VALUE, sourced: level}
        for function, at in ((sourced, index), (limited.function, limited.sense_range)):
            if function in settings.sensed:
                meter = self.unit.meters[function]
                reading[function] = float(
                    meter.read(actual[function], self.rng, at, settings.nplc * averaged)
                )
                if abs(reading[function]) > 1.055 * RANGES[function][at].size:
                    reading[function], status = OVERFLOW, status | Status.OVERFLOW
        if "RES" in settings.sensed:
            reading["RES"] = actual["VOLT"] / actual["CURR"] if actual["CURR"] else OVERFLOW
        clamped = self.clamped
        self._drive(sourced, output, limit, converting)
        self.clamped = clamped
        return {**reading, "TIME": round(self.clock % _TIME_WRAP, 3), "STAT": float(status)}

    def _drive(self, sourced: Function, output: float, limit: float, seconds: float) -> dict[Function, float]:
        """Let time pass, and give the true voltage and current at its end."""
        if sourced == "CURR":
            current, bounds = output, (-limit, limit)
        elif output >= self.voltage:
            current, bounds = limit, (-math.inf, output)
        else:
            current, bounds = -limit, (output, math.inf)
        self.voltage = self.circuit.charge(self.voltage, current, bounds, seconds)
        self.clock += seconds
        self.stress.peak_voltage = max(self.stress.peak_voltage, abs(self.voltage))
        held = self.voltage in bounds
        self.clamped = held == (sourced == "CURR")
        return {"VOLT": self.voltage, "CURR": float(self.circuit.current(self.voltage)) if held else current}


def _auto_delay(sourced: Function, index: int) -> float:
    return {0: 3e-3, 6: 2e-3}.get(index, 1e-3) if sourced == "CURR" else 1e-3


def _setting_bits(settings: Settings) -> int:
    bits = sum(Status[f"MEASURING_{name}"] for name in settings.sensed)
    return (
        bits
        + Status.FILTER * settings.filter_on
        + Status.FRONT * (settings.terminals == "FRON")
        + Status.AUTO_OHMS * (settings.ohms_mode == "AUTO")
        + Status.FOUR_WIRE * settings.four_wire
    )
