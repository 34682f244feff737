"""The original ACM law, which is the modified one with m held at 0.5."""

from types import MappingProxyType

import numpy as np

from ..support.arrays import Array
from .law import Law
from .modified_acm import MODIFIED_ACM, ORIGINAL_M


class Acm(Law):
    name, title = "acm", "original ACM"
    formula = "g_m = 2 I / (V_norm (1 + sqrt(1 + I/I_norm)))"
    held = MappingProxyType({MODIFIED_ACM.shape[0]: ORIGINAL_M})

    def log_falloff(self, level: Array, *shape: Array) -> Array:
        return MODIFIED_ACM.log_falloff(level, np.array(ORIGINAL_M))


LAW = Acm()
