"""Simulated bias families for the tests of the EKV fit and of classic extraction."""

import numpy as np

from bayesgm.laws import ekv, square_law
from bayesgm.laws.physics import VOLTS_PER_KELVIN

EKV = {"i_s": 2e-6, "kappa": 0.72, "v_th": 0.65, "lambda": 0.06, "theta": 0.25}
PLAIN = EKV | {"lambda": 0.0, "theta": 0.0}
SQUARE = {"v_th": 0.6, "beta": 4e-4, "lambda": 0.05, "gamma": 0.45, "phi": 0.8, "n": 1.4}
U_T = 300 * VOLTS_PER_KELVIN


def ekv_table(truth=PLAIN, noise=0.0, seed=0, sign=1, channels=("i_d",)):
    """Transfer curves at three V_DS and three V_SB, each channel with its own relative noise."""
    grid = np.meshgrid([0, 0.5, 1], [0.1, 0.8, 2], np.linspace(0.3, 2.4, 22), indexing="ij")
    v_sb, v_ds, v_gs = (axis.ravel() for axis in grid)
    values = ekv.channels(list(truth.values()), v_gs, v_ds, v_sb)[0]
    values *= 1 + noise * np.random.default_rng(seed).standard_normal(values.shape)
    values[0] *= sign
    read = {name: values[ekv.CHANNELS.index(name)] for name in channels}
    return {"v_gs": sign * v_gs, "v_ds": sign * v_ds, "v_sb": sign * v_sb, **read}


def square_current(v_gs, v_ds, v_sb=0.0, device=SQUARE):
    """The square law above threshold, and an exact exponential below it."""
    v_th = device["v_th"] + square_law.threshold_shift(v_sb, device["gamma"], device["phi"])
    weak = 2e-8 * np.exp(np.minimum(v_gs - v_th, 0) / (device["n"] * U_T)) * (1 - np.exp(-v_ds / U_T))
    return np.maximum(weak, square_law.current(v_gs, v_ds, v_th, device["beta"], device["lambda"]))


def square_curves(kinds=("linear", "body", "saturated", "output"), noise=0.0, seed=0, sign=1, device=SQUARE):
    """One table for each curve of the named kinds."""
    sweep, rng = np.linspace(0, 2.5, 51), np.random.default_rng(seed)
    biases = {
        "linear": [(sweep, 0.05, 0.0)],
        "body": [(sweep, 0.05, v_sb) for v_sb in (0.5, 1.0, 1.5, 2.0)],
        "saturated": [(sweep, 2.5, 0.0)],
        "output": [(v_gs, sweep, 0.0) for v_gs in (1.0, 1.5, 2.0)],
    }
    return [
        dict(zip(("v_gs", "v_ds", "v_sb"), sign * np.array(np.broadcast_arrays(*bias)), strict=True))
        | {"i_d": sign * square_current(*bias, device) * (1 + noise * rng.standard_normal(51))}
        for kind in kinds
        for bias in biases[kind]
    ]


def write_table(path, *tables):
    """Save tables as one plain CSV, labelled as simulated."""
    rows = np.vstack([np.column_stack([t["v_gs"], t["v_ds"], t["v_sb"], t["i_d"]]) for t in tables])
    np.savetxt(
        path, rows, "%.10g", ",", header="# simulated: true\nVGS (V),VDS (V),VSB (V),ID (A)", comments=""
    )
    return path
