"""A table of random new devices."""

import warnings
from numbers import Integral

import numpy as np
import pandas as pd

from ..family.design import stated
from ..support.errors import InputError
from ..support.option_names import for_python
from .predicted import Predicted, require_within_reach
from .result import FamilyFit, require_fit

_MOST_MONTE_CARLO = 500_000


def monte_carlo(
    fit: FamilyFit,
    count: int = 1000,
    *,
    current: float | None = None,
    chip: str | None = None,
    seed: int = 0,
    temperature: float | str | None = None,
    width: float | str | None = None,
    length: float | str | None = None,
    v_sb: float | str | None = None,
    multiplier: float | None = None,
    v_ds: float | str | None = None,
) -> pd.DataFrame:
    """Correlated draws of new devices.

    Parameters
    ----------
    fit
        What `fit_family` or `load` returns.
    count
        How many devices.
    current
        A drain current in amperes at which to give g_m and V_GS too, misfit included.
    chip
        A measured chip to put all devices on. By default each is on an unmeasured chip of its own.
    seed
        The same seed gives the same devices.
    temperature, width, length, v_sb, multiplier
        In kelvins, metres and volts, as for `FamilyFit.at`. By default, the fit's reference condition.
    v_ds
        The magnitude of the drain voltage in volts, for the values at `current`.

    Returns
    -------
    DataFrame
        A row for each device, in SI units: the law's parameters and ``i_ref``. With a
        `current`, also that, ``gm`` and ``v_gs``; and where they are known, ``v_ds`` and ``gds``. What qualifies
        them is issued as warnings, and is kept in ``attrs["flags"]`` beside ``attrs["trusted"]``.

    Raises
    ------
    InputError
        Where `count` or `current` is out of range, or `chip` is unknown.

    Examples
    --------
    >>> import bayesgm
    >>> fit = bayesgm.fit_family(bayesgm.simulate_family(), seed=1)
    >>> len(bayesgm.monte_carlo(fit, 500, current=10e-6)["gm"])
    500
    """
    require_fit(fit, "monte_carlo")
    fit = fit.at(temperature=temperature, width=width, length=length, v_sb=v_sb, multiplier=multiplier)
    table = monte_carlo_table(fit, count, current, chip, seed, v_ds)
    for flag in table.attrs["flags"]:
        warnings.warn(f"Monte Carlo devices of {fit.name}: {for_python(flag)}", stacklevel=2)
    return table


def monte_carlo_table(
    fit: FamilyFit, count: int, current: float | None, chip: str | None, seed: int, v_ds: float | str | None
) -> pd.DataFrame:
    """`monte_carlo`, for a caller that shows the flags itself."""
    require_within_reach(current=current)
    if not (isinstance(count, Integral) and 1 <= count <= _MOST_MONTE_CARLO):
        raise InputError(f"{count!r} draws cannot be made. Ask for 1 to {_MOST_MONTE_CARLO}.")
    subject = Predicted.of(fit, chip=chip, device=None, v_ds=v_ds, count=count, seed=seed)
    devices, flags = subject.at_reference, subject.warnings(current, current)
    parameters = fit.reported.with_held(fit.reported.natural(devices.core).T, np.asarray)
    table = pd.DataFrame(parameters).assign(i_ref=fit.i_ref)
    if current is not None:
        operating = subject.operating_at(current, step=1)
        source = operating if operating and subject.moves else devices
        table = table.assign(current=current, gm=source.gm(current)[:, 0], v_gs=source.v_gs(current)[:, 0])
        gds = operating.gds(current)[:, 0] if operating and fit.drain_curves else None
        known = {"v_ds": subject.v_ds or fit.v_ds, "gds": gds}
        table = table.assign(**{name: values for name, values in known.items() if values is not None})
        flags += tuple(subject.drain_warnings(current, gds))
    if fit.design.levels:
        table = table.assign(
            **{n: value for n, value in stated(fit.design.reference).items() if value is not None}
        )
    if fit.simulated:
        table["simulated"] = True
    # Neighbouring rows share a posterior draw, or nearly.
    table = table.iloc[subject.rng.permutation(count)].reset_index(drop=True)
    table.attrs |= {"trusted": fit.trusted, "flags": flags}
    return table
