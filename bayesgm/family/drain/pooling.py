"""Pooling the drain's tables over devices, chips and sizes.

Each round linearises every curve, integrates out its own effects, and solves the mixed model of `terms`. It then
takes one of MacKay's steps in every scale, and in each curve's noise. Curves and readings have Student's t tails,
which are a factor on their scale that is updated with the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...data.conditions import Conditions
from ...mixed.crossed import NodePosterior, solve_crossed
from ...mixed.scales import fixed_point_step
from ...mixed.tree import Tree
from ...observe.drain_curve import LEVEL, DrainReadings
from ...support.arrays import Array
from ...support.linalg import diagonals, outer, times, whitening
from ...support.workers import Progress
from ..levels import CHIP, DEVICE, FAMILY
from .curves import Prepared
from .terms import SIZE, TAILS, DrainTerms

_ROUNDS = 10
POOLING_DRAIN = "Pooling the drain's curves"

# Two transfer curves share a fitted curve, whose error at another V_DS is about this fraction of the current.
_BETWEEN_TRANSFER_CURVES = 0.01
# The errors of a table's entries are strongly correlated, so their curvature acts together so many times over.
_TOGETHER = 10.0
# The even noise and the jitter, as fractions of the current. They start high, where the first steps are safe.
_FIRST_NOISE, _LEAST_NOISE = np.array([0.003, 0.03]), np.array([3e-5, 3e-4])
# No step in a descriptor, or in the logarithm of a scale, is longer.
_LONGEST_STEP = 1.0


@dataclass(eq=False, kw_only=True)
class DeviceState:
    """One device's curves and what is known of them, with a row for each curve.

    `own` holds their effects, and `wildness` the factor on the scales of those on the descriptors. `excess` is each
    reading's factor on the variance of its noise.
    """

    curves: Sequence[Prepared]
    readings: DrainReadings
    offsets: Array
    vector: Array
    doubt: Array
    own: Array
    wildness: Array
    noise: Array
    excess: Array
    misfit: Array = field(init=False)

    @classmethod
    def of(cls, curves: Sequence[Prepared], terms: DrainTerms) -> "DeviceState":
        readings = DrainReadings.stacked([each.readings for each in curves])
        return cls(
            curves=curves,
            readings=readings,
            offsets=np.array([terms.offsets(each.curve.conditions) for each in curves]),
            vector=np.zeros(terms.size),
            doubt=np.ones(terms.law.shape),
            own=np.zeros((len(curves), terms.law.shape[0] + LEVEL + 1)),
            wildness=np.ones(len(curves)),
            noise=np.tile(_FIRST_NOISE, (len(curves), 1)),
            excess=np.ones_like(readings.gap),
        )


class _Expansion:
    """A device's likelihood about its state. With `whiten` W, the covariance of a curve's readings is (W' W)⁻¹."""

    def __init__(self, state: DeviceState, terms: DrainTerms, curve_root: Array) -> None:
        self.state, self.curve_root = state, curve_root
        readings, count = state.readings, len(curve_root)
        found = readings.linearise(
            terms.law, terms.tables(state.vector, state.offsets), state.own, state.doubt
        )
        self.used = readings.count > 0
        sources = np.stack([np.ones_like(found.jitter), found.jitter], axis=-1) * state.noise[:, None]
        self.variances = sources**2 * (state.excess / np.where(self.used, readings.count, 1e-20))[..., None]
        self.loading = found.own.copy()
        self.loading[..., :count] = found.own[..., :count] @ curve_root * state.wildness[:, None, None]
        covariance = outer(self.loading) + _TOGETHER * outer(found.curvature)
        unmodelled = _BETWEEN_TRANSFER_CURVES**2 * (1 - readings.is_output) + np.sum(
            found.curvature**2, axis=-1
        )
        np.einsum("cii->ci", covariance)[:] += self.variances.sum(axis=-1) + unmodelled
        self.whiten = whitening(covariance)
        self.jacobian = self.whiten @ terms.by_vector(found.jacobian, state.offsets)
        self.residual = times(self.whiten, found.residual)

    def likelihood(self) -> tuple[Array, Array]:
        """The information and the score of the device's vector."""
        rows = self.jacobian[self.used]
        return rows.T @ rows, rows.T @ (self.residual[self.used] + rows @ self.state.vector)

    def update(self, mean: Array, covariance: Array) -> Array:
        """Move the state toward the device's posterior. Gives the statistics of each column of the curves' root."""
        state, count = self.state, len(self.curve_root)
        pull = times(self.whiten.mT, self.residual - self.jacobian @ (mean - state.vector))
        # The precision that is left once the device's vector is integrated out.
        left = np.eye(pull.shape[1]) - self.jacobian @ covariance @ self.jacobian.mT
        precision = self.whiten.mT @ left @ self.whiten
        effects = times(self.loading.mT, pull)
        squares = effects[:, :count] ** 2
        effective_dof = np.maximum(diagonals(self.loading.mT @ precision @ self.loading)[:, :count], 0)

        effects[:, :count] = effects[:, :count] @ self.curve_root.T * state.wildness[:, None]
        effects = effects[:, : state.own.shape[1]]
        state.own = state.own + np.clip(effects - state.own, -_LONGEST_STEP / 2, _LONGEST_STEP / 2)
        reach = np.abs(mean - state.vector)[: state.doubt.size].max() / (2 * _LONGEST_STEP)
        state.vector = state.vector + (mean - state.vector) / max(reach, 1)
        state.doubt = covariance.diagonal()[: state.doubt.size].reshape(state.doubt.shape)
        total = self.variances.sum(axis=-1)
        state.misfit = np.where(self.used, total * pull, 0.0)
        of_noise = [times(self.variances.mT, self.used * each) for each in (pull**2, diagonals(precision))]
        step = np.log((of_noise[0] + 1) / (np.maximum(of_noise[1], 0) + 1)) / 2
        state.noise = np.maximum(
            state.noise * np.exp(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)), _LEAST_NOISE
        )
        state.excess = np.maximum((TAILS + state.excess * total * pull**2 * self.used) / (TAILS + 1), 1)
        statistics = np.array([squares, effective_dof])
        sums = statistics.sum(axis=-1)
        state.wildness = np.sqrt((TAILS + state.wildness**2 * sums[0]) / (TAILS + sums[1]))
        return statistics.sum(axis=1)


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledDrain:
    """`scales` and `effective_dof` are by term. The nodes of the solution are those of `tree`."""

    tree: Tree
    sizes: list[Conditions]
    states: Sequence[DeviceState]
    solution: NodePosterior
    scales: dict[str, float]
    effective_dof: dict[str, float]


def pool_drain(
    states: Sequence[DeviceState], terms: DrainTerms, earlier: PooledDrain | None, progress: Progress
) -> PooledDrain:
    """The devices of one size, and within it of one chip, must stand together. The states move."""
    firsts = [state.curves[0].curve for state in states]
    sizes = list({each.conditions.geometry: each.conditions for each in firsts}.values())
    tree = _tree([(each.conditions.geometry, each.chip) for each in firsts])
    # One chip cannot show how chips differ.
    levels = (SIZE, CHIP, DEVICE) if len({each.chip for each in firsts}) > 1 else (SIZE, DEVICE)
    model = [
        *terms.crossed(sizes),
        *(t for at in levels for t in terms.nested(at, [c.conditions for c in firsts])),
    ]
    of_curve = terms.curve_terms()
    typical = {term.name: term.typical_scale for term in (*model, *of_curve) if not term.fixed}
    scales = {
        name: (earlier.scales if earlier else {}).get(name, 2 * scale) for name, scale in typical.items()
    }
    patterns = {term.name: term.root for term in of_curve}
    places = np.cumsum([root.shape[1] for root in patterns.values()])[:-1]

    for done in range(rounds := _ROUNDS // 3 if earlier else _ROUNDS):
        progress(POOLING_DRAIN, done, rounds)
        curve_root = np.hstack([scales[name] * root for name, root in patterns.items()])
        expansions = [_Expansion(state, terms, curve_root) for state in states]
        information, score = map(np.array, zip(*(each.likelihood() for each in expansions), strict=True))
        solution = solve_crossed(tree, model, scales, information, score)
        by_column = sum(map(_Expansion.update, expansions, solution.means[-1], solution.covariances[-1]))
        of_curves = (tuple(part.sum(axis=1)) for part in np.hsplit(np.asarray(by_column), places))
        statistics = solution.statistics | dict(zip(patterns, of_curves, strict=True))
        squares, effective_dof = np.array([statistics[name] for name in typical]).T
        values = np.array([scales[name] for name in typical])
        step = fixed_point_step(np.log(values / list(typical.values())), squares, effective_dof)
        scales = dict(
            zip(
                typical, (values * np.exp(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))).tolist(), strict=True
            )
        )
    return PooledDrain(
        tree=tree,
        sizes=sizes,
        states=states,
        solution=solution,
        scales=scales,
        effective_dof=dict(zip(typical, effective_dof.tolist(), strict=True)),
    )


def _tree(labels: Sequence[tuple[object, str]]) -> Tree:
    """From each device's size and chip. A level that divides nothing stays, because a new part is new there."""
    chips = {label: n for n, label in enumerate(dict.fromkeys(labels))}
    sizes = {size: n for n, size in enumerate(dict.fromkeys(size for size, _ in chips))}
    parents = ([0], [0] * len(sizes), [sizes[size] for size, _ in chips], [chips[label] for label in labels])
    return Tree(depths={FAMILY: 0, SIZE: 1, CHIP: 2, DEVICE: 3}, parents=tuple(map(np.array, parents)))
