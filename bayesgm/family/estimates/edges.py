"""Finding where a meter changes range, in the residuals of many sweeps at once.

A step that is lost in one sweep's noise stands out when the sweeps are stacked. Each candidate edge is a column
of a linear model that the sweeps share, and edges are chosen by stepwise regression.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...observe.banded import difference, solve
from ...observe.meter import Edge, Role
from ...support.arrays import Array, Index, Mask
from .expansion_points import SweepState

_SPACING = 0.04  # of the candidate currents, in e-folds
_VOLTAGES = 80
_MOST_EDGES = 9
_SIGNIFICANT = 4.2  # standard errors
# Places whose deviance is within this of the best are all possible.
_POSSIBLE = 6.0
# Two edges of one quantity are at least this factor apart.
_APART = 2.2
# So many points of a sweep must lie on each side. A step nearer its end cannot be told from a bend.
_ON_EACH_SIDE = 3
# Prior SDs: of all that the sweeps share, such as a step, as a fraction or in volts; and of each sweep's own
# misfit.
_SHARED, _OWN_MISFIT = 0.05, 0.004
# Sweeps with one threshold cannot tell a step of the voltage from a step of the current, and the second is far
# more common. So a voltage edge is chosen only where it explains this many times as much.
_VOLTAGE_HANDICAP = 3.0
# Edges within so many e-folds are one. A voltage edge so near a current edge would only mend readings that lie on
# the wrong side.
SAME_PLACE = 0.4


def find_edges(states: Sequence[SweepState]) -> list[Edge]:
    """The edges that the sweeps share, beyond those that their meters already have."""
    currents, voltages = (
        np.concatenate([getattr(s.sweep.points, name) for s in states]) for name in ("i", "v")
    )
    at_currents = np.exp(np.arange(np.log(currents.min()), np.log(currents.max()), _SPACING))
    levels = np.append(at_currents, np.linspace(voltages.min(), voltages.max(), _VOLTAGES))
    is_current = np.arange(len(levels)) < len(at_currents)
    information, score = _stacked(states, levels, is_current)

    crossings = [
        np.interp(levels[~is_current], np.sort(s.sweep.points.v), np.sort(s.sweep.points.i)) for s in states
    ]
    places = np.log(np.append(at_currents, np.median(crossings, axis=0)))

    def near(level: float, of_current: bool) -> Mask:
        sizes = np.abs(levels)
        return (is_current == of_current) & (sizes < abs(level) * _APART) & (sizes * _APART > abs(level))

    def shadowed(current: float) -> Mask:
        return ~is_current & (np.abs(places - np.log(current)) < SAME_PLACE)

    known = np.zeros(len(levels), bool)
    for edge in states[0].sweep.meter.edges:
        known |= (is_current == (edge.quantity == "current")) & (levels >= edge.low) & (levels <= edge.high)
        known |= edge.quantity == "current" and shadowed(edge.level)

    def gains(chosen: list[int]) -> Array:
        """How much each further candidate would lower the deviance."""
        weights = np.linalg.solve(information[np.ix_(chosen, chosen)], information[chosen])
        left = np.diag(information) - np.sum(weights * information[chosen], axis=0)
        taken = known | np.any([near(levels[k], is_current[k]) for k in chosen], axis=0)
        taken |= np.any([shadowed(levels[k]) for k in chosen if is_current[k]], axis=0)
        return np.where(taken, 0, (score - score[chosen] @ weights) ** 2 / np.maximum(left, _SHARED**-2))

    def best_next(chosen: list[int]) -> int:
        return int(np.argmax(gains(chosen) / np.where(is_current, 1, _VOLTAGE_HANDICAP)))

    chosen: list[int] = []
    while len(chosen) < _MOST_EDGES and gains(chosen)[found := best_next(chosen)] > _SIGNIFICANT**2:
        chosen.append(found)
        for place in range(len(chosen)):
            chosen[place] = best_next(chosen[:place] + chosen[place + 1 :])
    # Real residuals can be rougher than their noise model. The median of chi-square is 0.455.
    rest = gains(chosen)
    roughness = max(float(np.median(rest[rest > 0])) / 0.455, 1.0) if rest.any() else 1.0
    edges = []
    for place, best in enumerate(chosen):
        gain = gains(chosen[:place] + chosen[place + 1 :]) / roughness
        if gain[best] > _SIGNIFICANT**2:
            possible = np.flatnonzero((gain > gain[best] - _POSSIBLE) & near(levels[best], is_current[best]))
            low, high = min([best, *possible]), max([best, *possible])
            if is_current[best]:
                ends = levels[low] * np.exp(-_SPACING), levels[high] * np.exp(_SPACING)
            else:
                margin = np.ptp(voltages) / _VOLTAGES
                ends = levels[low] - margin, levels[high] + margin
            edges.append(
                Edge(quantity="current" if is_current[best] else "voltage", low=ends[0], high=ends[1])
            )
    inner = np.median([s.sweep.points.i[[_ON_EACH_SIDE - 1, -_ON_EACH_SIDE]] for s in states], axis=0)
    edges += _other_decades(edges, states[0].sweep.meter.edges, *inner)
    return sorted(edges, key=lambda edge: (edge.quantity, edge.level))


def _other_decades(found: Sequence[Edge], known: Sequence[Edge], low: float, high: float) -> list[Edge]:
    """The edges that a meter with a range in each decade would also have between two currents.

    Where points are sparse, a step cannot be seen, but it still bends the curve. To allow for it is safer.
    """
    currents = [edge for edge in found if edge.quantity == "current"]

    def repeated(edge: Edge, near: float) -> Edge:
        factor = 10.0 ** round(float(np.log10(near / edge.level)))
        return replace(edge, low=edge.low * factor, high=edge.high * factor)

    def overlap(one: Edge, other: Edge) -> bool:
        return one.quantity == other.quantity and one.low < other.high and other.low < one.high

    def support(edge: Edge) -> int:
        return sum(overlap(repeated(edge, other.level), other) for other in currents)

    best = max(currents, key=lambda edge: (support(edge), edge.low / edge.high), default=None)
    if best is None or 2 * support(best) < len(currents):
        return []
    decades = range(int(np.ceil(np.log10(low / best.level))), int(np.floor(np.log10(high / best.level))) + 1)
    return [
        edge
        for edge in (repeated(best, best.level * 10.0**power) for power in decades)
        if all(abs(np.log(edge.level / other.level)) > np.log(_APART) for other in currents)
        and not any(overlap(edge, other) for other in known)
    ]


def _stacked(states: Sequence[SweepState], levels: Array, is_current: Mask) -> tuple[Array, Array]:
    """The information and the score of a step at each level, with all else that the sweeps share integrated out."""
    size = len(states[0].vector)
    total = np.zeros((1 + size + len(levels),) * 2)
    for state in states:
        products, column = _products(state, levels, is_current)
        places = np.append(np.arange(1 + size), 1 + size + column).astype(np.intp)
        total += products.take(places, axis=0).take(places, axis=1)
    prior = np.full(size + len(levels), _SHARED)
    for state in states:
        prior[[state.sweep.meter.index(Role.OFFSET), state.sweep.meter.index(Role.LEAK)]] = 1.0
    total[1:, 1:] += np.diag(prior**-2)
    shared, kept = slice(1, 1 + size), np.append(0, np.arange(1 + size, len(total)))
    coupling = total[shared][:, kept]
    left = total[np.ix_(kept, kept)] - coupling.T @ np.linalg.solve(total[shared, shared], coupling)
    return left[1:, 1:], left[1:, 0]


def _products(state: SweepState, levels: Array, is_current: Mask) -> tuple[Array, Index]:
    """The weighted products of one sweep's residual, Jacobian and distinct steps; and the step of each level."""
    points, grid = state.sweep.points, state.sweep.grid
    expansion = state.sweep.linearise(state.vector, own_steps=False)
    below = np.where(
        is_current, np.searchsorted(np.sort(points.i), levels), np.searchsorted(np.sort(points.v), levels)
    )
    usable = (below >= _ON_EACH_SIDE) & (below <= len(points.i) - _ON_EACH_SIDE)
    # Levels between the same two readings make the same step.
    _, first, column = np.unique(
        np.where(usable, 2 * below + is_current, -1), return_index=True, return_inverse=True
    )
    by_gain = -expansion.slope[:, None] * (points.i[:, None] > levels[first])
    steps = np.where(is_current[first], by_gain, points.v[:, None] > levels[first]) * usable[first]
    columns = np.column_stack([expansion.residual, expansion.jacobian, difference(steps, expansion.anchor)])
    products = columns.T @ solve(expansion.factor(state.noise), columns)

    own = 1 + np.append(np.arange(grid.size), state.sweep.meter.index(Role.OFFSET))
    prior = np.concatenate(
        [grid.law.each("damping_sd"), np.full(grid.size - grid.law.size, _OWN_MISFIT), [1.0]]
    )
    coupling = products[own]
    return products - coupling.T @ np.linalg.solve(coupling[:, own] + np.diag(prior**-2), coupling), column
