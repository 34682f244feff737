"""Loops that Numba compiles when they are first called. The machine code is kept on disk."""

import hashlib
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial, update_wrapper
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

import numpy as np

from .arrays import Array
from .disk.caches import checked_folder

# A kernel's annotations say how many axes each array has.
Vector = Annotated[Array, 1]
Matrix = Annotated[Array, 2]
Stack = Annotated[Array, 3]
Loop = TypeVar("Loop", bound=Callable[..., Any])

# Numba has one cache folder for the whole process, and a cluster's worker fits sweeps in threads.
_REDIRECTED = threading.RLock()


def kernel(loop: Loop) -> Loop:
    """Compile a function of arrays, floats and integers. It takes them by position, and may call kernels.

    Called from Python, it copies arrays unless they hold 64-bit floats in C order. A kernel must pass such arrays.
    """
    return cast(Loop, update_wrapper(_Kernel(loop), loop))


class _Kernel:
    def __init__(self, loop: Callable[..., Any]) -> None:
        self._loop = loop
        self._machine_code: Any = None
        self._kinds = [kind for name, kind in loop.__annotations__.items() if name != "return"]

    def __call__(self, *arguments: Any) -> Any:
        run = self._machine_code or self._load()
        try:
            return run(*arguments)
        except TypeError:
            return run(*map(_as_compiled, arguments, self._kinds))

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this where another kernel names this one."""
        return self._load()._numba_type_

    def _ingredients(self) -> tuple[set[str], list[object]]:
        """The source files and the constants that are compiled into it, with those of the kernels that it calls."""
        code = self._loop.__code__
        named = [self._loop.__globals__.get(name) for name in code.co_names]
        files = {code.co_filename, __file__}
        facts: list[object] = [code.co_name, *(value for value in named if isinstance(value, int | float))]
        for its_files, its_facts in (value._ingredients() for value in named if isinstance(value, _Kernel)):
            files, facts = files | its_files, facts + its_facts
        return files, facts

    def _load(self) -> Any:
        with _REDIRECTED:
            self._machine_code = self._machine_code or self._compile()
        return self._machine_code

    def _compile(self) -> Any:
        import numba

        scalars = {int: numba.int64, float: numba.float64}
        signature = tuple(
            scalars.get(kind) or numba.types.Array(numba.float64, kind.__metadata__[0], "C", readonly=True)
            for kind in self._kinds
        )
        files, facts = self._ingredients()
        options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        compiler = partial(numba.njit, signature, **options)
        with _interrupt_put_off():
            try:
                with numba_cache(fingerprint(sorted(files), facts)):
                    return compiler(cache=True)(self._loop)
            except OSError:
                # A full or forbidden cache only costs the time to compile again.
                return compiler()(self._loop)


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
