"""Whether the original ACM, with m = 0.5, will do for a family."""

from dataclasses import dataclass

import numpy as np
import scipy

from ...family.population import centre_curves
from ...laws import acm
from ...laws.acm import ORIGINAL_M
from ...laws.parameters import GM_NAMES
from ...support.arrays import Array
from ..result import FamilyFit


@dataclass(frozen=True, kw_only=True)
class OriginalAcmComparison:
    """The probability that the centre's m exceeds 0.5, and the models' errors in g_m against the family's curve.

    Each error is a pair of fractions over the window: the mean and the largest. `refitted_scales` are the
    V_norm and I_norm that suit m = 0.5 best.
    """

    probability_above: float
    modified: tuple[float, float]
    refitted: tuple[float, float]
    not_refitted: tuple[float, float]
    refitted_scales: tuple[float, float]


def compare_with_original(fit: FamilyFit) -> OriginalAcmComparison:
    """Set the modified model, and the original with and without a refit, against the family's own curve."""
    current = np.geomspace(*fit.window, 200)
    centre = centre_curves(fit, 500)
    curve = np.median(centre.gm(current), axis=0)
    v_norm, i_norm, m = (fit.parameters[name].centre.median for name in GM_NAMES)

    def log_v_norm(log_i_norm: float) -> Array:
        return np.log(acm.gm(current, 1.0, np.exp(log_i_norm), ORIGINAL_M) / curve)

    def errors(*parameters: float) -> tuple[float, float]:
        error = np.abs(acm.gm(current, *parameters) / curve - 1)
        return float(error.mean()), float(error.max())

    best = scipy.optimize.minimize_scalar(
        lambda x: log_v_norm(x).std(), bounds=np.log(i_norm) + np.array([-8, 4])
    ).x
    scales = float(np.exp(log_v_norm(best).mean())), float(np.exp(best))
    return OriginalAcmComparison(
        probability_above=float(np.mean(fit.posterior["m_centre"].values > ORIGINAL_M)),
        modified=errors(v_norm, i_norm, m),
        refitted=errors(*scales, ORIGINAL_M),
        not_refitted=errors(v_norm, i_norm, ORIGINAL_M),
        refitted_scales=scales,
    )
