"""The fast path: the PyMC model as machine code, compiled once for each length of θ, and sampled by nutpie.

Compiling a model takes far longer than sampling it. So the data are arguments, and the result is kept on disk.
Every use of an undocumented part of nutpie, Numba or PyTensor is in this module. If one of them changes, the
fit goes on through `pymc_nuts`.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.environment import Environment
from numba.extending import overload

from ...support.arrays import Array
from ...support.compiled import fingerprint, numba_cache
from . import inputs, likelihood
from .inputs import COMMON_DOUBT, LINK_COLUMNS, ModelInputs, NutsSettings, RawDraws, pair_count
from .pymc_stack import library

_VECTOR = types.CPointer(types.double)
_HEADER = 3  # the numbers of nodes, of rows in a block, and of levels
# nutpie takes a positive code for a divergence, and a negative one for a failure.
_DONE, _DIVERGED, _FAILED = 0, 4, -1
_SECONDS_A_REPORT = 1.0
_STATISTICS = {"diverging": "diverging", "energy": "energy", "logp": "lp", "n_steps": "n_steps"}


@dataclass(frozen=True, kw_only=True)
class MachineCode:
    """nutpie's two C callbacks, and `likelihood.pulls`."""

    log_density: Any
    copy_draw: Any
    pulls: Callable[..., Array]


@cache
def machine_code(size: int) -> MachineCode:
    """Load the model for θ of this length, or compile it where the cache is missing or damaged."""
    library("nutpie")

    def import_compiler() -> None:
        """Before the cache is redirected, so that PyTensor's own functions keep theirs."""
        library("pymc"), library("pytensor.link.numba.dispatch")

    sources = [str(module.__file__) for module in (inputs, likelihood)]
    sources += [__file__, str(Path(__file__).with_name("model.py"))]
    facts = [size, *map(version, ("pymc", "pytensor", "scipy"))]
    log_density, pulls = _specialised(size)
    with numba_cache(fingerprint(sources, facts), import_compiler):
        density_type = types.int64(types.uint64, _VECTOR, _VECTOR, _VECTOR, types.voidptr)
        copy_type = types.int64(types.uint64, types.uint64, _VECTOR, _VECTOR, types.voidptr)
        stack = types.double[:, :, ::1]
        pulls_type = types.double[:, :, :, ::1], stack, types.double[:, ::1], stack
        return MachineCode(
            log_density=numba.cfunc(density_type, cache=True)(log_density),
            copy_draw=numba.cfunc(copy_type, cache=True)(_copy_draw),
            pulls=numba.njit(pulls_type, cache=True, nogil=True)(pulls),
        )


def sample(data: ModelInputs, settings: NutsSettings, report: Callable[[int], None]) -> RawDraws:
    """Run nutpie's NUTS. `report` hears how many draws all chains have made, tuning included."""
    import pyarrow

    chains, tune, draws, trace = settings.chains, settings.tune, settings.draws, None
    options = {"progress_bar": False, "return_raw_trace": True, "blocking": False}
    running = library("nutpie").sample(_nutpie_model(data), **vars(settings), **options)
    try:
        while trace is None:
            try:
                trace = running.wait(timeout=_SECONDS_A_REPORT)
            except TimeoutError:
                report(sum(len(pyarrow.record_batch(own)) for own in running.inspect().get_arrow_trace()[0]))
    except BaseException:
        running.cancel()
        raise
    points, statistics = ([pyarrow.record_batch(chain) for chain in part] for part in trace.get_arrow_trace())
    return RawDraws(
        points=np.array([chain["point"][tune:].flatten() for chain in points]).reshape(chains, draws, -1),
        statistics={
            ours: np.array([chain[name][tune:].to_numpy(zero_copy_only=False) for chain in statistics])
            for name, ours in _STATISTICS.items()
        },
    )


def _nutpie_model(data: ModelInputs) -> Any:
    """The compiled model, in the form that ``nutpie.compile_pymc_model`` returns."""
    code, compiled_model = machine_code(data.size), library("nutpie.compile_pymc").CompiledPyMCModel
    tables = [data.blocks.ravel(), data.links.ravel(), data.axes.ravel(), data.priors.ravel()]
    dimension = data.dimension
    known = {
        "dims": {},
        "_coords": {},
        "compiled_logp_func": code.log_density,
        "compiled_expand_func": code.copy_draw,
        "initial_point_func": lambda seed: np.random.default_rng(seed).uniform(-1, 1, dimension),
        "user_data": np.concatenate([[*data.blocks.shape[:2], len(data.priors)], *tables]),
        "n_expanded": dimension,
        "shape_info": (["point"], [slice(0, dimension)], [(dimension,)]),
        "_n_dim": dimension,
        "_shapes": {"point": (dimension,)},
    }
    # The other fields differ between nutpie's releases, and serve only what is not used here.
    return compiled_model(**{field.name: known.get(field.name) for field in fields(compiled_model)})


def _specialised(size: int) -> tuple[Callable[..., int], Callable[..., Array]]:
    """nutpie's callback for the log-density, and `likelihood.pulls`. Numba takes what they enclose as constants."""
    constant, pairs, prior_columns = (0,) * size, pair_count(size), size - COMMON_DOUBT

    def log_density(length: Any, point: Any, gradient: Any, value: Any, data: Any) -> int:
        header = numba.carray(data, _HEADER, np.float64)
        nodes, rows, levels = int(header[0]), int(header[1]), int(header[2])
        if length != levels * (1 + size + pairs):
            return _FAILED
        first_link = _HEADER + nodes * rows * size
        first_axis = first_link + nodes * LINK_COLUMNS
        first_prior = first_axis + levels * size * size
        whole = numba.carray(data, first_prior + levels * prior_columns, np.float64)
        values, first_logit = numba.carray(point, levels * (1 + size + pairs)), levels * (1 + size)
        density, by_common, by_log_sd, by_logit = _density(
            constant,
            values[:levels].reshape(levels, 1),
            values[levels:first_logit].reshape(levels, size),
            values[first_logit:].reshape(levels, pairs),
            whole[_HEADER:first_link].reshape(nodes, rows, size),
            whole[first_link:first_axis].reshape(nodes, LINK_COLUMNS),
            whole[first_axis:first_prior].reshape(levels, size, size),
            whole[first_prior:].reshape(levels, prior_columns),
        )
        total = value[0] = density.item()
        for level in range(levels):
            gradient[level] = by_common[level, 0]
            for k in range(size):
                gradient[levels + level * size + k] = by_log_sd[level, k]
            for k in range(pairs):
                gradient[first_logit + level * pairs + k] = by_logit[level, k]
        for k in range(length):
            total += gradient[k]
        return _DONE if np.isfinite(total) else _DIVERGED

    def pulls(spreads: Array, blocks: Array, links: Array, values: Array) -> Array:
        return likelihood.pulls(constant, spreads, blocks, links, values)

    return log_density, pulls


def _copy_draw(size: Any, _: Any, point: Any, draw: Any, data: Any) -> int:
    for k in range(size):
        draw[k] = point[k]
    return _DONE


def _density(length: Any, *arrays: Array) -> tuple[Array, ...]:
    raise NotImplementedError("only compiled code calls this")


@overload(_density)
def _density_from_pymc(length, *arrays):  # type: ignore[no-untyped-def]
    """Numba calls this only where its cache has nothing, so a warm run never imports PyMC."""
    from pytensor import config
    from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

    from . import model

    constant = (0,) * len(length)

    @numba.njit(nogil=True)
    def marginal(sd: Array, partial: Array, blocks: Array, links: Array, axes: Array) -> tuple[Array, ...]:
        return likelihood.log_likelihood(constant, sd, partial, blocks, links, axes)

    register_funcify_and_cache_key(model.MarginalLikelihood)(lambda *_, **__: (marginal, None))
    # PyTensor's own caches are not checked for damage, so they are not used.
    with config.change_flags(numba__cache=False, numba__fastmath=False, cxx=""):
        density = model.density_function(len(length), mode="NUMBA").vm.jit_fn
        density.get_call_template(arrays, {})  # compiles it
    _forget_pymc()
    return lambda length, *arrays: density(*arrays)


def _forget_pymc() -> None:
    """Keep the cache from naming the modules that wrote the code, or loading it would import them again.

    Only code that handles Python objects needs its module, and this handles none.
    """
    known = getattr(Environment, "_memo", {})
    for name, environment in list(known.items()):
        if environment.globals.get("__name__", "").startswith(("pytensor", "pymc", f"{__package__}.model")):
            del known[name]
