"""Drawing the curves of the family, its chips and its devices, given each draw of the spreads.

The posterior is drawn in its three factors. Each is exact, given `leaf_estimates` and the working scales:

    p(spreads | data)  p(θ | spreads, data)  p(nuisance effects | θ, data)

NUTS has drawn the first. `Hierarchy.draw` gives the second, and `ReadoutSampler` the third. A node's curve is then
its θ, plus those nuisance effects of it and of its ancestors that are the transistor's own.
"""

from dataclasses import dataclass

import numpy as np

from ..mixed.hierarchy import Hierarchy
from ..mixed.random_effects import RandomEffects
from ..mixed.readouts import Readout, ReadoutSampler, columns_owned
from ..mixed.reduction import LeafSummary
from ..mixed.sampler.effort import CHAINS
from ..mixed.sampler.nuts import Pulls
from ..mixed.terms import Owner, Scales, Term
from ..support.arrays import Array, blocks
from ..support.workers import Progress, in_threads, silent
from .levels import CHIP, DEVICE

# A chip's misfit has several times as many entries as its parameters, and matters less. From so many draws on, only
# as many as one chain has are kept.
_MANY_DRAWS = 1000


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
    placed_devices: list[int],
    roots: Array,
    share: Array,
    rng: np.random.Generator,
    pulls: Pulls,
    progress: Progress = silent,
) -> EffectDraws:
    """One draw for each draw of the levels' `roots`, and of the devices' `share` of what is in doubt."""
    tree, size, count, curve = model.tree, model.size, len(roots), nuisance.curve_size
    summaries, chip_depth, device_depth = nuisance.summaries, tree.depths[CHIP], tree.depths[DEVICE]
    given = RandomEffects(tree, nuisance.terms, nuisance.scales, summaries.information_given_parameters())
    # Whole curves are kept down to the chips, the parameters down to the devices, and nothing below.
    kept = [
        curve if depth <= chip_depth else size * (depth <= device_depth) for depth in range(len(tree.parents))
    ]
    readouts = [Readout.of(given, depth, rows) for depth, rows in enumerate(kept)]
    sampler = ReadoutSampler(given, [readout.matrix for readout in readouts], summaries.score_columns())
    v_ref = size - 1
    stride = CHAINS if count >= _MANY_DRAWS else 1
    # Single precision halves the memory of large lots, and still resolves a part in ten million. Each
    # parameter of the devices lies in one block, which `named_draws` takes over without a copy.
    draws = EffectDraws(
        family=np.empty((count, summaries.score.shape[1])),
        chip=np.empty((count, tree.count(CHIP), size), np.float32),
        chip_misfit=np.empty((count // stride, tree.count(CHIP), curve - size), np.float32),
        device=np.empty((size, count, tree.count(DEVICE)), np.float32).transpose(1, 2, 0),
        position=np.empty((count, len(placed_devices), size)),
        departure=np.zeros((tree.count(DEVICE), curve)),
        ties={term.level: np.empty((count, size)) for term in nuisance.terms if term.follows_parameters},
    )

    def draw_batch(rows: slice, rng: np.random.Generator) -> tuple[Array, Array]:
        """Fill in some rows of the draws. Gives their sums of each sweep's θ, and of each device's departure.

        In here, the axes are the node, the entry and the draw.
        """
        theta, crossed = model.draw(roots[rows], rng, pulls)
        placed = sum(crossed, np.zeros_like(theta[device_depth]))
        values, of_family = sampler.draw(summaries.column_weights(theta[-1]), rng)

        # No fit can see the voltmeter's offset, so it is drawn from its prior.
        inherited, curves = np.zeros((1, curve, len(share[rows]))), []
        inherited[0, v_ref] = nuisance.voltmeter_offset * rng.standard_normal(len(share[rows]))
        for depth in range(device_depth + 1):
            own = readouts[depth].subjects_part(values[depth], share[rows], rng)
            inherited = inherited[tree.parents[depth], : kept[depth]] + own
            curves.append(inherited.copy())
            curves[depth][:, :size] += theta[depth]
        for level, ties in draws.ties.items():
            depth = tree.depths[level]
            parents = theta[depth - 1][tree.parents[depth]] + (placed if depth == device_depth else 0)
            ties[rows] = _ties(model, depth, roots[rows], theta[depth] - parents, values[depth][:, -1:])

        chips, devices = curves[chip_depth], curves[device_depth]
        draws.family[rows] = np.vstack([curves[0][0], of_family[curve:]]).T
        draws.chip[rows], draws.device[rows] = (own[:, :size].transpose(2, 0, 1) for own in (chips, devices))
        draws.chip_misfit[rows.start // stride : rows.stop // stride] = chips[:, size:, ::stride].transpose(
            2, 0, 1
        )
        draws.position[rows] = placed[placed_devices].transpose(2, 0, 1)
        departures = devices[:, :size] - chips[tree.owners(CHIP, DEVICE), :size] - placed
        return theta[-1].sum(axis=-1, keepdims=True), departures.sum(axis=-1)

    # Each batch has a generator of its own, so the draws do not depend on the number of threads.
    batches, mean_theta = (
        blocks(count, summaries.estimate.size, stride),
        np.zeros((len(summaries.score), size, 1)),
    )
    jobs = list(zip(batches, rng.spawn(len(batches)), strict=True))
    for done, (of_theta, of_departures) in enumerate(in_threads(draw_batch, jobs)):
        progress("Drawing chips and devices", done, len(jobs))
        mean_theta += of_theta / count
        draws.departure[:, :size] += of_departures / count
    # The devices' misfits are not drawn. Their means are linear in θ.
    draws.departure[:, size:] = _mean_departure(given, summaries.score_given(mean_theta), share.mean())[
        :, size:curve
    ]
    return draws


def _mean_departure(given: RandomEffects, mean_score: Array, share: float) -> Array:
    """The mean by which each device's own effects set its vector apart from its chip's."""
    tree, standard = given.tree, given.effects(mean_score)[0]
    departure = np.zeros((tree.count(CHIP), *mean_score.shape[1:]))
    for depth in range(tree.depths[CHIP] + 1, tree.depths[DEVICE] + 1):
        counted = columns_owned(given, depth, Owner.SUBJECT) + share * columns_owned(
            given, depth, Owner.EITHER
        )
        nodes = given.messages[depth]
        added = nodes.loading @ (nodes.directions.T @ (counted[:, None] * standard[depth]))
        departure = departure[tree.parents[depth]] + added
    return departure[..., 0]


def _ties(model: Hierarchy, depth: int, roots: Array, effects: Array, resistance: Array) -> Array:
    """For each draw, the correlations of the resistance term's w with the whitened `effects` on θ at a depth.

    The model takes them as independent. New parts should not, so w is regressed on them over the ordinary members.
    With the slopes b and the residual variance s², the correlations are b / sqrt(s² + b'b). A prior of b = 0 and s
    = 1 weighs as much as one member for each entry of θ.
    """
    ordinary, (place, factor) = ~model.known_at[depth].any(axis=(1, 2)), model.spread_at[depth]
    whitened = np.linalg.inv(roots[:, place]) @ (effects / factor[:, None, None])[ordinary].T
    effect = resistance[ordinary].T
    normal = whitened @ whitened.mT + model.size * np.eye(whitened.shape[1])
    slopes = np.linalg.solve(normal, whitened @ effect.mT).mT
    left = np.sum((effect - slopes @ whitened) ** 2, axis=-1) + model.size
    variance = left / (whitened.shape[-1] + model.size) + np.sum(slopes**2, axis=-1)
    return slopes[:, 0] / np.sqrt(variance)
