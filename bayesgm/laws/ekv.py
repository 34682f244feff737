"""The EKV model, with optional channel-length modulation and mobility reduction.

    I_D = I_S (f² - r²) (1 + lambda |V_DS|) / (1 + theta U_T (f + r))
    f = ln(1 + exp((kappa (V_GB - V_th) - V_SB) / 2 U_T)),  and r the same with V_DB for V_SB

Biases are those of an nMOS, relative to the source: negate all of them for a pMOS. `parameters` holds the
values of `PARAMETERS` in SI units; the last two may be left out, and are then zero.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from ..support.arrays import Array
from .law import Law, Parameter
from .physics import THERMAL_VOLTAGE

PARAMETERS = ("i_s", "kappa", "v_th", "lambda", "theta")
CHANNELS = ("i_d", "gm", "gds", "gmb")
# In strong inversion, g_m is kappa sqrt(I I_S) / U_T here, and 2 sqrt(I I_norm) / V_norm under any square law.
_I_S_OVER_I_NORM = 4.0


class Ekv(Law):
    """The model in saturation, without lambda and theta. V_norm is U_T / kappa, and I_norm is I_S / 4.

    V_th is that of the curve through V_ref, and is measured from the source at the body bias in question.
    """

    name, title = "ekv", "EKV"
    formula = "g_m = kappa sqrt(I I_S) (1 - exp(-sqrt(I/I_S))) / U_T"
    reported = (
        Parameter(name="kappa", label="kappa", logarithmic=True),
        Parameter(name="i_s", label="I_S", unit="A", logarithmic=True),
        Parameter(name="v_th", label="V_th", unit="V"),
    )

    def log_falloff(self, level: Array, *shape: Array) -> Array:
        root = np.sqrt(level / _I_S_OVER_I_NORM)
        return np.log(-root / np.expm1(-root))

    def report(self, vectors: Array, i_ref: float, thermal_voltage: float) -> Array:
        log_v_norm, log_i_norm, v_ref = np.moveaxis(vectors, -1, 0)
        log_i_s = log_i_norm + math.log(_I_S_OVER_I_NORM)
        v_th = v_ref - _overdrive(i_ref, log_v_norm, log_i_s)
        return np.stack([math.log(thermal_voltage) - log_v_norm, log_i_s, v_th], axis=-1)

    def recover(self, reported: Array, i_ref: float, thermal_voltage: float) -> Array:
        log_kappa, log_i_s, v_th = np.moveaxis(reported, -1, 0)
        log_v_norm = math.log(thermal_voltage) - log_kappa
        v_ref = v_th + _overdrive(i_ref, log_v_norm, log_i_s)
        return np.stack([log_v_norm, log_i_s - math.log(_I_S_OVER_I_NORM), v_ref], axis=-1)


LAW = Ekv()


def _overdrive(i_d: float, log_v_norm: Array, log_i_s: Array) -> Array:
    """V_GS - V_th = 2 V_norm ln(exp(f) - 1), where f² = I / I_S."""
    f = np.sqrt(i_d * np.exp(-log_i_s))
    return 2 * np.exp(log_v_norm) * (f + np.log(-np.expm1(-f)))


def current(
    parameters: ArrayLike,
    v_gs: ArrayLike,
    v_ds: ArrayLike,
    v_sb: ArrayLike = 0.0,
    thermal_voltage: float = THERMAL_VOLTAGE,
) -> Array:
    """Drain current in amperes. The biases broadcast against each other."""
    i_s, kappa, v_th, modulation, theta = _all_five(parameters)
    v_ds = np.asarray(v_ds, float)
    drive = kappa * (np.add(v_gs, v_sb) - v_th) - np.asarray(v_sb)
    f, r = (np.logaddexp(0, x / (2 * thermal_voltage)) for x in (drive, drive - v_ds))
    return i_s * (f - r) * (f + r) * (1 + modulation * np.abs(v_ds)) / (1 + theta * thermal_voltage * (f + r))


def channels(
    parameters: ArrayLike,
    v_gs: ArrayLike,
    v_ds: ArrayLike,
    v_sb: ArrayLike = 0.0,
    thermal_voltage: float = THERMAL_VOLTAGE,
) -> tuple[Array, Array]:
    """I_D, g_m, g_ds and g_mb, with their exact derivatives by all five parameters.

    Returns
    -------
    values
        Shape (4, ...), in the order of `CHANNELS`. g_mb is dI_D/dV_BS.
    derivatives
        Shape (4, ..., 5), the last axis in the order of `PARAMETERS`.
    """
    i_s, kappa, v_th, modulation, theta = _all_five(parameters)
    v_gs, v_ds, v_sb = np.broadcast_arrays(*(np.asarray(v, float) for v in (v_gs, v_ds, v_sb)))
    gate = v_gs + v_sb - v_th
    h, h_x, h_d, h_xx, h_xd, h_t, h_xt, h_dt = _core(kappa * gate - v_sb, v_ds, theta, thermal_voltage)
    stretch, stretch_d = 1 + modulation * np.abs(v_ds), modulation * np.sign(v_ds)

    def spread(value: Array, by_x: Array, by_d: Array) -> Array:
        """The four channels of ``stretch * value``, where value depends on the drive x and on V_DS."""
        slope = stretch * by_x
        return np.stack(
            [stretch * value, kappa * slope, stretch * by_d + stretch_d * value, (1 - kappa) * slope]
        )

    per_amp, by_drive = spread(h, h_x, h_d), spread(h_x, h_xx, h_xd)
    by_kappa = by_drive * gate
    by_kappa[1] += stretch * h_x
    by_kappa[3] -= stretch * h_x
    by_modulation = np.abs(v_ds) * np.stack([h, kappa * h_x, h_d, (1 - kappa) * h_x])
    by_modulation[2] += np.sign(v_ds) * h
    others = (by_kappa, -kappa * by_drive, by_modulation, spread(h_t, h_xt, h_dt))
    return i_s * per_amp, np.stack([per_amp, *(i_s * other for other in others)], axis=-1)


def _all_five(parameters: ArrayLike) -> Array:
    given = np.asarray(parameters, float)
    return np.concatenate([given, np.zeros(len(PARAMETERS) - len(given))])


def _core(drive: Array, v_ds: Array, theta: float, u_t: float) -> tuple[Array, ...]:
    """h = (f² - r²) / (1 + theta U_T (f + r)) and its derivatives by x (drive), d (V_DS), t (theta)."""
    unit = 2 * u_t
    at_source, at_drain = drive / unit, (drive - v_ds) / unit
    f, r = np.logaddexp(0, at_source), np.logaddexp(0, at_drain)
    f1, r1 = expit(at_source) / unit, expit(at_drain) / unit
    f2, r2 = f1 * expit(-at_source) / unit, r1 * expit(-at_drain) / unit

    top, top_x, top_d = (f - r) * (f + r), 2 * (f * f1 - r * r1), 2 * r * r1
    top_xd = 2 * (r1**2 + r * r2)
    top_xx = 2 * (f1**2 + f * f2) - top_xd
    # The overdrive, averaged over the two ends of the channel.
    mean, mean_x, mean_d = u_t * (f + r), u_t * (f1 + r1), -u_t * r1
    mean_xx, mean_xd = u_t * (f2 + r2), -u_t * r2

    below = 1 + theta * mean
    h = top / below
    h_x, h_d = (top_x - theta * h * mean_x) / below, (top_d - theta * h * mean_d) / below
    h_xx = (top_xx - theta * (2 * h_x * mean_x + h * mean_xx)) / below
    h_xd = (top_xd - theta * (h_x * mean_d + h_d * mean_x + h * mean_xd)) / below
    h_t = -h * mean / below
    h_xt = -(h_x * mean + (h + theta * h_t) * mean_x) / below
    h_dt = -(h_d * mean + (h + theta * h_t) * mean_d) / below
    return h, h_x, h_d, h_xx, h_xd, h_t, h_xt, h_dt
