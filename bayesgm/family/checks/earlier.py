"""Whether the new devices scatter as the earlier fits led one to expect."""

import numpy as np

from ...mixed.scales import spread_within
from ...mixed.tree import group_sums
from ...support.arrays import Array, Index
from ...support.linalg import diagonals
from ...support.remarks import Kind, Remark
from ..design import Design
from ..estimates.own_estimates import own_estimates
from ..estimates.pooling import PooledFamily
from ..levels import DEVICE, GROUP
from ..priors import Priors
from ..spread_priors import landmark_names, landmarks

# The tails of one landmark's scatter that count as a conflict. A prior that is too narrow does the more harm.
_TOO_WIDE, _TOO_NARROW = 0.025, 0.001


def conflicts(
    priors: Priors, pooled: PooledFamily, i_ref: float, design: Design, placed: Array
) -> list[Remark]:
    """A note on each level whose scatter lies in a far tail of what its learnt prior predicts.

    `placed` holds the effect of each device's position on θ.
    """
    assert priors.earlier is not None
    tree, kept, found = pooled.tree, ~pooled.outliers, []
    readouts, rng = landmarks(pooled.basis, i_ref), np.random.default_rng(0)
    own = own_estimates(pooled, pooled.estimates, np.zeros_like(readouts))
    values = ((own.devices - placed) @ readouts.T)[kept]
    variances = diagonals(readouts @ own.errors.covariances(tree, GROUP) @ readouts.T)[kept]
    factors, node = pooled.mismatch[kept, None], np.flatnonzero(kept)
    # From the devices upward, each level's members are the means of the members below.
    for depth in range(tree.depths[DEVICE], 0, -1):
        node, parent = np.unique(tree.parents[depth][node], return_inverse=True)
        level, freedom = tree.levels[depth], len(parent) - len(node)
        seen = spread_within(values / factors, variances / factors**2, parent, max(freedom, 1))
        if freedom and level in priors.earlier.spreads and priors.on_landmarks(level):
            expected = priors.earlier.of(level, design.reference).sds(np.eye(len(readouts))) ** 2
            error = np.median(variances / factors**2, axis=0)
            predicted = (expected + error) * rng.chisquare(freedom, (len(expected), 1)) / freedom
            below = np.mean(predicted < seen + error, axis=0)
            if (tails := np.minimum(below / _TOO_NARROW, (1 - below) / _TOO_WIDE)).min() < 1:
                k = int(np.argmin(tails))
                ratio = np.sqrt((seen + error) / (np.median(expected, axis=0) + error))[k]
                found.append(_note(level, landmark_names(pooled.law)[k], ratio))
        values, variances = _means(values, variances + seen * factors**2 * bool(freedom), parent)
        variances += diagonals(readouts @ own.errors.nodes[depth - 1][node] @ readouts.T) * (
            depth <= tree.depths[GROUP]
        )
        factors = np.ones((len(node), 1))
    return found


def _means(values: Array, variances: Array, group: Index) -> tuple[Array, Array]:
    weights = group_sums(1 / variances, group)
    return group_sums(values / variances, group) / weights, 1 / weights


def _note(level: str, landmark: str, ratio: float) -> Remark:
    text = (
        f"The new {level}s disagree with the earlier fits: the SD of their {landmark} is {ratio:.2g} times what "
        f"those expect. So the priors have given way, and the earlier spreads count for little."
    )
    return Remark(text, Kind.PRIOR_CONFLICT)
