"""Splitting a plan of currents into lists that the instrument can run, and the time that a plan takes."""

from dataclasses import replace

from .bias_plans import BiasPlan
from .instruments.protocol import Batch
from .instruments.specs import (
    BYTES_PER_VALUE,
    KEITHLEY_2400,
    LONGEST_LIST,
    VALUES_PER_READING,
    InstrumentModel,
    conversion_time,
    transfer_time,
)
from .plans import Plan

HOT_CURRENT = 1e-3

_MOST_SECONDS_A_LIST = 2.0
_LEAST_DELAY = 0.003
# A list starts from 0 V. Twice the usual gate voltage leaves many time constants for the last millivolts.
_SWING = 2.5
_BYTES_PER_LIST = 200
_BYTES_PER_STEP = 50


def settling_time(current: float, capacitance: float, source_offset: float) -> float:
    """The delay in seconds that lets a current charge the capacitance from 0 V and settle."""
    # The source's offset may take from the current. Where it is as large, no delay is sure to be enough.
    least = max(abs(current) - source_offset, 0.4 * abs(current))
    return round(_LEAST_DELAY + capacitance * _SWING / least, 4)


def schedule(plan: Plan, model: InstrumentModel = KEITHLEY_2400) -> list[Batch]:
    """The lists that measure a plan. Each stands alone, since the output is off between them.

    Lists are kept short, so that an interruption costs few readings.
    """
    batches: list[Batch] = []
    for current, samples in plan.points():
        used = model.range_for("CURR", current)
        alone = Batch(
            levels=(current,),
            source_range=used.size,
            delay=min(
                max(settling_time(current, plan.capacitance, used.source_offset), used.settling), 9999.0
            ),
            nplc=plan.nplc,
            hot=abs(current) > HOT_CURRENT,
        )
        for _ in range(samples):
            if batches and _has_room(batches[-1], alone):
                batches[-1] = replace(batches[-1], levels=(*batches[-1].levels, current))
            else:
                batches.append(alone)
    return batches


def _has_room(batch: Batch, addition: Batch) -> bool:
    return (
        not addition.hot
        and batch.source_range == addition.source_range
        and len(batch.levels) < LONGEST_LIST
        and batch.seconds + batch.seconds_per_reading <= _MOST_SECONDS_A_LIST
        and batch.delay <= 2 * addition.delay + 0.01
    )


def duration(batches: list[Batch], baud: int | None) -> float:
    """The seconds that the batches take on 50 Hz mains, with their traffic on a serial line."""
    readings = sum(len(batch.levels) for batch in batches)
    traffic = readings * BYTES_PER_VALUE * (1 + VALUES_PER_READING) + len(batches) * _BYTES_PER_LIST
    return sum(batch.seconds + batch.rest for batch in batches) + transfer_time(traffic, baud)


def bias_duration(plan: BiasPlan, baud: int | None) -> float:
    """The same for a plan of voltages, whose instruments are read one after another. The ramps are left out."""
    reply = transfer_time(VALUES_PER_READING * BYTES_PER_VALUE, baud)
    reading = conversion_time(plan.nplc, auto_zero=True) + reply
    step = transfer_time(_BYTES_PER_STEP, baud)
    return plan.readings * (plan.delay + len(plan.terminals) * reading + step / plan.samples)
