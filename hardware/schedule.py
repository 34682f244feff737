"""Splitting a plan into lists that the instrument can run, with delays and times."""

from dataclasses import dataclass, replace

from .instruments.specs import (
    BYTES_PER_VALUE,
    LIST_CHUNK,
    LOWEST_CURRENT_RANGE,
    conversion_time,
    range_for,
    transfer_time,
)
from .plans import Plan

VALUES_PER_READING = 4
HOT_CURRENT = 1e-3

_HOT_DUTY = 0.2
_LONGEST_LIST = 2.0
_LEAST_DELAY = 0.003
# A list starts from 0 V. Twice the usual gate voltage leaves many time constants for the last millivolts.
_SWING = 2.5
_BYTES_PER_LIST = 170


@dataclass(frozen=True, kw_only=True)
class Batch:
    """Levels that run as one list, on one range and with one delay in seconds.

    A `hot` batch is a single short pulse, which is followed by a rest.
    """

    levels: tuple[float, ...]
    source_range: float
    delay: float
    nplc: float
    hot: bool = False

    @property
    def seconds_per_reading(self) -> float:
        return self.delay + conversion_time(self.nplc, auto_zero=not self.hot)

    @property
    def seconds(self) -> float:
        """How long the output is on."""
        return len(self.levels) * self.seconds_per_reading

    @property
    def rest(self) -> float:
        """How long the output then stays off."""
        return self.seconds * (1 / _HOT_DUTY - 1) if self.hot else 0.0


def settling_time(current: float, capacitance: float) -> float:
    """The delay in seconds that lets a current charge the capacitance from 0 V and settle."""
    # The source's offset may take 600 pA from the current. Below 1 nA no delay is sure to be enough.
    least = max(abs(current) - LOWEST_CURRENT_RANGE.source_offset, 0.4 * abs(current))
    return round(_LEAST_DELAY + capacitance * _SWING / least, 4)


def schedule(plan: Plan) -> list[Batch]:
    """The lists that measure a plan. Each stands alone, since the output is off between them.

    Lists are kept short, so that an interruption costs few readings.
    """
    batches: list[Batch] = []
    for current, samples in plan.points():
        alone = Batch(
            levels=(current,),
            source_range=range_for("CURR", current).size,
            delay=min(settling_time(current, plan.capacitance), 9999.0),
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
        and len(batch.levels) < LIST_CHUNK
        and batch.seconds + batch.seconds_per_reading <= _LONGEST_LIST
        and batch.delay <= 2 * addition.delay + 0.01
    )


def duration(batches: list[Batch], baud: int | None) -> float:
    """The seconds that the batches take on 50 Hz mains, with their traffic on a serial line."""
    readings = sum(len(batch.levels) for batch in batches)
    traffic = readings * BYTES_PER_VALUE * (1 + VALUES_PER_READING) + len(batches) * _BYTES_PER_LIST
    return sum(batch.seconds + batch.rest for batch in batches) + transfer_time(traffic, baud)
