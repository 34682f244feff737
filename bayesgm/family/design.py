"""Which conditions a family's fit models, and the reference condition that its parameters describe."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

import numpy as np

from ..data.conditions import CONDITIONS, COVARIATES, GEOMETRY, OPERATING, Conditions


class ConditionKeywords(TypedDict, total=False):
    """The conditions as users pass them, for type checkers. `FamilyFit.at` describes each."""

    temperature: float | str | None
    width: float | str | None
    length: float | str | None
    v_sb: float | str | None
    multiplier: float | None


@dataclass(frozen=True, kw_only=True)
class Design:
    """`levels` holds the measured values of each condition that varies. V_SB is positive in reverse bias.

    Currents in a fit are those of one unit device of the reference size.
    """

    reference: Conditions = field(default_factory=Conditions)
    levels: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    reverse: float = 1.0  # the sign of a reverse V_SB in the files

    @classmethod
    def of(cls, sweeps: Sequence[Conditions]) -> "Design":
        """The reference is the temperature nearest the room's, the least body bias, and a middle size."""
        reverse = math.copysign(1, max((each.v_sb or 0.0 for each in sweeps), key=abs, default=1))
        levels: dict[str, tuple[float, ...]] = {}
        usual: dict[str, float] = {}
        for name in COVARIATES:
            values = [value for each in sweeps if (value := _value(each, name, reverse)) is not None]
            if CONDITIONS[name].varies([abs(value) for value in values]):
                levels[name] = _levels(name, values)
            elif values and any(getattr(each, name) is not None for each in sweeps):
                usual[name] = sorted(values)[len(values) // 2]
        design = cls(reference=Conditions(**usual), levels=levels, reverse=reverse)
        for name in levels.keys() & OPERATING:
            usual[name] = _nearest(levels[name], COVARIATES[name].usual)
        complete = [design.level_of(each) for each in sweeps if not design.lacks(each)]
        if design.geometry_varies and complete:
            middle = _middle_geometry(complete)
            usual |= {name: getattr(middle, name) for name in GEOMETRY}
        return replace(design, reference=Conditions(**usual))

    @property
    def geometry_varies(self) -> bool:
        return any(name in self.levels for name in GEOMETRY)

    def lacks(self, given: Conditions) -> list[str]:
        """The conditions that vary in the family, and that a sweep does not state."""
        return [name for name in self.levels if _value(given, name, self.reverse) is None]

    def level_of(self, given: Conditions) -> Conditions:
        """The condition that the model gives a sweep: the nearest level of what varies, and else the reference."""
        nearest: dict[str, Any] = {}
        for name, levels in self.levels.items():
            value = _value(given, name, self.reverse)
            nearest[name] = None if value is None else _nearest(levels, value)
        return replace(
            self.reference, **nearest, multiplier=given.multiplier if given.multiplier != 1 else None
        )

    def current_ratio(self, conditions: Conditions) -> float:
        """How many times the reference device's current a device of this size carries."""
        return float(conditions.squares / self.reference.squares)

    def mismatch(self, conditions: Conditions) -> float:
        """How many times the reference device's mismatch it has, by Pelgrom's law."""
        return math.sqrt(self.reference.area / conditions.area)

    def distance(self, conditions: Conditions) -> tuple[float, ...]:
        """How far each operating condition lies from the reference."""
        return tuple(
            abs((getattr(conditions, name) or 0) - (getattr(self.reference, name) or 0)) for name in OPERATING
        )

    @property
    def named(self) -> list[str]:
        """The conditions that say what a result is for: what varies, and the whole size if a part of it does."""
        return [
            *(
                name
                for name in COVARIATES
                if name in self.levels or (name in GEOMETRY and self.geometry_varies)
            ),
            "multiplier",
        ]

    def describe(self, conditions: Conditions) -> str:
        """Write ``300 K, W = 4 µm, L = 500 nm``."""
        return conditions.describe(self.named)

    def to_dict(self) -> dict[str, Any]:
        """The reference condition, the names of what varies, and their measured values."""
        return {
            **stated(self.reference),
            "varying": list(self.levels),
            "measured": {name: list(values) for name, values in self.levels.items()},
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Design":
        levels = {name: tuple(values) for name, values in stored["measured"].items()}
        return cls(
            reference=Conditions(**{name: stored[name] for name in (*COVARIATES, "multiplier")}),
            levels=levels,
        )


def stated(conditions: Conditions) -> dict[str, float | None]:
    """The conditions as JSON gives them."""
    return {name: getattr(conditions, name) for name in (*COVARIATES, "multiplier")}


def _value(given: Conditions, name: str, reverse: float) -> float | None:
    """A body that is not mentioned is at the source."""
    value: float | None = getattr(given, name)
    return reverse * (value or 0.0) + 0.0 if COVARIATES[name].bias else value


def _nearest(levels: Sequence[float], value: float) -> float:
    return min(levels, key=lambda level: abs(level - value))


def _levels(name: str, values: list[float]) -> tuple[float, ...]:
    """The middle value of each run that spans no more than one level does."""
    runs: list[list[float]] = []
    for value in sorted(values):
        if runs and value - runs[-1][0] <= COVARIATES[name].level_width(value):
            runs[-1].append(value)
        else:
            runs.append([value])
    return tuple(run[len(run) // 2] for run in runs)


def _middle_geometry(sweeps: Sequence[Conditions]) -> Conditions:
    """Of the sizes that were measured most, the one nearest the middle of all in ln W and ln L."""
    counts = Counter(Conditions(width=each.width, length=each.length) for each in sweeps)
    logs = {size: np.log([value or 1 for value in size.geometry]) for size in counts}
    middle = (np.min([*logs.values()], axis=0) + np.max([*logs.values()], axis=0)) / 2
    often = [size for size, count in counts.items() if 2 * count > max(counts.values())]
    return min(often, key=lambda size: (round(float(np.sum((logs[size] - middle) ** 2)), 6), *logs[size]))
