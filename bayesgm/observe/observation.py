"""What the mixed model needs of anything that was measured.

An observation's *vector* holds all that its readings depend on, in this order:

    θ, up to ``law.size``;  the misfit's coefficients, up to ``grid.size``;  the entries of the meters
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..laws.law import Law
from ..mixed.reduction import LeafSummary
from ..support.arrays import Array
from .banded import solve
from .noise import noise_factor


@dataclass(eq=False, kw_only=True, slots=True)
class Linearised:
    """Near a vector z, the readings are ``residual = jacobian @ (true vector - z) + noise``.

    Both are differenced about `anchor`, as `banded.difference` does it, so that the covariance of the noise is
    banded. `noise` names the rows of the `variances`.
    """

    residual: Array
    jacobian: Array
    variances: Array
    anchor: int

    def factor(self, levels: Array) -> Array:
        """That of the noise's covariance, at these levels."""
        return noise_factor(self.variances, self.anchor, levels)


class Observation(Protocol):
    """The readings of one curve."""

    @property
    def law(self) -> Law: ...

    def linearise(self, vector: Array) -> Linearised: ...

    def side_likelihood(self, vector: Array) -> tuple[Array, Array] | None:
        """(J, h) of any further log-likelihood h' z - z' J z / 2, with the curve held at `vector`.

        It is that of readings which say nothing of θ, so θ's entries are 0.
        """
        ...

    def noise_limits(self) -> tuple[Array, Array]:
        """The least and the greatest level of each source of noise."""
        ...


def summarise(
    observations: Sequence[Observation], linearised: Sequence[Linearised], vectors: Array, noise: Array
) -> LeafSummary:
    """The likelihoods, each as `linearised` about its row of `vectors`, and at its row of the levels of `noise`.

    For the noise covariance S, the curvature is J' S⁻¹ J and the gradient J' S⁻¹ residual.
    """
    count, size = vectors.shape
    curvatures, gradients = np.empty((count, size, size)), np.empty((count, size))
    for n, found in enumerate(linearised):
        weighted = solve(found.factor(noise[n]), found.jacobian)
        curvatures[n], gradients[n] = found.jacobian.T @ weighted, found.residual @ weighted
    summary = LeafSummary.of_quadratic(curvatures, gradients, vectors, observations[0].law.each("damping_sd"))
    for n, observation in enumerate(observations):
        if side := observation.side_likelihood(vectors[n]):
            summary.information[n] += side[0]
            summary.score[n] += side[1]
    return summary
