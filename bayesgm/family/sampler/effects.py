"""Drawing the curves of the family, its chips and its devices, given each draw of the spreads."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Mask
from ...models.parameters import SIZE, V_REF
from ...workers import one_blas_thread
from ..estimates.random_effects import RandomEffects, Term
from ..estimates.reduction import SweepSummary
from ..estimates.size_search import Sizes
from ..tree import CHIP, DEVICE
from .mixed_model import MixedModel, Pulls

_BATCH_VALUES, _MOST_THREADS = 1_000_000, 4
# A chip's misfit has several times as many entries as its parameters, and matters less.
_MANY_DRAWS, _MISFIT_STRIDE = 2000, 4
# The prior that a resistance is independent of θ weighs as much as so many members.
_INDEPENDENT_MEMBERS = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class ShapeModel:
    """The misfit and the meters, given θ. The first `curve_size` entries of a vector describe a curve."""

    summaries: SweepSummary
    terms: list[Term]
    sizes: Sizes
    curve_size: int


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
    model: MixedModel,
    shapes: ShapeModel,
    placed_devices: list[int],
    roots: Array,
    chance: Array,
    rng: np.random.Generator,
    pulls: Pulls,
) -> EffectDraws:
    """One draw of everything for each draw of the levels' `roots`.

    A term counts as the measured transistor's own in the draws whose `chance` is below its `share_in_measured`.
    """
    tree, count, curve = model.tree, len(roots), shapes.curve_size
    information = shapes.summaries.information_given_parameters()
    given = RandomEffects(tree, shapes.terms, shapes.sizes, information)
    resistances = {term.level: term.name for term in shapes.terms if term.follows_parameters}
    stride = _MISFIT_STRIDE if count >= _MANY_DRAWS else 1
    # Single precision halves the memory of large lots, and still resolves a part in ten million. Each
    # parameter of the devices lies in one block, which `posterior_dataset` takes over without a copy.
    draws = EffectDraws(
        family=np.empty((count, information.shape[1])),
        chip=np.empty((count, tree.count(CHIP), SIZE), np.float32),
        chip_misfit=np.empty((count // stride, tree.count(CHIP), curve - SIZE), np.float32),
        device=np.empty((SIZE, count, tree.count(DEVICE)), np.float32).transpose(1, 2, 0),
        position=np.empty((count, len(placed_devices), SIZE)),
        departure=np.zeros((tree.count(DEVICE), curve)),
        ties={level: np.empty((count, SIZE)) for level in resistances},
    )
    step = stride * max(2, _BATCH_VALUES // (stride * len(information) * information.shape[1]))
    del information

    def draw_batch(first: int, rng: np.random.Generator) -> Array:
        """Fill in some rows of the draws, and give the sum of their departures."""
        rows = slice(first, first + step)
        parameters, placed = model.draw(roots[rows], rng, pulls)
        draws.position[rows] = placed[placed_devices].transpose(2, 0, 1)
        standard, vectors = given.effects(shapes.summaries.score_given(parameters[-1]), rng)
        offset = model.priors.voltmeter_offset * rng.standard_normal(len(chance[rows]))
        curves, shape = [], np.zeros((1, curve, len(offset)))
        departure = np.zeros((1, curve, 1))
        for depth in range(tree.depths[DEVICE] + 1):
            nodes, parents = given.messages[depth], tree.parents[depth]
            real = standard[depth] * _real_columns(given, depth, chance[rows])
            departure, kept = departure[parents], curve
            if depth > tree.depths[CHIP]:
                departure, kept = departure + nodes.moved_by(real.sum(axis=-1, keepdims=True), curve), SIZE
            shape = shape[parents, :kept] + nodes.moved_by(real, kept)
            curves.append(shape.copy())
            curves[-1][:, :SIZE] += parameters[depth]
            curves[-1][:, V_REF] += offset
        for level, name in resistances.items():
            depth = tree.depths[level]
            ordinary = ~model.known[depth].any(axis=(1, 2))
            own = parameters[depth] - parameters[depth - 1][tree.parents[depth]]
            own -= placed if depth == tree.depths[DEVICE] else 0
            place, factor = model.spreads[depth]
            whitened = np.linalg.inv(roots[rows, place]) @ (own / factor[:, None, None])[ordinary].T
            draws.ties[level][rows] = _correlations(
                whitened, standard[depth][ordinary, given.columns[name]].T
            )
        chips, devices = curves[tree.depths[CHIP]], curves[-1]
        draws.family[rows] = np.vstack([curves[0][0], vectors[0][0, curve:]]).T
        draws.chip[rows], draws.device[rows] = (own[:, :SIZE].transpose(2, 0, 1) for own in (chips, devices))
        draws.chip_misfit[first // stride : rows.stop // stride] = chips[:, SIZE:, ::stride].transpose(
            2, 0, 1
        )
        apart = devices[:, :SIZE] - chips[tree.owners(CHIP, DEVICE), :SIZE] - placed
        return np.hstack([apart.sum(axis=-1), departure[:, SIZE:, 0]])

    # Each batch has a generator of its own, so the draws do not depend on the number of threads.
    firsts = range(0, count, step)
    with one_blas_thread(), ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as threads:
        for departure in threads.map(draw_batch, firsts, rng.spawn(len(firsts))):
            draws.departure[:] += departure / model.mismatch[:, None] / count
    return draws


def _real_columns(effects: RandomEffects, depth: int, chance: Array) -> Mask:
    probability = np.zeros(len(effects.messages[depth].directions))
    for term in effects.terms:
        if effects.tree.depths[term.level] == depth:
            probability[effects.columns[term.name]] = term.share_in_measured
    return chance < probability[:, None]


def _correlations(whitened: Array, effect: Array) -> Array:
    """By ridge regression of a standard effect on θ. The axes are draw, entry and member."""
    normal = whitened @ whitened.mT + _INDEPENDENT_MEMBERS * np.eye(SIZE)
    slopes = np.linalg.solve(normal, whitened @ effect.mT).mT
    left = np.sum((effect - slopes @ whitened) ** 2, axis=-1) + _INDEPENDENT_MEMBERS
    variance = left / (whitened.shape[-1] + _INDEPENDENT_MEMBERS) + np.sum(slopes**2, axis=-1)
    return slopes[:, 0] / np.sqrt(variance)
