"""How the family's parameters would move if the window ended at a lower current."""

import numpy as np

from ...family.population import SUMMARY_DRAWS, centre_curves
from ...family.posterior import FamilyPosterior
from ...laws.law import I_NORM
from ...support.results import Estimate

# A top must lie this far above I_norm, and above the window's bottom, for the parameters to mean anything.
_ABOVE_I_NORM, _ABOVE_BOTTOM = 10, 100


def parameters_by_top(fit: FamilyPosterior) -> dict[float, dict[str, Estimate]]:
    """For each top current, the best fit to each posterior draw of the family's own curve, misfit included."""
    low, high = fit.window
    least = max(_ABOVE_I_NORM * np.exp(fit.typical[I_NORM]), _ABOVE_BOTTOM * low)
    decades = 10.0 ** np.arange(np.ceil(np.log10(least)), np.log10(high / 1.5))
    curves, found = centre_curves(fit, SUMMARY_DRAWS), {}
    for top in decades.tolist():
        values = fit.reported.natural(curves.best_fit(top))
        found[top] = {name: Estimate.from_draws(values[:, k]) for k, name in enumerate(fit.reported.gm_names)}
    return found | {high: {name: fit.parameters[name].centre for name in fit.reported.gm_names}}
