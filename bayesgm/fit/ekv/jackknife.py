"""Intervals of a least-squares fit that allow for smooth misfit."""

from collections.abc import Iterable

import numpy as np
from scipy.special import stdtrit

from ...support.arrays import Array, Index
from ..least_squares import RANK_TOLERANCE, Minimum, column_norms

_BANDS = 6


def half_widths(solution: Minimum, axes: Iterable[Array], dice: Index, readings: int) -> Array:
    """Half of each parameter's 95 % interval; infinite where the data do not determine the parameter.

    Residuals run together in bias, so whole bands of each of `axes` are left out in turn, and so is each
    die. These jackknives add in quadrature. The textbook interval for independent `readings` is the least.
    """
    unit = column_norms(solution.jacobian)
    design, residuals = solution.jacobian / unit, solution.residuals
    left, singular, directions = np.linalg.svd(design, full_matrices=False)
    seen = singular > RANK_TOLERANCE * singular[0]
    if not seen.any():
        return np.full(len(unit), np.inf)
    basis, back = left[:, seen], directions[seen].T / singular[seen]

    freedom = readings - len(unit)
    least = stdtrit(freedom, 0.975) * np.linalg.norm(back, axis=1) * np.sqrt(residuals @ residuals / freedom)
    widths = np.zeros(len(unit))
    leverage = (basis**2).sum(axis=1)
    # Two bands of a bias say little, as each needs the other. Two dice are a fair, if small, sample.
    splits = [bands for axis in axes if (bands := _bands(axis, leverage)).max() >= 2]
    for bands in [*splits, dice] if dice.max() > 0 else splits:
        moves = []
        for band in np.unique(bands):
            kept = bands != band
            move = np.linalg.lstsq(basis[kept], residuals[kept], rcond=1e-4)[0]
            moves.append(back @ move)
        freedom = len(moves) - 1
        widths = np.hypot(widths, stdtrit(freedom, 0.975) * np.std(moves, axis=0) * np.sqrt(freedom))
    unseen = np.linalg.norm(directions[~seen], axis=0) > 1e-3
    return np.where(unseen, np.inf, np.maximum(widths, least) / unit)


def _bands(axis: Array, leverage: Array) -> Index:
    """Number contiguous bands of `axis` that bear about equally on the fit. Ties stay together."""
    level = np.unique(axis, return_inverse=True)[1]
    share = np.bincount(level, leverage) / leverage.sum()
    band = np.minimum((np.cumsum(share) - share / 2) * _BANDS, _BANDS - 1).astype(int)
    return np.unique(band, return_inverse=True)[1][level]
