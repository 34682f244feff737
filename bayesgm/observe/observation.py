"""What the mixed model needs of anything that was measured.

An observation's *vector* holds all that its readings depend on, in this order:

    θ, up to ``law.size``;  the misfit's coefficients, up to ``grid.size``;  the entries of the meters
"""

from dataclasses import dataclass, replace
from typing import Protocol

from ..laws.law import Law
from ..mixed.reduction import LeafSummary
from ..support.arrays import Array
from .noise import NoiseVariances


@dataclass(frozen=True, eq=False, kw_only=True)
class Linearised:
    """Near a vector z, the readings are ``residual = jacobian @ (true vector - z) + noise``.

    Both are differenced, as `banded.difference` does it, so that the covariance of the noise is banded.
    """

    residual: Array
    jacobian: Array
    noise: NoiseVariances


class Observation(Protocol):
    """The readings of one curve."""

    @property
    def law(self) -> Law: ...

    def linearise(self, vector: Array) -> Linearised: ...

    def side_likelihood(self, vector: Array) -> tuple[Array, Array]:
        """(J, h) of a further log-likelihood h' z - z' J z / 2, with the curve held at `vector`.

        It is that of readings which say nothing of θ, so θ's entries are 0.
        """
        ...

    def noise_limits(self) -> tuple[Array, Array]:
        """The least and the greatest level of each source of noise."""
        ...


def summarise(observation: Observation, vector: Array, noise: Array) -> LeafSummary:
    """The likelihood, linearised about `vector`, at these levels of noise.

    For the noise covariance S, its curvature is J' S⁻¹ J and its gradient J' S⁻¹ residual.
    """
    found = observation.linearise(vector)
    weighted = found.noise.covariance(noise).solve(found.jacobian)
    summary = LeafSummary.of_quadratic(
        found.jacobian.T @ weighted, weighted.T @ found.residual, vector, observation.law.each("damping_sd")
    )
    information, score = observation.side_likelihood(vector)
    return replace(summary, information=summary.information + information, score=summary.score + score)
