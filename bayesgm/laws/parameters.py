"""The parameter vector of a device, (ln V_norm, ln I_norm, m, V_ref). Every size and index follows from it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Parameter:
    """One entry of the vector. The tolerances are on the vector's scale: in the logarithm, where it is one.

    Attributes
    ----------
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

    name: str
    label: str
    unit: str
    logarithmic: bool
    vague_sd: float
    damping_sd: float
    longest_step: float
    neighbourhood: float
    resolution: float

    @property
    def spread_unit(self) -> str:
        """The unit of an SD. That of a logarithm is a fraction."""
        return "%" if self.logarithmic else self.unit

    @property
    def vector_name(self) -> str:
        return f"ln_{self.name}" if self.logarithmic else self.name


# fmt: off
PARAMETERS = (
    Parameter(name="v_norm", label="V_norm", unit="V", logarithmic=True,
              vague_sd=0.25, damping_sd=5.0, longest_step=0.7, neighbourhood=0.3, resolution=2e-4),
    Parameter(name="i_norm", label="I_norm", unit="A", logarithmic=True,
              vague_sd=0.7, damping_sd=10.0, longest_step=1.0, neighbourhood=1.0, resolution=1e-3),
    Parameter(name="m", label="m", unit="", logarithmic=False,
              vague_sd=0.12, damping_sd=1.0, longest_step=0.1, neighbourhood=0.1, resolution=1e-4),
    Parameter(name="v_ref", label="V_GS", unit="V", logarithmic=False,
              vague_sd=math.inf, damping_sd=20.0, longest_step=math.inf, neighbourhood=10.0, resolution=2e-5),
)
# fmt: on

SIZE = len(PARAMETERS)
V_NORM, I_NORM, M, V_REF = range(SIZE)
# g_m depends on all but the last, which only moves the curve along V_GS.
GM_PARAMETERS = PARAMETERS[:V_REF]
GM_PART = slice(0, V_REF)
CORRELATIONS = SIZE * (SIZE - 1) // 2

NAMES = tuple(parameter.name for parameter in PARAMETERS)
GM_NAMES = NAMES[GM_PART]
GM_LABELS = {parameter.name: parameter.label for parameter in GM_PARAMETERS}
UNITS = {parameter.name: parameter.unit for parameter in PARAMETERS}
SPREAD_UNITS = {parameter.name: parameter.spread_unit for parameter in PARAMETERS}

LOGARITHMIC = np.array([parameter.logarithmic for parameter in PARAMETERS])
VAGUE_SD = np.array([parameter.vague_sd for parameter in PARAMETERS])
DAMPING_SD = np.array([parameter.damping_sd for parameter in PARAMETERS])
LONGEST_STEP = np.array([parameter.longest_step for parameter in PARAMETERS])
NEIGHBOURHOOD = np.array([parameter.neighbourhood for parameter in PARAMETERS])
RESOLUTION = np.array([parameter.resolution for parameter in PARAMETERS])


def to_natural(vectors: ArrayLike) -> Array:
    """(V_norm, I_norm, m, V_ref) from parameter vectors along the last axis. Any further entries are dropped."""
    values = np.array(np.asarray(vectors)[..., :SIZE], float)
    values[..., LOGARITHMIC] = np.exp(values[..., LOGARITHMIC])
    return values


def to_vector(values: ArrayLike) -> Array:
    """The inverse of `to_natural`."""
    vectors = np.array(values, float)
    vectors[..., LOGARITHMIC] = np.log(vectors[..., LOGARITHMIC])
    return vectors
