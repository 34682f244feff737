"""The prior of each level's spread, on the *landmarks* of a curve: what a designer can picture of it.

They are ln g_m at as many levels of inversion as the law has parameters of g_m, and then V_GS at I_norm. They
depend on neither the window nor the size, so one family's spreads can be compared with another's.
"""

import math

import numpy as np

from ..data.conditions import Conditions
from ..laws.law import I_NORM, SHAPE, V_NORM, Law
from ..mixed.spread_prior import LOOSEST, SpreadPrior
from ..observe.curves import DeviceCurves
from ..observe.misfit_basis import MisfitBasis
from ..support.arrays import Array
from .levels import DEVICE
from .priors import Priors

# From weak inversion to the top of a usual sweep, in multiples of I_norm.
_LEVELS = (0.01, 1e4)
# The SDs of the two parts of a spread's log. Together they are 1: a factor of 7 from the typical is no surprise.
_DOUBTS = (math.sqrt(0.5), math.sqrt(0.5))
# Mismatch goes with the gate area, which spans decades.
_DOUBTS_OF_DEVICES = (1.2, 1.0)
# The current factor usually moves g_m most. Each other cause moves it by this share of that.
_SHARE = 0.5


def inversion_levels(law: Law) -> Array:
    return np.geomspace(*_LEVELS, law.v_ref)


def landmark_names(law: Law) -> list[str]:
    regions = ["weak", *["moderate"] * len(law.shape), "strong"]
    return [*(f"g_m in {region} inversion" for region in regions), "V_GS"]


def landmarks(basis: MisfitBasis, i_ref: float) -> Array:
    """The derivatives of the landmarks by θ, a row each, at the curve that the basis is about."""
    law, i_norm = basis.law, math.exp(basis.about[I_NORM])
    curve = DeviceCurves.of(np.pad(basis.about, (0, basis.count)), basis, i_ref)
    of_gm = law.sensitivities(basis.about, i_norm * inversion_levels(law))
    return np.vstack([of_gm, curve.slopes(i_norm)[1][: law.size]])


def _causes(basis: MisfitBasis) -> Array:
    """How the landmarks move with the slope factor, the current factor, each shape parameter, and the threshold.

    These are about independent in real parts. Each column moves ln g_m by at most 1, or the threshold by 1 V.
    """
    law, i_norm = basis.law, math.exp(basis.about[I_NORM])
    causes = landmarks(basis, i_norm)
    causes[law.v_ref, : law.v_ref] = 0
    # I_norm goes as the slope factor, and a current factor leaves the threshold where it is.
    causes[:, V_NORM] += causes[:, I_NORM]
    for k in range(SHAPE, law.v_ref):
        # A shape parameter stands for what bends only the top of the curve, such as a falling mobility.
        causes[:, k] -= causes[:, k - 1] * causes[k - 1, k] / causes[k - 1, k - 1]
    causes[law.v_ref, I_NORM] = -i_norm / law.gm(basis.about, np.array([i_norm]))[0]
    causes[:, : law.v_ref] /= np.abs(causes[: law.v_ref, : law.v_ref]).max(axis=0)
    return causes


def spread_prior(
    priors: Priors, level: str, basis: MisfitBasis, i_ref: float, size: Conditions
) -> SpreadPrior:
    """That of θ at a level, for devices of this size."""
    law = basis.law
    if not priors.on_landmarks(level):
        axes = np.diag(priors.sds(law, level))
        return SpreadPrior(axes=axes, correlation=priors.correlation, gamma_shape=priors.sd_shape)
    if priors.earlier and level in priors.earlier.spreads:
        prior = priors.earlier.of(level, size)
    else:
        gm, v_gs = priors.device_spread if level == DEVICE else priors.chip_spread
        axes = _causes(basis) * np.array([_SHARE * gm, gm, *[_SHARE * gm] * len(law.shape), v_gs])
        common, own = _DOUBTS_OF_DEVICES if level == DEVICE else _DOUBTS
        prior = SpreadPrior(axes=axes, correlation=LOOSEST, common_doubt=common, own_doubt=own)
    return prior.through(np.asarray(np.linalg.inv(landmarks(basis, i_ref)), float))
