"""The result of a family's fit, as users hold it: a thin front to what can be done with its posterior."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.conditions import describe_v_ds
from ..family.posterior import FamilyPosterior
from ..family.relocation import relocated, wanted_conditions
from ..mixed.sampler.pymc_stack import inference_data
from ..support.disk.files import StrPath
from ..support.errors import InputError, require_type
from ..support.labelled import as_dataset
from ..support.results import Result
from ..support.units import format_quantity, format_range
from .analysis.arviz_groups import with_checks
from .analysis.omissions import curves_left_out, devices_flagged, devices_left_out
from .analysis.pymc_model import pymc_model
from .analysis.trends import Trends, trends_of
from .saved import save, saved_folder
from .summary import family_json

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False, kw_only=True)
class FamilyFit(FamilyPosterior, Result):
    """The posterior of one family. What the manual does not name is internal."""

    @cached_property
    def posterior(self) -> xr.Dataset:
        """The group of that name in `idata`, without ArviZ."""
        return as_dataset(self.named_draws)

    @cached_property
    def sample_stats(self) -> xr.Dataset:
        """The group of that name in `idata`, without ArviZ."""
        return as_dataset(self.sampler_statistics)

    @cached_property
    def idata(self) -> Any:
        """The posterior and the sampler's statistics, for ArviZ."""
        return inference_data(posterior=self.named_draws, sample_stats=self.sampler_statistics)

    @cached_property
    def trends(self) -> Trends:
        """How the parameters move with each condition that varies, and Pelgrom's coefficients."""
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
        asked = {"temperature": temperature, "width": width, "length": length, "v_sb": v_sb}
        conditions = wanted_conditions(self, {**asked, "multiplier": multiplier})
        return self if conditions == self.design.reference else relocated(self, conditions)

    def to_dict(self) -> dict[str, Any]:
        """One family of summary.json."""
        return family_json(self)

    def summary(self) -> pd.DataFrame:
        """The family's estimates: a row per parameter and quantity, with NaN for what is not identified."""
        import pandas as pd

        missing = dict.fromkeys(("median", "lower", "upper"), np.nan)
        rows = {
            (name, quantity): estimate or missing
            for name in self.parameters
            for quantity, estimate in asdict(self.parameters[name]).items()
            if estimate or quantity not in ("sd_wafer", "sd_lot")
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["parameter", "quantity"])

    def remarks(self) -> tuple[str, ...]:
        flagged = [*devices_left_out(self), *curves_left_out(self), *devices_flagged(self)]
        more = [f"and {len(flagged) - 20} more flagged devices"] if len(flagged) > 20 else []
        level = f"; v_ref is V_GS at {format_quantity(self.i_ref, 'A')}" * ("v_ref" in self.parameters)
        scope = f"At {describe_v_ds(self.v_ds)}. Window {format_range(*self.window, 'A')}{level}."
        return (*self.problems, scope, *self.notes, *flagged[:20], *more)

    def to_pymc(self, shift: Callable[[], Any] | None = None) -> Any:
        """The family as an ordinary PyMC model of each device's own estimate, with the names of posterior.nc.

        The misfit and the meter are in the estimates' errors. The cost of a step grows with the cube of the number
        of devices, so the model suits families of up to about a hundred. Under ``ekv``, it is written in the scales
        that `Priors` describes.

        Parameters
        ----------
        shift
            Called inside the model, where it may add variables. It returns a further effect for each device, of
            shape (device, parameter), in ln V_norm, ln I_norm, m if the law has it, and volts.

        Returns
        -------
        pymc.Model
            Its observed variable is ``estimate``.

        Raises
        ------
        InputError
            For a fit that was saved in format 1.
        """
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
        return with_checks(self, seed)

    def save(self, folder: StrPath) -> None:
        """Write summary.json and posterior.nc into `folder`, from which `load` and the commands work."""
        save([self], folder)


def as_fit(posterior: FamilyPosterior) -> FamilyFit:
    return FamilyFit(**{field.name: getattr(posterior, field.name) for field in fields(posterior)})


def load(folder: StrPath, family: str | None = None) -> FamilyFit:
    """Open a saved fit.

    Parameters
    ----------
    folder
        A folder that ``fit-family`` or `FamilyFit.save` wrote, or a posterior.nc from one.
    family
        Which family, where the folder holds several.

    Returns
    -------
    FamilyFit
        The fit as it was saved.

    Raises
    ------
    InputError
        Where the files are missing, damaged, of different runs or from a later release.

    Examples
    --------
    >>> import bayesgm
    >>> fit = bayesgm.fit_family(bayesgm.simulate_family(), seed=1)
    >>> fit.save("results")
    >>> bayesgm.load("results").chips
    ('chip1', 'chip2', 'chip3')
    """
    record = saved_folder(Path(folder))
    places = record.places
    if family is None and len(places) == 1:
        return as_fit(record.open(*places))
    if family not in places:
        asked = "holds several families" if family is None else f"has no family {family!r}"
        raise InputError(f"{folder}: {asked}. Name one with --family: {', '.join(places)}.")
    return as_fit(record.open(family))


def load_all(folder: StrPath) -> tuple[list[FamilyFit], tuple[str, ...]]:
    """Open every family saved in `folder`. Also gives why any other could not be fitted."""
    record = saved_folder(Path(folder))
    return [as_fit(record.open(name)) for name in record.places], record.failures


def require_fit(fit: object, function: str) -> None:
    """Refuse anything else, such as a results folder."""
    require_type(fit, FamilyFit, function, "Get one from fit_family(data) or load(folder).")
