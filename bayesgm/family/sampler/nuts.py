"""Sampling the spreads with nutpie's NUTS."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ...arrays import Array
from ...workers import Progress
from ..arviz_versions import arviz_postponed
from ..priors import Priors

# Each is tried in turn while the sampler diverges.
_TARGET_ACCEPT = (0.9, 0.97, 0.995, 0.9995)
_STATISTICS = {"diverging": "diverging", "energy": "energy", "logp": "lp", "n_steps": "n_steps"}


@dataclass(frozen=True, eq=False)
class SpreadDraws:
    """Draws by chain, draw and level (chip, device), of four SDs and six partial correlations."""

    sd: Array
    partial: Array
    statistics: dict[str, Array]
    target_accept: float


def prior_settings(priors: Priors, has_device_level: bool) -> Array:
    """The priors as `model.build_model` takes them."""
    shapes = [priors.sd_shape, priors.correlation]
    return np.array([[*priors.chip_sd, *shapes, 1.0], [*priors.device_sd, *shapes, float(has_device_level)]])


@cache
def load_sampler() -> None:
    """Import nutpie and load the compiled model, which takes a second the first time in a process."""
    with arviz_postponed():
        import nutpie  # noqa: F401

    from .nutpie_bridge import callbacks

    callbacks()


def sample_spreads(
    devices: Array,
    chips: Array,
    settings: Array,
    *,
    chains: int,
    draws: int,
    thin: int,
    tune: int,
    seed: int,
    progress: Progress,
) -> SpreadDraws:
    """Sample the PyMC model for the tables of `marginal`, keeping one draw in `thin`."""
    if thin == 1:
        progress("Loading the model (the first run compiles it, in under a minute)", 0, 0)
    load_sampler()
    from .nutpie_bridge import nutpie_model, pack

    model = nutpie_model(pack(devices, chips, settings), np.append(np.log(settings[:, :4] / 3), np.zeros(12)))
    for target_accept in _TARGET_ACCEPT:
        progress(
            f"Sampling{'' if (thin, target_accept) == (1, _TARGET_ACCEPT[0]) else ' again, more carefully'}",
            0,
            0,
        )
        points, statistics = _nuts(model, chains, draws * thin, tune, seed, target_accept)
        if not statistics["diverging"].any():
            break
    diverged = statistics["diverging"].reshape(chains, draws, thin).any(axis=2)
    statistics = {name: values[:, ::thin] for name, values in statistics.items()}
    statistics["diverging"] = np.asarray(diverged)
    points = points[:, ::thin]
    sd = np.exp(points[..., :8]).reshape(chains, draws, 2, 4) * settings[:, 6:7]
    return SpreadDraws(
        sd, np.tanh(points[..., 8:] / 2).reshape(chains, draws, 2, 6), statistics, target_accept
    )


def _nuts(
    model: Any, chains: int, draws: int, tune: int, seed: int, target_accept: float
) -> tuple[Array, dict[str, Array]]:
    import nutpie
    import pyarrow

    trace = nutpie.sample(
        model,
        draws=draws,
        tune=tune,
        chains=chains,
        seed=seed,
        target_accept=target_accept,
        maxdepth=10,
        progress_bar=False,
        return_raw_trace=True,
    )
    points, statistics = ([pyarrow.record_batch(chain) for chain in part] for part in trace.get_arrow_trace())
    # On Ctrl-C nutpie returns what it has.
    if [len(chain) for chain in points] != [tune + draws] * chains:
        raise KeyboardInterrupt
    values = np.array([chain["point"][tune:].flatten() for chain in points]).reshape(chains, draws, -1)
    return values, {
        ours: np.array([chain[name][tune:].to_numpy(zero_copy_only=False) for chain in statistics])
        for name, ours in _STATISTICS.items()
    }
