"""What the rounds of pooling know of each sweep."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...laws.law import V_NORM
from ...mixed.reduction import LeafSummary
from ...observe.observation import summarise
from ...observe.transfer import TransferCurve
from ...support.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepState:
    """A sweep, the vector about which its likelihood is expanded, and its levels of noise."""

    sweep: TransferCurve
    vector: Array
    noise: Array

    def with_fitted_steps(self) -> "SweepState":
        return replace(self, sweep=self.sweep.with_steps_of(self.vector))

    def summary(self) -> LeafSummary:
        return summarise(self.sweep, self.vector, self.noise)


def moved_toward(states: Sequence[SweepState], targets: Array, share: float) -> list[SweepState]:
    """The states after that share of the way to their `targets`, and no further than a linear model holds."""
    grid, vectors = states[0].sweep.grid, np.array([state.vector for state in states])
    law, steps = grid.law, share * (targets - vectors)
    of_parameters = np.abs(steps[:, : law.size] / law.each("longest_step")).max(axis=1)
    # Like ln V_norm, the misfit adds to ln g_m.
    of_misfit = (
        np.abs(steps[:, law.size : grid.size] @ grid.basis.T).max(axis=1)
        / law.parameters[V_NORM].longest_step
    )
    vectors += steps / np.maximum(1, np.maximum(of_parameters, of_misfit))[:, None]
    vectors[:, : law.size] = np.clip(vectors[:, : law.size], *law.each("bounds").T)
    return [replace(state, vector=vector) for state, vector in zip(states, vectors, strict=True)]
