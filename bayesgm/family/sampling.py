"""Sampling the spreads with nutpie's NUTS."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..models.acm import Array
from .priors import Priors
from .workers import Progress

# Each is tried in turn while the sampler diverges.
_TARGET_ACCEPT = (0.85, 0.95, 0.99)
_STATISTICS = {"diverging": "diverging", "energy": "energy", "logp": "lp", "n_steps": "n_steps"}


@dataclass(frozen=True, eq=False)
class Spreads:
    """Draws by chain, draw and level (chip, device), of four SDs and six partial correlations."""

    sd: Array
    partial: Array
    statistics: dict[str, Array]
    target_accept: float


def prior_settings(priors: Priors, has_device_level: bool) -> Array:
    """The priors as `model.build_model` takes them."""
    shapes = [priors.sd_shape, priors.correlation]
    return np.array([[*priors.chip_sd, *shapes, 1.0], [*priors.device_sd, *shapes, float(has_device_level)]])


def sample_spreads(
    devices: Array,
    chips: Array,
    settings: Array,
    *,
    chains: int,
    draws: int,
    tune: int,
    seed: int,
    progress: Progress,
) -> Spreads:
    """Sample the PyMC model for the tables of `marginal`."""
    progress("Preparing the PyMC model (the first run compiles it, in about half a minute)", 0, 0)
    from .model import compiled_density

    density = compiled_density()
    start = np.append(np.log(settings[:, :4] / 3), np.zeros(12))
    density(start, devices, chips, settings)

    def log_density(point: Array) -> tuple[float, Array]:
        value, gradient = density(point, devices, chips, settings)
        return float(value), gradient

    for target_accept in _TARGET_ACCEPT:
        progress(
            "Sampling" if target_accept == _TARGET_ACCEPT[0] else "Sampling again with shorter steps", 0, 0
        )
        points, statistics = _nuts(log_density, start, chains, draws, tune, seed, target_accept)
        if not statistics["diverging"].any():
            break
    sd = np.exp(points[..., :8]).reshape(chains, draws, 2, 4) * settings[:, 6:7]
    return Spreads(sd, np.tanh(points[..., 8:] / 2).reshape(chains, draws, 2, 6), statistics, target_accept)


def _nuts(
    log_density: Any, start: Array, chains: int, draws: int, tune: int, seed: int, target_accept: float
) -> tuple[Array, dict[str, Array]]:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    model = from_pyfunc(
        len(start),
        lambda: log_density,
        lambda *seeds: lambda point: {"point": np.array(point)},
        [np.dtype("float64")],
        [start.shape],
        ["point"],
        make_initial_point_fn=lambda seed: start + np.random.default_rng(seed).uniform(-1, 1, len(start)),
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "More chains")
        # One thread: the density holds the interpreter's lock, so more would only queue for it.
        trace = nutpie.sample(
            model,
            draws=draws,
            tune=tune,
            chains=chains,
            cores=1,
            seed=seed,
            target_accept=target_accept,
            maxdepth=10,
            save_warmup=False,
            progress_bar=False,
        )
    points = trace["posterior"]["point"].values if "point" in trace["posterior"] else np.empty(0)
    # On Ctrl-C nutpie returns what it has.
    if points.shape[:2] != (chains, draws) or np.isnan(points).any():
        raise KeyboardInterrupt
    return points, {ours: trace["sample_stats"][name].values for name, ours in _STATISTICS.items()}
