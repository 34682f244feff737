"""Each sweep's own fit, in the terms of the family's law.

Every sweep is screened by a fit of the modified ACM, whatever the family's law. So all laws see the same sweeps
over the same window, and can be compared.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...fit.mle.result import MleFit
from ...laws.law import I_NORM, Law
from ...laws.modified_acm import MODIFIED_ACM
from ...observe.misfit_basis import even_currents
from ...support.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class LoneFit:
    """The `vector` is in the amperes of the reference device. `misfit` is its rms error in ln g_m.

    `screened` is the vector of the modified ACM.
    """

    vector: Array
    screened: Array
    covariance: Array
    noise: Array
    misfit: float
    identified: bool

    @classmethod
    def of(cls, fit: MleFit, law: Law, current_ratio: float) -> "LoneFit":
        vector, covariance, misfit = fit.vector, fit.covariance, fit.misfit or 0.0
        if law.name != MODIFIED_ACM.name:
            current = even_currents(fit.window)
            vector = law.best_fit(current, fit.gm(current), fit.vector)
            misfit = math.hypot(misfit, np.std(np.log(law.gm(vector, current) / fit.gm(current))))
            slopes = np.linalg.pinv(law.sensitivities(vector, current)) @ MODIFIED_ACM.sensitivities(
                fit.vector, current
            )
            slopes[-1, -1] = 1
            covariance = slopes @ covariance @ slopes.T
        screened = fit.vector
        for each in (vector, screened):
            each[I_NORM] -= math.log(current_ratio)
        noise, identified = np.array([*fit.noise.values()]), not fit.not_identified
        return cls(
            vector=vector,
            screened=screened,
            covariance=covariance,
            noise=noise,
            misfit=misfit,
            identified=identified,
        )
