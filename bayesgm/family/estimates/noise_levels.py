"""The sweeps' noise levels, by restricted maximum likelihood, given what the other sweeps say of each curve.

One short sweep says little about four levels. So the family's sweeps share theirs, and a sweep has levels of its
own only where its readings reject the shared ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...observe.noise import (
    ABSOLUTE,
    SOURCES,
    NoiseVariances,
    noise_move,
    noise_step,
)
from ...support.arrays import Array
from ...support.linalg import thin_root, whitening
from .states import SweepState

# The fall in deviance that four free levels give by chance one time in a thousand.
_REJECTED = 18.5
_MOST_STEPS = 12
_NEGLIGIBLE = 1e-16  # a variance
_SETTLED = 0.2  # in deviance


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseProblem:
    """Residuals that are ``design @ w`` plus noise, with w standard normal; and the limits of the levels."""

    residual: Array
    design: Array
    sources: NoiseVariances
    least: Array
    most: Array

    @classmethod
    def of(cls, state: SweepState, mean: Array, covariance: Array) -> "NoiseProblem":
        """For a sweep whose parameters are free, and the rest of whose vector has this mean and covariance."""
        expansion, law = state.sweep.linearise(state.vector), state.sweep.law
        by_parameters, by_rest = expansion.jacobian[:, : law.size], expansion.jacobian[:, law.size :]
        root = thin_root(covariance[law.size :, law.size :], _NEGLIGIBLE)
        least, most = state.sweep.noise_limits()
        # The floor's noise is itself estimated from a few readings.
        least[ABSOLUTE] /= 2
        return cls(
            residual=expansion.residual - by_rest @ (mean - state.vector)[law.size :],
            design=np.hstack([by_parameters * law.each("damping_sd"), by_rest @ root]),
            sources=expansion.noise,
            least=least,
            most=most,
        )

    def evaluate(self, levels: Array) -> tuple[float, Array, Array]:
        """The deviance; and the log-likelihood's gradient and information, by the log of each variance."""
        covariance = self.sources.covariance(levels)
        weighted = covariance.solve(self.design)
        inverse = whitening(self.design.T @ weighted, 1.0)
        explained = weighted @ inverse.T
        w = inverse.T @ (explained.T @ self.residual)
        left = self.residual - self.design @ w
        surprise = covariance.solve(left)
        deviance = left @ surprise + w @ w + covariance.log_determinant - 2 * np.log(inverse.diagonal()).sum()
        return float(deviance), *noise_step(self.sources, levels, covariance, surprise, explained)


def shared_levels(problems: Sequence[NoiseProblem], own: Array) -> Array | None:
    """The levels that most of the sweeps can share, if there are such. `own` holds each one's present levels."""
    at_own = np.array([problem.evaluate(levels)[0] for problem, levels in zip(problems, own, strict=True)])
    levels, members = np.sqrt(np.mean(np.minimum(own, np.quantile(own, 0.8, axis=0)) ** 2, axis=0)), problems
    for _ in range(2):
        levels = _best_levels(members, levels)[0]
        excess = np.array([problem.evaluate(levels)[0] for problem in problems]) - at_own
        if np.all(excess < _REJECTED):
            break
        # A few very noisy sweeps spoil the levels for all, so the half that fits best decides.
        members = [problem for problem, gap in zip(problems, excess, strict=True) if gap <= np.median(excess)]
    return levels if np.median(excess) < _REJECTED else None


def sweep_levels(state: SweepState, mean: Array, covariance: Array, shared: Array | None) -> Array:
    """The shared levels if the sweep accepts them, and otherwise its own."""
    problem = NoiseProblem.of(state, mean, covariance)
    if shared is None:
        return _best_levels([problem], state.noise)[0]
    at_shared, slope, curvature = problem.evaluate(shared)
    # A score test spares most sweeps the search for levels of their own.
    free = np.where(slope > 0, shared < problem.most, shared > problem.least) & (curvature.diagonal() > 1e-3)
    if slope[free] @ np.linalg.lstsq(curvature[free][:, free], slope[free], rcond=1e-3)[0] < _REJECTED / 2:
        return shared
    own, at_own = _best_levels([problem], state.noise)
    return shared if at_shared - at_own < _REJECTED else own


def _best_levels(problems: Sequence[NoiseProblem], start: Array) -> tuple[Array, float]:
    """The levels that suit all these sweeps best, and their deviance."""
    least, most = np.min([p.least for p in problems], axis=0), np.max([p.most for p in problems], axis=0)

    def evaluate(levels: Array) -> tuple[float, Array, Array]:
        deviances, slopes, curvatures = zip(*(problem.evaluate(levels) for problem in problems), strict=True)
        return sum(deviances), np.sum(slopes, axis=0), np.sum(curvatures, axis=0)

    levels = np.clip(start, least, most)
    deviance, slope, curvature = evaluate(levels)
    pace = np.ones(SOURCES)
    for _ in range(_MOST_STEPS):
        move = pace * noise_move(levels, slope, curvature, least, most)
        if abs(move @ slope) < _SETTLED:
            break
        trial = np.clip(levels * np.exp(move / 2), least, most)
        found = evaluate(trial)
        if found[0] < deviance:
            levels, (deviance, slope, curvature) = trial, found
        else:
            pace /= 3
    return levels, deviance
