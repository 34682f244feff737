"""Sampling the spreads with NUTS: on the fast path where that works, and otherwise through PyMC."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...support.arrays import Array
from ...support.remarks import Kind, Remark
from ...support.workers import Progress
from . import pymc_nuts
from .effort import Effort
from .inputs import ModelInputs, NutsSettings, RawDraws, pair_count

Pulls = Callable[[Array, Array, Array, Array], Array]

LOADING = "Loading the model (the first run compiles it, in under a minute)"
SAMPLER_VARIABLE = "BAYESGM_SAMPLER"
# After a divergence, NUTS aims at a fifth as many rejections, until it accepts more than this.
_SUREST_ACCEPT = 0.999


@dataclass(frozen=True, eq=False, kw_only=True)
class SpreadDraws:
    """Draws by chain, draw and level, of the SDs along the priors' axes and of the partial correlations.

    `unthinned` holds all of the sampler's own points.
    """

    sd: Array
    partial: Array
    statistics: dict[str, Array]
    target_accept: float
    unthinned: Array


def fast_path_fault(size: int) -> str | None:
    """Load the fast path for θ of this length, or on the first run compile it. Gives the cause if that fails."""
    if os.environ.get(SAMPLER_VARIABLE) == "pymc":
        return f"{SAMPLER_VARIABLE} is set to pymc"
    try:
        from .nutpie_bridge import machine_code

        machine_code(size)
    except Exception as error:
        return _cause(error)
    return None


class Nuts:
    """One fit's sampler. `fault` says why the fast path is not in use, once that is so."""

    def __init__(self, size: int, progress: Progress, fault: str | None = None) -> None:
        self.size, self.progress = size, progress
        self._last: tuple[ModelInputs, RawDraws] | None = None
        if not fault:
            progress(LOADING, 0, 0)
        self.fault = fault or fast_path_fault(size)

    @property
    def name(self) -> str:
        return "pymc" if self.fault else "nutpie"

    @property
    def notes(self) -> tuple[Remark, ...]:
        return (slow_path_note(self.fault),) if self.fault else ()

    @property
    def pulls(self) -> Pulls:
        """`likelihood.pulls`, from the cache where there is one."""
        if self.fault:
            from .likelihood import pulls

            return partial(pulls, (0,) * self.size)
        from .nutpie_bridge import machine_code

        return machine_code(self.size).pulls

    def sample_spreads(self, data: ModelInputs, effort: Effort, seed: int) -> SpreadDraws:
        """While there are divergences, sample again with shorter steps. Sound chains of the same data are extended.

        The extension is tuned anew, so split R-hat compares it with the first part as with another chain.
        """
        chains, draws, thin = effort.chains, effort.draws, effort.thin
        target_accept = effort.target_accept
        earlier = self._last[1] if self._last and self._last[0] is data else None
        have = earlier.points.shape[1] if earlier and earlier.points.shape[1] < draws * thin else 0
        while True:
            first = target_accept == effort.target_accept
            settings = NutsSettings(
                chains=chains,
                draws=draws * thin - have,
                tune=effort.tune,
                seed=seed,
                target_accept=target_accept,
                maxdepth=effort.depth,
            )
            step = "Extending the chains" if have else "Sampling"
            raw = self._sample(data, settings, step if first else "Sampling again, more carefully")
            if effort.rough or not raw.statistics["diverging"].any() or target_accept > _SUREST_ACCEPT:
                break
            target_accept = round(1 - (1 - target_accept) / 5, 6)
        if earlier and have:
            joined = {
                name: np.hstack([earlier.statistics[name], own]) for name, own in raw.statistics.items()
            }
            raw = RawDraws(points=np.hstack([earlier.points, raw.points]), statistics=joined)
        self._last = None if raw.statistics["diverging"].any() else (data, raw)
        statistics = {name: values[:, ::thin] for name, values in raw.statistics.items()}
        statistics["diverging"] = np.asarray(
            raw.statistics["diverging"].reshape(chains, draws, thin).any(axis=2)
        )
        _, log_sd, logits = np.split(
            raw.points[:, ::thin], len(data.priors) * np.array([1, 1 + self.size]), -1
        )
        return SpreadDraws(
            sd=np.exp(log_sd).reshape(chains, draws, -1, self.size),
            partial=np.tanh(logits / 2).reshape(chains, draws, len(data.priors), pair_count(self.size)),
            statistics=statistics,
            target_accept=target_accept,
            unthinned=raw.points,
        )

    def _sample(self, data: ModelInputs, settings: NutsSettings, step: str) -> RawDraws:
        def reporter(title: str) -> Callable[[int], None]:
            total = settings.chains * (settings.tune + settings.draws)
            self.progress(title, 0, total)
            return lambda done: self.progress(title, done, total)

        if not self.fault:
            try:
                from . import nutpie_bridge

                return nutpie_bridge.sample(data, settings, reporter(step))
            except Exception as error:
                self.fault = _cause(error)
        return pymc_nuts.sample(
            data, settings, reporter(f"{step} with PyMC's own sampler, which takes minutes")
        )


def slow_path_note(fault: str) -> Remark:
    return Remark(
        f"The fast sampler is not in use ({fault}). PyMC's own sampler gives the same posterior, but takes "
        "minutes.",
        Kind.SLOW_SAMPLER,
    )


def _cause(error: Exception) -> str:
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line[:200]}"
