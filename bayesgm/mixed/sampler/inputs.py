"""What either sampler takes and gives, and the layout of those arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...laws.parameters import CORRELATIONS, SIZE
from ...support.arrays import Array

# A node's block is its error covariance, then its value, then a row for each crossed term.
VALUE = SIZE
# A node's link is its parent's number, its level's, and a factor on that level's covariance. Parents come before
# their children, and the root is first.
PARENT, LEVEL, FACTOR, LINK_COLUMNS = range(4)
# A level's priors are the means of its SDs, and then these.
SD_SHAPE, LKJ_SHAPE, PRIOR_COLUMNS = range(SIZE, SIZE + 3)
# The sampler's point is the log of every level's SDs, and then the logits of their partial correlations.
PER_LEVEL = SIZE + CORRELATIONS


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelInputs:
    """A block and a link for each node of the tree, and a row of priors for each level with a spread."""

    blocks: Array
    links: Array
    priors: Array

    @property
    def start(self) -> Array:
        """A point near the priors' medians, about which the chains start."""
        return np.append(np.log(self.priors[:, :SIZE] / 3), np.zeros(len(self.priors) * CORRELATIONS))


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


def partial_shapes(shape: Any) -> Any:
    """The Beta shapes of partial correlations that make an LKJ matrix of this shape.

    That matrix is the scaled inverse of a level's covariance, as in Barnard, McCulloch and Meng (2000). Each
    correlation then has the Beta prior of `shape`, and the parameters may be tied more closely than LKJ allows.
    """
    return shape + (SIZE - 2 - np.tril_indices(SIZE, -1)[1]) / 2
