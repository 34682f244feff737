"""Worker processes that need no main guard and never outlive their parent."""

import gc
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

Outcome = TypeVar("Outcome")
Value = TypeVar("Value")

# Loky restarts a worker that has grown by 300 MB, and loading the sampler takes more than that.
_NO_RESTARTS = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e12"}
_MOST_DRAWS_SENT = 8_000_000
_SECONDS_A_LOOK = 0.25
# In a helper, the job that `watched` has begun there, with its reports.
_watched: list[tuple[Future[Any], deque[tuple[Any, ...]]]] = []


def worth_sending(device_draws: int) -> bool:
    """Whether so many draws may pass between processes, which holds them in memory four times over."""
    return device_draws <= _MOST_DRAWS_SENT


def cores() -> int:
    """How many this process may use."""
    import loky

    return int(loky.cpu_count())


@contextmanager
def local_processes(most: int, patience: float) -> Iterator[Executor | None]:
    """Up to `most` processes; None on a single core. Leaving the block ends them, whatever they are doing.

    A process that waits for more than `patience` seconds gives its memory back, and starts again if it is needed.
    """
    # Loky's workers do not import the caller's script.
    import loky

    if cores() < 2:
        yield None
        return
    earlier = set(threading.enumerate())
    executor = loky.ProcessPoolExecutor(
        min(most, cores()),
        timeout=patience,
        initializer=_follow,
        initargs=(os.getpid(),),
        env=_NO_RESTARTS,
    )
    try:
        with _interrupts_held():
            # The first job starts the workers. They inherit the hold, so Ctrl-C cannot break into their imports.
            executor.submit(int)
        yield executor
    finally:
        executor.shutdown(wait=True, kill_workers=True)
        # Exiting while this thread frees its locks makes loky warn of a leak.
        for thread in set(threading.enumerate()) - earlier:
            if thread.name == "QueueFeederThread":
                thread.join(1)


def beside(
    helper: Executor | None, function: Callable[..., Outcome], *arguments: Any
) -> Callable[[], Outcome]:
    """Start a job on a `helper`. The returned function gives its outcome, and does the job itself if need be."""
    started = None
    with suppress(BrokenExecutor):
        started = helper and helper.submit(function, *map(snapshot, arguments))

    def outcome() -> Outcome:
        with suppress(BrokenExecutor):
            if started:
                return started.result()
        return function(*arguments)

    return outcome


def watched(
    helper: Executor,
    job: Callable[[Callable[..., None]], Outcome],
    report: Callable[..., None],
    meanwhile: Callable[[], object],
) -> Outcome:
    """``job(report)`` on a helper of one process, whose reports are repeated here. Calls `meanwhile` first."""
    begun = helper.submit(_begin, snapshot(job))
    meanwhile()
    begun.result()
    while True:
        reports, outcomes = helper.submit(_look).result()
        for words in reports:
            report(*words)
        if outcomes:
            return cast(Outcome, outcomes[0])


def _begin(job: Callable[[Callable[..., None]], object]) -> None:
    """In the helper: run the job in a thread, so that this one is free to answer `_look`."""
    reports: deque[tuple[Any, ...]] = deque()
    thread = ThreadPoolExecutor(1)
    _watched.append((thread.submit(job, lambda *words: reports.append(words)), reports))
    thread.shutdown(wait=False)


def _look() -> tuple[list[tuple[Any, ...]], list[Any]]:
    """In the helper: the job's new reports, and its outcome if it has ended."""
    future, reports = _watched[-1]
    ended = wait([future], _SECONDS_A_LOOK).done
    return [reports.popleft() for _ in range(len(reports))], [_watched.pop()[0].result()] if ended else []


def snapshot(value: Value) -> Value:
    """An argument for another process, which receives the value as it is now.

    An executor copies arguments later, in a thread. That fails if the caller fills in a cached property meanwhile.
    """
    return cast(Value, _Snapshot(value))


class _Snapshot:
    def __init__(self, value: object) -> None:
        import cloudpickle

        self._recipe = cloudpickle.loads, (cloudpickle.dumps(value),)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Put off Ctrl-C to the end of the block, where the system can."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    # Starting this lifts the hold, and the first worker would start it.
    resource_tracker.ensure_running()
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def collect_rarely() -> None:
    """For a process of our own: imports make a million lasting objects, and searching them for cycles is slow."""
    gc.set_threshold(3_000_000, 5, 5)


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and exit if it is killed."""
    import psutil

    def watch(process: psutil.Process) -> None:
        while process.is_running():
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_rarely()
    threading.Thread(target=watch, args=(psutil.Process(parent),), daemon=True).start()
