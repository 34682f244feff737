"""The conditions under which a sweep was taken."""

from collections.abc import Iterable
from dataclasses import dataclass

from ..support.units import format_quantity, format_range

# Volts. Below this V_DS, a device is out of saturation for most of its sweep.
LOW_DRAIN = 0.25
ROOM = 300.0  # kelvins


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
    def size(self) -> tuple[float | None, float | None]:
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

    def varies(self, values: list[float]) -> bool:
        if not values:
            return False
        return max(values) - min(values) > max(self.absolute_tolerance, self.relative_tolerance * max(values))

    def describe(self, values: list[float]) -> str:
        """Write ``85 K to 295 K``."""
        return format_range(min(values), max(values), self.unit)


CONDITIONS = {
    condition.name: condition
    for condition in (
        Condition(name="temperature", label="temperature", unit="K", absolute_tolerance=5.0),
        Condition(name="v_sb", label="V_SB", unit="V", absolute_tolerance=0.02),
        Condition(name="v_ds", label="V_DS", unit="V", absolute_tolerance=0.02, relative_tolerance=0.05),
        Condition(name="width", label="W", unit="m", relative_tolerance=0.01),
        Condition(name="length", label="L", unit="m", relative_tolerance=0.01),
        Condition(name="multiplier", label="multiplier", unit=""),
    )
}


def varying(sweeps: Iterable[Conditions]) -> dict[Condition, list[float]]:
    """The conditions in which the sweeps differ, each with its stated magnitudes."""
    every = list(sweeps)
    stated = {condition: condition.stated(every) for condition in CONDITIONS.values()}
    return {condition: values for condition, values in stated.items() if condition.varies(values)}
