"""Leaving out one chip at a time, and scoring the prediction for a new chip against its raw readings."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..data.conditions import Conditions
from ..family.estimates.selection import Candidates
from ..family.levels import CHIP, DEVICE
from ..family.options import FitOptions
from ..family.pipeline import fit_candidates
from ..family.population import centre_curves, levels_below, new_devices
from ..family.records import SweepRecord
from ..family.variation import ReducedErrors
from ..fit.mle.fit import fit_points
from ..mixed.sampler.effort import CHAINS, Effort
from ..mixed.sampler.nuts import fast_path_fault
from ..mixed.sampler.pymc_stack import leave_out_weights
from ..support.errors import InputError
from ..support.linalg import root, times
from ..support.remarks import Kind, Remark
from ..support.results import Result
from ..support.workers import ALONE, Progress, one_blas_thread, silent
from .analysis.reduced import leave_out, reduced_errors, with_spreads_without
from .raw_score import PredictedReadings, RawScore
from .result import FamilyFit, as_fit, require_fit

FEWEST_CHIPS = 3

_DEVICES = 2000
_REFIT = Effort(draws=500, tune=300)
# Counting values inside an interval needs only a rough posterior.
_QUICK = Effort(draws=200, tune=150, target_accept=0.95, rough=True)
# Above this Pareto k, importance sampling cannot be relied on. ArviZ warns at the same value.
RELIABLE_K = 0.7
_HOPELESS_K = 99.0  # in place of an infinity, which JSON cannot hold
# Intervals that hold less than this share of the values fall short by more than the luck of a few chips.
_SHORT, _CHIP_MISSED = 0.85, 0.6


@dataclass(frozen=True, kw_only=True)
class ChipScore:
    """How many values one chip has, and how many the 95 % intervals hold. `gm_reach` is g_m's, as ± a fraction.

    `pareto_k` is the diagnostic of reweighting, and None after a full refit.
    Above 0.7, the spreads were sampled again.
    """

    chip: str
    gm_held: int
    gm_values: int
    v_gs_held: int
    v_gs_values: int
    gm_reach: float | None
    pareto_k: float | None = None


@dataclass(frozen=True, kw_only=True)
class CrossValidation(Result):
    """Each chip's raw g_m and V_GS against the 95 % intervals that the other chips predict for them.

    Attributes
    ----------
    chips
        The counts for each chip. A chip's values tend to miss together, so the shares are rough.
    refitted
        Whether the family was fitted again without each chip.
    """

    chips: tuple[ChipScore, ...]
    refitted: bool
    simulated: bool

    @property
    def gm_coverage(self) -> float:
        """The share of all values of g_m that the intervals hold."""
        return sum(chip.gm_held for chip in self.chips) / max(sum(chip.gm_values for chip in self.chips), 1)

    @property
    def v_gs_coverage(self) -> float:
        """The same for V_GS."""
        return sum(c.v_gs_held for c in self.chips) / max(sum(c.v_gs_values for c in self.chips), 1)

    @property
    def trusted(self) -> bool:
        """Whether both shares are near enough to 95 %."""
        return min(self.gm_coverage, self.v_gs_coverage) >= _SHORT

    @property
    def flags(self) -> tuple[Remark, ...]:
        return tuple(
            Remark(
                f"The other chips do not predict {chip.chip}: {held} of its {count} values of {name} lie "
                "in the interval.",
                Kind.UNUSUAL_CHIP,
            )
            for chip in self.chips
            for name, held, count in (
                ("g_m", chip.gm_held, chip.gm_values),
                ("V_GS", chip.v_gs_held, chip.v_gs_values),
            )
            if held < _CHIP_MISSED * count
        )

    def to_dict(self) -> dict[str, Any]:
        plain = ("gm_coverage", "v_gs_coverage", "refitted", "simulated", "trusted")
        lists = {"chips": [asdict(chip) for chip in self.chips], "flags": list(self.flags)}
        return {name: getattr(self, name) for name in plain} | lists

    def summary(self) -> pd.DataFrame:
        return pd.DataFrame([asdict(chip) for chip in self.chips]).set_index("chip")

    def remarks(self) -> tuple[str, ...]:
        return (
            f"The intervals contain {self.gm_coverage:.0%} of g_m and {self.v_gs_coverage:.0%} of V_GS.",
            *self.flags,
        )


def cross_validate(
    fit: FamilyFit, *, refit: bool = True, seed: int = 0, progress: Progress | None = None
) -> CrossValidation:
    """Leave out one chip at a time, and check the prediction for a new chip against its raw readings.

    The readings are averaged over each e-fold of current. The intervals include the sweep's own noise, and the
    offset and gains of a new meter.

    Parameters
    ----------
    fit
        What `fit_family` or `load` returns. The original files are not needed.
    refit
        Fit the family again without each chip, which takes about as long as the fit for each. Otherwise the draws
        are reweighted, and where that fails the spreads alone are sampled again. That is quick, and the report
        does so. But the misfit and the meter have then seen the chip.
    seed
        The same seed gives the same answer.
    progress
        Called with the step's name, the chips done and their total.

    Returns
    -------
    CrossValidation
        The shares of g_m and of V_GS that the 95 % intervals hold, in all and for each chip.

    Raises
    ------
    InputError
        For fewer than three chips, or a fit that was saved in format 1.

    Examples
    --------
    >>> import bayesgm
    >>> fit = bayesgm.fit_family(bayesgm.simulate_family(), seed=1)
    >>> bayesgm.cross_validate(fit).gm_coverage > 0.9
    True
    """
    require_fit(fit, "cross_validate")
    errors, rng = reduced_errors(fit, "cross_validate"), np.random.default_rng(seed)
    if len(fit.chips) < FEWEST_CHIPS:
        raise InputError(
            f"Family {fit.name} has too few chips to leave one out. Measure at least {FEWEST_CHIPS}."
        )
    scores = []
    with one_blas_thread():
        found, pareto_k = (
            (_refitted(fit, rng, progress or silent), {}) if refit else _reweighted(fit, errors, rng)
        )
        for chip in fit.chips:
            gm, v_gs, reach = (
                np.concatenate([np.empty(0), *(getattr(each, name) for each in found[chip])])
                for name in ("gm_ranks", "v_gs_ranks", "gm_reach")
            )
            scores.append(
                ChipScore(
                    chip=chip,
                    gm_held=int(np.sum(np.abs(gm - 0.5) <= 0.475)),
                    gm_values=len(gm),
                    v_gs_held=int(np.sum(np.abs(v_gs - 0.5) <= 0.475)),
                    v_gs_values=len(v_gs),
                    gm_reach=float(np.median(reach)) if len(reach) else None,
                    pareto_k=pareto_k.get(chip),
                )
            )
    return CrossValidation(chips=tuple(scores), refitted=refit, simulated=fit.simulated)


def is_quick(fit: FamilyFit) -> bool:
    """Whether the spreads can be sampled again in a moment."""
    return fit.provenance["sampler"]["name"] == "nutpie" and not fast_path_fault(fit.reported.law.size)


def refits(fit: FamilyFit, seed: int, progress: Progress) -> Iterator[FamilyFit]:
    """The family without each chip in turn, fitted from the points that the fit holds."""
    used = fit.used_sweeps
    alone = [fit_points(sweep.points) for sweep in used if sweep.points]
    limits = {name: fit.provenance["options"][name] for name in ("i_min", "i_max")}
    options = FitOptions(
        seed=seed, law=fit.law, priors=fit.priors, draws=_REFIT.draws, tune=_REFIT.tune, **limits
    )
    for done, chip in enumerate(fit.chips):
        progress("Fitting without each chip", done, len(fit.chips))
        kept = [n for n, sweep in enumerate(used) if sweep.chip != chip]
        candidates = Candidates(
            name=f"{fit.name} without {chip}",
            design=fit.details.surface.design if fit.details.surface else fit.design,
            records=[replace(used[n], points=None, flags=()) for n in kept],
            fits={place: alone[n] for place, n in enumerate(kept)},
        )
        yield as_fit(fit_candidates(candidates, options, ALONE))


def _refitted(fit: FamilyFit, rng: np.random.Generator, progress: Progress) -> dict[str, list[RawScore]]:
    found: dict[str, list[RawScore]] = {chip: [] for chip in fit.chips}
    for chip, rest in zip(fit.chips, refits(fit, int(rng.integers(2**31)), progress), strict=True):
        for conditions, sweeps in _by_conditions(fit, chip).items():
            # The other chips say nothing of a condition that only this one varied.
            if all(
                getattr(conditions, name) == getattr(rest.design.reference, name)
                for name in fit.design.levels.keys() - rest.design.levels.keys()
            ):
                devices = new_devices(_at(rest, conditions), _DEVICES, rng)
                readings = PredictedReadings(devices, reduced_errors(rest, "cross_validate"), rng)
                found[chip] += map(readings.score, sweeps)
    return found


def _reweighted(
    fit: FamilyFit, errors: ReducedErrors, rng: np.random.Generator
) -> tuple[dict[str, list[RawScore]], dict[str, float]]:
    """By Pareto-smoothed importance sampling of the spreads, or by sampling them again. Gives each k too."""
    count = CHAINS * _QUICK.draws
    rows = np.unique(np.arange(count) * fit.draw_count // count)
    of_all, centres = leave_out(fit, errors, rows, CHIP), fit.vectors("centre")[rows]
    moved = {conditions: _at(fit, conditions) for conditions in _by_conditions(fit)}
    typicals = {conditions: centre_curves(there, there.draw_count) for conditions, there in moved.items()}
    found: dict[str, list[RawScore]] = {chip: [] for chip in fit.chips}
    pareto_k = {}
    for place, chip in enumerate(fit.chips):
        weights, k = leave_out_weights(of_all.log_density[place])
        pareto_k[chip] = k if k < _HOPELESS_K else _HOPELESS_K
        rest, left_out, picks = fit, of_all, rng.integers(len(rows), size=_DEVICES)
        if pareto_k[chip] <= RELIABLE_K:
            picks = rng.choice(len(rows), _DEVICES, p=weights)
        else:
            rest = with_spreads_without(fit, errors, place, _QUICK, int(rng.integers(2**31)))
            left_out = leave_out(rest, errors, rows, CHIP)
        for conditions, sweeps in _by_conditions(fit, chip).items():
            there, typical = moved[conditions], typicals[conditions]
            centre = (left_out.mean[place] + typical.core[rows] - centres)[picks]
            centre += times(root(left_out.covariance[place])[picks], rng.standard_normal(centre.shape))
            devices = replace(typical, core=centre, misfit=typical.misfit[rows[picks]])
            for level in (CHIP, *levels_below(there, chip)):
                variation = there.variation[level]
                if level in fit.tree.spread_levels:
                    factor = fit.design.mismatch(conditions) if level == DEVICE else 1
                    variation = replace(variation, roots=factor * rest.variation[level].roots)
                devices = devices.shifted(variation.draw(rows[picks], rng))
            found[chip] += map(PredictedReadings(devices, errors, rng).score, sweeps)
    return found, pareto_k


def _by_conditions(fit: FamilyFit, chip: str | None = None) -> dict[Conditions, list[SweepRecord]]:
    """The sweeps in use, of all chips or of one."""
    groups: dict[Conditions, list[SweepRecord]] = {}
    for sweep in fit.sweeps:
        if sweep.points and chip in (None, sweep.chip):
            groups.setdefault(sweep.conditions, []).append(sweep)
    return groups


def _at(fit: FamilyFit, conditions: Conditions) -> FamilyFit:
    wanted = {name: getattr(conditions, name) for name in fit.design.levels}
    return fit.at(**wanted, multiplier=conditions.multiplier or (fit.design.reference.multiplier and 1))
