"""The PyMC model. Importing this module imports PyMC."""

from collections.abc import Sequence
from typing import Any

from ...models.parameters import CORRELATIONS, SIZE
from ..pymc_stack import library
from . import likelihood
from .inputs import LINK_COLUMNS, LKJ_SHAPE, PRIOR_COLUMNS, SD_SHAPE, partial_shapes

pm, pytensor, pt = library("pymc"), library("pytensor"), library("pytensor.tensor")
Op: Any = pytensor.graph.Op


class MarginalLikelihood(Op):
    """`likelihood.log_likelihood` as a node of a graph. Only the first element of its output has a gradient."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Any:
        return pytensor.graph.Apply(
            self,
            [pt.as_tensor_variable(x) for x in inputs],
            [pt.dvector()],
        )

    def perform(self, node: Any, inputs: Sequence[Any], outputs: Any) -> None:
        outputs[0][0] = likelihood.log_likelihood(*inputs)

    def pullback(self, inputs: Any, outputs: Any, upstream: Any) -> Any:
        slopes = upstream[0][0] * outputs[0]
        fixed = [pytensor.gradient.grad_undefined(self, k, inputs[k]) for k in (2, 3)]
        return [*_by_level(slopes[1:], inputs[0].shape[0]), *fixed]

    if not hasattr(Op, "pullback"):
        # Its name before PyTensor 3.
        L_op: Any = pullback


def build_model(blocks: Any, links: Any, priors: Any) -> Any:
    """The model of the levels' spreads, for the arrays of `ModelInputs` or for symbols in their place."""
    with pm.Model(check_bounds=False) as model:
        sd_shape, lkj_shape = priors[:, SD_SHAPE, None], partial_shapes(priors[:, LKJ_SHAPE, None])
        sd = pm.Gamma("sd", alpha=sd_shape, beta=sd_shape / priors[:, :SIZE])
        partial = 2 * pm.Beta("partial", alpha=lkj_shape, beta=lkj_shape) - 1
        terms = MarginalLikelihood()(sd, partial, blocks, links)
        pm.Potential("sweeps", terms[0])
    return model


def density_function(mode: str) -> Any:
    """The model's log-density and its gradient, as a function of the sampler's point, the data and the priors."""
    point = pt.dvector("point")
    data = [
        pt.tensor(dtype="float64", shape=shape)
        for shape in ((None, None, SIZE), (None, LINK_COLUMNS), (None, PRIOR_COLUMNS))
    ]
    model = build_model(*data)
    density = pytensor.graph.graph_replace(
        model.logp(), dict(zip(model.value_vars, _by_level(point, data[-1].shape[0]), strict=True))
    )
    # The priors were checked when they were made, and a check inside the sampler's loop costs time.
    with model:
        return pm.compile([point, *data], [density, pytensor.grad(density, point)], mode=mode)


def _by_level(point: Any, levels: Any) -> tuple[Any, Any]:
    return point[: levels * SIZE].reshape((levels, SIZE)), point[levels * SIZE :].reshape(
        (levels, CORRELATIONS)
    )
