"""The modified ACM model, g_m = 2 I / (V_norm (1 + (1 + I/I_norm)^m)).

Currents and voltages are magnitudes in amperes and volts. Arguments broadcast against each other.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Array
from .integration import voltage_rise
from .law import SHAPE, FittedParameter, Law

ORIGINAL_M = 0.5


class ModifiedAcm(Law):
    name, title = "modified-acm", "modified ACM"
    formula = "g_m = 2 I / (V_norm (1 + (1 + I/I_norm)^m))"
    shape = (FittedParameter(name="m", label="m", usual=0.6, bounds=(0.1, 1.5), least=0.05),)

    def log_falloff(self, level: Array, *shape: Array) -> Array:
        return np.log(0.5 + 0.5 * np.exp(shape[0] * np.log(1 + level)))

    def falloff_gradient(self, level: Array, *shape: Array) -> list[Array]:
        (m,), raised = shape, 1 + level
        log_raised = np.log(raised)
        share = 1 / (1 + np.exp(-m * log_raised))
        return [share * m * level / raised, share * log_raised]


LAW = MODIFIED_ACM = ModifiedAcm()
M = SHAPE
# For the fits of one device, which are all of this law.
GM_PARAMETERS = {parameter.name: parameter for parameter in LAW.parameters[:-1]}
GM_NAMES = tuple(GM_PARAMETERS)


def gm(current: ArrayLike, v_norm: ArrayLike, i_norm: ArrayLike, m: ArrayLike = ORIGINAL_M) -> Array:
    """The transconductance at a drain current. ``m = 0.5`` is the original ACM.

    Parameters
    ----------
    current
        The drain current in amperes.
    v_norm, i_norm, m
        The parameters, in volts, in amperes and as a number.

    Returns
    -------
    ndarray
        g_m in siemens.

    Raises
    ------
    ValueError
        Where the shapes of the arguments do not agree.

    Examples
    --------
    >>> from bayesgm import acm
    >>> print(f"{acm.gm(3e-6, 0.04, 1e-6, 0.5):.3g}")
    5e-05
    """
    current = np.asarray(current, float)
    return 2 / (1 + np.power(1 + current / np.asarray(i_norm), m)) * current / np.asarray(v_norm)


def gate_voltage(
    current: ArrayLike, v_norm: ArrayLike, i_norm: ArrayLike, m: ArrayLike, i_ref: ArrayLike, v_ref: ArrayLike
) -> Array:
    """V_GS at a drain current: the integral of dI / g_m from a known point.

    Parameters
    ----------
    current
        The drain current in amperes.
    v_norm, i_norm, m
        The parameters, in volts, in amperes and as a number.
    i_ref, v_ref
        The known point, in amperes and volts.

    Returns
    -------
    ndarray
        V_GS in volts.

    Raises
    ------
    ValueError
        Where the shapes of the arguments do not agree.

    Examples
    --------
    >>> from bayesgm import acm
    >>> print(f"{acm.gate_voltage(1e-9, 0.04, 1e-3, 0.5, i_ref=1e-10, v_ref=0.2):.3f}")
    0.292
    """
    parameters = [np.asarray(value, float)[..., None] for value in (v_norm, i_norm, m)]
    return np.asarray(v_ref) + voltage_rise(lambda at: gm(at, *parameters), i_ref, current, nodes=64)


def current_for_gm(target: ArrayLike, v_norm: ArrayLike, i_norm: ArrayLike, m: ArrayLike) -> Array:
    """The least drain current at which g_m reaches a target.

    Parameters
    ----------
    target
        The wanted g_m in siemens.
    v_norm, i_norm, m
        The parameters, in volts, in amperes and as a number.

    Returns
    -------
    ndarray
        The current in amperes; NaN where none gives that g_m.

    Raises
    ------
    ValueError
        Where the shapes of the arguments do not agree.

    Examples
    --------
    >>> from bayesgm import acm
    >>> print(f"{acm.current_for_gm(50e-6, 0.04, 1e-6, 0.5):.3g}")
    3e-06
    """
    wanted = np.asarray(target, float)
    # ln g_m is concave in ln I, so Newton's method climbs to the root from weak inversion's answer.
    current = wanted * np.asarray(v_norm)
    with np.errstate(all="ignore"):
        for _ in range(200):
            gap = np.log(wanted / gm(current, v_norm, i_norm, m))
            if not np.any(np.abs(gap) > 1e-13):
                break
            slope = 1 - LAW.falloff_gradient(current / np.asarray(i_norm), np.asarray(m))[0]
            current = np.where(slope > 0, current * np.exp(gap / slope), np.nan)
    return np.where(np.abs(gap) < 1e-9, current, np.nan)


def three_point_derivative(y: ArrayLike, x: ArrayLike) -> Array:
    """dy/dx at each inner point, exact for a parabola on any grid.

    It is the forward difference plus the backward difference, less the difference over both neighbours.

    Parameters
    ----------
    y, x
        The points. For g_m, the currents in amperes and the gate voltages in volts.

    Returns
    -------
    ndarray
        The derivative, two points shorter than `x`.

    Raises
    ------
    ValueError
        Where the shapes of the arguments do not agree.

    Examples
    --------
    >>> from bayesgm import acm
    >>> acm.three_point_derivative([0, 1, 9, 16], [0, 1, 3, 4]).tolist()
    [2.0, 6.0]
    """
    y, x = np.asarray(y, float), np.asarray(x, float)
    steps = np.diff(y) / np.diff(x)
    return steps[:-1] + steps[1:] - (y[2:] - y[:-2]) / (x[2:] - x[:-2])


def voltage_recursion(current: ArrayLike, voltage: ArrayLike, model_gm: ArrayLike) -> Array:
    """Predict each V_GS but the first from the measured one before it, along the last axis.

    V[k+1] = V[k] + 2 (I[k+1] - I[k]) / (g[k+1] + g[k]).

    Parameters
    ----------
    current, voltage
        The measured points, in amperes and volts.
    model_gm
        The model's g in siemens at the same currents.

    Returns
    -------
    ndarray
        V_GS in volts, one point shorter than `voltage`.

    Raises
    ------
    ValueError
        Where the shapes of the arguments do not agree.

    Examples
    --------
    >>> from bayesgm import acm
    >>> acm.voltage_recursion([1e-3, 2e-3], [1.0, 1.4], [1e-3, 3e-3]).tolist()
    [1.5]
    """
    g = np.asarray(model_gm, float)
    return (
        2 * np.diff(np.asarray(current, float)) / (g[..., 1:] + g[..., :-1]) + np.asarray(voltage)[..., :-1]
    )
