"""The PyMC model. Importing this module imports PyMC."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import likelihood
from .inputs import (
    COMMON_DOUBT,
    GAMMA_SHAPE,
    LINK_COLUMNS,
    LKJ_SHAPE,
    LOGISTIC_SD,
    pair_count,
    partial_shapes,
)
from .pymc_stack import library

pm, pytensor, pt = library("pymc"), library("pytensor"), library("pytensor.tensor")
Op: Any = pytensor.graph.Op


class MarginalLikelihood(Op):
    """`likelihood.log_likelihood` as a node of a graph. Only its first output has a gradient."""

    __props__ = ("size",)

    def __init__(self, size: int) -> None:
        self.size = size

    def make_node(self, *inputs: Any) -> Any:
        sd, partial, *data = map(pt.as_tensor_variable, inputs)
        return pytensor.graph.Apply(self, [sd, partial, *data], [pt.dscalar(), sd.type(), partial.type()])

    def perform(self, node: Any, inputs: Sequence[Any], outputs: Any) -> None:
        for output, value in zip(outputs, likelihood.log_likelihood((0,) * self.size, *inputs), strict=True):
            output[0] = value

    def pullback(self, inputs: Any, outputs: Any, upstream: Any) -> Any:
        fixed = [pytensor.gradient.grad_undefined(self, k, inputs[k]) for k in range(2, len(inputs))]
        return [upstream[0] * outputs[1], upstream[0] * outputs[2], *fixed]

    if not hasattr(Op, "pullback"):
        # Its name before PyTensor 3.
        L_op: Any = pullback


def build_model(size: int, blocks: Any, links: Any, axes: Any, priors: Any) -> Any:
    """The model of the levels' spreads, for the arrays of `ModelInputs` or for symbols in their place."""
    with pm.Model(check_bounds=False) as model:
        sd, partial = _spread_variables(size, priors)
        pm.Potential("sweeps", MarginalLikelihood(size)(sd, partial, blocks, links, axes)[0])
    return model


def _spread_variables(size: int, priors: Any) -> tuple[Any, Any]:
    """Add the variables of `SpreadPrior` to the model in use. Gives SDs and partial correlations, a row a level."""
    own, doubt, shape = priors[:, :size], priors[:, COMMON_DOUBT, None], priors[:, GAMMA_SHAPE, None]
    common = pm.Logistic("common", mu=0 * doubt, s=1 / LOGISTIC_SD)
    # One compiled model serves both kinds of prior, so it chooses between their densities.
    log_sd = pm.CustomDist(
        "log_sd", doubt * common, own / LOGISTIC_SD, shape, logp=_log_density, random=_random
    )
    lkj_shape = partial_shapes(priors[:, LKJ_SHAPE, None], size)
    return pt.exp(log_sd), 2 * pm.Beta("partial", alpha=lkj_shape, beta=lkj_shape) - 1


def _log_density(log_sd: Any, centre: Any, scale: Any, gamma_shape: Any) -> Any:
    """Up to a constant."""
    standard = (log_sd - centre) / scale
    logistic = standard - 2 * pt.softplus(standard)
    return pt.switch(gamma_shape > 0, gamma_shape * (log_sd - pt.exp(log_sd)), logistic)


def _random(centre: Any, scale: Any, gamma_shape: Any, rng: Any = None, size: Any = None) -> Any:
    logistic, shape = rng.logistic(centre, scale, size), np.where(gamma_shape > 0, gamma_shape, 1.0)
    return np.where(gamma_shape > 0, np.log(rng.gamma(shape, 1 / shape, logistic.shape)), logistic)


def density_function(size: int, mode: str) -> Any:
    """The model's log-density and its gradients, as a function of its variables, the data and the priors.

    The variables stay apart, because each node that would cut or join them takes time to compile.
    """
    point = [pt.tensor(dtype="float64", shape=(None, columns)) for columns in (1, size, pair_count(size))]
    data = [
        pt.tensor(dtype="float64", shape=shape)
        for shape in (
            (None, None, size),
            (None, LINK_COLUMNS),
            (None, size, size),
            (None, size - COMMON_DOUBT),
        )
    ]
    model = build_model(size, *data)
    density = pytensor.graph.graph_replace(model.logp(), dict(zip(model.value_vars, point, strict=True)))
    # The priors were checked when they were made, and a check inside the sampler's loop costs time.
    with model:
        return pm.compile([*point, *data], [density, *pytensor.grad(density, point)], mode=mode)
