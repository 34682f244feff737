"""Drawing a whole posterior, and drawing it again more carefully where the first try falls short."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..laws.parameters import SIZE
from ..mixed.hierarchy import MixedModel, spread_roots
from ..mixed.sampler.diagnostics import Diagnostics, diagnose
from ..mixed.sampler.effort import CHAINS, Effort
from ..mixed.sampler.nuts import Nuts
from ..mixed.tree import CHIP, DEVICE, TAKE
from ..support.arrays import Array, Mask
from ..support.linalg import outer
from ..support.remarks import Remark
from ..support.workers import Progress
from .effects import ShapeModel, draw_effects
from .posterior import POSITION, Variation, new_vectors, posterior_dataset


@dataclass(frozen=True, eq=False, kw_only=True)
class SamplingJob:
    """All that sampling needs, so that another process can do it.

    `size_quantiles` holds evenly spaced posterior quantiles for the size of each term that new parts have too.
    `positions` gives one device at each position whose effect is modelled.
    """

    model: MixedModel
    shapes: ShapeModel
    size_quantiles: dict[str, Array]
    strays: Mask
    positions: dict[str, int]
    chips: list[str]
    devices: list[str]
    effort: Effort
    seed: int


@dataclass(frozen=True, eq=False, kw_only=True)
class PosteriorDraws:
    """The draws with their diagnostics. `family` has whole vectors, and `take_covariance` is a posterior mean."""

    posterior: xr.Dataset
    sample_stats: xr.Dataset
    diagnostics: Diagnostics
    sampler: dict[str, Any]
    notes: tuple[Remark, ...]
    variation: dict[str, Variation]
    family: Array
    chip_misfit: Array
    take_covariance: Array
    positions: dict[str, Array]


def draw_posterior(job: SamplingJob, progress: Progress, fault: str | None = None) -> PosteriorDraws:
    """Sample the spreads, and draw everything else given them. `fault` is a reason to avoid the fast path."""
    nuts, rng = Nuts(progress, fault), np.random.default_rng(job.seed)
    while True:
        drawn = _attempt(job, nuts, rng)
        greater = job.effort.after(drawn.diagnostics, drawn.sampler["target_accept"], slow=bool(nuts.fault))
        if greater is None:
            return drawn
        del drawn
        job = replace(job, effort=greater)


def _attempt(job: SamplingJob, nuts: Nuts, rng: np.random.Generator) -> PosteriorDraws:
    levels, count = job.model.tree.spread_levels, CHAINS * job.effort.draws
    spreads = nuts.sample_spreads(job.model.inputs, job.effort, seed=int(rng.integers(2**32)))
    nuts.progress("Drawing chips and devices", 0, 0)
    roots = spread_roots(spreads.sd, spreads.partial).reshape(count, len(levels), SIZE, SIZE)
    chance = rng.random(count)
    effects = draw_effects(
        job.model, job.shapes, list(job.positions.values()), roots, chance, rng, nuts.pulls
    )
    by_level = dict(zip(levels, roots.swapaxes(0, 1), strict=True))

    def variation(level: str) -> Variation:
        terms = [term for term in job.shapes.terms if term.level == level and term.name in job.size_quantiles]
        sizes = [rng.choice(job.size_quantiles[term.name], count) * (chance < term.real) for term in terms]
        tied, ties = np.zeros(job.shapes.curve_size), np.zeros((count, SIZE))
        for term, size in zip(terms, sizes, strict=True):
            if term.follows_parameters:
                tied, ties = term.root[: len(tied), 0], size[:, None] * effects.ties[level]
                size *= np.sqrt(1 - np.sum(effects.ties[level] ** 2, axis=1))
        return Variation(
            roots=by_level.get(level, np.zeros((count, SIZE, SIZE))),
            shapes={term.name: term.root[: job.shapes.curve_size] for term in terms},
            sizes=np.reshape(sizes, (len(terms), count)).T,
            tied=tied,
            ties=ties,
            strays=effects.departure[job.strays & (level == DEVICE)],
            members=job.model.tree.count(level),
        )

    variations = {
        level: variation(level) for level in dict.fromkeys([*levels, CHIP, DEVICE]) if level != TAKE
    }
    if job.positions:
        of_positions = effects.position.mean(axis=0).T / np.sqrt(len(job.positions))
        padded = np.pad(of_positions, ((0, job.shapes.curve_size - SIZE), (0, 0)))
        variations[POSITION] = Variation.of_term(POSITION, padded, np.ones(count))
    new = new_vectors(effects.family, variations, rng)
    covariances = {
        level: variations[level].covariance if level in variations else outer(by_level[level])
        for level in levels
    }
    posterior = posterior_dataset(
        {"centre": effects.family, "new": new, "chip": effects.chip, "device": effects.device},
        covariances,
        chains=CHAINS,
        chips=job.chips,
        devices=job.devices,
    )
    statistics = {name: (("chain", "draw"), values) for name, values in spreads.statistics.items()}
    sample_stats = xr.Dataset(statistics, {name: posterior[name] for name in ("chain", "draw")})
    return PosteriorDraws(
        posterior=posterior,
        sample_stats=sample_stats,
        diagnostics=diagnose(posterior, sample_stats),
        sampler={
            "name": nuts.name,
            "chains": CHAINS,
            "thin": job.effort.thin,
            "target_accept": spreads.target_accept,
        },
        notes=nuts.notes,
        variation=variations,
        family=effects.family,
        positions=dict(zip(job.positions, effects.position.swapaxes(0, 1), strict=True)),
        chip_misfit=effects.chip_misfit,
        take_covariance=covariances[TAKE].mean(axis=0) if TAKE in levels else np.zeros((SIZE, SIZE)),
    )
