"""Spreading the per-sweep work over cores or a cluster. Results do not depend on where it runs."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from .errors import BayesgmError, InputError
from .processes import cores, local_processes, snapshot

Progress = Callable[[str, int, int], None]
Outcome = TypeVar("Outcome")

# Below this many sweeps, starting processes takes longer than the work.
WORTH_PROCESSES = 200
_WORTH_A_PROCESS = 50
_BATCH = 25
# Batches for each local process, so that none runs out while this one works.
_QUEUED = 3
# Seconds. The threads that send and receive must wait for their turn, and their partner waits for them.
_SHORT_TURN = 2e-4
_MOST_THREADS = 4
# Seconds. Sampling a lot that is large enough for memory to matter takes longer.
_PATIENCE = 20


def silent(step: str, done: int, total: int) -> None:
    """Progress that nobody watches."""


@dataclass(frozen=True)
class Workers:
    """Where the per-sweep work runs, and who hears of progress.

    `start_local` gives local processes and their number, where the caller has no executor. This process then works
    beside those `partners`. They are killed after a fault. A `helper` is one more process for long jobs, or on two
    cores the same one. This process calls `meanwhile` with the number of devices while the helper samples.
    """

    executor: Executor | None
    progress: Progress
    start_local: Callable[[int], tuple[Executor | None, int]] | None = None
    partners: int = 0
    helper: Executor | None = None
    meanwhile: Callable[[int], object] = int
    _chores: deque[Callable[[], object]] = field(default_factory=deque)
    _begun: list[Future[Any]] = field(default_factory=list)

    def enough_for(self, jobs: int) -> "Workers":
        """With local processes, if they pay for so many files or sweeps."""
        if self.start_local is None or jobs < WORTH_PROCESSES:
            return self
        executor, partners = self.start_local(jobs // _WORTH_A_PROCESS)
        return replace(self, executor=executor, partners=partners)

    def with_helper(self) -> "Workers":
        """With the helper as a partner, where there is no other executor."""
        return self if self.executor or not self.helper else replace(self, executor=self.helper, partners=1)

    def alone(self) -> "Workers":
        """With nobody else, but the same progress."""
        return Workers(None, self.progress)

    def map(
        self,
        step: str,
        function: Callable[..., Outcome],
        jobs: Sequence[tuple[Any, ...]],
        batch: int = _BATCH,
    ) -> list[Outcome]:
        """``function(*job)`` for each job, in order. A worker takes up to `batch` jobs at once."""
        size = max(1, min(batch, len(jobs) // 16))
        starts = range(0, len(jobs), size)
        started: deque[Future[list[Outcome]]] = deque()
        outcomes: list[Outcome] = []

        def collect(*, wait: bool) -> None:
            while started and (wait or started[0].done()):
                outcomes.extend(started.popleft().result())
                self.progress(step, len(outcomes), len(jobs))

        self.progress(step, 0, len(jobs))
        usual_turn = sys.getswitchinterval()
        try:
            if self.partners:
                sys.setswitchinterval(_SHORT_TURN)
            for number, start in enumerate(starts, 1):
                own = jobs[start : start + size]
                if self.executor and self._has_room(started, len(starts) - number):
                    started.append(
                        self.executor.submit(_run, function, snapshot(own) if self.partners else own)
                    )
                else:
                    started.append(_at_once(_run, function, own))
                collect(wait=False)
            collect(wait=True)
        finally:
            sys.setswitchinterval(usual_turn)
            # Loky fails on a cancelled job while it kills its workers.
            for future in () if self.partners else started:
                future.cancel()
        return outcomes

    def _has_room(self, started: Iterable[Future[Any]], later: int) -> bool:
        """Whether the executor should get the next batch. Near the end, no partner gets more than it can begin."""
        if not self.partners:
            return True
        if self.executor is self.helper and not all(future.done() for future in self._begun):
            return False
        waiting = sum(not future.done() for future in started)
        return waiting < min(max(later, self.partners), _QUEUED * self.partners)

    def in_advance(self, chore: Callable[[], object]) -> None:
        """Have the helper do something that makes a later job of its own quicker. A partner waits for a `lull`."""
        if self.helper is self.executor:
            self.in_a_lull(chore)
        else:
            self._begin(chore)

    def in_a_lull(self, chore: Callable[[], object]) -> None:
        """The same, but only if the helper becomes a partner."""
        if self.helper:
            self._chores.append(chore)

    def lull(self) -> None:
        """This process is about to work alone for a while, so its partner has time for the next chore."""
        if self._chores and self.helper is self.executor:
            self._begin(self._chores.popleft())

    def _begin(self, chore: Callable[[], object]) -> None:
        if self.helper:
            with suppress(BrokenExecutor):
                self._begun.append(self.helper.submit(chore))


ALONE = Workers(None, silent)


@contextmanager
def workers_for(
    executor: Executor | None, progress: Progress | None, helper: Executor | None = None
) -> Iterator[Workers]:
    """The caller's executor, or else local processes that start when they first pay."""
    with ExitStack() as stack:
        running: Executor | None = None
        size = 0

        def start_local(most: int) -> tuple[Executor | None, int]:
            nonlocal running, size
            # A few files may hold many sweeps.
            if (wanted := min(most, cores()) - 1) > size:
                stack.close()
                running = (
                    helper
                    if helper and wanted == 1
                    else stack.enter_context(local_processes(wanted, _PATIENCE))
                )
                size = wanted
            return running, size

        yield Workers(executor, progress or silent, None if executor else start_local, helper=helper)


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


def _at_once(function: Callable[..., Outcome], *arguments: Any) -> Future[Outcome]:
    """Do a job here. Its failure waits for its turn, so that the first job to fail is the one reported."""
    future: Future[Outcome] = Future()
    try:
        future.set_result(function(*arguments))
    except Exception as error:
        future.set_exception(error)
    return future


def _run(function: Callable[..., Outcome], batch: Sequence[tuple[Any, ...]]) -> list[Outcome]:
    with one_blas_thread():
        return [function(*job) for job in batch]
