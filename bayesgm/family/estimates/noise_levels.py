"""The sweeps' noise levels, by restricted maximum likelihood, given what the other sweeps say of each curve.

One short sweep says little about four levels, so they are shrunk toward the family's. The log of each
variance has a Cauchy prior, whose centre and scale are estimated from the family. Its narrow peak makes
sweeps that agree share their levels. Its heavy tails let a very noisy sweep keep its own, and pull no other.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
from scipy.special import chdtri

from ...observe.banded import log_determinant, solve
from ...observe.noise import ABSOLUTE, SOURCES, noise_factor, noise_move, noise_step
from ...observe.observation import Linearised
from ...support.arrays import MOST_STEPS, Array
from ...support.compiled import Matrix, Vector, kernel
from ...support.linalg import residual_after, thin_root, whitenings
from .expansion_points import SweepState

# The prior's least scale, in the log of a variance. At zero, no sweep could leave the family's levels.
_LEAST_SCALE = 0.05
# A Newton step that promises a smaller fall in deviance is the last, and is taken without a check.
_SETTLED = 1.0

# A deviance; and the gradient and information of its log-density, by the log of each variance.
Evaluation = tuple[float, Array, Array]


@dataclass(eq=False, kw_only=True, slots=True)
class NoiseProblem:
    """Residuals that are ``design @ w`` plus noise, with w standard normal; and the limits of the levels."""

    residual: Array
    design: Array
    variances: Array
    anchor: int
    least: Array
    most: Array

    @classmethod
    def of(cls, state: SweepState, found: Linearised, mean: Array, covariance: Array) -> "NoiseProblem":
        """For a sweep whose parameters are free, and the rest of whose vector has this mean and covariance."""
        law = state.sweep.law
        by_parameters, by_rest = found.jacobian[:, : law.size], found.jacobian[:, law.size :]
        root = thin_root(covariance[law.size :, law.size :])
        least, most = state.sweep.noise_limits()
        # The floor's noise is itself estimated from a few readings.
        least[ABSOLUTE] /= 2
        return cls(
            residual=found.residual - by_rest @ (mean - state.vector)[law.size :],
            design=np.concatenate([by_parameters * law.each("damping_sd"), by_rest @ root], axis=1),
            variances=found.variances,
            anchor=found.anchor,
            least=least,
            most=most,
        )

    def evaluate(self, levels: Array) -> Evaluation:
        """The deviance; and the log-likelihood's gradient and information, by the log of each variance."""
        return _likelihood(self.residual, self.design, self.variances, self.anchor, levels)

    def squared_move(self, before: Array, after: Array) -> float:
        """In SDs of this sweep's own likelihood, so that a source which it does not show can move freely."""
        move = 2 * np.log(after / before)
        return abs(float(move @ self.evaluate(after)[2] @ move))

    def mode(self, prior: Array, own: Array) -> tuple[Array, Evaluation]:
        """The most probable levels. There can be one mode near the prior's centre, and one near `own`."""

        def posterior(levels: Array) -> Evaluation:
            return _total([self.evaluate(levels), _prior_density(prior, levels, self.least)])

        # A sweep whose floor went unseen would otherwise be denied the noise that all the others show.
        return _minimise(posterior, [prior[0], own], self.least, np.maximum(self.most, prior[0]))


@kernel
def _likelihood(
    residual: Vector, design: Matrix, variances: Matrix, anchor: int, levels: Vector
) -> tuple[float, Vector, Matrix]:
    factor, (count, size) = noise_factor(variances, anchor, levels), design.shape
    weighted = solve(factor, design)
    whiten = whitenings((design.T @ weighted).reshape(1, size, size), 1.0)[0]
    explained = weighted @ whiten.T
    w = whiten.T @ (explained.T @ residual)
    left = residual_after(residual, design, w)
    surprise = solve(factor, left.reshape(count, 1)).reshape(count)
    deviance = left @ surprise + w @ w + log_determinant(factor)
    for k in range(size):
        deviance -= 2 * np.log(whiten[k, k])
    slope, information = noise_step(variances, anchor, levels, factor, surprise, explained)
    return deviance, slope, information


@kernel
def _prior_density(prior: Matrix, levels: Vector, least: Vector) -> tuple[float, Vector, Matrix]:
    """The `Evaluation` of the prior, whose rows are its centre and its scale.

    With d = ln(variance / the centre's variance), the deviance is 2 ln(1 + (d / scale)²). Near d, it acts
    as a normal prior of precision 2 / (scale² + d²), as in iteratively reweighted least squares.
    """
    deviance, slope, precision = 0.0, np.empty(SOURCES), np.zeros((SOURCES, SOURCES))
    for k in range(SOURCES):
        distance, scale = 2 * np.log(levels[k] / max(prior[0, k], least[k])), prior[1, k]
        deviance += 2 * np.log1p((distance / scale) ** 2)
        precision[k, k] = 2 / (scale**2 + distance**2)
        slope[k] = -precision[k, k] * distance
    return deviance, slope, precision


def noise_prior(problems: Sequence[NoiseProblem], own: Array) -> Array:
    """The empirical Bayes prior, as two rows: centre and scale. `own` holds the sweeps' present levels."""

    def profile(scale: Array, centre: Array) -> Evaluation:
        """The centre's likelihood, with each sweep at its mode.

        If the prior's precision is P and the posterior's is H, a sweep adds the information P - P H⁻¹ P.
        """
        prior, parts = np.array([centre, scale]), []
        for problem, start in zip(problems, own, strict=True):
            levels, (deviance, _, curvature) = problem.mode(prior, start)
            _, pull, precision = _prior_density(prior, levels, problem.least)
            parts.append((deviance, -pull, precision - precision @ np.linalg.solve(curvature, precision)))
        return _total(parts)

    least, most = np.min([p.least for p in problems], axis=0), np.max([p.most for p in problems], axis=0)
    centre = np.median(own, axis=0)
    centre = _minimise(partial(profile, _prior_scale(problems, centre)), [centre], least, most)[0]
    return np.array([centre, _prior_scale(problems, centre)])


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
    return sum(deviances), reduce(np.add, slopes), reduce(np.add, curvatures)


def _minimise(
    evaluate: Callable[[Array], Evaluation], starts: Sequence[Array], least: Array, most: Array
) -> tuple[Array, Evaluation]:
    """Newton's method from the best start. If the first is already a minimum, the others are not tried."""
    levels, *others = (np.minimum(np.maximum(start, least), most) for start in starts)
    deviance, slope, curvature = evaluate(levels)
    pace = 1.0
    for _ in range(MOST_STEPS):
        move = pace * noise_move(levels, slope, curvature, least, most)
        trial = np.minimum(np.maximum(levels * np.exp(move / 2), least), most)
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
