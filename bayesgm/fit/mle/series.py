"""One device's parameters at each body bias or temperature."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, Unpack, get_args

import numpy as np

from ...data.conditions import CONDITIONS, varying
from ...data.read_options import ReadingKeywords
from ...data.reading.read import read_sweep, read_sweeps
from ...data.screening.repeats import Average
from ...data.screening.screen import UnusableSweep
from ...data.sweep import Sweep
from ...laws.modified_acm import GM_NAMES
from ...support.disk.files import StrPath
from ...support.errors import InputError
from ...support.remarks import Kind, Remark
from ...support.results import Result
from ...support.units import format_range
from .fit import fit_mle
from .result import MleFit, Weighting

if TYPE_CHECKING:
    import pandas as pd

By = Literal["v_sb", "temperature"]


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesRow:
    """One sweep, at `value` volts or kelvin. Where it has no `fit`, `problem` says why."""

    value: float
    sweep: Sweep
    fit: MleFit | None
    problem: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return {
            "file": self.sweep.source,
            **{name: getattr(self.sweep, name) for name in ("v_sb", "v_ds", "temperature", "simulated")},
            "fit": self.fit.to_dict() if self.fit else None,
            "problem": self.problem,
        }


@dataclass(frozen=True, eq=False)
class SeriesFit(Result):
    """A maximum-likelihood fit of each sweep, in rising order of the condition's magnitude."""

    by: By
    rows: tuple[SeriesRow, ...]
    flags: tuple[Remark, ...]

    @property
    def trusted(self) -> bool:
        """Whether every sweep has a fit that can be trusted."""
        return all(row.fit and row.fit.trusted for row in self.rows)

    def to_dict(self) -> dict[str, Any]:
        return {
            "by": self.by,
            "series": [row.to_dict() for row in self.rows],
            "flags": list(self.flags),
            "trusted": self.trusted,
        }

    def summary(self) -> pd.DataFrame:
        import pandas as pd

        table = []
        for row in self.rows:
            cells: dict[str, Any] = {self.by: row.value, "file": row.sweep.source}
            if row.fit:
                for name in GM_NAMES:
                    one = getattr(row.fit, name)
                    cells |= {name: one.median, f"{name}_lower": one.lower, f"{name}_upper": one.upper}
                cells["i_min"], cells["i_max"] = row.fit.window
            table.append(cells)
        return pd.DataFrame(table).set_index(self.by)

    def remarks(self) -> tuple[str, ...]:
        unit = CONDITIONS[self.by].unit
        own = [
            f"{row.sweep.source} at {row.value:g} {unit}: {text}"
            for row in self.rows
            for text in (row.fit.flags if row.fit else [row.problem])
        ]
        return (*self.flags, *own)


def fit_series(
    data: StrPath | Sweep | Iterable[StrPath | Sweep],
    *,
    by: By,
    at: Sequence[float] | None = None,
    weighting: Weighting = "covariance",
    i_min: float | None = None,
    i_max: float | None = None,
    average: Average = "median",
    **options: Unpack[ReadingKeywords],
) -> SeriesFit:
    """Run `fit_mle` on the saturation transfer curve at each body bias or temperature.

    Parameters
    ----------
    data
        A file, or several files or sweeps.
    by
        ``v_sb`` or ``temperature``.
    at
        The body bias in volts, or the temperature in kelvin, of each item of `data` in turn, for files
        that do not state it.
    weighting, i_min, i_max, average
        As for `fit_mle`. The currents are in amperes.
    **options
        Those of `read_sweep`.

    Returns
    -------
    SeriesFit
        A row for each sweep, with its fit or the reason for none.

    Raises
    ------
    InputError
        Where a sweep states no such condition, or none can be fitted.

    Examples
    --------
    >>> import bayesgm
    >>> table = bayesgm.simulate_family(chips=1, devices=1)
    >>> sweep = bayesgm.Sweep(table["V_GS (V)"], table["I_D (A)"], simulated=True)
    >>> series = bayesgm.fit_series([sweep], by="temperature", at=[300])
    >>> [row.value for row in series.rows]
    [300.0]
    """
    if by not in get_args(By):
        raise InputError(f"A series cannot run over {by!r}. Use 'v_sb' or 'temperature'.")
    items = [data] if isinstance(data, str | os.PathLike | Sweep) else list(data)
    if not items:
        raise InputError("A series needs at least one file or sweep.")
    rows = []
    for sweep in sorted(_sweeps(items, by, at, options), key=lambda sweep: abs(getattr(sweep, by))):
        try:
            fit = fit_mle(sweep, weighting=weighting, i_min=i_min, i_max=i_max, average=average)
            rows.append(SeriesRow(value=getattr(sweep, by), sweep=sweep, fit=fit))
        except UnusableSweep as error:
            rows.append(SeriesRow(value=getattr(sweep, by), sweep=sweep, fit=None, problem=error.reason))
    if not any(row.fit for row in rows):
        raise UnusableSweep(rows[0].sweep.source, f"{rows[0].problem} No sweep of the series can be fitted.")
    return SeriesFit(by, tuple(rows), tuple(_flags(rows, by)))


def _sweeps(
    items: Sequence[StrPath | Sweep], by: By, at: Sequence[float] | None, options: ReadingKeywords
) -> list[Sweep]:
    label, unit = CONDITIONS[by].label, CONDITIONS[by].unit
    sweeps: list[Sweep] = []
    if at is None:
        for item in items:
            sweeps += [item] if isinstance(item, Sweep) else read_sweeps(item, by=by, **options)
        for sweep in sweeps:
            if getattr(sweep, by) is None:
                raise InputError(
                    f"{sweep.source}: it states no {label}. Give each file's, in {unit}, with --at."
                )
        return sweeps
    if len(at) != len(items) or not np.isfinite(at).all() or (by == "temperature" and min(at) <= 0):
        raise InputError(f"--at needs one {label} in {unit} for each file: {len(items)} in all.")
    for item, value in zip(items, at, strict=True):
        sweep = item if isinstance(item, Sweep) else read_sweep(item, **options)
        stated = getattr(sweep, by)
        if stated is not None and not np.isclose(stated, value, rtol=0.002, atol=0.005):
            raise InputError(
                f"{sweep.source}: its {label} is {stated:g} {unit}, not {value:g}. Leave out --at."
            )
        condition: dict[str, Any] = {by: float(value)}
        sweeps.append(replace(sweep, **condition))
    return sweeps


def _flags(rows: list[SeriesRow], by: By) -> list[Remark]:
    flags = []
    if len({row.value for row in rows}) == 1:
        flags.append(Remark(f"the input holds only one {CONDITIONS[by].label}", Kind.METHOD_LIMIT))
    for condition, values in varying(row.sweep.conditions for row in rows).items():
        if condition.name != by:
            text = f"{condition.label} varies too, from {condition.describe(values)}"
            flags.append(Remark(text, Kind.MIXED_CONDITIONS))
    tops = [row.fit.window[1] for row in rows if row.fit]
    if max(tops) > 1.5 * min(tops):
        span = format_range(min(tops), max(tops), "A")
        text = f"the sweeps stop at currents from {span}, which moves m too; give --i-max to compare like with like"
        flags.append(Remark(text, Kind.MIXED_RANGES))
    return flags
