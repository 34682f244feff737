"""The report's tables as DataFrames."""

import pandas as pd

from ..family.result import FamilyFit, require_fit
from .family_tables import all_tables


def tables(fit: FamilyFit, *, unpooled: str = "mle") -> dict[str, pd.DataFrame]:
    """The tables parameters, repeatability, variance, chips, devices and sweeps by name, in SI units.

    `unpooled` says how devices are fitted alone for the classical statistics: ``mle``, or a grid cost such as
    ``gm_l1``.
    """
    require_fit(fit, "tables")
    return {name: table.numbers for name, table in all_tables(fit, unpooled).items()}
