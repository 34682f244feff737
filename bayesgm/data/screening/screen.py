"""From readings to the points that a fit can use, with a record of everything set aside."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...support.arrays import Array, Index, median
from ...support.errors import InputError, require_positive
from ...support.remarks import Kind, Remark
from ...support.units import counted, format_quantity, format_range
from ..conditions import Conditions
from ..sweep import Forced, Sweep
from .glitches import find_glitches, wild_readings
from .limits import clipped_from, despiked, noise_floor
from .repeats import Average, combine, forced_quantity, hysteresis

FEWEST_POINTS = 8
# The other sweeps of a family give the shape of a curve, so a cold sweep in coarse steps still counts there.
FEWEST_IN_A_FAMILY = 6
# Instruments write overflow as 9.9e37 or the like.
OVERFLOW = 1e9
_MOST_OFF = 100

MISSING = Remark("missing or overflowed", Kind.MISSING)
COMPLIANCE = Remark("compliance", Kind.COMPLIANCE)
SPIKE = Remark("spike", Kind.SPIKE)
_NOISE_FLOOR = Remark("noise floor", Kind.NOISE_FLOOR)
_BELOW = Remark("below the window", Kind.BELOW_WINDOW)
_ABOVE = Remark("above the window", Kind.ABOVE_WINDOW)


class UnusableSweep(InputError):
    """The sweep was read, but holds no transfer curve that can be fitted."""

    def __init__(self, source: str, reason: str) -> None:
        super().__init__(source, reason)
        self.source, self.reason = source, reason

    @property
    def message(self) -> str:
        return f"{self.source}: {self.reason}"


@dataclass(frozen=True)
class SetAside:
    """Readings that the fit does not use, with the least and greatest of their currents in amperes."""

    reason: Remark
    count: int
    currents: tuple[float, float] | None = None

    def describe(self) -> str:
        text = f"{self.reason}: {counted(self.count, 'reading')}"
        if self.currents is None:
            return text
        low, high = self.currents
        return f"{text}, {format_quantity(low, 'A') if low == high else format_range(low, high, 'A')}"

    def to_dict(self) -> dict[str, Any]:
        return {"reason": self.reason, "count": self.count, "currents": self.currents and list(self.currents)}


@dataclass(frozen=True, eq=False, kw_only=True)
class ScreenedSweep:
    """The usable points of a sweep, as magnitudes, in rising order of the forced quantity.

    `count` holds the samples behind each point, and `step` the range step just below it as a fraction of the
    current. `floor` is the current with the transistor off and `floor_noise` its SD, or 0 where none shows.
    `floor_v` and `floor_i` are the nearest readings below the usable ones, where the voltage was forced.
    `offset_scale` is how large an unseen current offset could be. `polarity` is -1 where V_GS was negated, as
    for pMOS.
    """

    source: str
    v: Array = field(repr=False)
    i: Array = field(repr=False)
    count: Index = field(repr=False)
    step: Array = field(repr=False)
    floor_v: Array = field(repr=False)
    floor_i: Array = field(repr=False)
    forced: Forced
    polarity: int
    floor: float
    floor_noise: float
    offset_scale: float
    set_aside: tuple[SetAside, ...]
    flags: tuple[Remark, ...]
    simulated: bool
    conditions: Conditions = field(default_factory=Conditions)

    @cached_property
    def window(self) -> tuple[float, float]:
        """The least and the greatest current, in amperes."""
        return float(self.i.min()), float(self.i.max())

    @property
    def segment(self) -> Index:
        """Which meter range each point was taken on, counted from 0."""
        return np.cumsum(self.step != 0)

    def describe_steps(self) -> list[str]:
        """A line for each range step."""
        return [
            f"range step of {abs(self.step[k]):.1%} at {format_quantity(self.i[k], 'A', 2)}"
            for k in np.flatnonzero(self.step)
        ]

    def scaled(self, factor: float) -> "ScreenedSweep":
        """The points of a device that is `factor` times as wide."""
        currents = ("i", "floor_i", "floor", "floor_noise", "offset_scale")
        return (
            self
            if factor == 1
            else replace(self, **{name: factor * getattr(self, name) for name in currents})
        )

    def within(
        self, i_min: float | None, i_max: float | None, fewest: int = FEWEST_POINTS
    ) -> "ScreenedSweep":
        """Only the points between two currents."""
        # A point on the edge stays, whatever its last digits.
        inside = (self.i >= (i_min or 0) * (1 - 1e-9)) & (self.i <= (i_max or np.inf) * (1 + 1e-9))
        below = self.i < (i_min or 0)
        if inside.sum() < fewest or np.ptp(np.log(self.i[inside])) < np.log(2):
            raise UnusableSweep(
                self.source,
                f"too few points: {inside.sum()} lie in the current window, and its usable points run from "
                f"{format_range(*self.window, 'A')}. Widen the window with --i-min or --i-max.",
            )
        if inside.all():
            return self
        step = self.step[inside]
        step[0] = 0
        aside = self.set_aside
        for reason, outside in ((_BELOW, ~inside & below), (_ABOVE, ~inside & ~below)):
            aside += tuple(_record(reason, self.i[outside], self.count[outside]))
        v, i, count = self.v[inside], self.i[inside], self.count[inside]
        return replace(self, v=v, i=i, count=count, step=step, set_aside=aside)


def screen(
    sweep: Sweep,
    *,
    i_min: float | None = None,
    i_max: float | None = None,
    average: Average = "median",
    fewest: int = FEWEST_POINTS,
) -> ScreenedSweep:
    """Keep the points of `sweep` that show the transistor, between `i_min` and `i_max` amperes.

    Raises
    ------
    UnusableSweep
        Where the sweep is no transistor's, or too little of it is left.
    """
    check_screening(i_min, i_max, average)
    v, i, aside = _valid_readings(sweep, fewest)
    v, i, polarity = as_magnitudes(v, i)
    forced = sweep.forced or forced_quantity(v, i)
    readings = v, i
    v, i, count = combine(v, i, forced, average)
    if sweep.leakage:
        i = i - v / sweep.leakage
    remedy = "Check that the source stepped, and that the part is in its socket."
    _require_points(sweep, len(v), fewest, aside, remedy)

    wild = wild_readings(i) if forced == "voltage" else np.zeros(len(i), bool)
    spikes = [(i[wild], count[wild])]
    v, i, count = v[~wild], i[~wild], count[~wild]
    end = clipped_from(v, i, forced)
    start, floor, noise = noise_floor(v[:end], i[:end], forced)
    aside += _record(_NOISE_FLOOR, i[:start], count[:start]) + _record(COMPLIANCE, i[end:], count[end:])
    off = slice(max(start - _MOST_OFF, 0), start if forced == "voltage" else 0)
    floor_v, floor_i = v[off], i[off]
    v, i, count = v[start:end], i[start:end], count[start:end]
    remedy = "The part may be dead. Check for an open or a short, or sweep to a higher current."
    _require_points(sweep, len(v), fewest, aside, remedy)
    if cause := _why_no_transistor(despiked(v[i > 0]), despiked(i[i > 0])):
        remedy = "The part may be dead. Check it, its wiring and the columns read."
        raise UnusableSweep(sweep.source, f"not a transistor: {cause}. {remedy}")

    spike, step = find_glitches(v, i, forced, noise)
    aside += _record(SPIKE, *map(np.concatenate, zip(*spikes, (i[spike], count[spike]), strict=True)))
    v, i, count, step = v[~spike], i[~spike], count[~spike], step[~spike]
    _require_points(sweep, len(v), fewest, aside, "Measure it again, with a longer integration time.")

    flags = sweep_flags(*readings, forced, polarity, v_top=float(v.max()), window=(i.min(), i.max()))
    whole = ScreenedSweep(
        source=sweep.source,
        v=v,
        i=i,
        count=count,
        step=step,
        floor_v=floor_v,
        floor_i=floor_i,
        forced=forced,
        polarity=polarity,
        floor=floor,
        floor_noise=noise,
        offset_scale=max(2 * floor, 0.5 * float(i.min())) if not noise else 2 * max(floor, noise),
        set_aside=tuple(aside),
        flags=tuple(flags),
        simulated=sweep.simulated,
        conditions=sweep.conditions,
    )
    return whole.within(i_min, i_max, fewest)


def sweep_flags(
    v: Array, i: Array, forced: Forced, polarity: int, *, v_top: float, window: tuple[float, float]
) -> list[Remark]:
    """What is wrong with readings, given as magnitudes in the order taken. The rest describes the usable ones."""
    flags = []
    if polarity < 0 and v_top <= 0:
        text = "voltages seem to be against ground: g_m is right, but V_GS needs the source potential"
        flags.append(Remark(text, Kind.AGAINST_GROUND))
    if gap := hysteresis(v, i, forced, window):
        text = f"hysteresis: the way up and the way down differ by {format_quantity(gap, 'V', 2)}"
        flags.append(Remark(text, Kind.HYSTERESIS))
    return flags


def check_screening(i_min: float | None, i_max: float | None, average: str) -> None:
    """Refuse options that no sweep could satisfy."""
    require_positive(i_min=i_min, i_max=i_max)
    if i_min and i_max and i_min >= i_max:
        raise InputError(f"The window {format_range(i_min, i_max, 'A')} is empty. Put --i-min below --i-max.")
    if average not in ("median", "mean"):
        raise InputError(f"average is {average!r}. Use 'median' or 'mean'.")


def _record(reason: Remark, currents: Array, count: Index | None = None) -> list[SetAside]:
    if not len(currents):
        return []
    total = len(currents) if count is None else int(count.sum())
    return [SetAside(reason, total, (float(currents.min()), float(currents.max())))]


def _valid_readings(sweep: Sweep, fewest: int) -> tuple[Array, Array, list[SetAside]]:
    present = (np.abs(sweep.v_gs) < OVERFLOW) & (np.abs(sweep.i_d) < OVERFLOW)
    clipped = present & (sweep.clipped if sweep.clipped is not None else False)
    aside = [] if present.all() else [SetAside(MISSING, int((~present).sum()))]
    aside += _record(COMPLIANCE, np.abs(sweep.i_d[clipped]))
    valid = present & ~clipped
    remedy = "Check for an open socket, or measure more points."
    _require_points(sweep, int(valid.sum()), fewest, aside, remedy)
    return sweep.v_gs[valid], sweep.i_d[valid], aside


def as_magnitudes(v: Array, i: Array) -> tuple[Array, Array, int]:
    """Turn both signs so that current is positive and rises with voltage."""
    size = np.abs(i)
    on = size >= 0.5 * np.sort(size)[-max(3, len(i) // 50)]
    polarity = -1 if not on.all() and median(v[on]) < median(v[~on]) else 1
    return polarity * v, i * (1 if median(i[on]) >= 0 else -1), polarity


def _require_points(sweep: Sweep, points: int, fewest: int, aside: list[SetAside], remedy: str) -> None:
    if points < fewest:
        lost = f" (set aside: {'; '.join(part.describe() for part in aside)})" if aside else ""
        reason = f"too few points: {points} show a transistor and a fit needs {fewest}{lost}. {remedy}"
        raise UnusableSweep(sweep.source, reason)


def _why_no_transistor(v: Array, i: Array) -> str | None:
    if len(v) < 3 or np.ptp(v) < 0.005:
        return "the voltage hardly moves, as across a short or at a limit"
    if i.max() < 3 * i.min():
        return "the voltage hardly changes the current"
    # Spearman's rank correlation.
    apart = (v.argsort(kind="stable").argsort() - i.argsort(kind="stable").argsort()) / len(v)
    if 1 - 6 * (apart @ apart) / (len(v) - 1 / len(v)) < 0.9:
        return "the current does not rise steadily with the voltage"
    x = np.sort(np.log(i))
    third = (x[-1] - x[0]) / 3
    volts = np.interp(x[0] + third * np.arange(4), x, np.sort(v))
    if volts[0] > 0:
        # How V grows as a power of I, over the lowest and the highest third of the currents.
        power = np.diff(np.log(volts)) / third
        if 0.8 < power[0] < 1.25 and power[2] > 0.85:
            return "the current is proportional to the voltage or less, as in a resistor or an output curve"
    per_e_fold = (volts[1] - volts[0]) / third
    # A threshold of several volts needs a thick oxide, which makes the turn-on gradual.
    if volts[0] > max(3.0, 150 * per_e_fold):
        return f"it turns on abruptly at {format_quantity(volts[0], 'V', 2)}, like a junction in breakdown"
    return None
