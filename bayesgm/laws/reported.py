"""Between the model's vectors and the parameters that users read."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Array, Mask
from .law import DIFFERENCE_STEP, Law, Parameter
from .physics import THERMAL_VOLTAGE, VOLTS_PER_KELVIN

Value = TypeVar("Value")


@dataclass(frozen=True)
class Reported:
    """A law's reported parameters, for vectors whose V_ref is at `i_ref` amperes, at `temperature` kelvins.

    *Values* lie along the last axis, as logarithms where a parameter is logarithmic. SDs are of these.
    *Natural* values are in SI units.
    """

    law: Law
    i_ref: float
    temperature: float | None = None

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """g_m depends on all but the last, which only moves the curve along V_GS."""
        return self.law.reported

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    def __getitem__(self, name: str) -> Parameter:
        """A reported or a held parameter."""
        return next(parameter for parameter in (*self.parameters, *self.law.held) if parameter.name == name)

    @property
    def logarithmic(self) -> Mask:
        return np.array([parameter.logarithmic for parameter in self.parameters])

    @property
    def gm_names(self) -> tuple[str, ...]:
        return self.names[:-1]

    @property
    def _thermal_voltage(self) -> float:
        return VOLTS_PER_KELVIN * self.temperature if self.temperature else THERMAL_VOLTAGE

    def values(self, vectors: Array) -> Array:
        """Entries after V_ref are dropped. The result may share memory with `vectors`."""
        return self.law.report(vectors[..., : self.law.size], self.i_ref, self._thermal_voltage)

    def natural(self, vectors: ArrayLike) -> Array:
        return self.in_units(self.values(np.asarray(vectors)))

    def in_units(self, values: ArrayLike) -> Array:
        """Natural values from values."""
        natural = np.array(values, float)
        return np.exp(natural, out=natural, where=self.logarithmic)

    def vectors(self, natural: ArrayLike) -> Array:
        """The inverse of `natural`."""
        values = np.array(natural, float)
        np.log(values, out=values, where=self.logarithmic)
        return self.law.recover(values, self.i_ref, self._thermal_voltage)

    def slopes(self, vector: Array) -> Array:
        """The derivatives of the values by a vector's entries, a row for each value."""
        identity = np.eye(self.law.size)
        above, below = (vector[: self.law.size] + way * DIFFERENCE_STEP * identity for way in (1, -1))
        # Taken apart from the identity, they are exact where a value is the vector's own entry.
        return identity + ((self.values(above) - above) - (self.values(below) - below)).T / (
            2 * DIFFERENCE_STEP
        )

    def covariance(self, covariances: Array, about: Array) -> Array:
        """The covariances of the values, from those of vectors that lie near the vector `about`."""
        slopes = self.slopes(about)
        return slopes @ covariances @ slopes.T

    def by_name(self, each: Iterable[Value]) -> dict[str, Value]:
        """Name one item for each parameter, or for the first of them."""
        return dict(zip(self.names, each, strict=False))

    def with_held(self, each: Iterable[Value], held_at: Callable[[float], Value]) -> dict[str, Value]:
        """Name one item for each parameter, and add one for each that the law holds at a value."""
        *of_gm, last = self.by_name(each).items()
        return dict(
            [*of_gm, *((parameter.name, held_at(value)) for parameter, value in self.law.held.items()), last]
        )
