"""How repeatable a family is: the classical statistics of unpooled fits, and the posterior's variance split."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...data.screening.screen import ScreenedSweep, UnusableSweep
from ...family.levels import CHIP, DEVICE, GROUP, LOT, POSITION, SETTING, WAFER
from ...family.posterior import FamilyPosterior
from ...fit.grid.cost import COSTS
from ...laws import modified_acm
from ...laws.law import Law
from ...laws.modified_acm import MODIFIED_ACM
from ...observe.misfit_basis import even_currents
from ...support.arrays import Array
from ...support.errors import InputError
from ...support.results import Estimate
from ...support.workers import Progress, silent, workers_for

if TYPE_CHECKING:
    import pandas as pd

CHIP_AND_DEVICE, CHIP_BY_CONDITION = "chip and device", "chip by condition"


@dataclass(frozen=True)
class VarianceComponents:
    """The classical variances between chips, between devices on a chip and between takes; NaN if unknown."""

    chip: float
    device: float
    take: float


def check_unpooled(method: str) -> None:
    """Refuse an unknown way of fitting devices alone."""
    if method not in ("mle", *COSTS):
        raise InputError(f"There is no unpooled method {method!r}. Use mle or one of {', '.join(COSTS)}.")


def unpooled_fits(fit: FamilyPosterior, method: str = "mle", progress: Progress = silent) -> pd.DataFrame:
    """Each sweep's own chip, device and parameters of g_m, by the MLE or a grid cost. NaN is not identified.

    They are moved to the reference condition by as much as the sweep's pooled curve is.
    """
    import pandas as pd

    check_unpooled(method)
    sweeps, reported = fit.used_sweeps, fit.reported
    law, values = reported.law, np.array([sweep.unpooled for sweep in sweeps])
    if method != "mle":
        with workers_for(None, progress) as workers:
            jobs = [(sweep.points, method, law) for sweep in sweeps]
            values = np.array(
                workers.enough_for(len(jobs)).map("Searching each sweep's grid", _by_grid, jobs)
            )
    np.log(values, out=values, where=law.each("logarithmic")[:-1])
    vectors = np.array([np.asarray(sweep.moved)[: law.size] for sweep in sweeps])
    vectors[:, :-1] += values - np.array([np.asarray(sweep.coefficients)[: law.v_ref] for sweep in sweeps])
    table = pd.DataFrame(reported.natural(vectors)[:, :-1], columns=list(reported.gm_names))
    table.insert(0, "device", [sweep.device for sweep in sweeps])
    table.insert(0, "chip", [sweep.chip for sweep in sweeps])
    return table


def _by_grid(points: ScreenedSweep, cost: str, law: Law) -> Array:
    """The grid is of the modified ACM. Another law is fitted to the curve that it finds."""
    # Imported here, as it brings the readers, and a prediction needs none.
    from ...fit.grid.fit import grid_optimum

    try:
        best = grid_optimum(points, cost)
    except UnusableSweep:
        return np.full(law.v_ref, np.nan)
    found = np.array([best.v_norm, best.i_norm, best.m])
    if law.name == MODIFIED_ACM.name:
        return found
    current = even_currents(points.window)
    vector = law.best_fit(current, modified_acm.gm(current, *found), np.log([best.v_norm, best.i_norm, 1.0]))
    return np.where(law.each("logarithmic"), np.exp(vector), vector)[:-1]


def nested_components(values: ArrayLike, chip: ArrayLike, device: ArrayLike) -> VarianceComponents:
    """Split a variance by nested analysis of variance, for any unbalanced design. A negative part becomes 0.

    Without repeated takes, `device` includes the measurement; with one device per chip, `chip` includes both.
    """
    import pandas as pd

    table = pd.DataFrame({"y": values, "chip": chip, "device": device}).dropna()
    if len(table) < 2:
        return VarianceComponents(np.nan, np.nan, np.nan)
    by_chip, by_device = table.groupby("chip")["y"], table.groupby(["chip", "device"])["y"]
    chip_mean, device_mean = by_chip.transform("mean"), by_device.transform("mean")
    in_chip, in_device, total = by_chip.transform("size"), by_device.transform("size"), len(table)
    squares = [
        np.sum(d**2)
        for d in (chip_mean - table["y"].mean(), device_mean - chip_mean, table["y"] - device_mean)
    ]
    freedom = [by_chip.ngroups - 1, by_device.ngroups - by_chip.ngroups, total - by_device.ngroups]
    # Each sum of squares is set equal to its expectation, from the lowest level up.
    shared = np.sum(in_device / in_chip)
    take = squares[2] / freedom[2] if freedom[2] else 0.0
    between_devices = (squares[1] - freedom[1] * take) / (total - shared) if freedom[1] else 0.0
    rest = squares[0] - freedom[0] * take - (shared - in_device.mean()) * between_devices
    between_chips = rest / (total - in_chip.mean()) if freedom[0] else 0.0
    parts = between_chips, between_devices, take
    return VarianceComponents(
        *(max(float(part), 0.0) if known else np.nan for part, known in zip(parts, freedom, strict=True))
    )


def variance_split(fit: FamilyPosterior) -> dict[str, dict[str, tuple[Estimate, Estimate]]]:
    """For each parameter and each source that the design identifies, its SD and its share of the variance.

    The measurement is the error of a device's own estimate: the median device's, with the range over devices.
    """
    names = {LOT: LOT, WAFER: WAFER, CHIP: CHIP if fit.has_siblings else CHIP_AND_DEVICE}
    names |= {GROUP: CHIP_BY_CONDITION, POSITION: POSITION, DEVICE: DEVICE}
    unknown = [CHIP, GROUP] * (len(fit.chips) == 1) + [DEVICE] * (
        not fit.has_siblings or not fit.geometries_repeat
    )
    variances = {
        source: fit.spread_variances(level)
        for level, source in names.items()
        if level in fit.variation and level not in unknown
    }
    split = {}
    for k, name in enumerate(fit.reported.names):
        sources = {source: variance[:, k] for source, variance in variances.items() if variance.any()}
        errors = fit.own_estimates[1][:, k]
        total = sum(sources.values()) + np.median(errors)
        split[name] = {
            source: (Estimate.from_draws(np.sqrt(variance)), Estimate.from_draws(variance / total))
            for source, variance in sources.items()
        }
        split[name]["measurement"] = (
            Estimate.from_draws(np.sqrt(errors)),
            Estimate.from_draws(np.median(errors) / total),
        )
    return split


def take_to_take(fit: FamilyPosterior) -> tuple[dict[str, Estimate], int] | None:
    """The SD between takes of one device, with its chi-square interval and degrees of freedom, if any repeat."""
    squares, freedom = np.zeros(fit.reported.law.size), 0
    estimates = fit.reported.values(np.array([sweep.estimate for sweep in fit.used_sweeps]))
    for rows in fit.tree.groups(SETTING):
        takes = estimates[rows]
        if len(takes) > 1:
            squares += np.sum((takes - takes.mean(axis=0)) ** 2, axis=0)
            freedom += len(takes) - 1
    if not freedom:
        return None
    return fit.reported.by_name(Estimate.sd_from_squares(each, freedom) for each in squares), freedom
