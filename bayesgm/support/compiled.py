"""Loops that Numba compiles when they are first called. The machine code is kept on disk."""

import hashlib
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial, wraps
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

import numpy as np

from .arrays import Array
from .disk.caches import checked_folder

# A kernel's annotations say how many axes each array has.
Vector = Annotated[Array, 1]
Matrix = Annotated[Array, 2]
Stack = Annotated[Array, 3]
Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Numba has one cache folder for the whole process, and a cluster's worker fits sweeps in threads.
_REDIRECTED = threading.Lock()


def kernel(loop: Kernel) -> Kernel:
    """Compile a function of arrays, floats and integers. It takes them by position, and calls no other kernel.

    Arrays are copied unless they hold 64-bit floats in C order.
    """
    kinds = [kind for name, kind in loop.__annotations__.items() if name != "return"]
    loaded: list[Callable[..., Any]] = []

    @wraps(loop)
    def call(*arguments: Any) -> Any:
        if not loaded:
            loaded.append(_machine_code(loop, kinds))
        try:
            return loaded[0](*arguments)
        except TypeError:
            return loaded[0](*map(_as_compiled, arguments, kinds))

    return cast(Kernel, call)


def fingerprint(sources: Iterable[str | Path], facts: object) -> str:
    """A name for the machine code that these source files give on this processor. `facts` is all else it needs."""
    import llvmlite.binding
    import numba

    # Numba itself looks at each file's time.
    files = [(str(path), path.stat().st_mtime, path.read_bytes()) for path in map(Path, sources)]
    try:
        processor = llvmlite.binding.get_host_cpu_features().flatten()
    except RuntimeError:
        processor = ""
    versions = sys.version, numba.__version__, np.__version__
    return hashlib.sha256(repr((files, facts, versions, processor)).encode()).hexdigest()[:20]


@contextmanager
def numba_cache(key: str, before_building: Callable[[], object] = object) -> Iterator[None]:
    """What is compiled in this block is kept in the checked folder `key`, or is loaded from there."""
    import numba

    config: Any = numba.config
    with _REDIRECTED, checked_folder(key) as folder:
        if not any(folder.iterdir()):
            before_building()
        usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            yield
        finally:
            config.CACHE_DIR = usual


def _as_compiled(value: Any, kind: Any) -> Any:
    return kind(value) if kind in (int, float) else np.ascontiguousarray(value, np.float64)


def _machine_code(loop: Callable[..., Any], kinds: list[Any]) -> Any:
    import numba

    scalars = {int: numba.int64, float: numba.float64}
    signature = tuple(
        scalars.get(kind) or numba.types.Array(numba.float64, kind.__metadata__[0], "C", readonly=True)
        for kind in kinds
    )
    # The constants that a loop names are compiled into it.
    named = [loop.__globals__.get(name) for name in loop.__code__.co_names]
    constants = [value for value in named if isinstance(value, int | float)]
    compiler = partial(numba.njit, signature, nogil=True, error_model="numpy")
    with _interrupt_put_off():
        try:
            with numba_cache(fingerprint([loop.__code__.co_filename, __file__], (loop.__name__, constants))):
                return compiler(cache=True)(loop)
        except OSError:
            # A full or forbidden cache only costs the time to compile again.
            return compiler()(loop)


@contextmanager
def _interrupt_put_off() -> Iterator[None]:
    """Ctrl-C within LLVM's callbacks would become another error. A kernel compiles in about a second."""
    handler, received = signal.getsignal(signal.SIGINT), []
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    signal.signal(signal.SIGINT, lambda *arguments: received.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            handler(*received[0])
