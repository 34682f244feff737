"""The most probable vector of one observation on its own, and its levels of noise."""

import math
from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array
from ..support.compiled import Matrix, Vector, kernel
from ..support.linalg import outer, residual_after, whitening, whitenings
from .banded import solve
from .noise import SOURCES, noise_factor, noise_move, noise_step
from .observation import Linearised, Observation

_MOST_ITERATIONS = 80
_STIFF = 1e12  # the factor on its information that holds a parameter still
_TOLERANCE = 2e-3  # in deviance
_LEAST_MISFIT, _MOST_MISFIT = 1e-6, 0.2
# A curve is taken as linear within so many resolutions of each parameter, and within so much of any other entry.
_LINEAR_RESOLUTIONS, _LINEAR_WITHIN = 10, 3e-3
# The rows that describe the vector's entries, and those that describe the search for each level of noise.
_MEAN, _PRECISION, _DAMPING, _LONGEST, _LINEAR, _ENTRY_ROWS = range(6)
_LEVEL, _PACE, _MOVE = range(3)


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """A vector, the levels of noise, and the SD of the misfit's coefficients."""

    vector: Array
    noise: Array
    misfit: float = 0.01
    converged: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class LoneProblem:
    """An observation, with independent normal priors on the entries of its vector.

    The `misfits` entries after the law's have a common SD, and the meter's have `meter_sd`. All have the mean zero.
    The law's parameters lie within `bounds`, and have the SDs `parameter_sd` about the start.
    """

    observation: Observation
    misfits: int
    meter_sd: Array
    bounds: Array
    parameter_sd: Array | float = np.inf

    def start(self, parameters: Array, noise: Array) -> Solution:
        """A solution with no misfit and a perfect meter."""
        return Solution(
            vector=np.append(parameters, np.zeros(self.misfits + len(self.meter_sd))), noise=noise
        )

    def covariance(self, solution: Solution) -> Array:
        """Of the law's parameters and the misfit, with the meter's errors integrated out."""
        found, entries = self.observation.linearise(solution.vector), self._entries(solution)
        information = found.jacobian.T @ solve(found.factor(solution.noise), found.jacobian)
        whiten = whitening(information + np.diag(entries[_PRECISION] + entries[_DAMPING]))
        return outer(whiten.T[: len(self.bounds) + self.misfits])

    def maximise(self, start: Solution, noise_limits: tuple[Array, Array] | None = None) -> Solution:
        """By Gauss-Newton steps. With `noise_limits`, the noise and the misfit's SD are estimated too."""
        vector, misfit, entries, found = start.vector, start.misfit, self._entries(start), None
        levels = np.array([start.noise, np.ones(SOURCES), np.zeros(SOURCES)])
        limits, left, gain = np.array(noise_limits or [()]), _MOST_ITERATIONS, np.inf
        while left and not gain < _TOLERANCE:
            found = found or self.observation.linearise(vector)
            vector, residual, step, gain, left, entries, levels, misfit, factor = _steps_while_linear(
                found.residual, found.jacobian, found.variances, found.anchor,
                vector, self.bounds, entries, levels, limits, misfit, self.misfits, left,
            )  # fmt: skip
            vector, found = self._advance(vector, step, residual, factor, entries)
        return Solution(vector=vector, noise=levels[_LEVEL], misfit=misfit, converged=gain < _TOLERANCE)

    def _entries(self, start: Solution) -> Array:
        """The table that describes the vector's entries, for a search from `start`."""
        law, entries = self.observation.law, np.zeros((_ENTRY_ROWS, len(start.vector)))
        own, misfits, meter = (
            entries[:, : law.size],
            entries[:, law.size : law.size + self.misfits],
            entries[:, law.size + self.misfits :],
        )
        own[_MEAN], own[_DAMPING] = start.vector[: law.size], law.each("damping_sd") ** -2
        own[_PRECISION], misfits[_PRECISION] = self.parameter_sd**-2.0, start.misfit**-2
        meter[_PRECISION] = self.meter_sd**-2.0
        own[_LONGEST], misfits[_LONGEST], meter[_LONGEST] = law.each("longest_step"), 1, np.inf
        entries[_LINEAR] = _LINEAR_WITHIN
        own[_LINEAR] = _LINEAR_RESOLUTIONS * law.each("resolution")
        return entries

    def _advance(
        self, vector: Array, step: Array, residual: Array, factor: Array, entries: Array
    ) -> tuple[Array, Linearised | None]:
        """Take a step within the bounds. A long one is shortened until its linearisation shows a lower cost."""

        def cost(trial: Array, residual: Array) -> float:
            of_prior = entries[_PRECISION] @ (trial - entries[_MEAN]) ** 2
            return float(residual @ solve(factor, residual[:, None])[:, 0] + of_prior)

        reach = float((np.abs(step) / entries[_LONGEST]).max())
        length = 1 / max(reach, 1.0)
        while reach > 0.2 and length * reach > 0.1:
            trial = _moved(vector, step, length, self.bounds)
            found = self.observation.linearise(trial)
            if cost(trial, found.residual) <= cost(vector, residual):
                return trial, found
            length /= 2
        return _moved(vector, step, length, self.bounds), None


@kernel
def _steps_while_linear(
    residual: Vector,
    jacobian: Matrix,
    variances: Matrix,
    anchor: int,
    start: Vector,
    bounds: Matrix,
    entries: Matrix,
    levels: Matrix,
    limits: Matrix,
    misfit: float,
    misfits: int,
    left: int,
) -> tuple[Vector, Vector, Vector, float, int, Matrix, Matrix, float, Matrix]:
    """Iterate on one linearisation, until the search ends or its next step would go too far for that.

    The vector soon hardly moves, while the noise and the misfit's SD take many more steps. Gives the vector and its
    residual, that next step and its gain in deviance, the iterations `left`, the new `entries`, `levels` and
    `misfit`, and the noise's factor.
    """
    vector, remainder, entry, level = start.copy(), residual.copy(), entries.copy(), levels.copy()
    first = len(bounds)
    while True:
        for k in range(first, first + misfits):
            entry[_PRECISION, k] = 1 / misfit**2
        factor = noise_factor(variances, anchor, level[_LEVEL])
        weighted = solve(factor, jacobian)
        step, gain, whiten = _gauss_newton_step(remainder, jacobian, weighted, vector, bounds, entry)
        if limits.size:
            surprise = solve(factor, residual_after(remainder, jacobian, step).reshape(-1, 1)).reshape(-1)
            slope, curvature = noise_step(
                variances, anchor, level[_LEVEL], factor, surprise, weighted @ whiten.T
            )
            level, by_noise = _better_noise(level, slope, curvature, limits)
            misfit, by_misfit = _better_misfit(misfit, vector, step, whiten, first, misfits)
            gain += 0.1 * (by_noise + by_misfit)
        left -= 1
        trial, is_linear = _moved(vector, step, 1.0, bounds), True
        for k in range(len(trial)):
            is_linear &= abs(trial[k] - start[k]) < entry[_LINEAR, k]
        if gain < _TOLERANCE or not left or not is_linear:
            return vector, remainder, step, gain, left, entry, level, misfit, factor
        for k in range(len(trial)):
            step[k] = trial[k] - vector[k]
        vector, remainder = trial, residual_after(remainder, jacobian, step)


@kernel
def _gauss_newton_step(
    residual: Vector, jacobian: Matrix, weighted: Matrix, vector: Vector, bounds: Matrix, entries: Matrix
) -> tuple[Vector, float, Matrix]:
    """The step, its gain in deviance, and the `whitening` of the information."""
    gradient, information, size = weighted.T @ residual, jacobian.T @ weighted, len(vector)
    for k in range(size):
        gradient[k] -= entries[_PRECISION, k] * (vector[k] - entries[_MEAN, k])
        information[k, k] += entries[_PRECISION, k] + entries[_DAMPING, k]
    for k in range(len(bounds)):
        if vector[k] <= bounds[k, 0] if gradient[k] < 0 else vector[k] >= bounds[k, 1]:
            information[k, k] *= _STIFF
    whiten = whitenings(information.reshape(1, size, size), 0.0)[0]
    step = whiten.T @ (whiten @ gradient)
    return step, step @ gradient, whiten


@kernel
def _better_noise(levels: Matrix, slope: Vector, curvature: Matrix, limits: Matrix) -> tuple[Matrix, float]:
    """The levels after a share of their `noise_move`, and the gain in deviance."""
    move, better, gain = (
        noise_move(levels[_LEVEL], slope, curvature, limits[0], limits[1]),
        levels.copy(),
        0.0,
    )
    for k in range(SOURCES):
        # A level that swings back and forth is approached more gently.
        pace = levels[_PACE, k] * 0.6 if move[k] * levels[_MOVE, k] < 0 else min(levels[_PACE, k] * 1.3, 1.0)
        level = levels[_LEVEL, k] * math.exp(pace * move[k] / 2)
        better[_LEVEL, k] = min(max(level, limits[0, k]), limits[1, k])
        better[_PACE, k], better[_MOVE, k] = pace, move[k]
        gain += pace * move[k] * slope[k]
    return better, abs(gain)


@kernel
def _better_misfit(
    misfit: float, vector: Vector, step: Vector, whiten: Matrix, first: int, count: int
) -> tuple[float, float]:
    """MacKay's update, the coefficients' squares over their effective dof; and its gain in deviance."""
    squares = variance = 0.0
    for k in range(first, first + count):
        squares += (vector[k] + step[k]) ** 2
        for j in range(len(whiten)):
            variance += whiten[j, k] ** 2
    effective_dof = max(count - variance / misfit**2, 1e-9)
    better = min(max(math.sqrt(squares / effective_dof), misfit / 5, _LEAST_MISFIT), misfit * 3, _MOST_MISFIT)
    return better, effective_dof * math.log(better / misfit) ** 2


@kernel
def _moved(vector: Vector, step: Vector, length: float, bounds: Matrix) -> Vector:
    trial = np.empty(len(vector))
    for k in range(len(vector)):
        trial[k] = vector[k] + length * step[k]
    for k in range(len(bounds)):
        trial[k] = min(max(trial[k], bounds[k, 0]), bounds[k, 1])
    return trial
