"""Where the fit of one sweep starts."""

import numpy as np

from ...data.screening.screen import ScreenedSweep
from ...laws.modified_acm import LAW
from ...support.arrays import Array, rises

# The coarse search: where ln I_norm lies in its range, and m.
_ROUGH_PLACES, _ROUGH_M = np.linspace(0, 1, 40), np.linspace(0.4, 1, 13)


def rough_gm_parameters(points: ScreenedSweep) -> Array:
    """(ln V_norm, ln I_norm, m), from a coarse search against the slopes of long chords."""
    x, v = np.sort(np.log(points.i)), np.sort(points.v)
    ends = sorted({*np.minimum(x.searchsorted(np.linspace(x[0], x[-1], 13)), len(x) - 1).tolist()})
    x, v = x[ends], v[ends]
    chords = np.log(np.maximum(rises(v), 1e-6) / np.maximum(rises(x), 1e-6))
    log_i_norm, m = x[0] - 3 + (x[-1] - x[0] + 6) * _ROUGH_PLACES, _ROUGH_M[:, None]
    # The axes are the chord, m and I_norm. Single precision is enough to choose, and several times as fast.
    level = np.exp((x[1:] + x[:-1])[:, None, None] / 2 - log_i_norm)
    log_v_norm = chords[:, None, None] - LAW.log_falloff(level.astype(np.float32), m.astype(np.float32))
    cost = log_v_norm.std(axis=0) + 0.02 * np.abs(m - 0.55)
    row, column = divmod(int(cost.argmin()), len(log_i_norm))
    return np.array([log_v_norm[:, row, column].mean(), log_i_norm[column], _ROUGH_M[row]])


def rough_noise(points: ScreenedSweep) -> Array:
    """Levels of noise, each a little too large."""
    return np.array([3e-3, max(0.04 * points.offset_scale, points.floor_noise), 2e-4, 0.01])
