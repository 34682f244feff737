"""R-hat and the bulk effective sample size of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

The tests hold these to ArviZ's, whose import alone takes longer than a fit.
"""

import numpy as np
from scipy.special import ndtri

from ...arrays import Array


def r_hat_and_ess(draws: Array) -> tuple[float, float]:
    """The rank-normalised split R-hat and the bulk ESS of one quantity's draws, a row per chain."""
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    bulk, tails = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
    return max(_r_hat(bulk), _r_hat(tails)), _effective_size(bulk)


def _normal_scores(values: Array) -> Array:
    _, place, ties = np.unique(values, return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    scores: Array = ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[place]
    return scores.reshape(values.shape)


def _variances(chains: Array) -> tuple[float, float]:
    """The variance within chains, and the estimate of the posterior's that counts their differences too."""
    within = max(chains.var(axis=1, ddof=1).mean(), 1e-300)
    return within, within * (1 - 1 / chains.shape[1]) + chains.mean(axis=1).var(ddof=1)


def _r_hat(chains: Array) -> float:
    within, pooled = _variances(chains)
    return float(np.sqrt(pooled / within))


def _effective_size(chains: Array) -> float:
    length, (within, pooled) = chains.shape[1], _variances(chains)
    power = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    correlation = 1 - (within - np.fft.irfft(power.mean(axis=0))[:length] / length) / pooled
    correlation[0] = 1
    # Geyer: sums of neighbouring lags are positive and falling, until noise takes over.
    pairs = correlation[: (length - 1) // 2 * 2].reshape(-1, 2)
    sums = pairs.sum(axis=1)
    end = int(np.argmax(np.append(sums[:-1] <= 0, True)))
    last = pairs[end, 0] if max(sums[end], pairs[end, 0]) > 0 else 0
    time = 2 * np.minimum.accumulate(sums[:end]).sum() - 1 + last
    return float(chains.size / max(time, 1 / np.log10(chains.size)))
