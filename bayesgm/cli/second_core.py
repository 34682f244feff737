"""A second process that loads Matplotlib while the fit runs, and then draws half of the report."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager


@contextmanager
def second_core() -> Iterator[Executor | None]:
    """An executor of one process that is already getting ready to draw; None on a single core."""
    import loky

    if loky.cpu_count() < 2:
        yield None
        return
    executor = loky.ProcessPoolExecutor(1, initializer=_prepare)
    try:
        executor.submit(int)
        yield executor
    finally:
        executor.shutdown(wait=True, kill_workers=True)


def _prepare() -> None:
    import signal

    from .main import collect_rarely

    # Ctrl-C is for the command, which then ends this process.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_rarely()
    from ..report.pictures import warm_up

    warm_up()
