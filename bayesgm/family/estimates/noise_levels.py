"""The sweeps' noise levels, by restricted maximum likelihood, given what the other sweeps say of each curve.

One short sweep says little about four levels, so they are shrunk toward the family's. The log of each
variance has a Cauchy prior, whose centre and scale are estimated from the family. Its narrow peak makes
sweeps that agree share their levels. Its heavy tails let a very noisy sweep keep its own, and pull no other.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import chdtri

from ...observe.noise import ABSOLUTE, SOURCES, NoiseVariances, noise_move, noise_step
from ...support.arrays import MOST_STEPS, Array
from ...support.linalg import thin_root, whitening
from .states import SweepState

# The prior's least scale, in the log of a variance. At zero, no sweep could leave the family's levels.
_LEAST_SCALE = 0.05
# A Newton step that promises a smaller fall in deviance is the last, and is taken without a check.
_SETTLED = 1.0

# A deviance; and the gradient and information of its log-density, by the log of each variance.
Evaluation = tuple[float, Array, Array]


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
        root = thin_root(covariance[law.size :, law.size :])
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

    def evaluate(self, levels: Array) -> Evaluation:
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

    def evaluate_prior(self, prior: Array, levels: Array) -> Evaluation:
        """The same three for the prior, whose rows are its centre and its scale.

        With d = ln(variance / the centre's variance), the deviance is 2 ln(1 + (d / scale)²). Near d, it acts
        as a normal prior of precision 2 / (scale² + d²), as in iteratively reweighted least squares.
        """
        centre, scale = prior
        distance = 2 * np.log(levels / np.maximum(centre, self.least))
        precision = 2 / (scale**2 + distance**2)
        return 2 * np.log1p((distance / scale) ** 2).sum(), -precision * distance, np.diag(precision)

    def mode(self, prior: Array, own: Array) -> tuple[Array, Evaluation]:
        """The most probable levels. There can be one mode near the prior's centre, and one near `own`."""

        def posterior(levels: Array) -> Evaluation:
            return _total([self.evaluate(levels), self.evaluate_prior(prior, levels)])

        # A sweep whose floor went unseen would otherwise be denied the noise that all the others show.
        return _minimise(posterior, [prior[0], own], self.least, np.maximum(self.most, prior[0]))


def noise_prior(problems: Sequence[NoiseProblem], own: Array) -> Array:
    """The empirical Bayes prior, as two rows: centre and scale. `own` holds the sweeps' present levels."""

    def profile(scale: Array, centre: Array) -> Evaluation:
        """The centre's likelihood, with each sweep at its mode.

        If the prior's precision is P and the posterior's is H, a sweep adds the information P - P H⁻¹ P.
        """
        prior, parts = np.array([centre, scale]), []
        for problem, start in zip(problems, own, strict=True):
            levels, (deviance, _, curvature) = problem.mode(prior, start)
            _, pull, precision = problem.evaluate_prior(prior, levels)
            parts.append((deviance, -pull, precision - precision @ np.linalg.solve(curvature, precision)))
        return _total(parts)

    least, most = np.min([p.least for p in problems], axis=0), np.max([p.most for p in problems], axis=0)
    centre = np.median(own, axis=0)
    centre = _minimise(partial(profile, _prior_scale(problems, centre)), [centre], least, most)[0]
    return np.array([centre, _prior_scale(problems, centre)])


def sweep_levels(state: SweepState, mean: Array, covariance: Array, prior: Array) -> Array:
    """The sweep's most probable levels, under the prior from `noise_prior`."""
    return NoiseProblem.of(state, mean, covariance).mode(prior, state.noise)[0]


def _prior_scale(problems: Sequence[NoiseProblem], centre: Array) -> Array:
    """The scale by the method of moments, with medians so that a few noisy sweeps do not count.

    A score is the information times the distance d, plus noise whose variance is the information. So
    median(score²) is about information² x scale² + information x the median of chi-square.
    """
    _, slopes, curvatures = zip(*(p.evaluate(np.maximum(centre, p.least)) for p in problems), strict=True)
    information = np.median(curvatures, axis=0).diagonal()
    excess = np.median(np.square(slopes), axis=0) - chdtri(1, 0.5) * information
    return np.full(SOURCES, np.sqrt(max(excess.sum() / (information @ information), _LEAST_SCALE**2)))


def _total(parts: Sequence[Evaluation]) -> Evaluation:
    deviances, slopes, curvatures = zip(*parts, strict=True)
    return sum(deviances), np.sum(slopes, axis=0), np.sum(curvatures, axis=0)


def _minimise(
    evaluate: Callable[[Array], Evaluation], starts: Sequence[Array], least: Array, most: Array
) -> tuple[Array, Evaluation]:
    """Newton's method from the best start. If the first is already a minimum, the others are not tried."""
    levels, *others = np.clip(starts, least, most)
    deviance, slope, curvature = evaluate(levels)
    pace = 1.0
    for _ in range(MOST_STEPS):
        move = pace * noise_move(levels, slope, curvature, least, most)
        trial = np.clip(levels * np.exp(move / 2), least, most)
        if abs(move @ slope) < _SETTLED:
            return trial, (deviance - float(move @ slope), slope, curvature)
        is_step = not others
        if others:
            trial = others.pop()
        found = evaluate(trial)
        if found[0] < deviance:
            levels, (deviance, slope, curvature) = trial, found
        elif is_step:
            pace /= 3
    return levels, (deviance, slope, curvature)
