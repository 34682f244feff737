"""Coarse grids that start the EKV fit."""

from typing import Literal

import numpy as np

from ...laws import ekv
from ...support.arrays import Array

StartGrid = Literal["data", "report"]

REPORT_I_S = np.array([1e-8, 3e-8, 1e-7, 3e-7, 1e-6, 3e-6, 1e-5, 3e-5])
REPORT_KAPPA = np.linspace(0.5, 0.9, 5)
REPORT_V_TH = np.linspace(0.8, 2.0, 13)

_MOST_ROWS = 1200
_STARTS = 3


def grid_starts(bias: Array, current: Array, weight: Array, thermal_voltage: float, grid: StartGrid) -> Array:
    """Rows of (I_S, kappa, V_th): the best node at each of the few best values of kappa, best first.

    The data's grid spans the gate voltages that were measured, and solves for I_S, which only scales.
    """
    if len(current) > _MOST_ROWS:
        # A stride could fall in step with the curves' length.
        some = np.random.default_rng(0).choice(len(current), _MOST_ROWS, replace=False)
        bias, current, weight = bias[some], current[some], weight[some]
    kappas, thresholds = REPORT_KAPPA, REPORT_V_TH
    if grid == "data":
        kappas = np.linspace(0.3, 1.0, 8)
        thresholds = np.linspace(bias[:, 0].min() - 1, bias[:, 0].max() + 0.3, 60)
    v_gs, v_ds, v_sb = bias.T
    target = current * weight
    nodes = []
    for kappa in kappas:
        shapes = weight * ekv.current([1, kappa, 0], v_gs - thresholds[:, None], v_ds, v_sb, thermal_voltage)
        cross, square = shapes @ target, (shapes**2).sum(axis=1)
        solved = np.maximum(cross / np.maximum(square, 1e-200), 1e-20)
        scales = REPORT_I_S[:, None] if grid == "report" else solved[None]
        costs = scales * (scales * square - 2 * cross)
        best = np.unravel_index(np.argmin(costs), costs.shape)
        nodes.append((costs[best], np.broadcast_to(scales, costs.shape)[best], kappa, thresholds[best[1]]))
    return np.array(sorted(nodes))[:_STARTS, 1:]
