"""Passes over all of a family's sweeps, each of which linearises every sweep once. Workers share them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ...mixed.reduction import LeafSummary
from ...observe.observation import Linearised, summarise
from ...support.arrays import Array, evenly
from ...support.workers import Workers
from .benches import SAMPLE_SWEEPS
from .expansion_points import POOLING, SweepState, require_followed
from .noise_levels import NoiseProblem, noise_prior

Outcome = TypeVar("Outcome")

_AT_ONCE = 40  # sweeps in one job
_STEADY = 0.1  # rms, in SDs of the levels
_LOST = 1.0  # rms, in ln I


def summaries_of(states: Sequence[SweepState], workers: Workers) -> LeafSummary:
    """Each sweep's likelihood about its state."""
    return _joined(_in_parts(workers, _summarised, [states]))


def learnt_noise(states: Sequence[SweepState], means: Array, covariances: Array) -> tuple[Array, bool]:
    """The prior of the levels of noise, from a sample of the sweeps; and whether it would hardly move their levels.

    `means` and `covariances` say what the other sweeps know of each one's vector.
    """
    sample = evenly(range(len(states)), SAMPLE_SWEEPS)
    problems = [NoiseProblem.of(states[n], states[n].linearised(), means[n], covariances[n]) for n in sample]
    levels = np.array([states[n].noise for n in sample])
    prior = noise_prior(problems, levels)
    moves = [
        each.squared_move(own, each.mode(prior, own)[0]) for each, own in zip(problems, levels, strict=True)
    ]
    return prior, bool(np.mean(moves) < _STEADY**2)


def with_noise_levels(
    states: Sequence[SweepState], means: Array, covariances: Array, prior: Array, workers: Workers
) -> tuple[list[SweepState], LeafSummary]:
    """The states at their most probable levels of noise, and their likelihoods."""
    parts, summaries = zip(
        *_in_parts(workers, _at_best_levels, [states, means, covariances], prior), strict=True
    )
    levels = np.concatenate(parts)
    return [replace(state, noise=own) for state, own in zip(states, levels, strict=True)], _joined(summaries)


def require_curves_follow(states: Sequence[SweepState], workers: Workers) -> None:
    """Raise `CannotFollow` unless each sweep's curve, misfit included, runs through its readings."""
    require_followed(np.concatenate(_in_parts(workers, _rms_errors, [states])) < _LOST)


def _in_parts(
    workers: Workers, function: Callable[..., Outcome], by_sweep: Sequence[Any], *shared: Any
) -> list[Outcome]:
    starts = range(0, len(by_sweep[0]), _AT_ONCE)
    jobs = [(*(rows[start : start + _AT_ONCE] for rows in by_sweep), *shared) for start in starts]
    return workers.map(POOLING, function, jobs, batch=1)


def _joined(parts: Sequence[LeafSummary]) -> LeafSummary:
    summaries = LeafSummary.joined(parts)
    require_followed(np.isfinite(summaries.estimate.sum(axis=1) + summaries.score.sum(axis=1)))
    return summaries


def _summarised(states: Sequence[SweepState]) -> LeafSummary:
    return _summary(
        states, [state.linearised() for state in states], np.array([state.noise for state in states])
    )


def _at_best_levels(
    states: Sequence[SweepState], means: Array, covariances: Array, prior: Array
) -> tuple[Array, LeafSummary]:
    linearised = [state.linearised() for state in states]
    problems = map(NoiseProblem.of, states, linearised, means, covariances)
    levels = np.array(
        [each.mode(prior, state.noise)[0] for each, state in zip(problems, states, strict=True)]
    )
    return levels, _summary(states, linearised, levels)


def _summary(states: Sequence[SweepState], linearised: Sequence[Linearised], noise: Array) -> LeafSummary:
    vectors = np.array([state.vector for state in states])
    return summarise([state.sweep for state in states], linearised, vectors, noise)


def _rms_errors(states: Sequence[SweepState]) -> Array:
    excesses = (found.above / found.slope for found in map(SweepState.linearised, states))
    return np.sqrt([excess @ excess / len(excess) for excess in excesses])
