"""The likelihood of curves away from the reference drain voltage: output curves, and further transfer curves.

Each reading is compared with the current S of its device's transfer curve at the same gate voltage:

    ln I = ln S + G(V_DS) - G(V_r) + the curve's own effects + noise

The curve's own effects are a departure of its descriptors, and the errors of its bench. An output curve has a free
level too, so a drift between two files does no harm. All of them are integrated out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..laws.drain import DrainLaw
from ..support.arrays import Array
from ..support.linalg import times

# The columns of `DrainReadings.bench`. Any further ones are the gains of the meter's ranges.
LEVEL, GATE_SHIFT, OFFSET = range(3)
# Volts: the error of a source at 0 V.
_DRAIN_OFFSET = 0.002


@dataclass(frozen=True, eq=False, kw_only=True)
class DrainReadings:
    """Curves, a row each, padded to one length.

    Attributes
    ----------
    gap, inversion
        ln(I / S), and ln(S / I_norm).
    v_ds, v_reference
        The magnitudes of the drain voltage, and of that at which S holds.
    count
        The samples behind each reading, or 0 in the padding.
    jitter
        How many times the noise of the swept voltage counts, for a transfer curve; 0 for an output curve.
    bench
        How one SD of each error of the bench moves ln I, along a last axis.
    thermal, is_output
        For each curve, its kT/q and whether its drain was swept.
    """

    gap: Array
    inversion: Array
    v_ds: Array
    v_reference: Array
    count: Array
    jitter: Array
    bench: Array
    thermal: Array
    is_output: Array

    @classmethod
    def stacked(cls, curves: Sequence[Self]) -> Self:
        """From single curves, without the first axis."""
        rows, columns = np.max([curve.bench.shape for curve in curves], axis=0)

        def padded(name: str, values: Array) -> Array:
            if name == "bench":
                values = np.pad(values, ((0, 0), (0, columns - values.shape[1])))
            if not values.ndim:
                return values[None]
            return np.concatenate([values, values[[-1] * (rows - len(values))] * (name != "count")])

        return cls(
            **{name: np.array([padded(name, getattr(c, name)) for c in curves]) for name in vars(curves[0])}
        )

    def linearise(self, law: DrainLaw, tables: Array, own: Array, doubt: Array) -> "LinearisedCurves":
        """About each curve's table and its `own` effects: on the descriptors, and then those of the bench.

        `doubt` holds the variances of the table's entries.
        """
        count = law.shape[0]
        inversion = self.inversion + self.is_output * own[:, [count + LEVEL]]
        weights = law.weights(inversion)
        descriptors = weights @ tables.mT + own[:, None, :count]
        ends = np.array([self.v_ds, self.v_reference])
        rise = law.rise(descriptors, inversion, ends, self.thermal)
        gradient = law.gradient(descriptors, inversion, ends, self.thermal)
        by_descriptor = gradient[0] - gradient[1]
        elasticity = law.elasticity(descriptors, inversion, self.v_ds, self.thermal)
        drain_offset = _DRAIN_OFFSET * elasticity / self.v_ds
        return LinearisedCurves(
            residual=self.gap - rise[0] + rise[1] + times(by_descriptor, own[:, :count]),
            jacobian=(by_descriptor[..., None] * weights[..., None, :]).reshape(*self.gap.shape, -1),
            own=np.concatenate([by_descriptor, self.bench, drain_offset[..., None]], axis=-1),
            curvature=by_descriptor * (weights @ doubt.T) / np.sqrt(2),
            jitter=np.where(self.is_output, elasticity, self.jitter),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearisedCurves:
    """``residual = jacobian @ (change of the table) + own @ (the curve's effects) + noise``.

    The noise has a part that is even, and one in proportion to `jitter`. Descriptors are logarithms, so a departure
    d acts as d + d²/2. `curvature` is the SD of the second part, for each descriptor. It counts as noise, which
    keeps precise readings from fixing a table that is still far from the truth, or that they cannot fix at all.
    """

    residual: Array
    jacobian: Array
    own: Array
    curvature: Array
    jitter: Array
