"""The most probable vector of one observation on its own, and its levels of noise."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..laws.law import Law
from ..support.arrays import Array
from ..support.linalg import outer, whitening
from .banded import BandedCovariance
from .noise import SOURCES, noise_move, noise_step
from .observation import Observation

_MOST_ITERATIONS = 80
_STIFF = 1e12  # the factor on its information that holds a parameter still
_TOLERANCE = 2e-3  # in deviance
_LEAST_MISFIT, _MOST_MISFIT = 1e-6, 0.2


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
        found, curve = self.observation.linearise(solution.vector), slice(self._law.size + self.misfits)
        information = found.jacobian.T @ found.noise.covariance(solution.noise).solve(found.jacobian)
        return outer(
            whitening(information + np.diag(self._precision(solution.misfit) + self._damping)).T[curve]
        )

    def maximise(self, start: Solution, noise_limits: tuple[Array, Array] | None = None) -> Solution:
        """By Gauss-Newton steps. With `noise_limits`, the noise and the misfit's SD are estimated too."""
        vector, noise, misfit = start.vector, start.noise, start.misfit
        mean = np.where(np.arange(len(vector)) < self._law.size, vector, 0)
        pace, last_move = np.ones(SOURCES), np.zeros(SOURCES)
        for _ in range(_MOST_ITERATIONS):
            found, precision = self.observation.linearise(vector), self._precision(misfit)
            covariance = found.noise.covariance(noise)
            weighted = covariance.solve(found.jacobian)
            gradient = weighted.T @ found.residual - precision * (vector - mean)
            information = found.jacobian.T @ weighted
            information.flat[:: len(vector) + 1] += precision + self._damping
            for k, (low, high) in enumerate(self.bounds.tolist()):
                if vector[k] <= low if gradient[k] < 0 else vector[k] >= high:
                    information[k, k] *= _STIFF
            root = whitening(information).T
            step = root @ (root.T @ gradient)
            gain = step @ gradient
            if noise_limits:
                surprise = covariance.solve(found.residual) - weighted @ step
                slope, curvature = noise_step(found.noise, noise, covariance, surprise, weighted @ root)
                move = noise_move(noise, slope, curvature, *noise_limits)
                # A level that swings back and forth is approached more gently.
                pace, last_move = np.where(move * last_move < 0, pace * 0.6, np.minimum(pace * 1.3, 1)), move
                noise = np.minimum(
                    np.maximum(noise * np.exp(pace * move / 2), noise_limits[0]), noise_limits[1]
                )
                misfit, by_misfit = self._better_misfit(misfit, vector + step, root)
                gain += 0.1 * (abs(move * pace @ slope) + by_misfit)
            vector = self._advance(vector, step, found.residual, covariance, mean, precision)
            if gain < _TOLERANCE:
                break
        return Solution(vector=vector, noise=noise, misfit=misfit, converged=bool(gain < _TOLERANCE))

    @property
    def _law(self) -> Law:
        return self.observation.law

    @cached_property
    def _damping(self) -> Array:
        return np.append(self._law.each("damping_sd") ** -2, np.zeros(self.misfits + len(self.meter_sd)))

    @cached_property
    def _longest_step(self) -> Array:
        return np.append(self._law.each("longest_step"), np.ones(self.misfits))

    def _precision(self, misfit: float) -> Array:
        sds, size = np.full(len(self._damping), misfit), self._law.size
        sds[:size], sds[size + self.misfits :] = self.parameter_sd, self.meter_sd
        return sds**-2.0

    def _better_misfit(self, misfit: float, vector: Array, root: Array) -> tuple[float, float]:
        """MacKay's update, the coefficients' squares over their effective dof; and its gain in deviance."""
        own = slice(self._law.size, self._law.size + self.misfits)
        effective_dof = max(self.misfits - float(np.vdot(root[own], root[own])) / misfit**2, 1e-9)
        better = math.sqrt(vector[own] @ vector[own] / effective_dof)
        better = min(max(better, misfit / 5, _LEAST_MISFIT), misfit * 3, _MOST_MISFIT)
        return better, effective_dof * math.log(better / misfit) ** 2

    def _advance(
        self,
        vector: Array,
        step: Array,
        residual: Array,
        covariance: BandedCovariance,
        mean: Array,
        precision: Array,
    ) -> Array:
        """Take a step within the bounds. A long one is shortened until it lowers the cost."""

        def moved(length: float) -> Array:
            trial, own = vector + length * step, slice(self._law.size)
            trial[own] = np.minimum(np.maximum(trial[own], self.bounds[:, 0]), self.bounds[:, 1])
            return trial

        def cost(trial: Array, residual: Array) -> float:
            return float(residual @ covariance.solve(residual) + precision @ (trial - mean) ** 2)

        reach = float((np.abs(step[: len(self._longest_step)]) / self._longest_step).max())
        length = 1 / max(reach, 1.0)
        while reach > 0.2 and length * reach > 0.1:
            trial = moved(length)
            if cost(trial, self.observation.linearise(trial).residual) <= cost(vector, residual):
                break
            length /= 2
        return moved(length)
