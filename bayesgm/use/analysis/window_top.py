"""How the family's parameters would move if the window ended at a lower current."""

import numpy as np

from ...family.population import centre_curves
from ...laws.parameters import GM_NAMES, to_natural
from ...support.results import Estimate
from ..result import FamilyFit

_DRAWS, _MOST_TOPS = 400, 6
# A top must lie this far above I_norm, and above the window's bottom, for the three parameters to mean anything.
_ABOVE_I_NORM, _ABOVE_BOTTOM = 10, 100


def parameters_by_top(fit: FamilyFit) -> dict[float, dict[str, Estimate]]:
    """For each top current, the best fit to each posterior draw of the family's own curve, misfit included."""
    low, high = fit.window
    least = max(_ABOVE_I_NORM * fit.parameters["i_norm"].centre.median, _ABOVE_BOTTOM * low)
    decades = 10.0 ** np.arange(np.ceil(np.log10(least)), np.log10(high / 1.5))
    curves, found = centre_curves(fit, _DRAWS), {}
    for top in decades[-_MOST_TOPS:].tolist():
        values = to_natural(curves.best_fit(top))
        found[top] = {name: Estimate.from_draws(values[:, k]) for k, name in enumerate(GM_NAMES)}
    return found | {high: {name: fit.parameters[name].centre for name in GM_NAMES}}
