"""The result of a classic extraction."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ...data.layouts.bias_table import BiasTable
from ...support.remarks import Remark
from ...support.results import Estimate, Result, estimate_dict, estimates_table
from .slopes import Modulation, Subthreshold
from .threshold import BodyEffect, Threshold

if TYPE_CHECKING:
    import pandas as pd

QUANTITIES = ("v_th", "mu_cox", "beta", "lambda", "gamma", "phi", "swing", "n", "i_off")

Window = dict[str, tuple[float, float]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Extraction(Result):
    """Square-law and subthreshold parameters of one device, with a pMOS's signs turned over.

    Attributes
    ----------
    estimates
        Each of `QUANTITIES` with its 95 % interval, or None. ``result["v_th"]`` is short for this.
    windows
        For each estimate, the lowest and highest ``v_gs``, ``v_ds`` and ``v_sb`` that it was taken from.
    reasons
        For each None, why the data cannot give it.
    width, length, temperature
        As used, in metres and kelvin.
    """

    estimates: dict[str, Estimate | None]
    windows: dict[str, Window]
    reasons: dict[str, str]
    flags: tuple[Remark, ...]
    width: float | None
    length: float | None
    temperature: float | None
    rows: BiasTable = field(repr=False)
    threshold: Threshold | None = field(repr=False)
    body: BodyEffect | None = field(repr=False)
    subthreshold: Subthreshold | None = field(repr=False)
    modulations: tuple[Modulation, ...] = field(repr=False)
    averaged: tuple[Modulation, ...] = field(repr=False)

    def __getitem__(self, name: str) -> Estimate | None:
        return self.estimates[name]

    @property
    def trusted(self) -> bool:
        """Whether the data gave anything at all."""
        return any(estimate is not None for estimate in self.estimates.values())

    def to_dict(self) -> dict[str, Any]:
        return {
            **{name: estimate_dict(estimate) for name, estimate in self.estimates.items()},
            "windows": {
                name: {bias: list(ends) for bias, ends in window.items()}
                for name, window in self.windows.items()
            },
            "reasons": dict(self.reasons),
            "v_th_region": self.threshold.region if self.threshold else None,
            "phi_at_bound": bool(self.body and self.body.at_bound),
            "lambda_by_v_gs": [
                {
                    "v_gs": float(each.trace.bias[0]),
                    "lambda": each.estimate.to_dict(),
                    "v_ds": [float(each.v_ds[0]), float(each.v_ds[-1])],
                    "averaged": each in self.averaged,
                }
                for each in self.modulations
            ],
            "v_th_by_v_sb": [
                {
                    "v_sb": float(each.trace.bias[2]),
                    "v_th": each.line.estimate(each.v_th).to_dict(),
                    "v_gs": [float(each.v_gs[0]), float(each.v_gs[-1])],
                    "region": each.region,
                }
                for each in (self.body.thresholds if self.body else ())
            ],
            "width": self.width,
            "length": self.length,
            "temperature": self.temperature,
            "polarity": self.rows.polarity,
            "simulated": self.rows.simulated,
            "flags": list(self.flags),
            "trusted": self.trusted,
            "notes": list(self.rows.notes),
        }

    def summary(self) -> pd.DataFrame:
        return estimates_table(self.estimates)

    def remarks(self) -> tuple[str, ...]:
        missing = tuple(f"{name}: {reason}" for name, reason in self.reasons.items())
        return ("The data are simulated.",) * self.rows.simulated + self.flags + missing
