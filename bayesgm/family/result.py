"""The result of a family's fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Array
from ..errors import require_type
from ..files import StrPath
from ..models.parameters import NAMES
from ..remarks import Remark
from ..results import Estimate, Result, estimate_dict
from ..units import format_quantity, format_range
from .bench_estimates import BenchEstimate
from .estimates.shape_terms import FEWEST_REPEATS
from .posterior import PosteriorDetails
from .priors import Priors
from .pymc_stack import inference_data
from .records import DeviceRecord, SweepRecord, by_device
from .sampler.diagnostics import Diagnostics
from .tree import CHIP, DEVICE


@dataclass(frozen=True, kw_only=True)
class ParameterEstimates:
    """What is known of one parameter. The SDs are of ln V_norm, ln I_norm, m, or V_ref in volts.

    `new_device` is a device on an unmeasured chip. What the design cannot identify is None.
    """

    centre: Estimate
    new_device: Estimate | None
    sd_chip: Estimate | None
    sd_device: Estimate | None
    sd_total: Estimate | None


@dataclass(frozen=True, eq=False, kw_only=True)
class FamilyFit(Result):
    """The posterior of one family. What the manual does not name, such as `details`, is internal.

    Attributes
    ----------
    window
        The currents in amperes over which the parameters are the best fit.
    i_ref
        The current in amperes at which V_GS is pooled, as ``v_ref``.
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
        sd = {level: np.sqrt(self.details.spread_variances(level)) for level in (CHIP, DEVICE)}

        def known(values: Array, identified: bool) -> Estimate | None:
            return Estimate.from_draws(values) if identified else None

        return {
            name: ParameterEstimates(
                centre=Estimate.from_draws(draws[f"{name}_centre"].values),
                new_device=known(draws[f"{name}_new"].values, several),
                sd_chip=known(sd[CHIP][:, k], several and self.has_siblings),
                sd_device=known(sd[DEVICE][:, k], self.has_siblings),
                sd_total=known(np.hypot(sd[CHIP][:, k], sd[DEVICE][:, k]), several),
            )
            for k, name in enumerate(NAMES)
        }

    @cached_property
    def device_estimates(self) -> list[dict[str, Estimate]]:
        """The pooled estimates of each device in use."""
        return self._estimates("")

    @cached_property
    def chip_estimates(self) -> list[dict[str, Estimate]]:
        """The pooled estimates of each chip's mean."""
        return self._estimates("_chip")

    def _estimates(self, suffix: str) -> list[dict[str, Estimate]]:
        columns = []
        for name in NAMES:
            draws = self.posterior[name + suffix].values
            rows = np.ascontiguousarray(draws.reshape(-1, draws.shape[2]).T)
            columns.append(np.quantile(rows, [0.5, 0.025, 0.975], axis=1).T.tolist())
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
        estimates: Mapping[str, Estimate] = (
            {} if device.index is None else self.device_estimates[device.index]
        )
        return {
            "chip": device.chip,
            "device": device.device,
            "used": device.used,
            "flags": list(device.flags),
            **{name: estimate_dict(estimates.get(name)) for name in NAMES},
            "sweeps": [
                {
                    "source": sweep.source,
                    "sha256": sweep.sha256,
                    "used": sweep.left_out is None,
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
        from .storage.folder import save

        save([self], folder)


def require_fit(fit: object, function: str) -> None:
    """Refuse anything else, such as a results folder."""
    require_type(fit, FamilyFit, function, "Get one from fit_family(data) or load(folder).")
