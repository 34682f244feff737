"""The slow path: the same model, sampled through PyMC's public calls alone. It needs no compiler and no cache."""

import logging
from collections.abc import Callable
from itertools import count

import numpy as np

from .inputs import ModelInputs, NutsSettings, RawDraws
from .pymc_stack import library

_STATISTICS = ("diverging", "energy", "lp", "n_steps")


def sample(data: ModelInputs, settings: NutsSettings, report: Callable[[int], None]) -> RawDraws:
    """Run PyMC's own NUTS. `report` hears how many draws all chains have made, tuning included."""
    pm, pytensor = library("pymc"), library("pytensor")
    from .model import build_model

    log = logging.getLogger("pymc")
    level, made = log.level, count(1)
    log.setLevel(logging.ERROR)
    try:
        with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"), np.errstate(all="ignore"):
            model = build_model(data.size, data.blocks, data.links, data.axes, data.priors)
            trace = pm.sample(
                model=model,
                nuts_sampler="pymc",
                draws=settings.draws,
                tune=settings.tune,
                chains=settings.chains,
                random_seed=settings.seed,
                nuts={"target_accept": settings.target_accept, "max_treedepth": settings.maxdepth},
                # Further processes would need a main guard in the user's script.
                cores=1,
                progressbar=False,
                callback=lambda **_: report(next(made)),
                compute_convergence_checks=False,
                idata_kwargs={"include_transformed": True},
            )
    finally:
        log.setLevel(level)
    shape = settings.chains, settings.draws
    # On Ctrl-C PyMC returns what it has.
    if trace["sample_stats"]["diverging"].shape != shape:
        raise KeyboardInterrupt
    points = [trace["posterior"][variable.name].values.reshape(*shape, -1) for variable in model.value_vars]
    return RawDraws(
        points=np.concatenate(points, axis=-1),
        statistics={name: trace["sample_stats"][name].values for name in _STATISTICS},
    )
