"""What the Keithley 2400's manual and specification say: ranges, accuracy, limits and timing."""

from dataclasses import dataclass
from enum import IntFlag
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from bayesgm.arrays import Index

Function = Literal["CURR", "VOLT"]

OVERRANGE = 1.05
LIST_CHUNK = 100
MAX_READINGS = 2500
INPUT_BUFFER = 2048
BYTES_PER_VALUE = 14
OVERFLOW = 9.9e37
NO_VALUE = 9.91e37
BAUD_RATES = (300, 600, 1200, 2400, 4800, 9600, 19200, 38400, 57600)

# The serial number of our simulator. Files are marked as simulated by it, however it was reached.
SIMULATED_SERIAL = "SIMULATED"


class Status(IntFlag):
    """Bits of a reading's status word."""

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


@dataclass(frozen=True)
class Range:
    """One range, with its one-year accuracy at 1 PLC. Gains are fractions; the noise is peak to peak."""

    size: float
    source_step: float
    source_gain: float
    source_offset: float
    source_noise: float
    measure_step: float
    measure_gain: float
    measure_offset: float


RANGES: dict[Function, tuple[Range, ...]] = {
    "CURR": (
        Range(1e-6, 50e-12, 3.5e-4, 600e-12, 5e-12, 10e-12, 2.9e-4, 300e-12),
        Range(1e-5, 500e-12, 3.3e-4, 2e-9, 50e-12, 100e-12, 2.7e-4, 700e-12),
        Range(1e-4, 5e-9, 3.1e-4, 20e-9, 500e-12, 1e-9, 2.5e-4, 6e-9),
        Range(1e-3, 50e-9, 3.4e-4, 200e-9, 5e-9, 10e-9, 2.7e-4, 60e-9),
        Range(1e-2, 500e-9, 4.5e-4, 2e-6, 50e-9, 100e-9, 3.5e-4, 600e-9),
        Range(1e-1, 5e-6, 6.6e-4, 20e-6, 500e-9, 1e-6, 5.5e-4, 6e-6),
        Range(1.0, 50e-6, 2.7e-3, 900e-6, 25e-6, 10e-6, 2.2e-3, 570e-6),
    ),
    "VOLT": (
        Range(0.2, 5e-6, 2e-4, 600e-6, 5e-6, 1e-6, 1.2e-4, 300e-6),
        Range(2.0, 50e-6, 2e-4, 600e-6, 50e-6, 10e-6, 1.2e-4, 300e-6),
        Range(20.0, 500e-6, 2e-4, 2.4e-3, 500e-6, 100e-6, 1.5e-4, 1.5e-3),
        Range(200.0, 5e-3, 2e-4, 24e-3, 5e-3, 1e-3, 1.5e-4, 10e-3),
    ),
}
LOWEST_CURRENT_RANGE = RANGES["CURR"][0]

_TOPS = {name: np.array([r.size for r in ranges]) * OVERRANGE * (1 + 1e-9) for name, ranges in RANGES.items()}


def range_index(function: Function, level: ArrayLike) -> Index:
    """The index of the lowest range that holds each level, or of the top range where none does."""
    return np.minimum(np.searchsorted(_TOPS[function], np.abs(level)), len(_TOPS[function]) - 1)


def range_for(function: Function, level: float) -> Range:
    """The lowest range that holds a level."""
    return RANGES[function][range_index(function, level)]


def clamp_error(compliance: float) -> float:
    """How far above a voltage limit the output may clamp, in volts."""
    used = range_for("VOLT", compliance)
    return 0.003 * used.size + (2e-4 + used.source_gain) * compliance + used.source_offset


def conversion_time(nplc: float, *, auto_zero: bool, functions: int = 2, mains: float = 50.0) -> float:
    """The seconds that one reading takes after its delay. 50 Hz mains is the slower case."""
    return (functions + 2 * auto_zero) * nplc / mains + 0.003


def transfer_time(size: float, baud: int | None) -> float:
    """The seconds that `size` bytes take on a serial line of ten bits a byte. None: not a serial line."""
    return 10 * size / baud if baud else 0.0
