"""Drawing a whole posterior, and more of it where the first try falls short."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..laws.reported import Reported
from ..mixed.hierarchy import Hierarchy
from ..mixed.sampler.diagnostics import Diagnostics, diagnose
from ..mixed.sampler.effort import CHAINS, Effort
from ..mixed.sampler.nuts import Nuts, SpreadDraws
from ..mixed.scales import share_draws
from ..mixed.terms import Owner
from ..support.arrays import Array, Mask
from ..support.labelled import Group, Variable
from ..support.linalg import outer
from ..support.remarks import Remark
from ..support.workers import Progress
from .draws import named_draws
from .effects import EffectDraws, NuisanceModel, draw_effects
from .levels import CHIP, DEVICE, POSITION, TAKE, FamilyTree, is_large_lot
from .variation import Variation, new_vectors

LOT_DRAWS = 250
# A spread with so many degrees of freedom has a nearly Gaussian posterior.
_WELL_KNOWN = 30
# Enough to tell the SDs that a lot fixes from those that it leaves open.
_PILOT = Effort(chains=2, draws=20, tune=40, target_accept=0.7, rough=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class SamplingJob:
    """All that sampling needs, so that another process can do it.

    `scale_quantiles` holds evenly spaced posterior quantiles for the scale of each term that new parts have too.
    `positions` gives one device at each position whose effect is modelled.
    """

    model: Hierarchy
    nuisance: NuisanceModel
    reported: Reported
    mismatch: Array
    scale_quantiles: dict[str, Array]
    outliers: Mask
    positions: dict[str, int]
    chips: list[str]
    devices: list[str]
    effort: Effort
    seed: int


@dataclass(frozen=True, eq=False, kw_only=True)
class PosteriorDraws:
    """The draws with their diagnostics. `family` has whole vectors, and `take_covariance` is a posterior mean."""

    named: Group
    statistics: Group
    diagnostics: Diagnostics
    sampler: dict[str, Any]
    notes: tuple[Remark, ...]
    variation: dict[str, Variation]
    family: Array
    chip_misfit: Array
    take_covariance: Array
    positions: dict[str, Array]


def effort_for(tree: FamilyTree, draws: int | None, tune: int | None, *, trusted: bool = True) -> Effort:
    """For this design. The user's own `draws` and `tune` override it.

    No sampling can mend data that are not `trusted`, and their posterior can be very slow to sample.
    """
    effort, is_lot = Effort(), is_large_lot(tree)
    if is_lot and not draws:
        effort = replace(effort, draws=LOT_DRAWS, thin=2, judged_whole=True)
    if is_lot and all(tree.degrees_of_freedom(level) >= _WELL_KNOWN for level in tree.spread_levels):
        effort = replace(effort, tune=100, target_accept=0.8)
        if trusted and not draws:
            # Three long steps cross about a quarter of a Gaussian's orbit. NUTS's own seven end near the mirror
            # image of their start, which says little that is new about the tails.
            effort = replace(effort, target_accept=0.7, depth=2)
    if not trusted:
        effort = replace(effort, draws=250, thin=1, tune=min(effort.tune, 200), rough=True)
    return replace(effort, draws=draws or effort.draws, tune=tune or effort.tune)


def sampled_variables(named: Group) -> list[Array]:
    """Chips and devices are drawn exactly given the spreads, and need no check of their own."""
    return [named[n].values for n in named if n.startswith(("sd_", "correlation_")) or n.endswith("_centre")]


def draw_posterior(job: SamplingJob, progress: Progress, fault: str | None = None) -> PosteriorDraws:
    """Sample the spreads, and draw everything else given them. `fault` is a reason to avoid the fast path."""
    nuts, rng = Nuts(job.model.size, progress, fault), np.random.default_rng(job.seed)
    if is_large_lot(job.model.tree) and not job.effort.rough:
        pilot = nuts.sample_spreads(job.model.inputs, _PILOT, seed=int(rng.integers(2**32)))
        job = replace(job, model=job.model.vaguest_first(pilot))
    while True:
        spreads = nuts.sample_spreads(job.model.inputs, job.effort, seed=int(rng.integers(2**32)))
        after = partial(replace(job.effort, target_accept=spreads.target_accept).after, slow=bool(nuts.fault))
        # Where the spreads alone fall short, drawing a lot's devices would be wasted.
        greater = job.effort.judged_whole and after(
            diagnose([spreads.unthinned], spreads.statistics["diverging"])
        )
        if not greater:
            drawn = _given_spreads(job, spreads, nuts, rng)
            if not (greater := after(drawn.diagnostics)):
                return drawn
            del drawn
        job = replace(job, effort=greater)


def _given_spreads(
    job: SamplingJob, spreads: SpreadDraws, nuts: Nuts, rng: np.random.Generator
) -> PosteriorDraws:
    levels, count = [spread.level for spread in job.model.spreads], CHAINS * job.effort.draws
    roots = job.model.roots(spreads)
    share = share_draws(count, rng)
    effects = draw_effects(
        job.model, job.nuisance, list(job.positions.values()), roots, share, rng, nuts.pulls, nuts.progress
    )
    by_level = dict(zip(levels, roots.swapaxes(0, 1), strict=True))

    variations = {
        level: _variation(job, level, by_level.get(level, np.zeros_like(roots[:, 0])), effects, share, rng)
        for level in dict.fromkeys([*levels, CHIP, DEVICE])
        if level != TAKE
    }
    if job.positions:
        # A new device is at any of the positions.
        variations[POSITION] = Variation.among(effects.position.swapaxes(0, 1), job.nuisance.curve_size)
    new = new_vectors(effects.family[:, : job.model.size], variations, rng)
    # What is reported of a level is its spread of θ, plus what the transistors' own terms add to θ.
    covariances = {
        level: variations[level].covariance if level in variations else outer(by_level[level])
        for level in levels
    }
    named = named_draws(
        job.reported,
        {"centre": effects.family, "new": new, "chip": effects.chip, "device": effects.device},
        covariances,
        chains=CHAINS,
        chips=job.chips,
        devices=job.devices,
    )
    statistics = {name: Variable(("chain", "draw"), values) for name, values in spreads.statistics.items()}
    statistics |= {axis: named[axis] for axis in ("chain", "draw")}
    accept, takes = spreads.target_accept, covariances.get(TAKE, 0 * roots[:, 0])
    judged = sampled_variables(named)
    if job.effort.judged_whole:
        judged = [spreads.unthinned, *(named[f"{name}_centre"].values for name in job.reported.names)]
    return PosteriorDraws(
        named=named,
        statistics=statistics,
        diagnostics=diagnose(judged, spreads.statistics["diverging"]),
        sampler={"name": nuts.name, "chains": CHAINS, "thin": job.effort.thin, "target_accept": accept},
        notes=nuts.notes,
        variation=variations,
        family=effects.family,
        positions=dict(zip(job.positions, effects.position.swapaxes(0, 1), strict=True)),
        chip_misfit=effects.chip_misfit,
        take_covariance=takes.mean(axis=0),
    )


def _variation(
    job: SamplingJob, level: str, roots: Array, effects: EffectDraws, share: Array, rng: np.random.Generator
) -> Variation:
    """How new members of a level vary: by its spread, and by the transistors' own terms at drawn scales.

    A resistance with the correlations r is split into a part r that follows θ, and an independent part sqrt(1 -
    r'r).
    """
    terms = [term for term in job.nuisance.terms if term.level == level and term.name in job.scale_quantiles]
    patterns = {term.name: term.root[: job.nuisance.curve_size] for term in terms}
    scales, ties = np.empty((len(roots), len(terms))), np.zeros(roots.shape[:2])
    tied = np.zeros(job.nuisance.curve_size)
    for k, term in enumerate(terms):
        scales[:, k] = rng.choice(job.scale_quantiles[term.name], len(roots))
        if term.owner is Owner.EITHER:
            scales[:, k] *= np.sqrt(share)
        if term.follows_parameters:
            tied, ties = patterns[term.name][:, 0], scales[:, [k]] * effects.ties[level]
            scales[:, k] *= np.sqrt(1 - np.sum(effects.ties[level] ** 2, axis=1))
    outliers = (effects.departure / job.mismatch[:, None])[job.outliers & (level == DEVICE)]
    members = job.model.tree.count(level)
    return Variation(
        roots=roots,
        patterns=patterns,
        scales=scales,
        tied=tied,
        ties=ties,
        outliers=outliers,
        members=members,
    )
