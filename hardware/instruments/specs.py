"""What Keithley's manuals and specifications say: ranges, accuracy, limits and timing."""

from dataclasses import dataclass, replace
from enum import IntFlag
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from bayesgm.support.arrays import Array, Index

Function = Literal["CURR", "VOLT"]

UNITS: dict[Function, str] = {"CURR": "A", "VOLT": "V"}
BYTES_PER_VALUE = 14
VALUES_PER_READING = 4
OVERFLOW = 9.9e37
NO_VALUE = 9.91e37
BAUD_RATES = (300, 600, 1200, 2400, 4800, 9600, 19200, 38400, 57600)
# Bytes. The 2400's serial receive queue holds 512, and it asks the sender to pause at 384.
LONGEST_LINE = 380
# So many levels fit in one such line.
LONGEST_LIST = 24

# The serial number of our simulator. Files are marked as simulated by it, however it was reached.
SIMULATED_SERIAL = "SIMULATED"


class Status(IntFlag):
    """Bits of the status word of a 2400's reading."""

    OVERFLOW = 1 << 0
    FILTER = 1 << 1
    FRONT = 1 << 2
    COMPLIANCE = 1 << 3
    AUTO_OHMS = 1 << 10
    MEASURING_VOLT = 1 << 11
    MEASURING_CURR = 1 << 12
    MEASURING_RES = 1 << 13
    SOURCING_VOLT = 1 << 14
    SOURCING_CURR = 1 << 15
    RANGE_COMPLIANCE = 1 << 16
    FOUR_WIRE = 1 << 22


class SourceStatus(IntFlag):
    """Bits of the source status of a 2450's reading."""

    OVER_TEMPERATURE = 16
    AT_LIMIT = 32
    FOUR_WIRE = 64
    OUTPUT_ON = 128


@dataclass(frozen=True)
class Range:
    """One range, with its one-year accuracy at 1 PLC. Gains are fractions; the noise is peak to peak.

    `settling` is the delay in seconds that the range itself needs.
    """

    size: float
    source_step: float
    source_gain: float
    source_offset: float
    source_noise: float
    measure_step: float
    measure_gain: float
    measure_offset: float
    settling: float = 0.0


@dataclass(frozen=True, eq=False)
class InstrumentModel:
    """A model's ranges, in rising order. Without `own_accuracy`, some figures are assumed from a relative's."""

    name: str
    ranges: dict[Function, tuple[Range, ...]]
    own_accuracy: bool = True
    overrange: float = 1.05
    channels: int = 1

    @cached_property
    def _tops(self) -> dict[Function, Array]:
        return {
            function: np.array([each.size for each in ranges]) * self.overrange * (1 + 1e-9)
            for function, ranges in self.ranges.items()
        }

    @property
    def lowest_current_range(self) -> Range:
        return self.ranges["CURR"][0]

    def maximum(self, function: Function) -> float:
        """The most that it can source."""
        return round(self.ranges[function][-1].size * self.overrange, 12)

    def range_index(self, function: Function, level: ArrayLike) -> Index:
        """The index of the lowest range that holds each level, or of the top range where none does."""
        tops = self._tops[function]
        return np.minimum(np.searchsorted(tops, np.abs(level)), len(tops) - 1)

    def range_for(self, function: Function, level: float) -> Range:
        """The lowest range that holds a level."""
        return self.ranges[function][self.range_index(function, level)]


_AMPS_2400 = (
    Range(1e-6, 50e-12, 3.5e-4, 600e-12, 5e-12, 10e-12, 2.9e-4, 300e-12),
    Range(1e-5, 500e-12, 3.3e-4, 2e-9, 50e-12, 100e-12, 2.7e-4, 700e-12),
    Range(1e-4, 5e-9, 3.1e-4, 20e-9, 500e-12, 1e-9, 2.5e-4, 6e-9),
    Range(1e-3, 50e-9, 3.4e-4, 200e-9, 5e-9, 10e-9, 2.7e-4, 60e-9),
    Range(1e-2, 500e-9, 4.5e-4, 2e-6, 50e-9, 100e-9, 3.5e-4, 600e-9),
    Range(1e-1, 5e-6, 6.6e-4, 20e-6, 500e-9, 1e-6, 5.5e-4, 6e-6),
    Range(1.0, 50e-6, 2.7e-3, 900e-6, 25e-6, 10e-6, 2.2e-3, 570e-6),
)
_VOLTS_2400 = (
    Range(0.2, 5e-6, 2e-4, 600e-6, 5e-6, 1e-6, 1.2e-4, 300e-6),
    Range(2.0, 50e-6, 2e-4, 600e-6, 50e-6, 10e-6, 1.2e-4, 300e-6),
    Range(20.0, 500e-6, 2e-4, 2.4e-3, 500e-6, 100e-6, 1.5e-4, 1.5e-3),
    Range(200.0, 5e-3, 2e-4, 24e-3, 5e-3, 1e-3, 1.5e-4, 10e-3),
)
# The 2450's noise is specified as an RMS value. Peak to peak it is six times that.
_AMPS_2450 = (
    Range(1e-8, 500e-15, 1e-3, 100e-12, 3e-12, 10e-15, 1e-3, 50e-12, 0.05),
    Range(1e-7, 5e-12, 6e-4, 150e-12, 3e-12, 100e-15, 6e-4, 100e-12, 0.05),
    Range(1e-6, 50e-12, 2.5e-4, 400e-12, 30e-12, 1e-12, 2.5e-4, 300e-12),
    Range(1e-5, 500e-12, 2.5e-4, 1.5e-9, 240e-12, 10e-12, 2.5e-4, 700e-12),
    Range(1e-4, 5e-9, 2e-4, 15e-9, 2.4e-9, 100e-12, 2e-4, 6e-9),
    Range(1e-3, 50e-9, 2e-4, 150e-9, 30e-9, 1e-9, 2e-4, 60e-9),
    Range(1e-2, 500e-9, 2e-4, 1.5e-6, 240e-9, 10e-9, 2e-4, 600e-9),
    Range(1e-1, 5e-6, 2.5e-4, 15e-6, 600e-9, 100e-9, 2.5e-4, 6e-6),
    Range(1.0, 50e-6, 6.7e-4, 900e-6, 18e-6, 1e-6, 3e-4, 500e-6),
)
_VOLTS_2450 = (
    Range(0.02, 500e-9, 1e-3, 200e-6, 6e-6, 10e-9, 1e-3, 150e-6),
    Range(0.2, 5e-6, 1.5e-4, 200e-6, 6e-6, 100e-9, 1.2e-4, 200e-6),
    Range(2.0, 50e-6, 2e-4, 300e-6, 60e-6, 1e-6, 1.2e-4, 300e-6),
    Range(20.0, 500e-6, 1.5e-4, 2.4e-3, 600e-6, 10e-6, 1.5e-4, 1e-3),
    Range(200.0, 5e-3, 1.5e-4, 24e-3, 6e-3, 100e-6, 1.5e-4, 10e-3),
)
_AMPS_2410 = tuple(replace(each, size=0.02) if each.size == 0.01 else each for each in _AMPS_2400)

_VOLTS_2440 = (
    *_VOLTS_2400[:2],
    replace(_VOLTS_2400[2], size=10.0, measure_offset=750e-6),
    Range(40.0, 1e-3, 2e-4, 4.8e-3, 1e-3, 1e-3, 1.5e-4, 3e-3),
)


def _of_2600(size: float, source_offset: float, measure_offset: float, settling: float = 0.0) -> Range:
    """The gain is the series' worst. The steps and the noise are assumed."""
    gain = 6e-4 if size >= 1e-7 else 1.5e-3
    return Range(
        size, 2e-5 * size, gain, source_offset, 5e-5 * size, 1e-5 * size, gain, measure_offset, settling
    )


_AMPS_2600 = (
    _of_2600(1e-7, 100e-12, 100e-12),
    _of_2600(1e-6, 800e-12, 500e-12),
    _of_2600(1e-5, 5e-9, 1.5e-9),
    _of_2600(1e-4, 60e-9, 25e-9),
    _of_2600(1e-3, 300e-9, 200e-9),
    _of_2600(1e-2, 6e-6, 2.5e-6),
    _of_2600(1e-1, 30e-6, 20e-6),
    _of_2600(1.0, 1.8e-3, 1.5e-3),
)
_AMPS_2612 = (*_AMPS_2600, _of_2600(1.5, 4e-3, 3.5e-3))
_AMPS_2636 = (_of_2600(1e-9, 2e-12, 2e-12, 0.05), _of_2600(1e-8, 10e-12, 10e-12, 0.05), *_AMPS_2612)
_VOLTS_2602 = (
    _of_2600(0.1, 400e-6, 200e-6),
    _of_2600(1.0, 400e-6, 200e-6),
    _of_2600(6.0, 1.8e-3, 1e-3),
    _of_2600(40.0, 12e-3, 8e-3),
)
_VOLTS_2612 = (
    _of_2600(0.2, 400e-6, 250e-6),
    _of_2600(2.0, 600e-6, 400e-6),
    _of_2600(20.0, 5e-3, 5e-3),
    _of_2600(200.0, 50e-3, 50e-3),
)

KEITHLEY_2400 = InstrumentModel("2400", {"CURR": _AMPS_2400, "VOLT": _VOLTS_2400})
KEITHLEY_2450 = InstrumentModel("2450", {"CURR": _AMPS_2450, "VOLT": _VOLTS_2450})


def _relative(name: str, amps: tuple[Range, ...], *, own_accuracy: bool = False) -> InstrumentModel:
    # No plan goes beyond 21 V or 1.05 A, so the relatives' higher ranges are not listed.
    return InstrumentModel(name, {"CURR": amps, "VOLT": _VOLTS_2400[:3]}, own_accuracy)


_RELATIVES = (
    *(_relative(name, _AMPS_2400, own_accuracy=True) for name in ("2400-LV", "2401")),
    _relative("2410", _AMPS_2410),
    *(_relative(name, _AMPS_2400[1:]) for name in ("2420", "2425", "2430")),
    InstrumentModel("2440", {"CURR": _AMPS_2400[1:], "VOLT": _VOLTS_2440}, own_accuracy=False),
)
_TWO_CHANNELS = (
    InstrumentModel(name, {"CURR": amps, "VOLT": volts}, own_accuracy=False, overrange=1.01, channels=2)
    for name, amps, volts in (
        ("2602B", (*_AMPS_2600, _of_2600(3.0, 4e-3, 3.5e-3)), _VOLTS_2602),
        ("2612B", _AMPS_2612, _VOLTS_2612),
        ("2636B", _AMPS_2636, _VOLTS_2612),
    )
)
MODELS = {model.name: model for model in (KEITHLEY_2400, *_RELATIVES, KEITHLEY_2450, *_TWO_CHANNELS)}


def other(function: Function) -> Function:
    """The quantity that is limited while `function` is sourced."""
    return "VOLT" if function == "CURR" else "CURR"


def clamp_error(compliance: float) -> float:
    """How far above a voltage limit a 2400's output may clamp, in volts."""
    used = KEITHLEY_2400.range_for("VOLT", compliance)
    return 0.003 * used.size + (2e-4 + used.source_gain) * compliance + used.source_offset


def conversion_time(nplc: float, *, auto_zero: bool, functions: int = 2, mains: float = 50.0) -> float:
    """The seconds that one reading takes after its delay. 50 Hz mains is the slower case."""
    return (functions + 2 * auto_zero) * nplc / mains + 0.003


def transfer_time(size: float, baud: int | None) -> float:
    """The seconds that `size` bytes take on a serial line of ten bits a byte. None: not a serial line."""
    return 10 * size / baud if baud else 0.0
