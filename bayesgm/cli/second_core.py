"""A second process that loads the sampler while the sweeps are fitted, samples, and draws half of the report."""

import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager


@contextmanager
def second_core() -> Iterator[Executor | None]:
    """An executor of one process that is already getting ready; None on a single core."""
    import loky

    if loky.cpu_count() < 2:
        yield None
        return
    executor = loky.ProcessPoolExecutor(1)
    try:
        executor.submit(_prepare)
        yield executor
    finally:
        executor.shutdown(wait=True, kill_workers=True)
        # Exiting while this thread frees its locks makes loky warn of a leak.
        for thread in threading.enumerate():
            if thread.name == "QueueFeederThread":
                thread.join(1)


def _prepare() -> None:
    import signal

    from .main import collect_rarely

    # Ctrl-C is for the command, which then ends this process.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_rarely()
    from ..family.sampling import load_sampler

    load_sampler()
