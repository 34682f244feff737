"""The report's tables as DataFrames."""

from typing import Unpack

import pandas as pd

from ..support.workers import Progress, silent
from ..use.interface import ConditionKeywords
from ..use.predict import answers
from ..use.result import FamilyFit, require_fit
from .answer_tables import answers_table
from .check_tables import check_tables, left_out_tables
from .condition_tables import condition_tables
from .drain_tables import drain_tables
from .family_tables import family_tables
from .text_table import TextTable


def quick_tables(fit: FamilyFit, unpooled: str, progress: Progress = silent) -> dict[str, TextTable]:
    """Every table of one family that needs no sampling, by its file name."""
    found = answers(fit)
    return (
        {"answers": answers_table(fit, found)}
        | family_tables(fit, unpooled, progress)
        | condition_tables(fit)
        | drain_tables(fit, found)
        | check_tables(fit)
    )


def tables(
    fit: FamilyFit, *, unpooled: str = "mle", **conditions: Unpack[ConditionKeywords]
) -> dict[str, pd.DataFrame]:
    """The report's tables as numbers.

    Parameters
    ----------
    fit
        What `fit_family` or `load` returns.
    unpooled
        How devices are fitted alone for the classical statistics: ``mle``, or a grid cost such as ``gm_l1``.
    **conditions
        Another temperature, width, length, v_sb or multiplier, as for `FamilyFit.at`.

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
    fit = fit.at(**conditions)
    return {
        name: table.numbers for name, table in (quick_tables(fit, unpooled) | left_out_tables(fit)).items()
    }
