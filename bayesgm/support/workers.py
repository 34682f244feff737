"""Spreading the per-sweep work over cores or a cluster. Results do not depend on where it runs."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from .errors import BayesgmError, InputError
from .processes import local_processes

Progress = Callable[[str, int, int], None]
Outcome = TypeVar("Outcome")

# Below this many sweeps, starting processes takes longer than the work.
WORTH_PROCESSES = 200
_BATCH = 50
_MOST_THREADS = 4
# Seconds. Sampling a lot that is large enough for memory to matter takes longer.
_PATIENCE = 20


def silent(step: str, done: int, total: int) -> None:
    """Progress that nobody watches."""


@dataclass(frozen=True)
class Workers:
    """Where the per-sweep work runs, and who hears of progress.

    `start_local` gives local processes, where the caller has no executor. They are killed after a fault.
    `elsewhere` runs the one long job that it is given, as in another process.
    """

    executor: Executor | None
    progress: Progress
    start_local: Callable[[int], Executor | None] | None = None
    elsewhere: Callable[[Callable[..., Any]], Any] | None = None

    def enough_for(self, jobs: int) -> "Workers":
        """With local processes, if they pay for so many files or sweeps."""
        if self.start_local is None or jobs < WORTH_PROCESSES:
            return self
        return replace(self, executor=self.start_local(jobs // _BATCH))

    def map(
        self,
        step: str,
        function: Callable[..., Outcome],
        jobs: Sequence[tuple[Any, ...]],
        batch: int = _BATCH,
    ) -> list[Outcome]:
        """``function(*job)`` for each job, in order. A worker takes up to `batch` jobs at once."""
        size = max(1, min(batch, len(jobs) // 16))
        batches = [jobs[start : start + size] for start in range(0, len(jobs), size)]
        futures = [self.executor.submit(_run, function, own) for own in batches] if self.executor else []
        outcomes: list[Outcome] = []
        try:
            for index, own in enumerate(batches):
                self.progress(step, len(outcomes), len(jobs))
                outcomes += futures[index].result() if futures else _run(function, own)
        finally:
            # Loky fails on a cancelled job while it kills its workers.
            for future in () if self.start_local else futures:
                future.cancel()
        return outcomes


ALONE = Workers(None, silent)


@contextmanager
def workers_for(executor: Executor | None, progress: Progress | None) -> Iterator[Workers]:
    """The caller's executor, or else local processes that start when they first pay."""
    with ExitStack() as stack:
        running: Executor | None = None
        size = 0

        def start_local(most: int) -> Executor | None:
            nonlocal running, size
            # A few files may hold many sweeps.
            if (wanted := min(most, os.cpu_count() or 1)) > size:
                stack.close()
                running, size = stack.enter_context(local_processes(wanted, _PATIENCE)), wanted
            return running

        yield Workers(executor, progress or silent, None if executor else start_local)


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """An executor on the Dask scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            '--scheduler needs Dask. Install it with: pip install "dask[distributed]"'
        ) from error
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BayesgmError(f"No Dask scheduler answers at {address} ({error}). Check the address.") from error
    with client:
        yield client.get_executor(pure=False)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> Any:
    """A context in which small matrices are not shared out among threads, which is slower and less repeatable."""
    return _blas().limit(limits=1, user_api="blas")


def in_threads(function: Callable[..., Outcome], jobs: Sequence[tuple[Any, ...]]) -> Iterator[Outcome]:
    """``function(*job)`` for each job, in order. For work on large arrays, during which NumPy lets others run."""
    if len(jobs) < 2:
        yield from (function(*job) for job in jobs)
        return
    # A thread does not inherit how floating-point errors are treated.
    guarded = np.errstate(**np.geterr())(function)
    with one_blas_thread(), ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as threads:
        yield from threads.map(lambda job: guarded(*job), jobs)


def _run(function: Callable[..., Outcome], batch: Sequence[tuple[Any, ...]]) -> list[Outcome]:
    with one_blas_thread():
        return [function(*job) for job in batch]
