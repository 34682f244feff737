"""The report's tables as DataFrames."""

import pandas as pd

from ..family.result import FamilyFit, require_fit
from .family_tables import all_tables


def tables(fit: FamilyFit, *, unpooled: str = "mle") -> dict[str, pd.DataFrame]:
    """The report's tables as numbers.

    Parameters
    ----------
    fit
        What `fit_family` or `load` returns.
    unpooled
        How devices are fitted alone for the classical statistics: ``mle``, or a grid cost such as ``gm_l1``.

    Returns
    -------
    dict of DataFrame
        The tables by name, such as ``parameters`` and ``devices``, in SI units.

    Raises
    ------
    InputError
        For an unknown `unpooled`.

    Examples
    --------
    >>> import bayesgm
    >>> fit = bayesgm.fit_family(bayesgm.simulate_family(), seed=1)
    >>> len(bayesgm.tables(fit)["devices"])
    12
    """
    require_fit(fit, "tables")
    return {name: table.numbers for name, table in all_tables(fit, unpooled).items()}
