"""Devices at any drain voltage: their current, g_m and g_ds along the gate voltage."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...data.conditions import Conditions
from ...laws.drain import LEAST_TIED, DrainLaw, thermal_voltage
from ...observe.curves import DeviceCurves
from ...support.arrays import Array, blocks
from ...support.workers import in_threads

# E-folds of the current at the reference V_DS: between two nodes, and how far it may lie below and above the
# current itself.
_STEP, _BELOW, _ABOVE = 0.125, 2.0, 7.0
# Where no curve was measured, a draw might let the current fall as the gate rises. It keeps this share of its rise.
_LEAST_RISE = 0.02

# In the far tails of a prior, a logarithm is held here, so that ratios of two values stay finite.
_FARTHEST = 300.0


@dataclass(frozen=True, eq=False, kw_only=True)
class OperatingCurves:
    """The logarithms of quantities at nodes along the gate voltage, with a row for each device.

    `saturated` is the current that the same gate voltage gives at the reference V_DS. Methods take currents, and
    give a row per device and a column per current.
    """

    log_current: Array
    gates: Array
    logs: dict[str, Array]

    @classmethod
    def of(
        cls,
        curves: DeviceCurves,
        law: DrainLaw,
        tables: Array,
        conditions: Conditions,
        *,
        v_reference: float | None,
        v_ds: float | None,
        currents: tuple[float, float],
    ) -> "OperatingCurves":
        """A voltage of None is that of the gate. `currents` are the least and greatest that will be asked for."""
        low, high = np.log(currents)
        log_saturated = np.arange(low - _BELOW, high + (_BELOW if v_ds == v_reference else _ABOVE), _STEP)
        saturated, thermal = np.exp(log_saturated), thermal_voltage(conditions.temperature)
        inversion = log_saturated - np.log(law.unit * conditions.squares)
        gates, weights = curves.v_gs_along(saturated), law.weights(inversion)
        reference, drain = (
            np.maximum(gates, LEAST_TIED) if v is None else v + 0 * gates for v in (v_reference, v_ds)
        )
        gap, elasticity, v_dsat = np.zeros((3, *gates.shape))

        def fill(rows: slice) -> None:
            own = weights @ tables[rows].mT, inversion
            if v_ds != v_reference:
                gap[rows] = law.rise(*own, drain[rows], thermal) - law.rise(*own, reference[rows], thermal)
            elasticity[rows] = law.elasticity(*own, drain[rows], thermal)
            v_dsat[rows] = law.saturation_voltage(*own, thermal)

        list(in_threads(fill, [(rows,) for rows in blocks(len(gates), len(saturated) * tables.shape[1])]))
        slope, gds_over_i = curves.gm(saturated) / saturated, elasticity / drain
        # A tied drain moves with the gate, and that part of the slope is g_ds.
        rise = 1 + np.gradient(gap, _STEP, axis=1) - (gds_over_i / slope if v_ds is None else 0)
        floor = _LEAST_RISE * log_saturated
        quantities = {
            "gm_over_i": slope * np.maximum(rise, _LEAST_RISE),
            "gds_over_i": gds_over_i + np.finfo(float).tiny,
            "v_dsat": v_dsat,
            "saturated": np.broadcast_to(saturated, gates.shape),
        }
        return cls(
            log_current=np.maximum.accumulate(log_saturated + gap - floor, axis=1) + floor,
            gates=gates,
            logs={name: np.log(values) for name, values in quantities.items()},
        )

    def v_gs(self, current: ArrayLike) -> Array:
        return self._at(self.gates, current)

    def gm(self, current: ArrayLike) -> Array:
        return self.value("gm_over_i", current) * np.asarray(current)

    def gds(self, current: ArrayLike) -> Array:
        return self.value("gds_over_i", current) * np.asarray(current)

    def value(self, name: str, current: ArrayLike) -> Array:
        return np.exp(np.clip(self._at(self.logs[name], current), -_FARTHEST, _FARTHEST))

    def _at(self, values: Array, current: ArrayLike) -> Array:
        """By a parabola through three nodes."""
        wanted = np.log(np.atleast_1d(current))
        below = np.column_stack([np.sum(self.log_current < each, axis=1) for each in wanted])
        middle = np.clip(below, 1, values.shape[1] - 2)
        x, y = (
            [np.take_along_axis(each, middle + k, axis=1) for k in (-1, 0, 1)]
            for each in (self.log_current, values)
        )
        wanted = np.clip(wanted, x[0], x[2])
        first, second = (y[1] - y[0]) / (x[1] - x[0]), (y[2] - y[1]) / (x[2] - x[1])
        return y[0] + (wanted - x[0]) * (first + (wanted - x[1]) * (second - first) / (x[2] - x[0]))
