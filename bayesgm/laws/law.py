"""What a law of the transfer curve is, and all that follows from its formula.

Every law has a scale of voltage and a scale of current:

    g_m / I = 1 / (V_norm falloff(I / I_norm, shape))

The falloff is 1 in weak inversion. A square law has the falloff sqrt(I / I_norm) / 2 in strong inversion. So V_norm
and I_norm mean the same under each law, and priors, sizes and temperature act on them alike.

A device's parameters θ are (ln V_norm, ln I_norm, the law's shape parameters, V_ref), where V_ref is V_GS at a
reference current. Methods take vectors that start with θ, along the last axis.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import MOST_STEPS, Array
from .physics import COLDEST, I_NORM_POWER, USUAL_GAMMA

V_NORM, I_NORM = 0, 1
SHAPE = 2  # the place of the first shape parameter
DIFFERENCE_STEP = 1e-5
_SETTLED = 1e-7


@dataclass(frozen=True, kw_only=True)
class Parameter:
    """A parameter's names. With `logarithmic`, the model holds its logarithm."""

    name: str
    label: str
    unit: str = ""
    logarithmic: bool = False

    @property
    def spread_unit(self) -> str:
        """The unit of an SD. That of a logarithm is a fraction."""
        return "%" if self.logarithmic else self.unit

    @property
    def vector_name(self) -> str:
        return f"ln_{self.name}" if self.logarithmic else self.name


@dataclass(frozen=True, kw_only=True)
class FittedParameter(Parameter):
    """One entry of the vector. The numbers are on the vector's scale. The defaults suit a shape of order one.

    Attributes
    ----------
    usual
        A shape parameter's prior median, where searches also start.
    bounds
        The range to which a fit of readings confines it.
    least
        Below this the law is degenerate, so no curve may lie there.
    vague_sd
        An estimate with a larger SD counts as not identified.
    damping_sd
        So wide a prior SD that it only keeps a search finite where a sweep says nothing.
    longest_step
        The longest step of a search.
    neighbourhood
        How far a sweep that says little may be expanded from its family's typical device.
    resolution
        A change that no meter could see.
    """

    usual: float = 0.0
    bounds: tuple[float, float] = (-math.inf, math.inf)
    least: float = -math.inf
    vague_sd: float = 0.12
    damping_sd: float = 1.0
    longest_step: float = 0.1
    neighbourhood: float = 0.1
    resolution: float = 1e-4


# fmt: off
_NORMS = (
    FittedParameter(name="v_norm", label="V_norm", unit="V", logarithmic=True,
                    vague_sd=0.25, damping_sd=5.0, longest_step=0.7, neighbourhood=0.3, resolution=2e-4),
    FittedParameter(name="i_norm", label="I_norm", unit="A", logarithmic=True,
                    vague_sd=0.7, damping_sd=10.0, longest_step=1.0, neighbourhood=1.0, resolution=1e-3),
)
_V_REF = FittedParameter(name="v_ref", label="V_GS", unit="V", vague_sd=math.inf,
                         damping_sd=20.0, longest_step=math.inf, neighbourhood=10.0, resolution=2e-5)
# fmt: on


class Law(ABC):
    """A law gives its names and `log_falloff`. A module of this folder that sets ``LAW`` is found by that name.

    Attributes
    ----------
    name, title, formula
        For the option and for saved fits; for a sentence; and g_m in plain text.
    shape
        Its parameters beyond the two scales.
    held
        Parameters that users know of, but that this law does not fit, with their values.
    """

    name: str
    title: str
    formula: str
    shape: tuple[FittedParameter, ...] = ()
    held: Mapping[Parameter, float] = MappingProxyType({})

    @abstractmethod
    def log_falloff(self, level: Array, *shape: Array) -> Array:
        """ln falloff, at the level I / I_norm."""

    def falloff_gradient(self, level: Array, *shape: Array) -> list[Array]:
        """The derivatives of `log_falloff` by ln level and by each shape parameter, by central differences."""

        def moved(step: Array) -> Array:
            return self.log_falloff(level * np.exp(step[0]), *map(np.add, shape, step[1:]))

        steps = DIFFERENCE_STEP * np.eye(1 + len(shape))
        return [(moved(step) - moved(-step)) / (2 * DIFFERENCE_STEP) for step in steps]

    @property
    def reported(self) -> tuple[Parameter, ...]:
        """The parameters that users read, each in the place of the vector's entry that it stands for."""
        return self.parameters

    def report(self, vectors: Array, i_ref: float, thermal_voltage: float) -> Array:
        """The `reported` parameters of vectors, as logarithms where they are `logarithmic`."""
        return vectors

    def recover(self, reported: Array, i_ref: float, thermal_voltage: float) -> Array:
        """The inverse of `report`."""
        return reported

    @cached_property
    def parameters(self) -> tuple[FittedParameter, ...]:
        return (*_NORMS, *self.shape, _V_REF)

    @cached_property
    def size(self) -> int:
        """The length of a vector."""
        return len(self.parameters)

    @cached_property
    def v_ref(self) -> int:
        """The place of V_ref. g_m depends on all entries before it."""
        return self.size - 1

    def each(self, attribute: str) -> np.ndarray:
        """An attribute of every `FittedParameter`."""
        return self._attributes[attribute].copy()

    @cached_property
    def _attributes(self) -> dict[str, np.ndarray]:
        names = [field.name for field in fields(FittedParameter)]
        return {name: np.array([getattr(parameter, name) for parameter in self.parameters]) for name in names}

    def log_gm_over_i(self, vectors: Array, current: ArrayLike) -> Array:
        """ln(g_m/I in 1/V). The axes are those of the vectors but their last, and then those of the currents."""
        log_v_norm, *arguments = self._arguments(vectors, current)
        return -log_v_norm - self.log_falloff(*arguments)

    def gm(self, vectors: Array, current: ArrayLike) -> Array:
        """g_m in siemens, with the same axes."""
        return np.exp(self.log_gm_over_i(vectors, current)) * np.asarray(current)

    def sensitivities(self, vectors: Array, current: ArrayLike) -> Array:
        """The derivatives of ln g_m by a vector's entries, along a further last axis."""
        by_level, *by_shape = self.falloff_gradient(*self._arguments(vectors, current)[1:])
        found = np.zeros((*by_level.shape, self.size))
        found[..., V_NORM], found[..., I_NORM] = -1, by_level
        for k, derivative in enumerate(by_shape, SHAPE):
            found[..., k] = -derivative
        return found

    def _arguments(self, vectors: Array, current: ArrayLike) -> tuple[Array, ...]:
        """ln V_norm, the level and the shape parameters, with axes that broadcast."""
        entries = vectors[..., : self.v_ref]
        if entries.ndim > 1:
            entries = np.moveaxis(entries, -1, 0).reshape(
                self.v_ref, *entries.shape[:-1], *(1,) * np.ndim(current)
            )
        shape = [entries[k] for k in range(SHAPE, self.v_ref)]
        return entries[V_NORM], np.asarray(current) / np.exp(entries[I_NORM]), *shape

    def expected_shift(
        self, kelvins: Array, reference: float, depletion: Array, threshold_slope: float
    ) -> Array:
        """How physics expects vectors to differ from that at a `reference` temperature.

        `depletion` is the rise of sqrt(phi + V_SB), and `threshold_slope` is in V/K.
        """
        warming = np.log(np.hypot(kelvins, COLDEST) / math.hypot(reference, COLDEST))
        shift = np.zeros((len(kelvins), self.size))
        shift[:, V_NORM], shift[:, I_NORM] = warming, I_NORM_POWER * warming
        shift[:, self.v_ref] = threshold_slope * (kelvins - reference) + USUAL_GAMMA * depletion
        return shift

    def iterate(self, step_from: Callable[[Array], Array], start: Array) -> Array:
        """Take steps until the parameters settle. No step is longer than a linear model can be trusted."""
        found, own = np.array(start, float), slice(self.size)
        for _ in range(MOST_STEPS):
            step = step_from(found)
            reach = np.max(np.abs(step[..., own]) / self.each("longest_step"), axis=-1, keepdims=True)
            found += step / np.maximum(reach, 1)
            found[..., own] = np.maximum(found[..., own], self.each("least"))
            if np.abs(step[..., own]).max() < _SETTLED:
                break
        return found

    def best_fit(self, current: Array, gm: Array, near: Array) -> Array:
        """The vectors that fit ln g_m best, by Gauss-Newton steps. `near` is θ of any law, and gives V_ref too."""

        def step_from(vectors: Array) -> Array:
            slopes, left = self.sensitivities(vectors, current), np.log(gm / self.gm(vectors, current))
            # The ridge holds V_ref, and whatever else these currents do not show.
            normal = slopes.mT @ slopes + 1e-9 * np.eye(self.size)
            return np.asarray(np.linalg.solve(normal, slopes.mT @ left[..., None])[..., 0], float)

        start = np.tile(self.each("usual"), (*near.shape[:-1], 1))
        start[..., :SHAPE], start[..., -1] = near[..., :SHAPE], near[..., -1]
        return self.iterate(step_from, start)
