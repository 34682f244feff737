"""The drain's effect in terms that a netlist can hold. `laws.drain` has the equations.

Each row of a table becomes a constant and a sum of steps, tanh((x - edge) / width). Those numbers, row after row,
are the drain's entries of a form.

Without a measured slope beyond the knee, the entries are those of the knee alone. A stated lambda then gives the
factor exp(lambda V_DS), so that g_ds / I_D is lambda. From lambda V_DS = 1 on, it is a straight line.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..laws.drain import EDGE, KNEE, LEAST_TIED, X_STEP, DrainLaw
from ..support.arrays import Array

STEP_WIDTH = 2 * EDGE * X_STEP
# An error of this size in a descriptor moves I_D by up to as much. A slope's adds up along the drain voltage.
_KNEE_ERROR, _SLOPE_ERROR = 0.004, 0.002
# The variation is followed at so many drain voltages, from this one up.
_VOLTAGES, _LEAST_VOLTAGE = 8, 0.05
_CURRENTS = 9


@dataclass(frozen=True, eq=False, kw_only=True)
class ExplicitDrain:
    """`log_unit` is the ln I of a form at which the inversion is 0. A `v_reference` of None is that of the gate."""

    law: DrainLaw
    log_unit: float
    v_reference: float | None
    has_slopes: bool
    modulation: float

    @property
    def shape(self) -> tuple[int, int]:
        return self.law.shape if self.has_slopes else (KNEE, self.law.columns)

    @property
    def conducts(self) -> bool:
        """Whether it has an output conductance in saturation."""
        return self.has_slopes or self.modulation > 0

    @cached_property
    def _columns(self) -> Array:
        """From a row's constant and steps to its value in each column."""
        columns = np.arange(self.law.columns)
        return np.where(columns[:, None] <= columns, 1.0, -1.0)

    def entries(self, tables: Array) -> Array:
        """A row for each table."""
        steps = tables[:, : self.shape[0]] @ np.linalg.inv(self._columns)
        return steps.reshape(len(tables), np.prod(self.shape))

    def sensitivities(self) -> Array:
        """How far each entry moves each value of the table, in units of what would be noticed."""
        errors = np.where(np.arange(self.shape[0]) < KNEE, _KNEE_ERROR, _SLOPE_ERROR)
        return np.kron(np.diag(1 / errors), self._columns).astype(float)

    def descriptors(self, entries: Array, log_current: Array) -> Array:
        """Those of one form where its transfer curve has this ln I, along a new last axis."""
        found = (
            self.law.weights(log_current - self.log_unit) @ (entries.reshape(self.shape) @ self._columns).T
        )
        absent = np.full((*log_current.shape, self.law.shape[0] - self.shape[0]), -np.inf)
        return np.concatenate([found, absent], axis=-1)

    def log_factor(
        self, entries: Array, log_current: Array, v_gs: Array, v_ds: Array, thermal: float
    ) -> Array:
        """ln of the current at `v_ds` over that of the transfer curve."""
        descriptors = self.descriptors(entries, log_current)

        def rise(v: Array | float) -> Array:
            stated = np.minimum(self.modulation * v, 1) + np.log(np.maximum(self.modulation * v, 1))
            return self.law.rise(descriptors, log_current - self.log_unit, v, thermal) + stated

        return rise(v_ds) - rise(self.v_reference or np.maximum(v_gs, LEAST_TIED))

    def observables(self, table: Array, window: tuple[float, float], top: float, thermal: float) -> Array:
        """The derivatives of ln g_ds by a flattened table, across the window and up to `top` volts."""
        inversion = np.log(np.geomspace(*window, _CURRENTS))[:, None] - self.log_unit
        weights, v_ds = self.law.weights(inversion), np.geomspace(_LEAST_VOLTAGE, top, _VOLTAGES)
        step = _SLOPE_ERROR * np.eye(len(table) + 1, len(table), -1)[:, None, None]
        logs = np.log(self.law.elasticity(weights @ table.T + step, inversion, v_ds, thermal))
        by_descriptor = np.moveaxis(logs[1:] - logs[0], 0, -1) / _SLOPE_ERROR
        return (by_descriptor[..., None] * weights[..., None, :]).reshape(-1, table.size)
