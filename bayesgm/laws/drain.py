"""How the current depends on the drain voltage. It extends any law of the transfer curve, and keeps that exactly.

With S the current that a gate voltage gives at the reference drain voltage V_r,

    ln I = ln S + G(V_DS) - G(V_r)
    G(v) = ln(1 - (1 - e)^p) + the integral of exp(h(y)) dy, up to y = ln(1 + (v - p V_0 e) / 0.1 V)
    e    = t / (1 + t^a)^(1/a),   t = v / (p V_0)

The first term is the *knee*. It rises as v / V_0 and levels off at 1. A square law has p = 2 and a large a, and
weak inversion has V_0 = kT/q and a large p. The second is the slope beyond the knee, whatever its cause: a
shorter channel, a lower barrier, or a current to the body. Both rise, so g_ds is positive for any coefficients.

The *descriptors* are ln V_0 less its textbook value, ln(p - 1), ln(a - 1), and h at even steps of y. They depend on
the *inversion* ln(S / I_norm). A *table* holds them, a row each, at even steps of that.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ..support.arrays import Array
from .physics import COLDEST, ROOM, VOLTS_PER_KELVIN

KNEE = 3  # the number of descriptors of the knee
EXCESS_UNIT = 0.1  # volts
# A drain that is tied to the gate counts as at least so many volts.
LEAST_TIED = 0.1
# V_DSsat is where the knee reaches this share. In weak inversion that is the usual 4 kT/q.
SATURATED = 0.98
X_STEP, Y_STEP = 0.35, 0.55
# The width of the logistic edge between two steps, over their distance. A line then ripples by 1 % in slope.
EDGE = 0.4
_DIFFERENCE = 1e-4


def softplus(x: Array) -> Array:
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def coordinate(inversion: Array) -> Array:
    """The x along which a table runs. Descriptors change three times as fast in strong inversion as in weak."""
    return inversion / 8 + softplus(inversion) / 4


def thermal_voltage(kelvins: float | None) -> float:
    """kT/q, which levels off in the cold as V_norm does."""
    return VOLTS_PER_KELVIN * float(np.hypot(kelvins or ROOM, COLDEST))


@dataclass(frozen=True, kw_only=True)
class DrainLaw:
    """The steps of a table. `unit` is the I_norm of one square, in amperes.

    Methods take descriptors along a last axis, and other arguments that broadcast with the axes before it.
    """

    unit: float
    first_x: float
    columns: int
    slopes: int

    @classmethod
    def spanning(cls, unit: float, per_square: tuple[float, float], top_voltage: float) -> "DrainLaw":
        """For these currents per square, and for drain voltages up to a step beyond `top_voltage`."""
        low, high = coordinate(np.log(np.divide(per_square, unit)))
        columns = int(np.ceil((high - low) / X_STEP)) + 2
        return cls(
            unit=unit,
            first_x=float(low + high - (columns - 1) * X_STEP) / 2,
            columns=columns,
            slopes=int(np.ceil(np.log1p(top_voltage / EXCESS_UNIT) / Y_STEP)) + 1,
        )

    @property
    def shape(self) -> tuple[int, int]:
        return KNEE + self.slopes, self.columns

    @cached_property
    def x(self) -> Array:
        return self.first_x + X_STEP * np.arange(self.columns)

    @cached_property
    def y(self) -> Array:
        return Y_STEP * (np.arange(self.slopes) + 0.5)

    @cached_property
    def x_edges(self) -> Array:
        return self.x[1:] - X_STEP / 2

    @cached_property
    def y_edges(self) -> Array:
        return self.y[1:] - Y_STEP / 2

    @cached_property
    def usual(self) -> Array:
        """The table before any data: a textbook knee, and an Early voltage that rises with the current."""
        strong = scipy.special.expit(3 * (self.x - 0.7))
        knee = [0 * strong, np.log(3) * (1 - strong), np.log(0.6) + np.log(5) * strong]
        slopes = np.log(0.07) + 0.5 * (self.y[:, None] - 2) - 0.3 * softplus(self.x - 0.7)
        return np.vstack([*knee, slopes])

    def weights(self, inversion: Array) -> Array:
        """Those of a table's columns, along a new last axis. They add up to 1."""
        passed = scipy.special.expit((coordinate(inversion)[..., None] - self.x_edges) / (EDGE * X_STEP))
        return -np.diff(passed, prepend=1.0, append=0.0)

    def rise(self, descriptors: Array, inversion: Array, v: Array | float, thermal: Array | float) -> Array:
        """G(v), up to a constant."""
        knee, reaches = self._parts(descriptors, inversion, v, thermal)
        return knee + np.einsum("...j,...j->...", np.exp(descriptors[..., KNEE:]), reaches)

    def elasticity(
        self, descriptors: Array, inversion: Array, v: Array | float, thermal: Array | float
    ) -> Array:
        """d ln I / d ln V_DS, which is g_ds V_DS / I."""
        above, below = (
            self.rise(descriptors, inversion, v * np.exp(d), thermal) for d in (_DIFFERENCE, -_DIFFERENCE)
        )
        return np.maximum(above - below, 0) / (2 * _DIFFERENCE)

    def gradient(self, descriptors: Array, inversion: Array, v: Array, thermal: Array | float) -> Array:
        """The derivatives of `rise` by the descriptors."""
        steps = _DIFFERENCE * np.eye(KNEE + 1, descriptors.shape[-1], -1).reshape(
            KNEE + 1, *(1,) * v.ndim, -1
        )
        knee, reaches = self._parts(descriptors + steps, inversion, v, thermal)
        by_slope = np.exp(descriptors[..., KNEE:]) * reaches
        rises = knee + by_slope.sum(axis=-1)
        return np.concatenate([np.moveaxis(rises[1:] - rises[0], 0, -1) / _DIFFERENCE, by_slope[0]], axis=-1)

    def saturation_voltage(self, descriptors: Array, inversion: Array, thermal: Array | float) -> Array:
        """V_DSsat in volts."""
        v_0, p, a = _knee(descriptors, inversion, thermal)
        e = 1 - (1 - SATURATED) ** (1 / p)
        return p * v_0 * e / (1 - e**a) ** (1 / a)

    def _parts(
        self, descriptors: Array, inversion: Array, v: Array | float, thermal: Array | float
    ) -> tuple[Array, Array]:
        """The knee, and how much of each step of y lies below v."""
        v_0, p, a = _knee(descriptors, inversion, thermal)
        e = np.exp(-softplus(a * np.log(p * v_0 / v)) / a)
        y = np.log1p(np.maximum(v - p * v_0 * e, 0) / EXCESS_UNIT)[..., None]
        beyond = EDGE * Y_STEP * softplus((y - self.y_edges) / (EDGE * Y_STEP))
        return np.log1p(-((1 - e) ** p)), -np.diff(beyond, prepend=y, append=0.0)


def _knee(descriptors: Array, inversion: Array, thermal: Array | float) -> tuple[Array, Array, Array]:
    """V_0, p and a. The textbook V_0 is the current in saturation over the conductance at V_DS = 0, by ACM."""
    factor, p, a = np.exp(np.moveaxis(descriptors[..., :KNEE], -1, 0))
    return factor * thermal * (1 + np.sqrt(1 + np.exp(inversion))) / 2, 1 + p, 1 + a
