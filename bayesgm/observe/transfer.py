"""The likelihood of a transfer curve, for one device and for a family alike.

The meter's errors are first taken out of a reading (V, I). With the curve's slope f = dV / d ln I, its residual is

    V - V_curve(I)              where the current was forced
    -f (I / I_curve(V) - 1)     where the voltage was forced, continued in ln I far from the curve

So the noise of the measured quantity enters linearly. For the same reason, each Jacobian is taken at the forced
quantity: one taken at the noisy reading would correlate with the noise, and bias dense sweeps.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.screening.screen import ScreenedSweep
from ..laws.integration import voltage_rise
from ..laws.law import V_NORM, Law
from ..support.arrays import Array
from ..support.compiled import Matrix, Stack, Vector, kernel
from .banded import difference
from .meter import TO_GAIN, TO_LEAK, TO_OFFSET, TO_VOLTAGE, Meter, Role, corrected
from .noise import ALL_SOURCES, KNOWN_WALK, KNOWN_WHITE, noise_limits, noise_variances, strides
from .observation import Linearised
from .tabulated_curve import LogCurrentGrid, TabulatedCurve

# The share of a range step by which it differs from sweep to sweep.
_STEP_SCATTER = 0.03
# A step that screening found is the sweep's own where the meter's steps explain less than this share of it.
_EXPLAINED = 0.5
# Within this many e-folds of the curve, a noisy current is compared in amperes, where its noise has
# mean zero.
_NEAR = 0.3
_FEWEST_OFF = 5
# The relative error of the transistor's own current, carried below the window.
_TAIL_ERROR = 0.3


@dataclass(eq=False, kw_only=True, slots=True)
class LinearisedTransfer(Linearised):
    """In volts. `slope` is dV / d ln I at each point, and `above` its residual before differencing."""

    slope: Array
    above: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class TransferCurve:
    """An `Observation` of V_GS against I_D.

    `steps` holds the fitted step at each of the meter's edges. The readings are in the sweep's own amperes,
    which are `current_ratio` times those of the vector.
    """

    points: ScreenedSweep
    grid: LogCurrentGrid
    meter: Meter
    steps: tuple[float, ...] = ()
    current_ratio: float = 1.0

    @property
    def law(self) -> Law:
        return self.grid.law

    def curve(self, vector: Array) -> TabulatedCurve:
        return TabulatedCurve(self.grid, vector[: self.grid.size], self.current_ratio)

    def with_steps_of(self, vector: Array) -> "TransferCurve":
        steps = tuple(float(self.meter.step(edge, len(vector)) @ vector) for edge in self.meter.edges)
        return self if steps == self.steps else replace(self, steps=steps)

    def noise_limits(self) -> tuple[Array, Array]:
        return noise_limits(self.points, ALL_SOURCES)

    def linearise(self, vector: Array, *, own_steps: bool = True) -> LinearisedTransfer:
        """With `own_steps`, a step that only screening found gets its square as a variance."""
        points, curve, first = self.points, self.curve(vector), self.grid.size
        design = self.meter.design(points.v, points.i, range(first, len(vector)))
        voltage, current, log_gain = corrected(points.v, points.i, design, vector[first:])
        x = np.log(current)
        above = voltage - curve.voltage(x)
        if points.forced == "voltage":
            measured, x = x, curve.log_current(voltage)
            slope, excess = curve.slope(x), np.minimum(np.maximum(measured - x, -_NEAR), _NEAR)
            above = above * slope / curve.slope(x + excess / 2) - slope * (np.expm1(excess) - excess)
            current, leaking = np.exp(x), points.v
        else:
            slope, leaking = curve.slope(x), points.v - above

        count, stride, anchor, has_steps = self._spacing
        variances = noise_variances(slope, current, count, stride)
        if has_steps:
            unsure, jumps = self._range_errors(slope)
            variances[KNOWN_WHITE] = unsure**2
            if own_steps:
                found = np.abs(points.step[1:]) * slope[1:]
                jumps = np.where(jumps < _EXPLAINED * found, found, _STEP_SCATTER * jumps)
                variances[KNOWN_WALK] = np.concatenate([jumps[:anchor], [0.0], jumps[anchor:]]) ** 2
        residual, jacobian = _differenced(
            above, curve.jacobian(x), design, slope, current, log_gain, leaking, anchor
        )
        return LinearisedTransfer(
            residual=residual, jacobian=jacobian, variances=variances, anchor=anchor, slope=slope, above=above
        )

    @cached_property
    def _spacing(self) -> tuple[Array, Array, int, bool]:
        """The samples of each point, their `strides`, and whether the meter changes range among them."""
        points, x_ref = self.points, self.grid.x_ref + math.log(self.current_ratio)
        return points.count.astype(float), *strides(points.i, x_ref), bool(self.steps or points.step.any())

    def _range_errors(self, slope: Array) -> tuple[Array, Array]:
        """In volts: the step for each point whose range is in doubt, and the step within each gap."""
        points = self.points
        unsure, jumps = np.zeros(len(slope)), np.zeros(len(slope) - 1)
        for edge, size in zip(self.meter.edges, np.abs(self.steps), strict=True):
            is_current = edge.quantity == "current"
            reading = points.i if is_current else points.v
            volts = size * slope if is_current else np.full(len(slope), size)
            # A meter changes range by the true current, so a step blurs its own edge.
            margin = size * edge.level if is_current else 0.0
            unsure = np.where((reading >= edge.low - margin) & (reading <= edge.high + margin), volts, unsure)
            jumps += np.diff(reading > edge.level) * volts[1:]
        return unsure, jumps

    def side_likelihood(self, vector: Array) -> tuple[Array, Array] | None:
        """From the readings with the transistor off, which show the meter's offset.

        Such a reading is offset + floor gap + leak V + the *tail*, which continues the curve below its grid.
        """
        points, meter, size = self.points, self.meter, len(vector)
        if len(points.floor_v) < _FEWEST_OFF:
            return None
        curve, bottom = self.curve(vector), self.grid.x[:1] + np.log(self.current_ratio)
        # The tail is at least half as steep as weak inversion, and is capped before it overflows.
        per_e_fold = min(curve.slope(bottom)[0], 2 * np.exp(vector[V_NORM]))
        tail = np.exp(np.minimum(bottom + (points.floor_v - curve.voltage(bottom)) / per_e_fold, 0))
        off = tail < max(points.floor, points.floor_noise)
        if off.sum() < _FEWEST_OFF:
            return None
        v, tail, left = points.floor_v[off], tail[off], points.floor_i[off] - tail[off]
        design = np.zeros((len(v), size))
        design[:, [meter.index(Role.OFFSET), meter.index(Role.FLOOR_GAP)]] = meter.current_unit
        design[:, meter.index(Role.LEAK)] = meter.current_unit * v
        scatter = (
            np.sum((left - np.polyval(np.polyfit(v, left, 1), v)) ** 2) / (len(v) - 2)
            if np.ptp(v)
            else left.var()
        )
        # Few readings can agree by chance, so Student's variance is used. A coarse meter shows no scatter at all.
        variance = max(
            scatter * (len(v) - 2) / (len(v) - 4), (0.01 * points.floor) ** 2, (1e-4 * points.window[0]) ** 2
        )
        covariance = variance * np.eye(len(v)) + _TAIL_ERROR**2 * (
            np.outer(tail, tail) + np.diag(tail**2) / 4
        )
        weighted = np.linalg.solve(covariance, design)
        return design.T @ weighted, weighted.T @ left


@kernel
def _differenced(
    above: Vector,
    by_curve: Matrix,
    design: Stack,
    slope: Vector,
    current: Vector,
    log_gain: Vector,
    leaking: Vector,
    anchor: int,
) -> tuple[Vector, Matrix]:
    """The residual, and the Jacobian with the meter's columns added. `leaking` is the voltage across the leak."""
    count, first = by_curve.shape
    jacobian = np.empty((count, first + design.shape[2]))
    for n in range(count):
        for k in range(first):
            jacobian[n, k] = by_curve[n, k]
        reading, by_meter = current[n] * np.exp(log_gain[n]), jacobian[n, first:]
        for k in range(len(by_meter)):
            offset = design[TO_OFFSET, n, k] + design[TO_LEAK, n, k] * leaking[n]
            by_meter[k] = design[TO_VOLTAGE, n, k] - slope[n] * (design[TO_GAIN, n, k] + offset / reading)
    return difference(above.reshape(count, 1), anchor).reshape(count), difference(jacobian, anchor)


def through_points(law: Law, points: ScreenedSweep, vector: Array, i_ref: float) -> Array:
    """`vector`, with the V_ref that takes its curve through the point nearest `i_ref`."""
    near = int(np.argmin(np.abs(np.log(points.i / i_ref))))
    rise = voltage_rise(lambda at: law.gm(vector, at), points.i[near], i_ref)
    return np.append(vector[: law.v_ref], points.v[near] + rise)
