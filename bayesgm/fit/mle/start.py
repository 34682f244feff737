"""Where the fit of one sweep starts."""

import numpy as np

from ...data.screening.screen import ScreenedSweep
from ...laws import modified_acm as acm
from ...support.arrays import Array

# The coarse search: where ln I_norm lies in its range, and m.
_ROUGH_PLACES, _ROUGH_M = map(np.ravel, np.meshgrid(np.linspace(0, 1, 40), np.linspace(0.4, 1, 13)))


def rough_gm_parameters(points: ScreenedSweep) -> Array:
    """(ln V_norm, ln I_norm, m), from a coarse search against the slopes of long chords."""
    x, v = np.sort(np.log(points.i)), np.sort(points.v)
    ends = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], 13)).clip(max=len(x) - 1))
    middles = np.exp((x[ends][1:] + x[ends][:-1]) / 2)
    chords = np.log(np.maximum(np.diff(v[ends]), 1e-6) / np.maximum(np.diff(x[ends]), 1e-6))
    log_i_norm, m = x[0] - 3 + (x[-1] - x[0] + 6) * _ROUGH_PLACES, _ROUGH_M
    log_v_norm = chords + np.log(acm.gm(middles, 1.0, np.exp(log_i_norm)[:, None], m[:, None]) / middles)
    best = np.argmin(log_v_norm.std(axis=1) + 0.02 * np.abs(m - 0.55))
    return np.array([log_v_norm[best].mean(), log_i_norm[best], m[best]])


def rough_noise(points: ScreenedSweep) -> Array:
    """Levels of noise, each a little too large."""
    return np.array([3e-3, max(0.04 * points.offset_scale, points.floor_noise), 2e-4, 0.01])
