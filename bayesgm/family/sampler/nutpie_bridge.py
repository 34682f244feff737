"""The PyMC model as machine code that nutpie can call, compiled once and reused for any data and priors.

Compiling a model takes far longer than sampling it. So the data are arguments, and Numba keeps the result on
disk. Only a run that finds nothing there builds and compiles the graph.
"""

import hashlib
import logging
from dataclasses import fields
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.environment import Environment
from numba.extending import overload

from ...arrays import Array

DIMENSION = 20

_VECTOR = types.CPointer(types.double)
_HEADER = 16  # the two tables' lengths, and the 2 x 7 settings


def _density(point: Array, devices: Array, chips: Array, settings: Array) -> tuple[Array, Array]:
    raise NotImplementedError("only compiled code calls this")


@overload(_density)
def _density_from_pymc(point, devices, chips, settings):  # type: ignore[no-untyped-def]
    # PyTensor warns where g++ is missing, but only its Numba back end is used here.
    logging.getLogger("pytensor.configdefaults").addFilter(lambda record: "g++" not in record.getMessage())
    from .model import compiled_density

    density = compiled_density()
    density.get_call_template((point, devices, chips, settings), {})  # compiles it
    _forget_pymc()
    return lambda point, devices, chips, settings: density(point, devices, chips, settings)


def _forget_pymc() -> None:
    """Keep the cache from naming the modules that wrote the code, or loading it would import them again.

    Only code that handles Python objects needs its module, and this handles none.
    """
    known = getattr(Environment, "_memo", {})
    for name, environment in list(known.items()):
        if environment.globals.get("__name__", "").startswith(("pytensor", "pymc", f"{__package__}.model")):
            del known[name]


@cache
def callbacks() -> tuple[Any, Any]:
    """nutpie's two C callbacks: the log-density with its gradient, and the copying out of a draw."""
    sources = b"".join((Path(__file__).parent / name).read_bytes() for name in ("model.py", "likelihood.py"))
    # Numba's cache key covers what a function closes over, but not what it calls.
    fingerprint = int(hashlib.sha256(sources + version("pymc").encode()).hexdigest()[:12], 16) + 1

    def log_density(size: Any, point: Any, gradient: Any, value: Any, data: Any) -> int:
        if size != DIMENSION or not fingerprint:
            return -1
        header = numba.carray(data, _HEADER, np.float64)
        devices, chips = int(header[0]), int(header[1])
        blocks = numba.carray(data, _HEADER + 20 * (devices + chips), np.float64)[_HEADER:].reshape(-1, 5, 4)
        density, slopes = _density(
            numba.carray(point, DIMENSION), blocks[:devices], blocks[devices:], header[2:].reshape(2, 7)
        )
        total = value[0] = density.item()
        for k in range(DIMENSION):
            gradient[k] = slopes[k]
            total += slopes[k]
        # A positive code makes the step a divergence, and not a failure.
        return 0 if np.isfinite(total) else 4

    def copy_draw(size: Any, _: Any, point: Any, draw: Any, data: Any) -> int:
        for k in range(DIMENSION):
            draw[k] = point[k]
        return 0

    return (
        numba.cfunc(types.int64(types.uint64, _VECTOR, _VECTOR, _VECTOR, types.voidptr), cache=True)(
            log_density
        ),
        numba.cfunc(types.int64(types.uint64, types.uint64, _VECTOR, _VECTOR, types.voidptr), cache=True)(
            copy_draw
        ),
    )


def pack(devices: Array, chips: Array, settings: Array) -> Array:
    """The model's arguments in the one block of memory that the callback reads."""
    return np.concatenate([[len(devices), len(chips)], settings.ravel(), devices.ravel(), chips.ravel()])


def nutpie_model(data: Array, start: Array) -> Any:
    """The compiled model for packed `data`, in the form that ``nutpie.compile_pymc_model`` returns."""
    from nutpie.compile_pymc import CompiledPyMCModel

    log_density, copy_draw = callbacks()
    known = {
        "dims": {},
        "_coords": {},
        "compiled_logp_func": log_density,
        "compiled_expand_func": copy_draw,
        "initial_point_func": lambda seed: start + np.random.default_rng(seed).uniform(-1, 1, DIMENSION),
        "user_data": data,
        "n_expanded": DIMENSION,
        "shape_info": (["point"], [slice(0, DIMENSION)], [(DIMENSION,)]),
        "_n_dim": DIMENSION,
        "_shapes": {"point": (DIMENSION,)},
    }
    # The other fields differ between nutpie's releases, and serve only what is not used here.
    arguments: dict[str, Any] = {field.name: known.get(field.name) for field in fields(CompiledPyMCModel)}
    return CompiledPyMCModel(**arguments)
