"""A sweep's likelihood, expanded to second order about a point.

The point is a vector z: the parameters, then the misfit's coefficients, then the meters' entries.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data.screening.screen import ScreenedSweep
from ...fit.mle.likelihood import M_BOUNDS
from ...laws.parameters import LONGEST_STEP, SIZE, V_NORM, M
from ...observe.banded import difference
from ...observe.noise import NoiseShapes, strides
from ...observe.tabulated_curve import LogCurrentGrid, TabulatedCurve
from ...support.arrays import Array
from .meters import Meter, Role, corrected

# The share of a range step by which it differs from sweep to sweep.
_STEP_SCATTER = 0.03
# A step that screening found is the sweep's own where the meter's steps explain less than this share of it.
_EXPLAINED = 0.5
# Within this many e-folds of the curve, a noisy current is compared on its own scale, where its noise has
# mean zero.
_NEAR = 0.3
_LONGEST_MISFIT_STEP = 0.5
_FEWEST_OFF = 5
# The relative error of the transistor's own current, carried below the window.
_TAIL_ERROR = 0.3


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepState:
    """A sweep with its meter, its point of expansion, its noise levels, and the size of each edge's step.

    The readings are in the sweep's own amperes, which are `scale` times those of the vector.
    """

    points: ScreenedSweep
    meter: Meter
    vector: Array
    noise: Array
    steps: tuple[float, ...] = ()
    scale: float = 1.0

    def with_fitted_steps(self) -> "SweepState":
        steps = tuple(
            float(self.meter.step(edge, len(self.vector)) @ self.vector) for edge in self.meter.edges
        )
        return self if steps == self.steps else replace(self, steps=steps)


@dataclass(frozen=True, eq=False, kw_only=True)
class Linearised:
    """The differenced residuals in volts, their Jacobian by z, and the shapes of their noise.

    `slope` is dV / d ln I at each point, and `misfit` each point's plain residual as a fraction of its current.
    """

    residual: Array
    jacobian: Array
    shapes: NoiseShapes
    slope: Array
    misfit: Array


def moved_toward(
    states: Sequence[SweepState], targets: Array, grid: LogCurrentGrid, share: float
) -> list[SweepState]:
    """The states after that share of the way to their `targets`, and no further than a linear model holds."""
    vectors = np.array([state.vector for state in states])
    steps = share * (targets - vectors)
    of_parameters = np.abs(steps[:, :SIZE] / LONGEST_STEP).max(axis=1)
    of_misfit = np.abs(steps[:, SIZE : grid.size] @ grid.basis.T).max(axis=1) / _LONGEST_MISFIT_STEP
    vectors += steps / np.maximum(1, np.maximum(of_parameters, of_misfit))[:, None]
    vectors[:, M] = np.clip(vectors[:, M], *M_BOUNDS)
    return [replace(state, vector=vector) for state, vector in zip(states, vectors, strict=True)]


def linearise(state: SweepState, grid: LogCurrentGrid, *, own_steps: bool = True) -> Linearised:
    """Expand the sweep's readings. With `own_steps`, a step that the meter does not explain costs nothing."""
    points, vector = state.points, state.vector
    curve = TabulatedCurve(grid, vector[: grid.size], state.scale)
    gain, offset, volts = state.meter.design(points.v, points.i, len(vector))
    voltage, current = corrected(points.v, points.i, gain @ vector, offset @ vector, volts @ vector)
    measured = np.log(current)
    residual = voltage - curve.voltage(measured)
    # A Jacobian taken at the noisy current would correlate with the noise, and bias dense sweeps.
    x = curve.log_current(voltage) if points.forced == "voltage" else measured
    slope = curve.slope(x)
    if points.forced == "voltage":
        above = np.clip(measured - x, -_NEAR, _NEAR)
        residual = residual * slope / curve.slope(x + above / 2) - slope * (np.expm1(above) - above)
    else:
        # So would a leak's, taken at the noisy voltage: a negative leak would seem to cancel that noise.
        offset = state.meter.design(points.v - residual, points.i, len(vector))[1]
    rest = slice(grid.size, None)
    relative = gain[:, rest] + offset[:, rest] / np.exp(x + gain @ vector)[:, None]
    jacobian = np.concatenate([curve.jacobian(x), volts[:, rest] - slope[:, None] * relative], axis=1)

    stride, anchor = strides(points.i, grid.x_ref + math.log(state.scale))
    shapes = NoiseShapes.along(slope, np.exp(x), points.count, stride, anchor)
    unsure, jumps = _range_errors(state, slope)
    shapes.known_white = unsure**2
    if own_steps:
        found = np.abs(points.step[1:]) * slope[1:]
        jumps = np.where(jumps < _EXPLAINED * found, found, _STEP_SCATTER * jumps)
        shapes.known_walk = np.concatenate([jumps[:anchor], [0.0], jumps[anchor:]]) ** 2
    return Linearised(
        residual=difference(residual, anchor),
        jacobian=difference(jacobian, anchor),
        shapes=shapes,
        slope=slope,
        misfit=-residual / slope,
    )


def _range_errors(state: SweepState, slope: Array) -> tuple[Array, Array]:
    """In volts: the step for each point whose range is in doubt, and the step within each gap between points."""
    points = state.points
    unsure, jumps = np.zeros(len(slope)), np.zeros(len(slope) - 1)
    for edge, size in zip(state.meter.edges, np.abs(state.steps), strict=True):
        is_current = edge.quantity == "current"
        reading = points.i if is_current else points.v
        volts = size * slope if is_current else np.full(len(slope), size)
        # A meter changes range by the true current, so a step blurs its own edge.
        margin = size * edge.level if is_current else 0.0
        unsure = np.where((reading >= edge.low - margin) & (reading <= edge.high + margin), volts, unsure)
        jumps += np.diff(reading > edge.level) * volts[1:]
    return unsure, jumps


def floor_likelihood(state: SweepState, grid: LogCurrentGrid) -> tuple[Array, Array]:
    """The information and the score for z, from readings with the transistor off. They show the meter's offset."""
    points, meter, size = state.points, state.meter, len(state.vector)
    nothing = np.zeros((size, size)), np.zeros(size)
    if len(points.floor_v) < _FEWEST_OFF:
        return nothing
    curve, bottom = (
        TabulatedCurve(grid, state.vector[: grid.size], state.scale),
        grid.x[:1] + np.log(state.scale),
    )
    per_e_fold = min(curve.slope(bottom)[0], 2 * np.exp(state.vector[V_NORM]))
    tail = np.exp(np.minimum(bottom + (points.floor_v - curve.voltage(bottom)) / per_e_fold, 0))
    off = tail < max(points.floor, points.floor_noise)
    if off.sum() < _FEWEST_OFF:
        return nothing
    v, tail, left = points.floor_v[off], tail[off], points.floor_i[off] - tail[off]
    design = np.zeros((len(v), size))
    design[:, [meter.index(Role.OFFSET), meter.index(Role.FLOOR_GAP)]] = meter.current_unit
    design[:, meter.index(Role.LEAK)] = meter.current_unit * v
    scatter = (
        np.sum((left - np.polyval(np.polyfit(v, left, 1), v)) ** 2) / (len(v) - 2)
        if np.ptp(v)
        else left.var()
    )
    # Few readings can agree by chance, and a coarse meter shows no scatter at all.
    variance = max(
        scatter * (len(v) - 2) / (len(v) - 4), (0.01 * points.floor) ** 2, (1e-4 * points.window[0]) ** 2
    )
    covariance = variance * np.eye(len(v)) + _TAIL_ERROR**2 * (np.outer(tail, tail) + np.diag(tail**2) / 4)
    weighted = np.linalg.solve(covariance, design)
    return design.T @ weighted, weighted.T @ left
