"""The scales of a mixed model's terms: their most probable values, and their posterior quantiles.

A term's standard effects w have the posterior mean m and covariance C. Its *effective degrees of freedom* are the
trace of I - C, and count the effects that the data determine. For the evidence E, which is the marginal likelihood,

    d ln E / d ln scale = m' m - effective degrees of freedom
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
import scipy

from ..support.arrays import MOST_STEPS, Array, Index
from .terms import ScaledTerm, Scales
from .tree import group_sums

# The prior density of ln(scale) rises as scale^0.5 and falls as scale^-2. So it can lie far from the typical one.
_RISE, _FALL = 0.5, 2.0
_REACH = 12.0  # e-folds each way from the typical scale
_GRID = np.linspace(-_REACH, _REACH, 4801)
_AS_STUDENT = 0.72
_PROBABILITIES = (np.arange(1000) + 0.5) / 1000
# A search starts so many e-folds above the typical scale, and its second stage moves no further than that.
_LEAP = 3.0
# It ends when no scale is further from the mode than about this share of its posterior SD.
_FLAT = 0.15
_FIXED_POINT_STEPS, _NEAR = 8, 0.3


class ScaleSearch(ABC):
    """A Gaussian model with terms, whose scales are to be found."""

    terms: Sequence[ScaledTerm]

    @abstractmethod
    def statistics(self, scales: Scales) -> tuple[float, dict[str, tuple[float, float]]]:
        """The log evidence; and each term's sum of squared standard effects, and their effective dof."""

    def dof_if_doubled(self, scales: Scales, names: Sequence[str]) -> list[float]:
        """For each of these terms, its effective degrees of freedom at twice its scale."""
        return [self.statistics({**scales, name: 2 * scales[name]})[1][name][1] for name in names]

    def most_probable(self, start: Scales, *, roughly: bool = False) -> dict[str, float]:
        """The posterior mode of the log of each scale that is not fixed. `roughly` leaves out the second stage."""
        free = [term for term in self.terms if not term.fixed]
        names, typical = [term.name for term in free], np.array([term.typical_scale for term in free])
        upper = np.minimum(np.log([term.greatest_scale for term in free] / typical), _REACH)
        # The likelihood is flat toward zero, where a term that is needed would stay unnoticed. So a search
        # starts high.
        first = np.log([start.get(term.name, np.exp(_LEAP) * term.typical_scale) for term in free] / typical)
        first = np.minimum(first, upper)

        def scales(logs: Array) -> dict[str, float]:
            return dict(zip(names, (typical * np.exp(logs)).tolist(), strict=True))

        def statistics(logs: Array) -> tuple[float, Array, Array]:
            evidence, found = self.statistics(scales(logs))
            squares, effective_dof = np.array([found[name] for name in names]).T
            return evidence, squares, effective_dof

        # MacKay's fixed-point steps cover long distances safely, and show how sharp each scale is.
        for _ in range(_FIXED_POINT_STEPS):
            _, squares, effective_dof = statistics(first)
            step = fixed_point_step(first, squares, effective_dof)
            first = np.clip(first + step, -_REACH, upper)
            if np.max(np.abs(step)) < _NEAR:
                break
        if roughly:
            return scales(first)
        sharpness = np.sqrt(1 + effective_dof)

        def cost(scaled: Array) -> tuple[float, Array]:
            evidence, squares, effective_dof = statistics(scaled / sharpness)
            density, slope = _log_prior(scaled / sharpness)
            return -evidence - density.sum(), -(squares - effective_dof + slope) / sharpness

        lowest, highest = np.maximum(first - _LEAP, -_REACH), np.minimum(first + _LEAP, upper)
        bounds = scipy.optimize.Bounds(lowest * sharpness, highest * sharpness)
        options = {"gtol": _FLAT, "ftol": 0, "maxfun": MOST_STEPS, "maxls": 6}
        best = scipy.optimize.minimize(
            cost, first * sharpness, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return scales(best.x / sharpness)

    def posterior(self, scales: Scales) -> dict[str, Array]:
        """Evenly spaced posterior quantiles of each scale that is not fixed, with the others at these modes.

        A variance v has nearly the likelihood of a mean square S with n degrees of freedom whose expectation is
        v + c. The exact statistics at two scales fix n, c and S.
        """
        terms = [term for term in self.terms if not term.fixed]
        at_mode, found = self.statistics(scales)[1], {}
        for term, doubled in zip(terms, self.dof_if_doubled(scales, [t.name for t in terms]), strict=True):
            scale = scales[term.name]
            squares, effective_dof = np.maximum(at_mode[term.name], 1e-9)
            # effective_dof = n / (1 + c) at v = 1, and doubled = 4 n / (4 + c).
            ratio = np.clip(doubled / effective_dof, 1, 3.999)
            noise = 4 * (ratio - 1) / (4 - ratio)
            freedom = effective_dof * (1 + noise)
            total = (term.typical_scale * np.exp(_GRID) / scale) ** 2 + noise
            log_density = (
                _log_prior(_GRID)[0] - (freedom * np.log(total) + squares * (1 + noise) ** 2 / total) / 2
            )
            log_density[term.typical_scale * np.exp(_GRID) > term.greatest_scale] = -np.inf
            cumulative = np.cumsum(np.exp(log_density - log_density.max()))
            found[term.name] = term.typical_scale * np.exp(
                np.interp(_PROBABILITIES, cumulative / cumulative[-1], _GRID)
            )
        return found


def fixed_point_step(logs: Array, squares: Array, effective_dof: Array) -> Array:
    """MacKay's step toward the posterior mode, from these values of ln(scale / typical scale)."""
    return np.log((squares + _RISE) / (effective_dof + _RISE - _log_prior(logs)[1])) / 2


def working_scales(quantiles: Mapping[str, Array]) -> dict[str, float]:
    """The scales at which a model is solved, from their `posterior`. They allow for how little is known of them.

    A scale may rest on a few effects, as a meter has few ranges. With n of them, intervals should use Student's t.
    A normal with this quantile of the scale gives about the same 95 % interval, for n of 3 or more.
    """
    return {name: float(np.quantile(own, _AS_STUDENT)) for name, own in quantiles.items()}


def scale_factors(effective_dof: float, count: int, rng: np.random.Generator) -> Array:
    """Rough posterior draws of a scale over its working value, for a term with these degrees of freedom."""
    freedom = max(effective_dof, 0) + _FALL
    return np.sqrt(scipy.special.chdtri(freedom, _AS_STUDENT) / rng.chisquare(freedom, count))


def share_draws(count: int, rng: np.random.Generator) -> Array:
    """Prior draws of one term's share of a variance, where the data show only its sum with a like term's.

    A small variance v has the prior density v^(_RISE / 2 - 1). For two of them, the share is Beta(1/4, 1/4). So it
    is most likely that one term has nearly all of the variance, and either is as likely to be that one.
    """
    return rng.beta(_RISE / 2, _RISE / 2, count)


def _log_prior(logs: Array) -> tuple[Array, Array]:
    """The log density of ln(scale / typical scale), and its derivative. The mode is at 0."""
    ratio = np.exp(logs) * _RISE / _FALL
    return _RISE * logs - (_RISE + _FALL) * np.log1p(ratio), _RISE - (_RISE + _FALL) * ratio / (1 + ratio)


def spread_within(estimates: Array, variances: Array, group: Index, freedom: int) -> Array:
    """The variance within groups that makes chi-square equal its degrees of freedom (Paule and Mandel)."""
    low, high = np.full(estimates.shape[1], -40.0), np.full(estimates.shape[1], 8.0)
    for _ in range(16):
        middle = (low + high) / 2
        weights = 1 / (np.exp(middle) + variances)
        means = (group_sums(weights * estimates, group) / group_sums(weights, group))[group]
        too_small = np.sum(weights * (estimates - means) ** 2, axis=0) > freedom
        low, high = np.where(too_small, middle, low), np.where(too_small, high, middle)
    return np.exp(high)
