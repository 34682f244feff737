"""The likelihood of one screened sweep, and the search for its maximum.

The unknowns are a curve's coefficients followed by the meter's errors: a current offset and, where the sweep
has range steps, a gain error and an offset for each range.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...data.screening.screen import ScreenedSweep
from ...laws import modified_acm as acm
from ...laws.law import I_NORM, V_NORM
from ...laws.modified_acm import MODIFIED_ACM, M
from ...observe.banded import BandedCovariance, difference
from ...observe.noise import (
    ALL_SOURCES,
    SOURCES,
    NoiseVariances,
    noise_limits,
    noise_move,
    noise_step,
    strides,
)
from ...observe.tabulated_curve import LogCurrentGrid, TabulatedCurve
from ...observe.transfer import through_points
from ...support.arrays import Array
from ...support.linalg import whitening

_LAW = MODIFIED_ACM
_SIZE, _V_REF, _GM_PART, _LONGEST_STEP = 4, 3, slice(3), _LAW.each("longest_step")
M_BOUNDS, DAMPING = _LAW.shape[0].bounds, 1 / _LAW.each("damping_sd") ** 2

_I_NORM_REACH = 9.0  # e-folds beyond the grid
_MOST_ITERATIONS = 80
_STIFF = 1e12  # the factor on its information that holds a parameter still
_TOLERANCE = 2e-3  # in deviance
_LEAST_MISFIT, _MOST_MISFIT = 1e-6, 0.2
# The coarse search for a start: where ln I_norm lies in its range, and m.
_ROUGH_PLACES, _ROUGH_M = map(np.ravel, np.meshgrid(np.linspace(0, 1, 40), np.linspace(0.4, 1, 13)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """A curve's coefficients, the meter's errors in prior SDs, the noise levels and the misfit's SD."""

    coefficients: Array
    meter: Array
    noise: Array
    misfit: float = 0.01
    converged: bool = False


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The log-likelihood of the coefficients near a solution, with the meter's errors integrated out."""

    gradient: Array
    information: Array


class Likelihood:
    """The Gaussian likelihood of `points` for curves on `grid`."""

    def __init__(self, points: ScreenedSweep, grid: LogCurrentGrid) -> None:
        self.points, self.grid = points, grid
        self._gain, self._offset = _meter_errors(points)
        self._stride, self._anchor = strides(points.i, grid.x_ref)
        self.lower = np.array([-np.inf, grid.x[0] - _I_NORM_REACH, M_BOUNDS[0]])
        self.upper = np.array([np.inf, grid.x[-1] + _I_NORM_REACH, M_BOUNDS[1]])

    def start(self, core: Array, noise: Array) -> Solution:
        """A solution with no misfit and a perfect meter."""
        return Solution(
            coefficients=np.concatenate([core, np.zeros(self.grid.size - _SIZE)]),
            meter=np.zeros(self._gain.shape[1]),
            noise=noise,
        )

    def true_current(self, meter: Array) -> Array:
        """The currents with the meter's errors taken out."""
        return np.maximum(self.points.i - self._offset @ meter, self.points.i / 10) * np.exp(
            -self._gain @ meter
        )

    def residuals(self, solution: Solution) -> Array:
        """How far each measured current lies above the curve, misfit included, as a fraction."""
        curve, x = TabulatedCurve(self.grid, solution.coefficients), np.log(self.true_current(solution.meter))
        return (curve.voltage(x) - self.points.v) / curve.slope(x)

    def misfit_rms(self, solution: Solution) -> float:
        """The rms of the fitted misfit in ln g_m, over the sweep's currents."""
        low, high = np.log(self.points.window)
        inside = (self.grid.x >= low) & (self.grid.x <= high)
        return float(np.sqrt(np.mean((self.grid.basis[inside] @ solution.coefficients[_SIZE:]) ** 2)))

    def gm_fall(self, solution: Solution) -> tuple[float, float]:
        """The current at which the fitted g_m peaks, and the fraction by which it has fallen at the top."""
        low, high = np.log(self.points.window)
        x = np.linspace(low, high, 200)
        gm = np.exp(x) / TabulatedCurve(self.grid, solution.coefficients).slope(x)
        return float(np.exp(x[np.argmax(gm)])), float(1 - gm[-1] / gm.max())

    def linearise(self, coefficients: Array, meter: Array) -> tuple[Array, Array, NoiseVariances]:
        """The differenced residuals in volts, their Jacobian, and the shapes of their noise."""
        points, curve = self.points, TabulatedCurve(self.grid, coefficients)
        current = self.true_current(meter)
        x = np.log(current)
        if points.forced == "voltage":
            voltage = curve.voltage(x)
            # A Jacobian taken at the noisy current would correlate with the noise, and bias dense sweeps.
            x = curve.log_current(points.v)
            current, by_curve = np.exp(x), curve.jacobian(x)
        else:
            by_curve = curve.jacobian(x)
            voltage = coefficients[_V_REF] + by_curve[:, V_NORM]
        residual = points.v - voltage
        slope = curve.slope(x)
        by_meter = -slope[:, None] * (self._gain + self._offset / current[:, None])
        shapes = NoiseVariances.along(slope, current, points.count, self._stride, self._anchor)
        jacobian = np.concatenate([by_curve, by_meter], axis=1)
        return difference(residual, self._anchor), difference(jacobian, self._anchor), shapes

    def quadratic(self, solution: Solution) -> Quadratic:
        """Expand the log-likelihood about `solution`."""
        residual, jacobian, shapes = self.linearise(solution.coefficients, solution.meter)
        weighted = shapes.covariance(solution.noise).solve(jacobian)
        information, gradient, size = jacobian.T @ weighted, weighted.T @ residual, self.grid.size
        meter_information = information[size:, size:] + np.eye(len(solution.meter))
        coupling = np.linalg.solve(meter_information, information[size:, :size])
        return Quadratic(
            gradient[:size] - coupling.T @ (gradient[size:] - solution.meter),
            information[:size, :size] - information[:size, size:] @ coupling,
        )

    def covariance(self, solution: Solution) -> Array:
        """The covariance of the coefficients, the misfit's among them."""
        prior = np.append(DAMPING, np.full(self.grid.size - _SIZE, solution.misfit**-2))
        information = self.quadratic(solution).information + np.diag(prior)
        root = whitening(information).T
        return root @ root.T

    def maximise(
        self, start: Solution, *, learn: Array | None = None, core_precision: Array | float = 0.0
    ) -> Solution:
        """Alternate Gauss-Newton steps on the unknowns with steps on the noise levels marked in `learn`.

        With `learn`, the misfit has mean zero and its SD is estimated too; without, its prior is centred on
        the start. `core_precision` ties the first four coefficients to the start.
        """
        size = self.grid.size
        unknowns, noise, misfit = np.append(start.coefficients, start.meter), start.noise, start.misfit
        mean, precision = unknowns.copy(), np.ones(len(unknowns))
        mean[size if learn is None else _SIZE :] = 0
        precision[:_SIZE] = core_precision
        damping = np.concatenate([DAMPING, np.zeros(len(unknowns) - _SIZE)])
        least, most = noise_limits(self.points, ALL_SOURCES if learn is None else learn)
        pace, last_move = np.ones(SOURCES), np.zeros(SOURCES)
        for _ in range(_MOST_ITERATIONS):
            precision[_SIZE:size] = misfit**-2
            residual, jacobian, shapes = self.linearise(unknowns[:size], unknowns[size:])
            covariance = shapes.covariance(noise)
            weighted = covariance.solve(jacobian)
            gradient = weighted.T @ residual - precision * (unknowns - mean)
            information = jacobian.T @ weighted
            information.flat[:: len(unknowns) + 1] += precision + damping
            for held in self._pressing_on_a_bound(unknowns, gradient):
                information[held, held] *= _STIFF
            root = whitening(information).T
            step = root @ (root.T @ gradient)
            gain = step @ gradient
            if learn is not None:
                surprise = covariance.solve(residual) - weighted @ step
                slope, curvature = noise_step(shapes, noise, covariance, surprise, weighted @ root)
                move = noise_move(noise, slope, curvature, least, most)
                # A level that swings back and forth is approached more gently.
                pace = np.where(move * last_move < 0, pace * 0.6, np.minimum(pace * 1.3, 1))
                last_move = move
                gain += 0.1 * abs(move * pace @ slope)
                noise = np.minimum(np.maximum(noise * np.exp(pace * move / 2), least), most)
            if learn is not None and size > _SIZE:
                # MacKay's update: the coefficients' squares, over how many of them the data determine.
                spread, found = root[_SIZE:size], unknowns[_SIZE:size] + step[_SIZE:size]
                determined = max(size - _SIZE - float(np.vdot(spread, spread)) / misfit**2, 1e-9)
                better = math.sqrt(found @ found / determined)
                better = min(max(better, misfit / 5, _LEAST_MISFIT), misfit * 3, _MOST_MISFIT)
                gain += 0.1 * determined * math.log(better / misfit) ** 2
                misfit = better
            unknowns = self._advance(unknowns, step, covariance, mean, precision)
            if gain < _TOLERANCE:
                return Solution(
                    coefficients=unknowns[:size],
                    meter=unknowns[size:],
                    noise=noise,
                    misfit=misfit,
                    converged=True,
                )
        return Solution(
            coefficients=unknowns[:size], meter=unknowns[size:], noise=noise, misfit=misfit, converged=False
        )

    def _pressing_on_a_bound(self, unknowns: Array, push: Array) -> list[int]:
        low = [k for k in (I_NORM, M) if push[k] < 0 and unknowns[k] <= self.lower[k]]
        return low + [k for k in (I_NORM, M) if push[k] > 0 and unknowns[k] >= self.upper[k]]

    def _advance(
        self, unknowns: Array, step: Array, covariance: BandedCovariance, mean: Array, precision: Array
    ) -> Array:
        """Take a step within the bounds. A long one is shortened until it lowers the cost."""
        size = self.grid.size

        def moved(length: float) -> Array:
            trial = unknowns + length * step
            trial[_GM_PART] = np.minimum(np.maximum(trial[_GM_PART], self.lower), self.upper)
            return trial

        def cost(trial: Array) -> float:
            x = np.log(self.true_current(trial[size:]))
            residual = difference(
                self.points.v - TabulatedCurve(self.grid, trial[:size]).voltage(x), self._anchor
            )
            return float(residual @ covariance.solve(residual) + precision @ (trial - mean) ** 2)

        lengths = np.abs(step[:size])
        lengths[:_SIZE] /= _LONGEST_STEP
        reach = float(lengths.max())
        length = min(1.0, 1 / max(reach, 1e-12))
        if reach > 0.2:
            before = cost(unknowns)
            while length * reach > 0.1 and cost(moved(length)) > before:
                length /= 2
        return moved(length)


def rough_core(points: ScreenedSweep, i_ref: float) -> Array:
    """A starting (ln V_norm, ln I_norm, m, V_ref), from a coarse search against the slopes of long chords."""
    x, v = np.sort(np.log(points.i)), np.sort(points.v)
    ends = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], 13)).clip(max=len(x) - 1))
    middles = np.exp((x[ends][1:] + x[ends][:-1]) / 2)
    chords = np.log(np.maximum(np.diff(v[ends]), 1e-6) / np.maximum(np.diff(x[ends]), 1e-6))
    log_i_norm, m = x[0] - 3 + (x[-1] - x[0] + 6) * _ROUGH_PLACES, _ROUGH_M
    log_v_norm = chords + np.log(acm.gm(middles, 1.0, np.exp(log_i_norm)[:, None], m[:, None]) / middles)
    best = np.argmin(log_v_norm.std(axis=1) + 0.02 * np.abs(m - 0.55))
    return through_points(_LAW, points, np.array([log_v_norm[best].mean(), log_i_norm[best], m[best]]), i_ref)


def rough_noise(points: ScreenedSweep) -> Array:
    """Starting noise levels, each a little too large."""
    return np.array([3e-3, max(0.04 * points.offset_scale, points.floor_noise), 2e-4, 0.01])


def _meter_errors(points: ScreenedSweep) -> tuple[Array, Array]:
    """The relative and the absolute change of each current for one prior SD of each meter error."""
    gains, offsets = [np.zeros(len(points.i))], [np.full(len(points.i), points.offset_scale)]
    sizes = np.concatenate([[0], np.abs(points.step[points.step != 0]), [0]])
    for index in range(len(sizes) - 1 if len(sizes) > 2 else 0):
        inside = points.segment == index
        gains.append(inside * max(sizes[index], sizes[index + 1]))
        offsets.append(0.0 * inside)
        if index:
            gains.append(0.0 * inside)
            offsets.append(inside * sizes[index] * points.i[inside].min())
    return np.column_stack(gains), np.column_stack(offsets)
