"""The conditions under which a sweep was taken, and the table of those that a family's fit can model."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ..laws.physics import ROOM, USUAL_PHI
from ..support.units import format_quantity, format_range

# Volts. Below this V_DS, a device is out of saturation for most of its sweep.
LOW_DRAIN = 0.25

# W and L in metres.
Size = tuple[float | None, float | None]


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """In kelvins, metres and signed volts. `multiplier` counts unit devices in parallel. None is not stated."""

    temperature: float | None = None
    v_sb: float | None = None
    v_ds: float | None = None
    width: float | None = None
    length: float | None = None
    multiplier: float | None = None

    @property
    def squares(self) -> float:
        """W/L of all units together. What is not stated counts as 1."""
        return (self.multiplier or 1) * (self.width or 1) / (self.length or 1)

    @property
    def area(self) -> float:
        """The gate area of all units together. What is not stated counts as 1."""
        return (self.multiplier or 1) * (self.width or 1) * (self.length or 1)

    @property
    def geometry(self) -> Size:
        return self.width, self.length

    def describe(self, names: Iterable[str]) -> str:
        """Write ``300 K, W = 4 µm``, for those of these conditions that are stated."""
        stated = [(CONDITIONS[name], value) for name in names if (value := getattr(self, name)) is not None]
        return ", ".join(
            ("" if condition.name == "temperature" else f"{condition.label} = ")
            + format_quantity(value, condition.unit)
            for condition, value in stated
        )


@dataclass(frozen=True, kw_only=True)
class Condition:
    """One field of `Conditions`. Values within either tolerance of each other are the same condition."""

    name: str
    label: str
    unit: str
    absolute_tolerance: float = 0.0
    relative_tolerance: float = 0.0

    def stated(self, sweeps: Iterable[Conditions]) -> list[float]:
        """Its magnitude, in each sweep that states it."""
        return [abs(value) for each in sweeps if (value := getattr(each, self.name)) is not None]

    def tolerance(self, value: float) -> float:
        return max(self.absolute_tolerance, self.relative_tolerance * value)

    def level_width(self, value: float) -> float:
        """Values this close were meant as one level. So a level's sweeps are well within the tolerance."""
        return self.tolerance(value) / 2

    def varies(self, values: list[float]) -> bool:
        return bool(values) and max(values) - min(values) > self.tolerance(max(values))

    def describe(self, values: list[float]) -> str:
        """Write ``85 K to 295 K``."""
        return format_range(min(values), max(values), self.unit)


@dataclass(frozen=True, kw_only=True)
class Covariate(Condition):
    """A condition that a fit models wherever it varies. It drives the design, kernels, options, JSON and plots.

    Attributes
    ----------
    axis, coordinate
        The name and the formula of the coordinate in which its effects are smooth. Saved fits depend on both.
    usual
        The value that stands in where none is stated. The reference is the measured value nearest to it.
    possible
        What any MOSFET that can be measured lies within.
    geometric
        Whether it is fixed when the device is made. The others are *operating* conditions.
    bias
        Whether it is a terminal's voltage. Files then give it with either sign, and a missing one is `usual`.
    title, option_help
        Its name in a sentence, and what its option does.
    """

    axis: str
    coordinate: Callable[[float], float]
    usual: float
    possible: tuple[float, float]
    title: str
    option_help: str
    geometric: bool = False
    bias: bool = False

    def offset(self, conditions: Conditions, reference: Conditions) -> float:
        """How far `conditions` lie from `reference` along the axis."""
        here, there = (
            self.coordinate(getattr(each, self.name) or self.usual) for each in (conditions, reference)
        )
        return here - there


def _geometric(name: str, label: str) -> Covariate:
    return Covariate(
        name=name, label=label, unit="m", relative_tolerance=0.01, geometric=True,
        axis=f"log_{name}", coordinate=math.log, usual=1.0, possible=(1e-9, 0.01),
        title=name, option_help=f"For a device of this {name}.",
    )  # fmt: skip


_TABLE = (
    Covariate(
        name="temperature", label="temperature", unit="K", absolute_tolerance=5.0,
        axis="heat", coordinate=lambda kelvins: kelvins / ROOM, usual=ROOM, possible=(0.01, 1e3),
        title="temperature", option_help="At this temperature. Default: the fit's reference.",
    ),
    Covariate(
        name="v_sb", label="V_SB", unit="V", absolute_tolerance=0.02, bias=True,
        axis="body", coordinate=lambda volts: math.sqrt(max(USUAL_PHI + volts, 0)), usual=0.0, possible=(0.0, 1e3),
        title="body bias", option_help="At this magnitude of reverse body bias.",
    ),
    Condition(name="v_ds", label="V_DS", unit="V", absolute_tolerance=0.02, relative_tolerance=0.05),
    _geometric("width", "W"),
    _geometric("length", "L"),
    Condition(name="multiplier", label="multiplier", unit=""),
)  # fmt: skip
CONDITIONS = {condition.name: condition for condition in _TABLE}
COVARIATES = {condition.name: condition for condition in _TABLE if isinstance(condition, Covariate)}
GEOMETRY = tuple(name for name, covariate in COVARIATES.items() if covariate.geometric)
OPERATING = tuple(name for name in COVARIATES if name not in GEOMETRY)


def varying(sweeps: Iterable[Conditions]) -> dict[Condition, list[float]]:
    """The conditions in which the sweeps differ, each with its stated magnitudes."""
    every = list(sweeps)
    stated = {condition: condition.stated(every) for condition in CONDITIONS.values()}
    return {condition: values for condition, values in stated.items() if condition.varies(values)}


def describe_v_ds(v_ds: float | None) -> str:
    """Write ``V_DS = 1.2 V``. Sweeps that state no fixed one usually had the drain tied to the gate."""
    return "V_DS as swept" if v_ds is None else Conditions(v_ds=v_ds).describe(["v_ds"])
