"""The result of a family's fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.conditions import Conditions
from ..family.bench_estimates import BenchEstimate
from ..family.design import Design, stated
from ..family.details import PosteriorDetails
from ..family.estimates.shape_terms import FEWEST_REPEATS
from ..family.priors import Priors
from ..family.records import DeviceRecord, SweepRecord, by_device, confounded, design_tree
from ..laws.parameters import NAMES
from ..mixed.sampler.diagnostics import Diagnostics
from ..mixed.sampler.pymc_stack import inference_data
from ..mixed.tree import CHIP, DEVICE, GROUP, LOT, WAFER, Tree
from ..support.arrays import Array
from ..support.errors import require_type
from ..support.files import StrPath
from ..support.remarks import Remark
from ..support.results import Estimate, Result, estimate_dict
from ..support.units import format_quantity, format_range

if TYPE_CHECKING:
    from .analysis.trends import Trends

_BLOCK = 200


@dataclass(frozen=True, kw_only=True)
class ParameterEstimates:
    """What is known of one parameter. The SDs are of ln V_norm, ln I_norm, m, or V_ref in volts.

    `new_device` is a device on an unmeasured chip, of an unmeasured wafer and lot where those are levels. What the
    design cannot identify is None.
    """

    centre: Estimate
    new_device: Estimate | None
    sd_chip: Estimate | None
    sd_device: Estimate | None
    sd_total: Estimate | None
    sd_wafer: Estimate | None = None
    sd_lot: Estimate | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class FamilyFit(Result):
    """The posterior of one family. What the manual does not name, such as `details`, is internal.

    Attributes
    ----------
    window
        The currents in amperes over which the parameters are the best fit.
    i_ref
        The current in amperes at which V_GS is pooled, as ``v_ref``.
    design
        Which conditions are modelled. The parameters and all currents are those at its `reference`.
    problems
        Why the fit is not to be trusted; empty if it is.
    notes
        What else a reader must know.
    benches
        What was learnt of each meter.
    provenance
        Options, seed and versions.
    """

    name: str
    window: tuple[float, float]
    i_ref: float
    simulated: bool
    diagnostics: Diagnostics
    problems: tuple[Remark, ...]
    notes: tuple[Remark, ...]
    design: Design = field(repr=False)
    priors: Priors = field(repr=False)
    provenance: dict[str, Any] = field(repr=False)
    benches: tuple[BenchEstimate, ...] = field(repr=False)
    sweeps: tuple[SweepRecord, ...] = field(repr=False)
    posterior: xr.Dataset = field(repr=False)
    sample_stats: xr.Dataset = field(repr=False)
    details: PosteriorDetails = field(repr=False)

    @property
    def trusted(self) -> bool:
        """Whether the fit converged, on sweeps that the model can describe."""
        return not self.problems

    @property
    def flags(self) -> tuple[Remark, ...]:
        """The problems, and then each device's flags after its name."""
        named = (flag.prefixed(f"{device.label}: ") for device in self.devices for flag in device.flags)
        return (*self.problems, *named)

    @cached_property
    def idata(self) -> Any:
        """The posterior and the sampler's statistics, for ArviZ."""
        return inference_data(posterior=self.posterior, sample_stats=self.sample_stats)

    @cached_property
    def devices(self) -> tuple[DeviceRecord, ...]:
        """Every device, used or not."""
        return by_device(self.sweeps)

    @cached_property
    def chips(self) -> tuple[str, ...]:
        """The chips with a device in use."""
        return tuple(map(str, self.posterior["chip"].values))

    @cached_property
    def tree(self) -> Tree:
        """The nesting of the sweeps in use."""
        return design_tree(self.sweeps)

    @cached_property
    def mismatch(self) -> Array:
        """For each device in use, its mismatch over that of the reference size."""
        return np.array([self.design.mismatch(device.size) for device in self.devices if device.used])

    @cached_property
    def placed(self) -> Array:
        """For each device in use, the mean effect of its position on its parameters."""
        means = {name: draws.mean(axis=0) for name, draws in self.details.positions.items()}
        return np.array(
            [means.get(device.device, np.zeros(len(NAMES))) for device in self.devices if device.used]
        )

    @cached_property
    def has_pairs(self) -> bool:
        """Whether any chip has two devices of one size in use, which is what shows the mismatch."""
        places = [(device.chip, device.size.size) for device in self.devices if device.used]
        return len(set(places)) < len(places)

    @cached_property
    def sizes_repeat(self) -> bool:
        """Whether any size has two devices in use."""
        sizes = [device.size.size for device in self.devices if device.used]
        return len(set(sizes)) < len(sizes)

    @property
    def has_siblings(self) -> bool:
        """Whether any chip has two devices in use."""
        return "sd_device" in self.posterior

    @property
    def has_repeats(self) -> bool:
        """Whether enough devices were measured again to tell the bench's drift from their mismatch."""
        return (
            sum(sweep.points is not None for sweep in self.sweeps) - len(self.details.estimate)
            >= FEWEST_REPEATS
        )

    @cached_property
    def parameters(self) -> dict[str, ParameterEstimates]:
        """The estimates for ``v_norm``, ``i_norm``, ``m`` and ``v_ref``."""
        several, draws = len(self.chips) > 1, self.posterior
        variances = {level: self.details.spread_variances(level) for level in self.details.variation}
        total = sum(variances.values())
        if not self.has_pairs:
            # Without pairs, only the sum of these two is known.
            variances[DEVICE] = variances[DEVICE] + variances.get(GROUP, 0)

        def sd(variance: Array | None, k: int, identified: bool = True) -> Estimate | None:
            return (
                Estimate.from_draws(np.sqrt(variance[:, k])) if identified and variance is not None else None
            )

        return {
            name: ParameterEstimates(
                centre=Estimate.from_draws(draws[f"{name}_centre"].values),
                new_device=Estimate.from_draws(draws[f"{name}_new"].values) if several else None,
                sd_chip=sd(variances[CHIP], k, several and self.has_siblings),
                sd_device=sd(variances[DEVICE], k, self.has_siblings and self.sizes_repeat),
                sd_total=sd(np.asarray(total), k, several),
                sd_wafer=sd(variances.get(WAFER), k),
                sd_lot=sd(variances.get(LOT), k),
            )
            for k, name in enumerate(NAMES)
        }

    @cached_property
    def device_estimates(self) -> list[dict[str, Estimate]]:
        """The pooled estimates of each device in use, at the reference condition."""
        return self._estimates("")

    @cached_property
    def chip_estimates(self) -> list[dict[str, Estimate]]:
        """The pooled estimates of each chip's mean."""
        return self._estimates("_chip")

    def as_measured(self, device: DeviceRecord) -> tuple[Conditions | None, dict[str, Estimate]]:
        """A device's estimates at its own size. Where conditions vary, of its sweep nearest the reference."""
        if device.index is None:
            return None, {}
        if not self.design.levels and np.all(self.mismatch == 1):
            return None, self.device_estimates[device.index]
        sweep = min((s for s in device.sweeps if s.points), key=lambda s: self.design.distance(s.conditions))
        return sweep.conditions, sweep.estimates

    @cached_property
    def trends(self) -> Trends:
        """How the parameters move with each condition that varies, and Pelgrom's coefficients."""
        from .analysis.trends import trends_of

        return trends_of(self)

    def at(
        self,
        *,
        temperature: float | str | None = None,
        width: float | str | None = None,
        length: float | str | None = None,
        v_sb: float | str | None = None,
        multiplier: float | None = None,
    ) -> FamilyFit:
        """The same fit with another reference condition, for its parameters, tables, plots and report.

        Parameters
        ----------
        temperature, width, length, v_sb
            In kelvins, metres and volts, or as text such as ``85C`` and ``4u``. `v_sb` is a magnitude. What is left
            out stays as it is.
        multiplier
            How many such devices are in parallel.

        Returns
        -------
        FamilyFit
            Its `notes` say where the condition is outside the measured range.

        Raises
        ------
        InputError
            For another value of a condition that did not vary in the measurements.
        """
        from ..family.relocation import relocated, wanted_conditions

        asked = {"temperature": temperature, "width": width, "length": length, "v_sb": v_sb}
        conditions = wanted_conditions(self, {**asked, "multiplier": multiplier})
        return self if conditions == self.design.reference else relocated(self, conditions)

    def _estimates(self, suffix: str) -> list[dict[str, Estimate]]:
        columns = []
        for name in NAMES:
            draws = self.posterior[name + suffix].values
            rows = draws.reshape(-1, draws.shape[2]).T
            # In blocks, because a copy of a lot's draws would be large.
            blocks = (rows[first : first + _BLOCK].copy() for first in range(0, len(rows), _BLOCK))
            columns.append(
                np.hstack([np.quantile(block, [0.5, 0.025, 0.975], axis=1) for block in blocks]).T.tolist()
            )
        return [
            {name: Estimate(*three) for name, three in zip(NAMES, row, strict=True)}
            for row in zip(*columns, strict=True)
        ]

    def to_dict(self) -> dict[str, Any]:
        """One family of summary.json."""
        return {
            "window": list(self.window),
            "i_ref": self.i_ref,
            "simulated": self.simulated,
            "trusted": self.trusted,
            "problems": list(self.problems),
            "notes": list(self.notes),
            "flags": list(self.flags),
            "conditions": self.design.to_dict() | {"confounded": confounded(self.design, self.sweeps)},
            **self.trends.to_dict(),
            "parameters": {name: asdict(parameter) for name, parameter in self.parameters.items()},
            "chips": [
                {"chip": chip, **{name: estimate.to_dict() for name, estimate in estimates.items()}}
                for chip, estimates in zip(self.chips, self.chip_estimates, strict=True)
            ],
            "devices": [self._device_dict(device) for device in self.devices],
            "benches": [bench.to_dict() for bench in self.benches],
            "diagnostics": self.diagnostics.to_dict(),
            "priors": self.priors.to_dict(),
            "provenance": self.provenance,
        }

    def _device_dict(self, device: DeviceRecord) -> dict[str, Any]:
        conditions, estimates = self.as_measured(device)
        return {
            "chip": device.chip,
            "device": device.device,
            "used": device.used,
            "flags": list(device.flags),
            "conditions": conditions and stated(conditions),
            **{name: estimate_dict(estimates.get(name)) for name in NAMES},
            "sweeps": [
                {
                    "source": sweep.source,
                    "sha256": sweep.sha256,
                    "used": sweep.left_out is None,
                    "conditions": stated(sweep.conditions),
                    **{name: estimate_dict(sweep.estimates.get(name)) for name in NAMES},
                    "window": list(sweep.points.window) if sweep.points else None,
                    "set_aside": [part.to_dict() for part in sweep.points.set_aside] if sweep.points else [],
                    "notes": [*sweep.notes, *(sweep.points.describe_steps() if sweep.points else ())],
                }
                for sweep in device.sweeps
            ],
        }

    def summary(self) -> pd.DataFrame:
        """The family's estimates: a row per parameter and quantity, with NaN for what is not identified."""
        missing = dict.fromkeys(("median", "lower", "upper"), np.nan)
        rows = {
            (name, quantity): estimate or missing
            for name in NAMES
            for quantity, estimate in asdict(self.parameters[name]).items()
            if estimate or quantity not in ("sd_wafer", "sd_lot")
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["parameter", "quantity"])

    def remarks(self) -> tuple[str, ...]:
        flagged = [f"{device.label}: {'; '.join(device.flags)}" for device in self.devices if device.flags]
        more = [f"and {len(flagged) - 20} more flagged devices"] if len(flagged) > 20 else []
        scope = (
            f"Window {format_range(*self.window, 'A')}; v_ref is V_GS at {format_quantity(self.i_ref, 'A')}."
        )
        return (*self.problems, scope, *self.notes, *flagged[:20], *more)

    def to_pymc(self, shift: Callable[[], Any] | None = None) -> Any:
        """The family as an ordinary PyMC model of each device's own estimate, with the names of posterior.nc.

        The misfit and the meter are in the estimates' errors. The cost of a step grows with the cube of the number
        of devices, so the model suits families of up to about a hundred.

        Parameters
        ----------
        shift
            Called inside the model, where it may add variables. It returns a further effect for each device, of
            shape (device, parameter), in ln V_norm, ln I_norm, m and volts.

        Returns
        -------
        pymc.Model
            Its observed variable is ``estimate``.

        Raises
        ------
        InputError
            For a fit that was saved in format 1.
        """
        from .analysis.pymc_model import pymc_model

        return pymc_model(self, shift)

    def with_checks(self, *, seed: int = 0) -> Any:
        """`idata`, with the further groups that ``az.loo`` and ArviZ's predictive plots need.

        The data are each device's own estimate of (ln V_norm, ln I_norm, m, V_ref), as the variable ``estimate``.
        The predictive draws are of a new device on the same chip. The log-likelihood is that of each device, given
        the spreads and all other devices.

        Parameters
        ----------
        seed
            For the prior and the predictive draws.

        Returns
        -------
        InferenceData or DataTree
            With ``prior``, ``prior_predictive``, ``observed_data``, ``posterior_predictive`` and
            ``log_likelihood``.

        Raises
        ------
        InputError
            For a fit that was saved in format 1.
        """
        from .analysis.arviz_groups import with_checks

        return with_checks(self, seed)

    def save(self, folder: StrPath) -> None:
        """Write summary.json and posterior.nc into `folder`, from which `load` and the commands work."""
        from .saved import save

        save([self], folder)


def require_fit(fit: object, function: str) -> None:
    """Refuse anything else, such as a results folder."""
    require_type(fit, FamilyFit, function, "Get one from fit_family(data) or load(folder).")
