"""Drawing the curves of the family, its chips and its devices, given each draw of the spreads."""

from dataclasses import dataclass

import numpy as np

from ..mixed.hierarchy import Hierarchy
from ..mixed.random_effects import RandomEffects
from ..mixed.readouts import Readout, ReadoutSampler, column_shares
from ..mixed.reduction import LeafSummary
from ..mixed.sampler.nuts import Pulls
from ..mixed.terms import Scales, Term
from ..support.arrays import Array
from ..support.workers import in_threads
from .levels import CHIP, DEVICE

_BATCH_VALUES = 1_000_000
# A chip's misfit has several times as many entries as its parameters, and matters less.
_MANY_DRAWS, _MISFIT_STRIDE = 2000, 4
# The prior that a resistance is independent of θ weighs as much as so many members.
_INDEPENDENT_MEMBERS = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class NuisanceModel:
    """The misfit and the meters, given θ. The first `curve_size` entries of a vector describe a curve."""

    summaries: LeafSummary
    terms: list[Term]
    scales: Scales
    curve_size: int
    voltmeter_offset: float


@dataclass(frozen=True, eq=False, kw_only=True)
class EffectDraws:
    """Posterior draws, a row each.

    `family` is a whole vector, with the meters' entries. `chip` and `device` have parameters, and
    `chip_misfit` the rest of the chips' curves in evenly spaced draws.
    `position` has the effect of position for the devices that were asked for. `departure` is the mean by which each
    device's curve differs from its chip's. `ties` has, for each level with a series resistance, that term's
    correlation with each column of the level's root.
    """

    family: Array
    chip: Array
    chip_misfit: Array
    device: np.ndarray
    position: Array
    departure: Array
    ties: dict[str, Array]


def draw_effects(
    model: Hierarchy,
    nuisance: NuisanceModel,
    mismatch: Array,
    placed_devices: list[int],
    roots: Array,
    chance: Array,
    rng: np.random.Generator,
    pulls: Pulls,
) -> EffectDraws:
    """One draw of everything for each draw of the levels' `roots`.

    A term counts as the measured transistor's own in the draws whose `chance` is below its `share_in_measured`.
    """
    tree, count, curve = model.tree, len(roots), nuisance.curve_size
    summaries, device_depth, size = nuisance.summaries, tree.depths[DEVICE], model.size
    given = RandomEffects(tree, nuisance.terms, nuisance.scales, summaries.information_given_parameters())
    readouts = [
        Readout.of(given, depth, curve if depth <= tree.depths[CHIP] else size * (depth <= device_depth))
        for depth in range(tree.leaf_depth + 1)
    ]
    sampler = ReadoutSampler(given, [readout.matrix for readout in readouts], summaries.score_columns())
    resistances = [term.level for term in nuisance.terms if term.follows_parameters]
    stride = _MISFIT_STRIDE if count >= _MANY_DRAWS else 1
    # Single precision halves the memory of large lots, and still resolves a part in ten million. Each
    # parameter of the devices lies in one block, which `posterior_dataset` takes over without a copy.
    draws = EffectDraws(
        family=np.empty((count, summaries.score.shape[1])),
        chip=np.empty((count, tree.count(CHIP), size), np.float32),
        chip_misfit=np.empty((count // stride, tree.count(CHIP), curve - size), np.float32),
        device=np.empty((size, count, tree.count(DEVICE)), np.float32).transpose(1, 2, 0),
        position=np.empty((count, len(placed_devices), size)),
        departure=np.zeros((tree.count(DEVICE), curve)),
        ties={level: np.empty((count, size)) for level in resistances},
    )
    step = stride * max(2, _BATCH_VALUES // (stride * summaries.score.size))

    def draw_batch(first: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Fill in some rows of the draws. Gives their sums of each sweep's θ, and of each device's departure."""
        rows = slice(first, first + step)
        parameters, crossed = model.draw(roots[rows], rng, pulls)
        placed = sum(crossed, np.zeros_like(parameters[device_depth]))
        draws.position[rows] = placed[placed_devices].transpose(2, 0, 1)
        values, of_family = sampler.draw(summaries.column_weights(parameters[-1]), rng)
        offset = nuisance.voltmeter_offset * rng.standard_normal(len(chance[rows]))
        curves, shape = [], np.zeros((1, curve, len(offset)))
        for depth, readout in enumerate(readouts[: device_depth + 1]):
            shape = shape[tree.parents[depth], : readout.rows] + readout.added(values[depth], chance[rows])
            curves.append(shape.copy())
            curves[-1][:, :size] += parameters[depth]
            curves[-1][:, size - 1] += offset
        for level in resistances:
            depth = tree.depths[level]
            ordinary = ~model.known_at[depth].any(axis=(1, 2))
            own = parameters[depth] - parameters[depth - 1][tree.parents[depth]]
            own -= placed if depth == device_depth else 0
            place, factor = model.spread_at[depth]
            whitened = np.linalg.inv(roots[rows, place]) @ (own / factor[:, None, None])[ordinary].T
            draws.ties[level][rows] = _correlations(whitened, values[depth][ordinary, -1:].T)
        chips, devices = curves[tree.depths[CHIP]], curves[-1]
        draws.family[rows] = np.vstack([curves[0][0], of_family[curve:]]).T
        draws.chip[rows], draws.device[rows] = (own[:, :size].transpose(2, 0, 1) for own in (chips, devices))
        draws.chip_misfit[first // stride : rows.stop // stride] = chips[:, size:, ::stride].transpose(
            2, 0, 1
        )
        apart = devices[:, :size] - chips[tree.owners(CHIP, DEVICE), :size] - placed
        return parameters[-1].sum(axis=-1, keepdims=True), apart.sum(axis=-1)

    # Each batch has a generator of its own, so the draws do not depend on the number of threads.
    firsts = range(0, count, step)
    of_sweeps, apart = np.zeros((len(summaries.score), size, 1)), draws.departure[:, :size]
    for sums in in_threads(draw_batch, list(zip(firsts, rng.spawn(len(firsts)), strict=True))):
        of_sweeps += sums[0] / count
        apart += sums[1] / count
    draws.departure[:, size:] = _mean_departure(given, summaries.score_given(of_sweeps))[:, size:curve]
    draws.departure[:] /= mismatch[:, None]
    return draws


def _mean_departure(given: RandomEffects, mean_score: Array) -> Array:
    """The mean by which each device's own effects set its vector apart from its chip's."""
    tree, standard = given.tree, given.effects(mean_score)[0]
    departure = np.zeros((tree.count(CHIP), *mean_score.shape[1:]))
    for depth in range(tree.depths[CHIP] + 1, tree.depths[DEVICE] + 1):
        nodes, counted = given.messages[depth], column_shares(given, depth)[:, None] * standard[depth]
        departure = departure[tree.parents[depth]] + nodes.loading @ (nodes.directions.T @ counted)
    return departure[..., 0]


def _correlations(whitened: Array, effect: Array) -> Array:
    """By ridge regression of a standard effect on θ. The axes are draw, entry and member."""
    normal = whitened @ whitened.mT + _INDEPENDENT_MEMBERS * np.eye(whitened.shape[1])
    slopes = np.linalg.solve(normal, whitened @ effect.mT).mT
    left = np.sum((effect - slopes @ whitened) ** 2, axis=-1) + _INDEPENDENT_MEMBERS
    variance = left / (whitened.shape[-1] + _INDEPENDENT_MEMBERS) + np.sum(slopes**2, axis=-1)
    return slopes[:, 0] / np.sqrt(variance)
