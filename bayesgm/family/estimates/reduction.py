"""Reducing a sweep to a Gaussian summary, and a device's takes to one summary."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ...arrays import Array
from ...data.screening.screen import ScreenedSweep
from ...fit.mle.likelihood import DAMPING, Likelihood, Solution
from ...fit.mle.tabulated_curve import LogCurrentGrid
from ...linalg import symmetric
from ...models.parameters import NEIGHBOURHOOD, SIZE

_ABSENT = -17.0  # the log of an SD too small to matter
_EVIDENCE = 2.7  # the fall in deviance that chance gives a variance one time in twenty


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepSummary:
    """A sweep's likelihood for its parameters θ and the misfit's coefficients β.

    Given β, θ is estimated as ``estimate - loading @ β`` with `covariance`. The sweep's shape adds
    ``-β' information β / 2 + score' β`` to the log-likelihood.
    """

    estimate: Array
    covariance: Array
    loading: Array
    information: Array
    score: Array


def reduce_sweep(
    points: ScreenedSweep, grid: LogCurrentGrid, start: Solution
) -> tuple[Solution, Array, SweepSummary]:
    """Settle on the best curve near `start` and expand the likelihood there. Also gives the true currents."""
    likelihood = Likelihood(points, grid)
    if not len(start.meter):
        start = replace(start, meter=likelihood.start(start.coefficients[:SIZE], start.noise).meter)
    solution = likelihood.maximise(start, core_precision=NEIGHBOURHOOD**-2)
    quadratic = likelihood.quadratic(solution)
    core, misfit = solution.coefficients[:SIZE], solution.coefficients[SIZE:]
    gradient, information = quadratic.gradient, quadratic.information
    covariance = symmetric(np.linalg.inv(information[:SIZE, :SIZE] + np.diag(DAMPING)))
    loading = covariance @ information[:SIZE, SIZE:]
    values, vectors = np.linalg.eigh(information[SIZE:, SIZE:] - information[SIZE:, :SIZE] @ loading)
    shape_information = (vectors * np.maximum(values, 0)) @ vectors.T
    reduced = SweepSummary(
        estimate=core + covariance @ gradient[:SIZE] + loading @ misfit,
        covariance=covariance,
        loading=loading,
        information=shape_information,
        score=gradient[SIZE:] - loading.T @ gradient[:SIZE] + shape_information @ misfit,
    )
    return solution, likelihood.true_current(solution.meter), reduced


def merge_takes(takes: Sequence[SweepSummary], take_sd: Array) -> SweepSummary:
    """One device's summary. Each take strays from the device by `take_sd`, beyond its own noise."""
    covariances = np.array([take.covariance + np.diag(take_sd**2) for take in takes])
    if len(takes) == 1:
        return replace(takes[0], covariance=covariances[0])
    weights = np.linalg.inv(covariances)
    estimates, loadings = (
        np.array([take.estimate for take in takes]),
        np.array([take.loading for take in takes]),
    )
    covariance = symmetric(np.linalg.inv(weights.sum(axis=0)))
    estimate = estimates[0] + covariance @ np.einsum("tij,tj->i", weights, estimates - estimates[0])
    loading = covariance @ (weights @ loadings).sum(axis=0)
    apart = (loadings - loading).mT @ weights
    return SweepSummary(
        estimate=estimate,
        covariance=covariance,
        loading=loading,
        information=sum(take.information for take in takes) + (apart @ (loadings - loading)).sum(axis=0),
        score=sum(take.score for take in takes) + np.einsum("tkj,tj->k", apart, estimates - estimate),
    )


def take_spread(repeated: Sequence[tuple[Sequence[SweepSummary], Array]]) -> Array:
    """The SDs by which takes of one device differ beyond their noise, by restricted maximum likelihood.

    Each item holds a device's takes and its misfit's coefficients.
    """
    if not repeated:
        return np.zeros(SIZE)
    sizes = np.array([len(takes) for takes, _ in repeated])
    starts, device = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
    estimates = np.array(
        [take.estimate - take.loading @ misfit for takes, misfit in repeated for take in takes]
    )
    estimates -= estimates[starts][device]
    covariances = np.array([take.covariance for takes, _ in repeated for take in takes])

    def deviance(log_sd: Array) -> float:
        weights = np.linalg.inv(covariances + np.diag(np.exp(2 * log_sd)))
        totals = np.add.reduceat(weights, starts)
        means = np.linalg.solve(totals, np.add.reduceat(weights @ estimates[..., None], starts))[..., 0]
        apart = estimates - means[device]
        volumes = np.linalg.slogdet(totals)[1].sum() - np.linalg.slogdet(weights)[1].sum()
        return float(np.einsum("ti,tij,tj", apart, weights, apart) + volumes)

    start = np.log(np.sqrt(np.mean(estimates**2, axis=0)) + 1e-7)
    best = scipy.optimize.minimize(deviance, start, bounds=[(_ABSENT, 2)] * SIZE, options={"eps": 1e-4}).x
    # Where takes say little, as beside one that was cut short, any spread fits. Keep those that the data need.
    for k in range(SIZE):
        without = np.where(np.arange(SIZE) == k, _ABSENT, best)
        if deviance(without) < deviance(best) + _EVIDENCE:
            best = without
    return np.exp(best)
