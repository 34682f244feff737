"""The textbook body effect, for a fit that did not vary the body bias.

In ACM and EKV, the charge depends on V_P - V_SB, where the pinch-off voltage V_P follows from the gate alone:

    V_GB = V_0 + V_P + gamma (sqrt(phi + V_P) - sqrt(phi))          n = 1 + gamma / (2 sqrt(phi + V_P))

So a further body bias acts as a lower gate voltage at the bias of the sweeps, with a current in proportion to the
slope factor n. The measured n gives gamma.
"""

from dataclasses import dataclass

import numpy as np

from ..laws.physics import USUAL_PHI
from ..support.arrays import Array
from .dependence import LEAST_ROOT, depletion_root


@dataclass(frozen=True, kw_only=True)
class AssumedBody:
    """`slope_factor` is n at the pinch-off voltage `v_p`, with the body bias `v_sb` of the sweeps.

    V_norm is measured in weak inversion, so `v_p` lies a little below `v_sb`.
    """

    slope_factor: float
    v_p: float
    v_sb: float

    @property
    def gamma(self) -> float:
        return 2 * (self.slope_factor - 1) * max(USUAL_PHI + self.v_p, LEAST_ROOT**2) ** 0.5

    @property
    def at_threshold(self) -> float:
        """(sqrt(phi + V_P) + gamma / 2)² at V_P = `v_sb`. It rises by a volt for each volt of V_GB."""
        return ((USUAL_PHI + self.v_sb) ** 0.5 + self.gamma / 2) ** 2

    def effect(self, overdrive: Array, v_sb: float) -> tuple[Array, Array]:
        """The rise of the threshold, and ln of the factor on the current, at a V_GS this far above V_0."""
        further = v_sb - self.v_sb
        square = np.maximum(self.at_threshold + overdrive + further, (LEAST_ROOT + self.gamma / 2) ** 2)
        here = np.sqrt(square) - self.gamma / 2
        there = depletion_root(here**2 - further - USUAL_PHI)
        ratio = (1 + self.gamma / (2 * here)) / (1 + self.gamma / (2 * np.maximum(there, LEAST_ROOT)))
        return self.gamma * (here - there), np.log(ratio)
