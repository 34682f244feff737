"""How the family's parameters would move if the window ended at a lower current."""

import numpy as np

from ...arrays import Array
from ...models import acm
from ...models.parameters import GM_NAMES, GM_PART, I_NORM, LONGEST_STEP, V_NORM, M, to_natural
from ...results import Estimate
from ..population import centre_curves
from ..result import FamilyFit

_DRAWS, _SAMPLES, _STEPS, _MOST_TOPS = 400, 60, 8, 6
# A top must lie this far above I_norm, and above the window's bottom, for the three parameters to mean anything.
_ABOVE_I_NORM, _ABOVE_BOTTOM = 10, 100


def parameters_by_top(fit: FamilyFit) -> dict[float, dict[str, Estimate]]:
    """For each top current, the best fit to each posterior draw of the family's own curve, misfit included."""
    low, high = fit.window
    least = max(_ABOVE_I_NORM * fit.parameters["i_norm"].centre.median, _ABOVE_BOTTOM * low)
    decades = 10.0 ** np.arange(np.ceil(np.log10(least)), np.log10(high / 1.5))
    curves, found = centre_curves(fit, _DRAWS), {}
    for top in decades[-_MOST_TOPS:].tolist():
        current = np.geomspace(low, top, 2 * _SAMPLES + 1)[1::2]
        values = to_natural(_best_fit(curves.core, current, np.log(curves.gm(current))))
        found[top] = {name: Estimate.from_draws(values[:, k]) for k, name in enumerate(GM_NAMES)}
    return found | {high: {name: fit.parameters[name].centre for name in GM_NAMES}}


def _best_fit(start: Array, current: Array, log_gm: Array) -> Array:
    """Gauss-Newton least squares, for every row at once."""
    vectors = start.copy()
    for _ in range(_STEPS):
        natural = to_natural(vectors)[..., None]
        left = log_gm - np.log(acm.gm(current, natural[:, V_NORM], natural[:, I_NORM], natural[:, M]))
        slopes = acm.log_gm_sensitivities(current, natural[:, I_NORM], natural[:, M])
        step = np.linalg.solve(
            slopes.mT @ slopes + 1e-9 * np.eye(len(GM_NAMES)), slopes.mT @ left[..., None]
        )[..., 0]
        vectors[:, GM_PART] += (
            step / np.maximum(np.max(np.abs(step) / LONGEST_STEP[GM_PART], axis=1), 1)[:, None]
        )
    return vectors
