"""The charges of a transistor and its thermal noise, by ACM's long-channel theory on the fitted DC curve.

A `Channel` says where that curve turns on. With q the mobile charge in units of C_ox times the slope, and ω
Wright's omega function,

    u = (V_GS + σ V_DS - threshold) / slope + ω⁻¹(2),    q_s = ω(u),    q_d = ω(u - V_DS / ((1 - k) slope))

The mobile charge is the mean of q along the channel. The gate mirrors the share 1 - k of it, and the body the
share k. The source and the drain divide it as Ward and Dutton did. Gate and body also face each other through
k C_ox, and the gate overlaps each end. The charges add up to zero at every bias, so none is ever lost.

A *vector* holds what only a C-V sweep can show. Its entries are named below.
"""

import math
from typing import NamedTuple

import numpy as np

from ..support.arrays import Array
from .drain import softplus

# ln C_ox; an edge's overlap for each width; by how much the channel is shorter than the gate; the odds k/(1 - k);
# and the channel's shift in slopes and the log of its stretch, against the DC curve. A sweep may show only a sum of
# the overlap and the odds, so neither is a logarithm.
OXIDE, OVERLAP, SHORTENING, BODY_ODDS, SHIFT, STRETCH = range(6)
# The logarithms of a junction's capacitance for each area and for each length of edge, of its built-in potential,
# and of its grading exponent.
BOTTOM, EDGE, BUILT_IN, GRADING = range(6, 10)
ENTRIES = 10

# g_m/I has half its peak where q is 2.
AT_THRESHOLD = 2 + math.log(2)
# The least share of the gate's length that is channel, and of a junction's potential that a forward bias leaves.
LEAST_CHANNEL, LEAST_BARRIER = 0.1, 0.5
_STEP = 1e-5  # volts


class ChargeChannel(NamedTuple):
    """The `threshold` at V_DS = 0, the volts for each e-fold of current in weak inversion, and DIBL's σ."""

    threshold: Array
    slope: Array
    dibl: Array

    def in_charge(self, vector: Array) -> "ChargeChannel":
        """As the capacitances show it."""
        threshold = self.threshold + self.slope * vector[..., SHIFT]
        return ChargeChannel(threshold, self.slope * np.exp(vector[..., STRETCH]), self.dibl)

    def drive(self, v_gs: Array, v_ds: Array | float) -> Array:
        """u."""
        return (v_gs + self.dibl * v_ds - self.threshold) / self.slope + AT_THRESHOLD

    def ends(self, v_gs: Array, v_ds: Array | float, thermal: Array | float) -> tuple[Array, Array]:
        """q_s and q_d. `thermal` is the V_DS that lowers u by 1."""
        drive = self.drive(v_gs, v_ds)
        return omega(drive), omega(drive - v_ds / thermal)


class Gate(NamedTuple):
    """The farads of one device: of the oxide over its channel, and of one overlap. `body_share` is k."""

    oxide: Array
    overlap: Array
    body_share: Array

    @classmethod
    def of(cls, vector: Array, width: float, length: float) -> "Gate":
        channel = np.maximum(length - vector[..., SHORTENING], LEAST_CHANNEL * length)
        oxide, odds = width * channel * np.exp(vector[..., OXIDE]), vector[..., BODY_ODDS]
        return cls(oxide, width * vector[..., OVERLAP], odds / (1 + odds))

    def charges(self, channel: ChargeChannel, v_gs: Array, v_ds: Array | float) -> Array:
        """Those of the gate, the drain, the source and the body, along a new first axis.

        The body's voltage adds a constant, and moves the `channel`. V_DS may be a little below zero.
        """
        q_s, q_d = channel.ends(v_gs, v_ds, (1 - self.body_share) * channel.slope)
        mobile, at_drain = (
            self.oxide * channel.slope * share(q_s, q_d) for share in (mean_charge, drain_charge)
        )
        gate_to = self.overlap * (v_gs - v_ds), self.overlap * v_gs, self.body_share * self.oxide * v_gs
        others = -at_drain - gate_to[0], at_drain - mobile - gate_to[1], self.body_share * mobile - gate_to[2]
        return np.array([-sum(others), *others])

    def capacitances(self, channel: ChargeChannel, v_gs: Array, v_ds: Array | float) -> dict[str, Array]:
        """By name. C_xy is the charge that leaves the pin x as y rises, and C_gc is from the gate to both ends.

        A rising source lowers u by 1 / (1 - k) times as much as a falling gate. The excess is its body effect.
        """

        def by(gate: float, drain: float) -> Array:
            moved = (self.charges(channel, v_gs + way * gate, v_ds + way * drain) for way in (_STEP, -_STEP))
            return np.asarray(np.subtract(*moved) / (2 * _STEP))

        (c_gg, *by_gate), by_drain = by(1, 0), by(0, 1)
        c_dg, c_sg, c_gd = -by_gate[0], -by_gate[1], -by_drain[0]
        c_ss = self.overlap + (c_sg - self.overlap) / (1 - self.body_share) - by_drain[2]
        of_gate = {"c_gg": c_gg, "c_gs": c_dg + c_sg - c_gd, "c_gd": c_gd, "c_gc": c_dg + c_sg}
        return of_gate | {"c_dg": c_dg, "c_sg": c_sg, "c_dd": by_drain[1], "c_ss": c_ss}


def omega(u: Array) -> Array:
    """Winitzki's explicit form of the q with q + ln q = u. It is within 2 %, and a netlist can hold it."""
    smooth = softplus(u)
    return smooth * (1 - np.log1p(smooth) / (2 + smooth)) + np.finfo(float).tiny


def mean_charge(q_s: Array, q_d: Array) -> Array:
    """The mean of q along the channel, which carries the same current (q + 1) dq/dx everywhere."""
    return (2 / 3 * (q_s**2 + q_s * q_d + q_d**2) + q_s + q_d) / (q_s + q_d + 2)


def drain_charge(q_s: Array, q_d: Array) -> Array:
    """The mean of q x / L."""
    a, b = q_s + 1, q_d + 1
    return 2 / 15 * (2 * a**3 + 4 * a**2 * b + 6 * a * b**2 + 3 * b**3) / (a + b) ** 2 - 0.5


def junction(vector: Array, area: float, perimeter: float, reverse: Array | float) -> Array:
    """A junction's capacitance at a reverse voltage."""
    bottom, edge, built_in, grading = np.exp(np.moveaxis(vector[..., BOTTOM:], -1, 0))
    return (area * bottom + perimeter * edge) / np.maximum(1 + reverse / built_in, LEAST_BARRIER) ** grading


def noise_conductance(
    channel: ChargeChannel,
    v_gs: Array,
    v_ds: Array | float,
    current: Array | float,
    gm_over_i: Array,
    thermal: float,
) -> Array:
    """The G of the drain current's thermal noise 4 k T G. `gm_over_i` is that of this gate voltage in saturation.

    G is the source conductance n g_m + g_ds, times the mean charge over that at the source. That gives shot noise
    in weak inversion, 2/3 n g_m in strong inversion, and the noise of a resistor at V_DS = 0.
    """
    q_s, q_d = channel.ends(v_gs, v_ds, thermal)
    reverse = q_d * (q_d + 2) / ((q_s - q_d) * (q_s + q_d + 2))
    by_source = (channel.slope * gm_over_i + reverse / (1 + q_s / 2)) * current / thermal
    return np.asarray(by_source * mean_charge(q_s, q_d) / q_s)
