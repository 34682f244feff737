"""EKV by Conti's scheme: currents and conductances of one die or many, each with its own error variance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import splu

from ...data.layouts.bias_table import BiasTable
from ...laws.ekv import CHANNELS
from ...support.arrays import Array, Index
from ...support.errors import InputError
from ..conti.error_covariance import PRIOR_DICE
from ..conti.fit import fit_conti
from ..least_squares import Minimum, solve

# The column of bias along which each conductance is a slope, and that slope's sign.
SLOPES = {"gm": (0, 1.0), "gds": (1, 1.0), "gmb": (2, -1.0)}

# Takes the fitted values and (points, 3) biases. Returns what `laws.ekv.channels` does.
Model = Callable[[Array, Array], tuple[Array, Array]]

_MAX_ROUNDS = 100
_MOST_LOG_WEIGHT, _IDLE_LOG_WEIGHT = 12.0, -5.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Channel:
    """What the dice show of one channel, term by term.

    A term is a reading at `points[first]`, or, where `second` differs, the current's secant between two
    points. `operator` takes the model's four channels at all points, end to end, to the same terms.
    """

    first: Index
    second: Index
    readings: Array
    operator: sparse.csr_array

    @property
    def derived(self) -> bool:
        return bool((self.first != self.second).any())

    def relative_errors(self, model: Array) -> Array:
        """|model / reading - 1| for each die and term, from the model's (4, points) values."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.abs(self.operator @ model.ravel() / self.readings - 1)


@dataclass(frozen=True, eq=False)
class Channels:
    """The (points, 3) biases that any die was measured at, and each channel that the data hold."""

    points: Array
    by_name: dict[str, Channel]


@dataclass(frozen=True, eq=False, kw_only=True)
class ChannelFit:
    """A solution, with the point and the die of each residual.

    `stiffness` is the share of the fit's curvature that is left when the weights follow the residuals.
    `idle` names the channels that earned no weight.
    """

    solution: Minimum
    point: Index
    die: Index
    rounds: int
    converged: bool
    stiffness: float = 1.0
    idle: tuple[str, ...] = ()


def gather_channels(dice: Sequence[BiasTable]) -> Channels:
    """Put the dice on one list of bias points. Repeated readings of a point are averaged."""
    nominal, index = np.unique(np.vstack([die.nominal for die in dice]), axis=0, return_inverse=True)
    index = index.ravel()
    points = np.column_stack([_means(index, v, len(nominal)) for v in np.vstack([d.bias for d in dice]).T])
    indices = np.split(index, np.cumsum([len(die) for die in dice])[:-1])
    tables = np.array(
        [
            [_means(at, column, len(points)) for column in die.readings.T]
            for die, at in zip(dice, indices, strict=True)
        ]
    )
    channels = {name: _channel(name, tables, nominal, points) for name in CHANNELS}
    return Channels(points, {name: channel for name, channel in channels.items() if channel is not None})


def _means(index: Index, values: Array, size: int) -> Array:
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.bincount(index[known], values[known], size) / np.bincount(index[known], minlength=size)


def _channel(name: str, tables: Array, nominal: Array, points: Array) -> Channel | None:
    """`tables` has the shape (dice, 4, points). A slope is derived wherever it was not measured."""
    column, size = CHANNELS.index(name), len(points)
    read = np.flatnonzero(np.isfinite(tables[:, column]).any(axis=0))
    first, second, readings = read, read, tables[:, column, read]
    operator = sparse.eye_array(4 * size, format="csr")[column * size + read]
    if name in SLOPES:
        axis, sign = SLOPES[name]
        pairs = [_neighbours(nominal, axis, np.isfinite(die[0]) & np.isnan(die[column])) for die in tables]
        unique, term = np.unique(np.vstack(pairs), axis=0, return_inverse=True)
        low, high = unique.T
        per_volt = sign / (points[high, axis] - points[low, axis])
        owned = np.zeros((len(tables), len(unique)), bool)
        owned[np.repeat(np.arange(len(tables)), [len(each) for each in pairs]), term.ravel()] = True
        secants = np.where(owned, (tables[:, 0, high] - tables[:, 0, low]) * per_volt, np.nan)
        pick = sparse.eye_array(4 * size, format="csr")
        operator = sparse.vstack([operator, sparse.diags_array(per_volt) @ (pick[high] - pick[low])], "csr")
        first, second, readings = np.append(read, low), np.append(read, high), np.hstack([readings, secants])
    if not np.nan_to_num(readings).any():
        return None
    return Channel(first=first, second=second, readings=readings, operator=operator)


def _neighbours(nominal: Array, axis: int, present: Array) -> Index:
    """Pairs of points that are next to each other along one bias, with the other two the same."""
    at = np.flatnonzero(present)
    fixed = np.delete(nominal, axis, axis=1)
    at = at[np.lexsort((nominal[at, axis], *fixed[at].T))]
    same = (fixed[at[1:]] == fixed[at[:-1]]).all(axis=1)
    return np.column_stack([at[:-1][same], at[1:][same]])


def fit_channels(
    model: Model, data: Channels, names: Sequence[str], start: Array, lower: Array, upper: Array, source: str
) -> ChannelFit:
    """Fit I_D together with the conductances in `names`."""
    for name in names:
        if name not in data.by_name:
            bias = ("V_GS", "V_DS", "V_SB")[SLOPES[name][0]]
            raise InputError(
                f"{source}: {name} is not measured, and no two rows differ in {bias} alone. "
                f"Add curves that step {bias}, or leave {name} out."
            )
    used = {name: data.by_name[name] for name in ("i_d", *names)}
    longest = max(len(channel.first) for channel in used.values())

    def terms(values: Array) -> dict[str, tuple[Array, Array]]:
        fitted, slopes = model(values, data.points)
        fitted, slopes = fitted.ravel(), slopes.reshape(-1, len(values))
        return {name: (each.operator @ fitted, each.operator @ slopes) for name, each in used.items()}

    def padded(table: Array, fill: float) -> Array:
        return np.concatenate([table, np.full((longest - len(table), *table.shape[1:]), fill)])

    labels = [str(k) for k in range(len(start))]
    conti = fit_conti(
        lambda values: {name: (padded(a, 0), padded(b, 0)) for name, (a, b) in terms(values).items()},
        {name: padded(channel.readings.T, np.nan).T for name, channel in used.items()},
        dict(zip(labels, start, strict=True)),
        bounds=dict(zip(labels, zip(lower, upper, strict=True), strict=True)),
    )

    # From here on every reading of every die is one residual, and the channels lie end to end.
    readings = np.hstack([channel.readings for channel in used.values()])
    die, term = np.nonzero(np.isfinite(readings))
    first = np.concatenate([channel.first for channel in used.values()])[term]
    weight = 1 / np.concatenate([conti.error_sd[name][: len(c.first)] for name, c in used.items()])[term]
    kind = np.concatenate([np.full(len(c.first), k) for k, c in enumerate(used.values())])[term]

    def weighted(factors: Array) -> Callable[[Array], tuple[Array, Array]]:
        def residuals(values: Array) -> tuple[Array, Array]:
            parts = zip(*terms(values).values(), strict=True)
            fitted, slopes = (np.concatenate(each)[term] for each in parts)
            return (fitted - readings[die, term]) * weight * factors, slopes * (weight * factors)[:, None]

        return residuals

    plain = weighted(np.ones(len(term)))
    solution = solve(plain, conti.values, lower, upper)
    # Each variance holds a share of its own squared residual, as in a fit with Student's t errors.
    stiffness = max(1 - 2 * float(np.mean(solution.residuals**2)) / (PRIOR_DICE + 1), 0.25)
    found = partial(ChannelFit, point=first, die=die, stiffness=stiffness)
    if not any(channel.derived for channel in used.values()):
        return found(solution=solution, rounds=conti.rounds, converged=conti.converged and solution.converged)

    operator = sparse.vstack([channel.operator for channel in used.values()], "csr")[term].tocoo()
    column = np.unique(die[operator.row] * operator.shape[1] + operator.col, return_inverse=True)[1]
    design = sparse.csr_array((operator.data * weight[operator.row], (operator.row, column)))
    gaussian = JointGaussian(design, kind)
    log_weights = np.zeros(len(used) - 1)
    for rounds in range(1, _MAX_ROUNDS + 1):  # noqa: B007
        log_weights = gaussian.best_weights(plain(solution.values)[0], log_weights)
        before = solution.values
        solution = solve(weighted(np.exp(np.append(0, log_weights) / 2)[kind]), before, lower, upper)
        move = np.sum((solution.jacobian @ (solution.values - before)) ** 2)
        # A hundredth of a standard error.
        if settled := bool(move <= 1e-4 * solution.sum_of_squares / design.shape[1]):
            break
    converged = conti.converged and settled and solution.converged
    idle = tuple(name for name, log in zip(names, log_weights, strict=True) if log < _IDLE_LOG_WEIGHT)
    return found(solution=solution, rounds=conti.rounds + rounds, converged=converged, idle=idle)


class JointGaussian:
    """Currents and the slopes differenced from them, as one Gaussian over the actual readings.

    `design` takes the readings' errors to weighted residuals, and `kind` names each residual's channel. The
    precision is the sum over channels of weight × DᵀD. Its true log-determinant charges for counting a
    reading twice, so a derived channel earns weight only as far as the errors run together along it.
    """

    def __init__(self, design: sparse.csr_array, kind: Index) -> None:
        unit = sparse.diags_array(1 / np.sqrt(design.power(2).sum(axis=0)))
        parts = [design[np.flatnonzero(kind == k)] @ unit for k in range(kind.max() + 1)]
        self._precisions = [(part.T @ part).tocsc() for part in parts]
        self._kind = kind

    def deviance(self, residuals: Array, log_weights: Array) -> float:
        """-2 ln L per reading, less a constant, at the best overall scale. I_D's own weight is 1."""
        weights = np.exp(np.append(0, log_weights))
        precision = sum(w * part for w, part in zip(weights, self._precisions, strict=True))
        pivots = splu(precision, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).U.diagonal()
        squares = weights @ np.bincount(self._kind, residuals**2)
        return float(np.log(max(squares, 1e-300)) - np.log(np.abs(pivots)).mean())

    def best_weights(self, residuals: Array, start: Array) -> Array:
        """The logarithms of the conductances' weights that maximise the likelihood."""
        return minimize(
            lambda log_weights: self.deviance(residuals, log_weights),
            start,
            method="L-BFGS-B",
            bounds=[(-_MOST_LOG_WEIGHT, _MOST_LOG_WEIGHT)] * len(start),
            options={"eps": 1e-5, "gtol": 1e-5},
        ).x
