"""Conti's scheme: one model fitted to the currents and conductances of one die or many.

It alternates between the errors' covariance (the paper's eq. 17, or eq. 7) and the parameters (eq. 18).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from ...support.arrays import Array, Mask
from ...support.remarks import Kind, Remark
from ...support.results import Z_95, Estimate, Result, estimate_dict, estimates_table
from ..least_squares import column_norms
from .error_covariance import ChannelErrors, Whitener, channel_errors
from .problem import TOLERANCE, LeastSquaresProblem, Model, checked_readings, checked_start

if TYPE_CHECKING:
    import pandas as pd

_MAX_ROUNDS = 200
_STRETCHES = (4, 10)
_DIE_GROUPS = 30


@dataclass(frozen=True, eq=False, kw_only=True)
class ContiFit(Result):
    """The parameters that the dice share.

    Attributes
    ----------
    names, values
        The parameters, in the order of `start`.
    estimates
        Each parameter with its 95 % interval, or None where the data do not determine it.
    covariance
        Of `values`, widened so that ±1.96 SD is the 95 % interval. NaN for an undetermined parameter.
    error_sd, fitted
        By channel: the SD of one die's error (NaN where nothing was read), and the model, at each point.
    step
        The last round's move, in standard errors.
    """

    names: tuple[str, ...]
    values: Array
    estimates: dict[str, Estimate | None]
    covariance: Array = field(repr=False)
    error_sd: dict[str, Array] = field(repr=False)
    fitted: dict[str, Array] = field(repr=False)
    dice: int
    rounds: int
    step: float
    converged: bool
    at_bound: tuple[str, ...]
    flags: tuple[Remark, ...]

    @property
    def trusted(self) -> bool:
        """Whether the fit converged, inside its bounds, on parameters that the data determine."""
        return self.converged and not self.at_bound and None not in self.estimates.values()

    def to_dict(self) -> dict[str, Any]:
        return {
            "parameters": {name: estimate_dict(estimate) for name, estimate in self.estimates.items()},
            "channels": list(self.fitted),
            "dice": self.dice,
            "rounds": self.rounds,
            "converged": self.converged,
            "at_bound": list(self.at_bound),
            "flags": list(self.flags),
            "trusted": self.trusted,
        }

    def summary(self) -> pd.DataFrame:
        return estimates_table(self.estimates)

    def remarks(self) -> tuple[str, ...]:
        return self.flags


def fit_conti(
    model: Model,
    measured: Mapping[str, ArrayLike],
    start: Mapping[str, float],
    *,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    covariance: Literal["diagonal", "full"] = "diagonal",
) -> ContiFit:
    """Fit one set of parameters to every die, with error variances estimated by point and by channel.

    Parameters
    ----------
    model
        Takes the P parameters as an array. Returns, for each measured channel, the N values at the bias
        points and their (N, P) derivatives by the parameters.
    measured
        By channel (``i_d``, ``gm``, ``gds``, ``gmb``): N readings, or a row of N for each die. NaN marks
        a missing reading. List the points curve by curve, so that neighbours in bias stay neighbours.
    start
        The name and first guess of each parameter. Give a scale such as I_S as its logarithm.
    bounds
        The lowest and highest value of any parameter.
    covariance
        ``full`` adds regularised correlations between all points and channels, and needs three dice.

    Returns
    -------
    ContiFit
        The shared parameters with 95 % intervals, and the estimated error of each point.

    Raises
    ------
    InputError
        Where the readings, the start or what the model returns do not fit together.

    Notes
    -----
    Errors run together along a curve, and a differenced conductance repeats the current's noise. So each
    interval is the widest of three: the likelihood's, a jackknife over dice, and a jackknife over
    stretches of points with all their channels.

    Examples
    --------
    >>> import bayesgm
    >>> import numpy as np
    >>> v = np.linspace(0.1, 1, 30)
    >>> dice = 2e-3 * v * np.random.default_rng(0).normal(1, 0.01, (5, 30))
    >>> fit = bayesgm.fit_conti(lambda p: {"i_d": (p[0] * v, v[:, None])}, {"i_d": dice}, {"g": 1e-3})
    >>> round(fit.estimates["g"].median, 4)
    0.002
    """
    names = tuple(start)
    values, lower, upper = checked_start(start, bounds or {})
    problem = LeastSquaresProblem(model, checked_readings(measured), covariance, values)

    errors: dict[str, ChannelErrors] = {}
    for rounds in range(1, _MAX_ROUNDS + 1):  # noqa: B007
        residuals = problem.residuals(values)
        errors = {
            name: channel_errors(residuals[:, part], problem.level[part], errors.get(name))
            for name, part in problem.parts.items()
        }
        variance = np.concatenate([channel.variance for channel in errors.values()])
        whiten = Whitener(residuals, variance, full=problem.full)
        values, step, active = problem.solve(values, whiten, lower, upper)
        if step < TOLERANCE:
            break

    matrix = _parameter_covariance(problem, values, errors)
    estimates = {
        name: Estimate.from_normal(value, sd) if np.isfinite(sd) else None
        for name, value, sd in zip(names, values, np.sqrt(np.diag(matrix)), strict=True)
    }
    at_bound = tuple(name for name, held in zip(names, active, strict=True) if held)
    flags = [
        Remark(f"{name} ends on a bound, so its interval is approximate.", Kind.AT_BOUND) for name in at_bound
    ]
    unknown = [name for name in names if estimates[name] is None]
    flags += [Remark(f"The data do not determine {name}.", Kind.NOT_IDENTIFIED) for name in unknown]
    if step >= TOLERANCE:
        text = f"The fit did not converge in {rounds} rounds. Try a closer start or fewer parameters."
        flags.append(Remark(text, Kind.NOT_CONVERGED))
    error_sd = {name: np.full(problem.points, np.nan) for name in errors}
    for name, channel in errors.items():
        error_sd[name][problem.point[problem.parts[name]]] = np.sqrt(channel.variance)
    output = model(values)
    return ContiFit(
        names=names,
        values=values,
        estimates=estimates,
        covariance=matrix,
        error_sd=error_sd,
        fitted={name: np.asarray(output[name][0], float) for name in errors},
        dice=len(problem.readings),
        rounds=rounds,
        step=step,
        converged=step < TOLERANCE,
        at_bound=at_bound,
        flags=tuple(flags),
    )


def _stretches(scores: Array) -> int:
    """How many stretches a channel's errors bear: each should hold about three independent ones."""
    memory = float(np.clip(np.sum(scores[1:] * scores[:-1]) / (np.sum(scores**2) + 1e-300), 0, 1))
    return int(np.clip(len(scores) * (1 - memory) / (1 + memory) / 3, *_STRETCHES))


def _parameter_covariance(
    problem: LeastSquaresProblem, values: Array, errors: dict[str, ChannelErrors]
) -> Array:
    """The widest of the likelihood's and the two jackknives' variances, with their pooled correlations."""
    residuals, slopes = problem.residuals(values), problem.evaluate(values)[1]
    variance = np.concatenate([channel.variance for channel in errors.values()])
    stiffness = np.concatenate([np.full(len(each.variance), each.stiffness) for each in errors.values()])
    design = Whitener(residuals, variance / stiffness, full=False)(slopes)
    unit = column_norms(design)
    _, singular, directions = np.linalg.svd(design / unit, full_matrices=False)
    seen = singular > 1e-8 * singular[0]
    undetermined = np.linalg.norm(directions[~seen], axis=0) > 1e-4

    def linearised(dice: Mask, columns: Mask) -> tuple[Array, Array]:
        """The inverse of the whitened design, and the whitened residual, of a part of the data."""
        columns = columns & np.isfinite(residuals[dice]).any(axis=0)
        part, root = residuals[dice][:, columns], np.sqrt(stiffness[columns])
        whiten = Whitener(part, variance[columns], full=problem.full)
        inverse = np.linalg.pinv(whiten(slopes[columns] * root[:, None]) / unit, rcond=1e-8)
        return inverse / unit[:, None], whiten(np.nanmean(part, axis=0) / root)

    def jackknife(parts: list[tuple[Mask, Mask]]) -> Array:
        moves = np.array([np.dot(*linearised(*part)) for part in parts])
        moves -= moves.mean(axis=0)
        freedom = len(parts) - 1
        return moves.T @ moves * freedom / len(parts) * (stdtrit(freedom, 0.975) / Z_95) ** 2

    all_dice, all_columns = np.ones(len(residuals), bool), np.ones(len(variance), bool)
    rank = np.unique(problem.point, return_inverse=True)[1]
    scores = np.nanmean(residuals, axis=0) / np.sqrt(variance)
    stretches = min(_stretches(scores[part]) for part in problem.parts.values())
    stretch = rank * stretches // (rank.max() + 1)
    group = np.arange(len(residuals)) % _DIE_GROUPS
    inverse = linearised(all_dice, all_columns)[0]
    candidates = [inverse @ inverse.T, jackknife([(all_dice, stretch != k) for k in np.unique(stretch)])]
    if len(residuals) > 1:
        candidates.append(jackknife([(group != k, all_columns) for k in np.unique(group)]))
    pooled = np.sum(candidates, axis=0)
    widest = np.max([np.diag(candidate) for candidate in candidates], axis=0)
    scale = np.sqrt(widest / np.where(undetermined, np.nan, np.diag(pooled)))
    return pooled * np.outer(scale, scale)
