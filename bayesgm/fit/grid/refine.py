"""From a grid optimum on to the continuous one, by linear programs in a trust region."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ...laws import modified_acm as acm
from ...support.arrays import Array
from .cost import GridPoints, cost_index, costs_of

# A unit move in (ln V_norm, ln I_norm, m).
_UNIT = np.array([0.1, 0.5, 0.05])
_MOST_STEPS = 100


def refined(points: GridPoints, cost: str, start: Array, lower: Array, upper: Array) -> Array:
    """The (V_norm, I_norm, m) at the cost's minimum near `start`. Only moves that lower it are taken."""
    domain, norm = cost.split("_")
    best, value, radius = start, float(costs_of(*points.errors(*start))[cost_index(cost)]), 1.0
    for _ in range(_MOST_STEPS):
        if value == 0 or radius < 1e-8:
            break
        gm, v = _linearised(points, best)
        parts = {"gm": [gm], "v": [v], "both": [gm, v]}[domain]
        room = np.clip([(_place(end) - _place(best)) / (_UNIT * radius) for end in (lower, upper)], -1, 1)
        scaled = [(errors / value, slopes * _UNIT * radius / value) for errors, slopes in parts]
        move, promised = _best_move(scaled, norm, room)
        if promised < 1e-10:
            break
        step = move * _UNIT * radius
        trial = np.clip([*(best[:2] * np.exp(step[:2])), best[2] + step[2]], lower, upper)
        reached = float(costs_of(*points.errors(*trial))[cost_index(cost)])
        share = (1 - reached / value) / promised
        if reached < value:
            best, value = trial, reached
        radius *= np.abs(move).max() / 4 if share < 0.25 else 2 if share > 0.75 and radius < 4 else 1
    return best


def _place(parameters: Array) -> Array:
    return np.array([*np.log(parameters[:2]), parameters[2]])


def _linearised(points: GridPoints, parameters: Array) -> list[tuple[Array, Array]]:
    """The g_m errors and the V errors, each with its derivatives by (ln V_norm, ln I_norm, m)."""
    gm_errors, v_errors = points.errors(*parameters)
    model, k = acm.gm(points.i, *parameters), points.steps
    slopes = model[:, None] * acm.LAW.sensitivities(_place(parameters), points.i)[:, :-1]
    by_sum = -2 * np.diff(points.i)[k] / (model[k] + model[k + 1]) ** 2 / points.v_scale
    v_slopes = by_sum[:, None] * (slopes[k] + slopes[k + 1])
    return [(gm_errors, slopes / points.gm[:, None]), (v_errors, v_slopes)]


def _best_move(parts: list[tuple[Array, Array]], norm: str, room: Array) -> tuple[Array, float]:
    """The move within `room` that most lowers the linearised cost from 1, and by how much."""
    errors, slopes = (np.concatenate(each) for each in zip(*parts, strict=True))
    counts = [len(part[0]) for part in parts]
    # Extra variables cap |error|: one for each domain under l∞, one for each point under l1.
    if norm == "linf":
        cap, weights = np.repeat(np.arange(len(parts)), counts), np.ones(len(parts))
    else:
        cap, weights = np.arange(len(errors)), np.repeat(1 / np.array(counts), counts)
    caps = sparse.csr_array((-np.ones(len(cap)), (np.arange(len(cap)), cap)))
    found = linprog(
        np.concatenate([np.zeros(3), weights / len(parts)]),
        A_ub=sparse.block_array([[sparse.csr_array(slopes), caps], [sparse.csr_array(-slopes), caps]]),
        b_ub=np.concatenate([-errors, errors]),
        bounds=[*room.T, *[(0, None)] * len(weights)],
    )
    return (found.x[:3], 1 - found.fun) if found.success else (np.zeros(3), 0.0)
