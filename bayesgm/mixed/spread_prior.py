"""The prior of a level's spread, which is the covariance of its members' effects.

    spread = A D R D A'

The columns of A are the prior's *axes*: each is a typical departure of a member. D is diagonal, with the SD along
each axis as a multiple of the typical one. R holds the correlations between the axes.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..support.arrays import Array, Index
from ..support.linalg import diagonals, outer
from .sampler.inputs import LOGISTIC_SD, partial_shapes

# The shape of a correlation's prior that is nearly uniform. At exactly 1, NUTS often diverges near the ends.
LOOSEST = 1.25


@dataclass(frozen=True, eq=False, kw_only=True)
class SpreadPrior:
    """The log of each SD in D is the sum of a part common to all axes and a part of its own. Both are logistic.

    So each tail falls as a power of the SD, and what the data say of one axis moves the others too.

    Attributes
    ----------
    common_doubt, own_doubt
        The SDs of those two parts.
    gamma_shape
        Where this is given instead, each SD has a gamma prior of its own, with this shape and the mean 1.
    correlation
        The shape of the Beta prior on each correlation.
    """

    axes: Array
    correlation: float
    common_doubt: float = 0.0
    own_doubt: Array | float = 1.0
    gamma_shape: float = 0.0

    @classmethod
    def like(cls, spreads: Array) -> Self:
        """One that resembles these draws of a spread."""
        variances = diagonals(spreads)
        # Every draw counts alike in the correlations, however wide it is.
        correlations = np.mean(spreads / np.sqrt(variances[:, None] * variances[..., None]), axis=0)
        axes = np.sqrt(np.median(variances, axis=0))[:, None] * np.linalg.cholesky(correlations)
        along = np.linalg.inv(axes) @ spreads @ np.linalg.inv(axes).T
        sd, size = np.sqrt(diagonals(along)), len(axes)
        pairs = ~np.eye(size, dtype=bool)
        of_logs = np.cov(np.log(sd).T)
        common = max(float(of_logs[pairs].mean()), 0.0)
        # A correlation with the prior Beta(shape, shape) has the variance 1 / (2 shape + 1).
        variance = np.mean((along / (sd[:, None] * sd[..., None]))[:, pairs] ** 2)
        return cls(
            axes=axes * np.exp(np.log(sd).mean(axis=0)),
            correlation=max(float(1 / variance - 1) / 2, LOOSEST),
            common_doubt=float(np.sqrt(common)),
            own_doubt=np.sqrt(np.maximum(np.diag(of_logs) - common, 0)),
        )

    @property
    def row(self) -> Array:
        """Its numbers, as the sampler takes them."""
        own = np.broadcast_to(self.own_doubt, len(self.axes))
        return np.append(own, [self.common_doubt, self.gamma_shape, self.correlation])

    def loosened(self, common: float, own: float) -> Self:
        """The prior of a spread that may since have changed, by these SDs of the two parts of ln D.

        A correlation may have changed by as much as an own part.
        """
        variance = 1 / (2 * self.correlation + 1) + own**2
        return replace(
            self,
            common_doubt=float(np.hypot(self.common_doubt, common)),
            own_doubt=np.hypot(self.own_doubt, own),
            correlation=max((1 / variance - 1) / 2, LOOSEST),
        )

    def reordered(self, order: Index) -> Self:
        """The same prior, with its axes in another order."""
        own = np.broadcast_to(self.own_doubt, len(order))[order]
        return replace(self, axes=self.axes[:, order], own_doubt=own)

    def through(self, matrix: Array) -> Self:
        """The prior of ``matrix @ effect``."""
        return replace(self, axes=matrix @ self.axes)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Roots of so many spreads."""
        size = len(self.axes)
        if self.gamma_shape:
            sd = rng.gamma(self.gamma_shape, 1 / self.gamma_shape, (count, size))
        else:
            common, own = (rng.logistic(0, 1 / LOGISTIC_SD, (count, columns)) for columns in (1, size))
            sd = np.exp(self.common_doubt * common + self.own_doubt * own)
        shapes = partial_shapes(self.correlation, size)
        return self.axes @ spread_roots(sd, 2 * rng.beta(shapes, shapes, (count, len(shapes))) - 1)

    def sds(self, readouts: Array, count: int = 20_000) -> Array:
        """Draws of the SDs of ``readouts @ effect``, a row each."""
        return np.sqrt(diagonals(outer(readouts @ self.draw(count, np.random.default_rng(0)))))

    def to_dict(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        values: dict[str, Any] = {
            name: np.array(value, float) if np.ndim(value) else float(value) for name, value in stored.items()
        }
        return cls(**values)


def spread_roots(sd: Array, partial: Array) -> Array:
    """Roots of the covariances with these SDs, whose scaled inverses have these C-vine partial correlations."""
    size = sd.shape[-1]
    factor = np.zeros((*partial.shape[:-1], size, size)) + np.eye(size)
    factor[(..., *np.tril_indices(size, -1))] = partial
    factor[..., 1:] *= np.cumprod(np.sqrt(1 - factor**2), axis=-1)[..., :-1]
    roots = np.linalg.inv(factor).mT
    return sd[..., None] * roots / np.linalg.norm(roots, axis=-1, keepdims=True)
