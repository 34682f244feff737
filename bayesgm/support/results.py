"""What every result shares: estimates with intervals, and a table for notebooks."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .option_names import for_python
from .remarks import Remark
from .units import prefix_for

if TYPE_CHECKING:
    import pandas as pd

Z_95 = 1.959963984540054


@dataclass(frozen=True)
class Estimate:
    """A median with its central 95 % interval, in SI units."""

    median: float
    lower: float
    upper: float

    @classmethod
    def from_draws(cls, draws: ArrayLike) -> Estimate:
        """Summarise posterior draws of any shape."""
        return cls(*map(float, np.quantile(np.asarray(draws, float), [0.5, 0.025, 0.975])))

    @classmethod
    def from_normal(cls, mean: float, sd: float, *, log: bool = False) -> Estimate:
        """Summarise a Gaussian. With `log`, `mean` and `sd` belong to the quantity's logarithm."""
        values = map(float, (mean, mean - Z_95 * sd, mean + Z_95 * sd))
        # JSON has no infinity.
        return cls(*(math.exp(min(max(value, -700), 700)) if log else value for value in values))

    @classmethod
    def sd_from_squares(cls, squares: float, freedom: float) -> Estimate:
        """The SD with its chi-square interval, from a sum of squares and its degrees of freedom."""
        return cls(
            *np.sqrt(squares / np.append(freedom, scipy.special.chdtri(freedom, [0.025, 0.975]))).tolist()
        )

    @classmethod
    def exactly(cls, value: float) -> Estimate:
        return cls(value, value, value)

    def __contains__(self, value: float) -> bool:
        return self.lower <= value <= self.upper

    def to_dict(self) -> dict[str, float]:
        return {"median": self.median, "lower": self.lower, "upper": self.upper}

    def format(self, unit: str = "") -> str:
        """Write ``39.6 mV [38.9, 40.3]``, rounded to the interval. The unit ``%`` shows a fraction."""
        size = max(-self.lower, self.upper) if 0 in self else self.median
        scale, label = (0.01, "%") if unit == "%" else prefix_for(size, unit)
        median, lower, upper = (value / scale for value in (self.median, self.lower, self.upper))
        width = 2 * min(upper - median, median - lower)
        if not (1e-7 < width < math.inf and max(abs(lower), abs(upper)) < 1e5):
            texts = [f"{float(f'{value:.3g}'):g}" for value in (median, lower, upper)]
        else:
            decimals = min(max(1 - math.floor(math.log10(width)), 0), 7)
            texts = [f"{value:z.{decimals}f}" for value in (median, lower, upper)]
        return f"{f'{texts[0]} {label}'.rstrip()} [{texts[1]}, {texts[2]}]"


def estimate_dict(estimate: Estimate | None) -> dict[str, float] | None:
    """The JSON form of an estimate that may be missing."""
    return None if estimate is None else estimate.to_dict()


def plain(values: Mapping[str, Any]) -> dict[str, Any]:
    """With lists in place of tuples, as JSON reads them back."""

    def listed(value: Any) -> Any:
        if isinstance(value, tuple | list):
            return [listed(each) for each in value]
        return plain(value) if isinstance(value, dict) else value

    return {name: listed(value) for name, value in values.items()}


def flat(estimates: Mapping[str, Estimate | None]) -> dict[str, float]:
    """Columns such as ``m``, ``m_lower`` and ``m_upper``, for the estimates that are known."""
    return {
        name + suffix: value
        for name, e in estimates.items()
        if e
        for suffix, value in (("", e.median), ("_lower", e.lower), ("_upper", e.upper))
    }


def estimates_table(estimates: Mapping[str, Estimate | None]) -> pd.DataFrame:
    """A row for each estimate, with NaN for one that is missing."""
    import pandas as pd

    rows = [estimate_dict(estimate) or {} for estimate in estimates.values()]
    return pd.DataFrame(rows, list(estimates), ["median", "lower", "upper"], float)


class Result(ABC):
    """A result has a verdict, flags, a JSON form and a table, and shows that table in a notebook."""

    if TYPE_CHECKING:
        # Each result has these as fields or as properties.

        @property
        def trusted(self) -> bool: ...

        @property
        def flags(self) -> tuple[Remark, ...]: ...

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, equal to its JSON."""

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """The result as a table of numbers in SI units."""

    def remarks(self) -> tuple[str, ...]:
        """What a reader must know beside the table."""
        return ()

    def _repr_html_(self) -> str:
        from html import escape

        table = self.summary().to_html(float_format="{:.4g}".format, na_rep="–")
        notes = "".join(f"<li>{escape(for_python(remark))}</li>" for remark in self.remarks())
        # These classes stop MathJax from reading a name such as $x_ as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}<ul>{notes}</ul></div>'
