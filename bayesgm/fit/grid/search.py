"""The exact search: the six candidates that brute force would pick, from a small share of its work.

Call a pair (I_norm, m) a cell. V_norm only scales the model, so in a cell every error has the form
``w x / z - d``: w and d belong to the point, x to the point and the cell, and z is V_norm (for g_m) or its
inverse (for V). A candidate can match the best cost t so far only if

- l∞: ``|w x / z - d| <= t`` at every point;
- l1: ``mean(s (w x / z - d)) <= t`` for every vector of signs s. Those of good candidates bite hardest.

Each condition bounds z from one side, so a cell keeps an interval of V_norm, and most keep none. As x is
monotone in I_norm, whole runs of cells fall at once. The bounds are taken in single precision and widened by
more than its rounding. Whatever they leave is scored by the thesis's own formulae in double precision, and
only those scores choose the winners.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...support.arrays import Array, Index
from .cost import BLOCK, COSTS, GridAxes, GridPoints, costs_of

Table = NDArray[np.floating[Any]]

# These change the speed, never the answer.
_SCOUT_SIDE = 15
_RUN = 7
_PROBES = 8
_FEW = 40
_MANY = 300
_SHARES = 4
_BATCH = 2_000_000


def search(points: GridPoints, axes: GridAxes) -> dict[str, tuple[float, float, float]]:
    """The (V_norm, I_norm, m) of least cost, for each cost. Ties go to the first, with V_norm fastest."""
    state = _Search(points, axes)
    rows, columns = (np.arange(0, len(axis), -(-len(axis) // _SCOUT_SIDE)) for axis in (axes.m, axes.i_norm))
    state.scout((rows[:, None] * len(axes.i_norm) + columns).ravel())
    size = max(_BATCH // len(points.i), 1)
    for goal, cells in zip(state.goals, state.sift(), strict=True):
        batches = -(-len(cells) // size)
        for k in range(batches):
            state.settle(goal, cells[k::batches])
        goal.settled = True
    m, i_norm, v_norm = np.unravel_index(state.winner, [len(axis) for axis in axes[::-1]])
    best = np.column_stack([axes.v_norm[v_norm], axes.i_norm[i_norm], axes.m[m]])
    return {cost: tuple(row) for cost, row in zip(COSTS, best.tolist(), strict=True)}


@dataclass(kw_only=True)
class _Goal:
    """One of the four plain costs. `signs` holds a row for each l1 condition."""

    cost: int
    w: Table
    d: Table
    signs: Table
    settled: bool = False

    @property
    def of_voltage(self) -> bool:
        return self.cost >= 2

    @property
    def is_mean(self) -> bool:
        return self.cost % 2 == 1


class _Search:
    def __init__(self, points: GridPoints, axes: GridAxes) -> None:
        self.points, self.axes = points, axes
        self.best = np.full(len(COSTS), np.inf)
        self.winner = np.zeros(len(COSTS), np.intp)

        i, steps = points.i, points.steps
        log_level = np.log1p(i[:, None] / axes.i_norm)
        exponent = float(log_level.max() * np.abs(axes.m).max())
        self.kind: Any = np.float32 if exponent < 40 else np.float64
        # A sum rounds once for each term, and the exponential magnifies the rounding of its argument.
        self.rounding = float(np.finfo(self.kind).eps) * (len(i) + 4 * exponent + 32)
        self.log_level: Table = np.asarray(log_level, self.kind)
        self.m: Table = np.asarray(axes.m, self.kind)
        self.growth: Table = np.asarray((i[1:] / i[:-1])[:, None], self.kind)

        # A step that is not scored has w = d = 0, which bounds nothing.
        w, d = np.zeros((2, len(i) - 1))
        self.direction = np.where(np.diff(i)[steps] < 0, -1, 1)
        w[steps] = self.direction * np.diff(i)[steps] / i[steps] / points.v_scale
        d[steps] = self.direction * np.diff(points.v)[steps] / points.v_scale
        forms = [(2 * i / points.gm, np.ones(len(i))), (w, d)]
        # V goes first: its least cost tightens the limit that g_m shares with the mean of the two.
        self.goals = [
            _Goal(cost=k, w=forms[k // 2][0], d=forms[k // 2][1], signs=np.ones((1, len(i) - k // 2)))
            for k in (2, 3, 0, 1)
        ]

    def gm_table(self, exponents: Table) -> Table:
        """x for g_m, with a row for each point and a column for each cell. It overwrites `exponents`."""
        np.exp(exponents, out=exponents)
        exponents += 1
        return np.divide(1, exponents, out=exponents)

    def v_table(self, gm_table: Table) -> Table:
        """x for V, with a row for each step."""
        total = gm_table[1:] * self.growth
        total += gm_table[:-1]
        return np.divide(1, total, out=total)

    def table(self, cells: Index, of_voltage: bool) -> Table:
        m, i_norm = np.divmod(cells, len(self.axes.i_norm))
        exponents = self.log_level.take(i_norm, axis=1)
        exponents *= self.m[m]
        table = self.gm_table(exponents)
        return self.v_table(table) if of_voltage else table

    def score(self, cells: Index, at: Index, goal: _Goal | None = None) -> tuple[Array, Array]:
        """Keep any winner among candidates, and return their errors, whose signs an l1 `goal` takes."""
        m, i_norm = np.divmod(cells, len(self.axes.i_norm))
        errors = self.points.errors(self.axes.v_norm[at], self.axes.i_norm[i_norm], self.axes.m[m])
        costs, place = costs_of(*errors), cells * len(self.axes.v_norm) + at
        least = costs.min(axis=1)
        first = np.where(costs == least[:, None], place, place.max()).min(axis=1)
        wins = (least < self.best) | ((least == self.best) & (first < self.winner))
        self.best[wins], self.winner[wins] = least[wins], first[wins]
        if goal is not None and goal.is_mean:
            goal.signs = np.zeros((len(cells), len(goal.w)))
            if goal.of_voltage:
                goal.signs[:, self.points.steps] = np.sign(errors[1]) * self.direction
            else:
                goal.signs[:] = np.sign(errors[0])
        return errors

    def limit(self, goal: _Goal) -> float:
        """The most that a goal's cost can be at its own winner or, for g_m, at that of the mean with V."""
        if goal.of_voltage:
            return float(self.best[goal.cost])
        least_v = self.best[goal.cost + 2] if self.goals[goal.cost].settled else 0.0
        return float(max(self.best[goal.cost], self.budget(goal) - least_v))

    def budget(self, goal: _Goal) -> float:
        """The most that the g_m cost and the V cost can add up to at the winner of their mean."""
        return float(2 * self.best[4 + goal.is_mean] * (1 + 1e-14))

    def conditions(self, goal: _Goal, limit: float | None = None) -> tuple[Table, Table]:
        """What multiplies x to bound z from below, and from above: matrices for l1, columns for l∞."""
        limit = self.limit(goal) if limit is None else limit
        # The last term covers the scores' own rounding, where V is predicted and then subtracted.
        limit += self.rounding * (limit + float(np.abs(goal.d).max())) + 1e-14
        if goal.is_mean:
            count = len(self.points.steps) if goal.of_voltage else len(goal.w)
            signs = np.concatenate([goal.signs, -goal.signs])
            room = count * limit + signs @ goal.d
            usable = np.abs(room) > 1e-6 * count * limit
            weights = (signs[usable] * goal.w / room[usable, None]).astype(self.kind)
            return weights[room[usable] > 0], weights[room[usable] < 0]
        below, above = np.zeros(len(goal.w)), np.full(len(goal.w), np.inf)
        np.divide(goal.w, goal.d + limit, out=below, where=goal.d + limit > 0)
        np.divide(goal.w, goal.d - limit, out=above, where=goal.d - limit > 0)
        return below.astype(self.kind)[:, None], above.astype(self.kind)[:, None]

    def bounds(self, goal: _Goal, conditions: tuple[Table, Table], table: Table) -> tuple[Table, Table]:
        """The least and the greatest z that each cell allows."""
        below, above = conditions
        apply = np.matmul if goal.is_mean else np.multiply
        return apply(below, table).max(axis=0, initial=0), apply(above, table).min(axis=0, initial=np.inf)

    def span(self, goal: _Goal, low: Table, high: Table) -> tuple[Index, Index]:
        """Bounds on z as the first place on the V_norm axis and the number of places, which may be 0."""
        if goal.of_voltage:
            low, high = _inverted(low, high)
        first = self.axes.v_norm.searchsorted(low)
        return first, np.maximum(self.axes.v_norm.searchsorted(high, "right") - first, 0)

    def scout(self, cells: Index) -> None:
        """Find good candidates among a few cells, so that the first limits are already tight."""
        gm_table = self.table(cells, False)
        tables = gm_table, self.v_table(gm_table)
        for goal in self.goals:
            scaled = tables[goal.of_voltage] * goal.w.astype(self.kind)[:, None]
            z = np.maximum(scaled.sum(axis=0, dtype=float) / max(goal.d.sum(), 1e-30), 1e-30)
            at = self.axes.v_norm[:-1].searchsorted(1 / z if goal.of_voltage else z)
            scaled *= (self.axes.v_norm[at] ** (1 if goal.of_voltage else -1)).astype(self.kind)
            scaled -= goal.d.astype(self.kind)[:, None]
            np.abs(scaled, out=scaled)
            chosen = np.argsort(scaled.sum(axis=0) if goal.is_mean else scaled.max(axis=0))[:_PROBES]
            self.score(cells[chosen], at[chosen], goal)

    def sift(self) -> list[Index]:
        """For each goal, the cells in those runs along I_norm that its present conditions leave."""
        points, width = self.log_level.shape
        order = np.argsort(self.axes.i_norm)
        starts = np.arange(0, width, _RUN)
        levels = self.log_level.take(order[np.append(starts, width - 1)], axis=1)[:, None]
        conditions = [self.conditions(goal) for goal in self.goals]
        alive = np.empty((len(self.goals), len(self.m), len(starts)), bool)
        rows = max(2 * BLOCK // levels.size, 1)
        for top in range(0, len(self.m), rows):
            gm_table = self.gm_table((levels * self.m[top : top + rows, None]).reshape(points, -1))
            tables = gm_table, self.v_table(gm_table)
            for k, goal in enumerate(self.goals):
                low, high = self.run_bounds(goal, conditions[k], tables[goal.of_voltage])
                # The last pair in each row straddles two values of m.
                allowed = np.append(self.span(goal, low, high)[1], 0).reshape(-1, len(starts) + 1)
                alive[k, top : top + rows] = allowed[:, :-1]
        run = order.argsort() // _RUN
        return [np.flatnonzero(runs[:, run]) for runs in alive]

    def run_bounds(self, goal: _Goal, conditions: tuple[Table, Table], table: Table) -> tuple[Table, Table]:
        """Bounds on z that hold for every I_norm between neighbouring columns, since x is monotone in it."""
        least, most = (np.s_[1:], np.s_[:-1]) if goal.of_voltage else (np.s_[:-1], np.s_[1:])
        if not goal.is_mean:
            low, high = self.bounds(goal, conditions, table)
            return low[least], high[most]
        below, above = conditions
        weights = np.concatenate([below, -above])
        lowest = (np.maximum(weights, 0) @ table)[:, least] + (np.minimum(weights, 0) @ table)[:, most]
        return lowest[: len(below)].max(axis=0, initial=0), -lowest[len(below) :].max(axis=0, initial=-np.inf)

    def settle(self, goal: _Goal, cells: Index) -> None:
        """Narrow these cells by probing the most promising, then exhaust what is left."""
        table = self.table(cells, goal.of_voltage)
        low, high = np.zeros(len(cells)), np.full(len(cells), np.inf)
        before = np.inf
        while True:
            if not goal.of_voltage and _MANY < before < np.inf:
                new_low, new_high = self.joint_bounds(goal, table)
            else:
                new_low, new_high = self.bounds(goal, self.conditions(goal), table)
            low, high = np.maximum(low, new_low), np.minimum(high, new_high)
            first, count = self.span(goal, low, high)
            alive = np.flatnonzero(count)
            cells, first, count, low, high = cells[alive], first[alive], count[alive], low[alive], high[alive]
            total = int(count.sum())
            if total <= _FEW or total > 0.9 * before:
                break
            before, table = total, table.take(alive, axis=1)
            chosen = np.argsort(low / np.maximum(high, 1e-300))[:_PROBES]
            self.score(cells[chosen], first[chosen] + count[chosen] // 2, goal)
        self.exhaust(cells, first, first + count - 1)

    def joint_bounds(self, goal: _Goal, table: Table) -> tuple[Table, Table]:
        """Tighter bounds on V_norm for a g_m goal: the more of the budget g_m takes, the less V can have."""
        partner, v_table = self.goals[goal.cost], self.v_table(table)
        low, high = self.bounds(goal, self.conditions(goal, self.best[goal.cost]), table)
        low, high = np.where(low <= high, low, np.inf), np.where(low <= high, high, 0)
        for least, most in pairwise(np.linspace(self.best[goal.cost], self.limit(goal), _SHARES + 1)):
            gm_low, gm_high = self.bounds(goal, self.conditions(goal, most), table)
            left = self.conditions(partner, max(self.budget(goal) - least, 0))
            v_low, v_high = _inverted(*self.bounds(partner, left, v_table))
            start, end = np.maximum(gm_low, v_low), np.minimum(gm_high, v_high)
            low, high = np.where(start <= end, [np.minimum(low, start), np.maximum(high, end)], [low, high])
        return low, high

    def exhaust(self, cells: Index, first: Index, last: Index) -> None:
        """Score stretches of the V_norm axis, halving the long ones while they could still hold a winner."""
        count, size = last - first + 1, max(BLOCK // len(self.points.i) // 2, 1)
        if count.sum() <= size:
            owner = np.repeat(np.arange(len(cells)), count)
            if len(owner):
                self.score(cells[owner], last[owner] - np.cumsum(count)[owner] + np.arange(len(owner)) + 1)
            return
        for start in range(0, len(cells), size):
            part = slice(start, start + size)
            # Each error is monotone in V_norm, so it is no nearer 0 inside a stretch than its ends allow.
            ends = zip(self.score(cells[part], first[part]), self.score(cells[part], last[part]), strict=True)
            least = costs_of(*(np.clip(0, np.minimum(*pair), np.maximum(*pair)) for pair in ends))
            alive = start + np.flatnonzero((least <= self.best[:, None] * (1 + 1e-12) + 1e-14).any(axis=0))
            middle = (first[alive] + last[alive]) // 2
            lows, highs = np.append(first[alive] + 1, middle + 1), np.append(middle, last[alive] - 1)
            inner = lows <= highs
            self.exhaust(np.tile(cells[alive], 2)[inner], lows[inner], highs[inner])


def _inverted(low: Table, high: Table) -> tuple[Array, Array]:
    """Bounds on 1/z from bounds on a positive z."""
    return 1 / np.maximum(high, 1e-300, dtype=float), 1 / np.maximum(low, 1e-300, dtype=float)
