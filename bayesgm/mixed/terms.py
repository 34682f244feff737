"""The terms of a mixed model: patterns by which the nodes of a level vary, each with one scale."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ..support.arrays import Array

# A term's *scale* is the SD of its effects, which is the root of a variance component.
Scales = Mapping[str, float]


class Owner(Enum):
    SUBJECT = auto()  # the thing that is measured
    BENCH = auto()  # an error of measurement
    # The design cannot tell. A share of the variance is then the subject's, and that share keeps its prior.
    EITHER = auto()


@dataclass(frozen=True, eq=False, kw_only=True)
class ScaledTerm:
    """A random effect of unknown scale. `typical_scale` is the mode of its prior, or the scale if `fixed`."""

    name: str
    typical_scale: float
    greatest_scale: float = np.inf
    fixed: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Term(ScaledTerm):
    """Each node of `level` adds ``scale * root @ w`` to its vector, with a standard normal w of its own.

    Attributes
    ----------
    weights
        A factor on the scale for each node, where nodes differ.
    covariate
        A row for each node, which makes the term *crossed*. There is then one w for each column, all nodes share
        them, and a node's w is their sum weighted by its row.
    owner
        Whose the effect is. Only the subject's part counts in what is reported.
    follows_parameters
        Whether the effect may be correlated with θ. Such a term has one column, and a level has at most one.
    may_saturate
        Whether other terms take over beyond `greatest_scale`, so that to reach it is no problem.
    """

    level: str
    root: Array
    weights: Array | None = None
    covariate: Array | None = None
    owner: Owner = Owner.BENCH
    follows_parameters: bool = False
    may_saturate: bool = False

    def crossed_columns(self) -> Array:
        """For each node of a crossed term's level, how the shared w move its vector at a scale of 1."""
        assert self.covariate is not None
        return np.einsum("nc,jk->njck", self.covariate, self.root).reshape(
            len(self.covariate), len(self.root), -1
        )
