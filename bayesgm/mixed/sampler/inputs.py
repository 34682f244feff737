"""What either sampler takes and gives, and the layout of those arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...support.arrays import Array

# A node's link is its parent's number, its level's number, and a factor on that level's covariance. Parents come
# before their children, and the root is first.
PARENT, LEVEL, FACTOR, LINK_COLUMNS = range(4)
# A level's row of priors has the own doubt of each SD, and then these. `SpreadPrior` explains them.
COMMON_DOUBT, GAMMA_SHAPE, LKJ_SHAPE = -3, -2, -1
LOGISTIC_SD = np.pi / np.sqrt(3)  # at a scale of 1


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelInputs:
    """A block and a link for each node of the tree, and the axes and a row of priors for each level with a spread.

    A block is the node's error covariance, then a row for its value, then a row for each crossed column.
    """

    blocks: Array
    links: Array
    axes: Array
    priors: Array

    @property
    def size(self) -> int:
        """The length of θ."""
        return self.blocks.shape[2]

    @property
    def dimension(self) -> int:
        """The length of the sampler's point.

        It has every level's common part, then the logs of the SDs, then the logits of the partial correlations.
        """
        return len(self.priors) * (1 + self.size + pair_count(self.size))


@dataclass(frozen=True, kw_only=True)
class NutsSettings:
    """Named as nutpie names them."""

    chains: int
    draws: int
    tune: int
    seed: int
    target_accept: float
    maxdepth: int


@dataclass(frozen=True, eq=False, kw_only=True)
class RawDraws:
    """The sampler's points and statistics, by chain and draw."""

    points: Array
    statistics: dict[str, Array]


def pair_count(size: int) -> int:
    """How many correlations a vector has."""
    return size * (size - 1) // 2


def partial_shapes(shape: Any, size: int) -> Any:
    """The Beta shapes of partial correlations that make an LKJ matrix of this shape.

    That matrix is the scaled inverse of a level's covariance, as in Barnard, McCulloch and Meng (2000). Each
    correlation then has the Beta prior of `shape`, and the parameters may be tied more closely than LKJ allows.
    """
    return shape + (size - 2 - np.tril_indices(size, -1)[1]) / 2
