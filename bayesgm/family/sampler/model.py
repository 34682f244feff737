"""The PyMC model. Importing this module imports PyMC."""

import hashlib
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from . import likelihood

with warnings.catch_warnings():
    # ArviZ announces its next version on import.
    warnings.simplefilter("ignore", FutureWarning)
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    from pytensor.graph import Apply, Op, graph_replace
    from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

# Partial correlations with these Beta shapes, less the LKJ shape, make an LKJ correlation matrix.
_EXTRA_SHAPE = np.array([1.0, 1.0, 0.5, 1.0, 0.5, 0.0])


class MarginalLikelihood(Op):
    """`likelihood.log_likelihood` as a node of a graph. Only the first element of its output has a gradient."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Any:
        return Apply(
            self, [pt.as_tensor_variable(x) for x in inputs], [pt.vector(shape=(21,), dtype="float64")]
        )

    def perform(self, node: Any, inputs: Sequence[Any], outputs: Any) -> None:
        outputs[0][0] = likelihood.log_likelihood(*inputs)

    def pullback(self, inputs: Any, outputs: Any, upstream: Any) -> Any:
        slopes = upstream[0][0] * outputs[0]
        fixed = [pytensor.gradient.grad_undefined(self, k, inputs[k]) for k in (2, 3)]
        return [slopes[1:9].reshape((2, 4)), slopes[9:].reshape((2, 6)), *fixed]

    if not hasattr(Op, "pullback"):
        # Its name before PyTensor 3.
        L_op: Any = pullback


@register_funcify_and_cache_key(MarginalLikelihood)
def _numba_form(op: Any, node: Any = None, **_: Any) -> tuple[Any, str]:
    # PyTensor keeps compiled graphs on disk under this key, so it must change with the code.
    return likelihood.log_likelihood, hashlib.sha256(Path(likelihood.__file__).read_bytes()).hexdigest()


def build_model(devices: Any, chips: Any, settings: Any) -> "pm.Model":
    """The model of the chip and device spreads. The arguments may be arrays or symbolic.

    `devices` and `chips` are the tables of `likelihood`. The two rows of `settings`, for chips and devices, each
    hold the prior means of four SDs, their gamma shape, the LKJ shape, and 0 where the level is absent.
    """
    with pm.Model() as model:
        sd_shape, lkj_shape = settings[:, 4:5], settings[:, 5:6] + _EXTRA_SHAPE
        sd = pm.Gamma("sd", alpha=sd_shape, beta=sd_shape / settings[:, :4], shape=(2, 4))
        partial = 2 * pm.Beta("partial", alpha=lkj_shape, beta=lkj_shape, shape=(2, 6)) - 1
        terms: Any = MarginalLikelihood()(sd * settings[:, 6:7], partial, devices, chips)
        pm.Potential("sweeps", terms[0])
    return model


def compiled_density() -> Callable[[Array, Array, Array, Array], tuple[Array, Array]]:
    """The model's log-density and gradient, by the 8 log SDs and 12 logits, for any data and priors."""
    point = pt.vector("point", shape=(20,), dtype="float64")
    data = [pt.tensor(dtype="float64", shape=shape) for shape in ((None, 5, 4), (None, 5, 4), (2, 7))]
    model = build_model(*data)
    values = dict(zip(model.value_vars, (point[:8].reshape((2, 4)), point[8:].reshape((2, 6))), strict=True))
    density: Any = graph_replace(model.logp(), values)
    # The priors were checked when they were made, and a check inside the sampler's loop costs time.
    with pm.Model(check_bounds=False):
        function: Any = pm.compile([point, *data], [density, pytensor.grad(density, point)], mode="NUMBA")
    return function.vm.jit_fn  # type: ignore[no-any-return]
