"""What either sampler takes and gives, and the layout of those arrays."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...models.parameters import CORRELATIONS, SIZE

LEVELS = 2
CHIP, DEVICE = range(LEVELS)

# A block is a covariance, and then one more row: a value.
VALUE = SIZE
BLOCK_ROWS = SIZE + 1

# A level's priors are the means of its SDs, and then these. PRESENT is 0 for a level that the design lacks.
SD_SHAPE, LKJ_SHAPE, PRESENT, PRIOR_COLUMNS = range(SIZE, SIZE + 4)

# The sampler's point is the log of every SD, and then the logit of every partial correlation.
SD_COUNT = LEVELS * SIZE
DIMENSION = SD_COUNT + LEVELS * CORRELATIONS


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelInputs:
    """The tables that `likelihood` describes, and a row of priors for each level."""

    devices: Array
    chips: Array
    priors: Array

    @property
    def start(self) -> Array:
        """A point near the priors' medians, about which the chains start."""
        return np.append(np.log(self.priors[:, :SIZE] / 3), np.zeros(DIMENSION - SD_COUNT))


@dataclass(frozen=True, kw_only=True)
class NutsSettings:
    """Named as PyMC and nutpie name them."""

    chains: int
    draws: int
    tune: int
    seed: int
    target_accept: float


@dataclass(frozen=True, eq=False, kw_only=True)
class RawDraws:
    """The sampler's points and statistics, by chain and draw."""

    points: Array
    statistics: dict[str, Array]
