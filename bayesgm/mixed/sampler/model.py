"""The PyMC model. Importing this module imports PyMC."""

from collections.abc import Sequence
from typing import Any

from . import likelihood
from .inputs import LINK_COLUMNS, LKJ_SHAPE, SD_SHAPE, pair_count, partial_shapes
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
        fixed = [pytensor.gradient.grad_undefined(self, k, inputs[k]) for k in (2, 3)]
        return [upstream[0] * outputs[1], upstream[0] * outputs[2], *fixed]

    if not hasattr(Op, "pullback"):
        # Its name before PyTensor 3.
        L_op: Any = pullback


def build_model(size: int, blocks: Any, links: Any, priors: Any) -> Any:
    """The model of the levels' spreads, for the arrays of `ModelInputs` or for symbols in their place."""
    with pm.Model(check_bounds=False) as model:
        sd_shape, lkj_shape = priors[:, SD_SHAPE, None], partial_shapes(priors[:, LKJ_SHAPE, None], size)
        sd = pm.Gamma("sd", alpha=sd_shape, beta=sd_shape / priors[:, :size])
        partial = 2 * pm.Beta("partial", alpha=lkj_shape, beta=lkj_shape) - 1
        pm.Potential("sweeps", MarginalLikelihood(size)(sd, partial, blocks, links)[0])
    return model


def density_function(size: int, mode: str) -> Any:
    """The model's log-density and its two gradients, as a function of its two variables, the data and the priors.

    The variables stay apart, because each node that would cut or join them takes time to compile.
    """
    point = [pt.tensor(dtype="float64", shape=(None, columns)) for columns in (size, pair_count(size))]
    data = [
        pt.tensor(dtype="float64", shape=shape)
        for shape in ((None, None, size), (None, LINK_COLUMNS), (None, size - SD_SHAPE))
    ]
    model = build_model(size, *data)
    density = pytensor.graph.graph_replace(model.logp(), dict(zip(model.value_vars, point, strict=True)))
    # The priors were checked when they were made, and a check inside the sampler's loop costs time.
    with model:
        return pm.compile([*point, *data], [density, *pytensor.grad(density, point)], mode=mode)
