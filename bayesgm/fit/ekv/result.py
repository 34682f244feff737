"""The result of an EKV fit, and its verdicts."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...data.layouts.bias_table import BIASES, BiasTable
from ...laws import ekv
from ...support.arrays import Array
from ...support.remarks import Kind, Remark
from ...support.results import Estimate, Result, estimate_dict, estimates_table
from ...support.units import counted

if TYPE_CHECKING:
    import pandas as pd

_POOR_FIT = 0.25


@dataclass(frozen=True, eq=False, kw_only=True)
class EkvFit(Result):
    """EKV parameters with their intervals. For a pMOS, V_th is that of the device with its signs turned over.

    Attributes
    ----------
    estimates
        Each fitted parameter with its 95 % interval, or None where the data do not determine it.
    values
        All five parameters at the minimum, zero for a term that was left out.
    channels
        The fitted channels, each ``measured`` or ``derived`` from the currents.
    errors
        The median relative error of every channel that the data hold, fitted or not.
    sensitivities
        The root mean square over the rows of d ln I_D / d ln(parameter).
    step_norm
        The length of the next Gauss-Newton step, each parameter relative to its size.
    dice
        The rows that were fitted.
    """

    estimates: dict[str, Estimate | None]
    values: dict[str, float]
    sum_of_squares: float
    residuals: str
    channels: dict[str, str]
    errors: dict[str, float]
    sensitivities: dict[str, float]
    step_norm: float
    iterations: int
    converged: bool
    at_bound: tuple[str, ...]
    thermal_voltage: float
    set_aside: dict[str, int]
    floor_rows: int
    source: str
    dice: tuple[BiasTable, ...] = field(repr=False)
    flags: tuple[Remark, ...] = ()

    @property
    def i_s(self) -> Estimate | None:
        return self.estimates["i_s"]

    @property
    def kappa(self) -> Estimate | None:
        return self.estimates["kappa"]

    @property
    def v_th(self) -> Estimate | None:
        return self.estimates["v_th"]

    @property
    def rows(self) -> int:
        return sum(map(len, self.dice))

    @property
    def simulated(self) -> bool:
        return any(die.simulated for die in self.dice)

    @property
    def notes(self) -> tuple[Remark, ...]:
        """What the readers chose or skipped."""
        return tuple(dict.fromkeys(note for die in self.dice for note in die.notes))

    @property
    def trusted(self) -> bool:
        """Whether the fit converged on parameters that are determined and that a transistor could have."""
        free = all(self._is_zero_term(name) for name in self.at_bound)
        possible = self.kappa is not None and self.kappa.lower <= 1
        return self.converged and free and possible and None not in self.estimates.values()

    def current(self, v_gs: ArrayLike, v_ds: ArrayLike, v_sb: ArrayLike = 0.0) -> Array:
        """The model's I_D in amperes. Biases and current carry the device's own signs."""
        sign = self.dice[0].polarity
        v_gs, v_ds, v_sb = (sign * np.asarray(v, float) for v in (v_gs, v_ds, v_sb))
        return sign * ekv.current(list(self.values.values()), v_gs, v_ds, v_sb, self.thermal_voltage)

    def verdicts(self) -> list[Remark]:
        """What is wrong with the fit, or left out of it."""
        found = list(dict.fromkeys(flag for die in self.dice for flag in die.flags))
        if not self.converged:
            text = "The fit did not converge. Leave out noise-floor rows, or fit fewer terms."
            found.append(Remark(text, Kind.NOT_CONVERGED))
        if unknown := [name for name, estimate in self.estimates.items() if estimate is None]:
            remedy = "Fit rows from weak to strong inversion, at several V_DS and above the noise floor."
            text = f"The data do not determine {', '.join(unknown)}. {remedy}"
            found.append(Remark(text, Kind.NOT_IDENTIFIED))
        for name in self.at_bound:
            text = f"{name} ends on a limit of the search, so the model does not describe these rows."
            if self._is_zero_term(name):
                text = f"{name} ends at zero: the fit is no better with this term."
            found.append(Remark(text, Kind.AT_BOUND))
        if self.values["kappa"] > 1:
            text = "kappa is above 1, which no transistor has. Check the temperature and the rows."
            found.append(Remark(text, Kind.IMPLAUSIBLE))
        if self.errors.get("i_d", 0) > _POOR_FIT:
            remedy = "Try the terms lambda and theta, conti residuals, or a narrower range of bias."
            text = f"The model misses I_D by {self.errors['i_d']:.0%} at the median row. {remedy}"
            found.append(Remark(text, Kind.POOR_FIT))
        if faint := self.set_aside["meter_floor"]:
            rows = counted(faint, "row")
            text = f"Left out {rows} in which the meter's offset dominates the current or V_DS."
            found.append(Remark(text, Kind.NOISE_FLOOR))
        if zeros := self.set_aside["zero_current"]:
            text = f"Left out {counted(zeros, 'row')} of zero current, where no relative residual exists."
            found.append(Remark(text, Kind.PREPROCESSED))
        return found

    def _is_zero_term(self, name: str) -> bool:
        return name in ekv.PARAMETERS[3:] and self.values[name] < 1e-5

    def to_dict(self) -> dict[str, Any]:
        bias = np.vstack([die.bias for die in self.dice])
        current = np.abs(np.concatenate([die.current for die in self.dice]))
        columns = zip((*BIASES, "i_d"), (*bias.T, current), strict=True)
        return {
            **{name: estimate_dict(self.estimates.get(name)) for name in ekv.PARAMETERS},
            "values": dict(self.values),
            "sum_of_squares": self.sum_of_squares,
            "residuals": self.residuals,
            "channels": dict(self.channels),
            "errors": dict(self.errors),
            "sensitivities": dict(self.sensitivities),
            "step_norm": self.step_norm,
            "iterations": self.iterations,
            "converged": self.converged,
            "trusted": self.trusted,
            "at_bound": list(self.at_bound),
            "thermal_voltage": self.thermal_voltage,
            "polarity": self.dice[0].polarity,
            "window": {name: [float(column.min()), float(column.max())] for name, column in columns},
            "dice": len(self.dice),
            "rows": self.rows,
            "floor_rows": self.floor_rows,
            "set_aside": dict(self.set_aside),
            "simulated": self.simulated,
            "flags": list(self.flags),
            "notes": list(self.notes),
        }

    def summary(self) -> pd.DataFrame:
        return estimates_table(self.estimates).assign(sensitivity=list(self.sensitivities.values()))

    def remarks(self) -> tuple[str, ...]:
        return ("The data are simulated.",) * self.simulated + self.flags
