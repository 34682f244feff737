"""Holding back Ctrl-C and SIGTERM, so that they strike only where no bench and no file is left half done."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

# Ctrl-Z counts too: a suspended program would leave the outputs on.
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK", "SIGQUIT", "SIGTSTP")
_SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
_CTRL_C = "Ctrl-C"


class Interrupted(KeyboardInterrupt):
    """A signal asked the program to stop."""


class _State(threading.local):
    holding = False
    waiting = False
    pending: str | None = None


_state = _State()


@contextmanager
def held() -> Iterator[None]:
    """Put off stop signals until an `interruptible` wait, or else the end of the block."""
    if _state.holding or threading.current_thread() is not threading.main_thread():
        yield
        return
    # A signal that is ignored, as under nohup, stays ignored.
    caught = [number for number in _SIGNALS if signal.getsignal(number) not in (signal.SIG_IGN, None)]
    _state.holding, _state.pending = True, None
    previous = {number: signal.signal(number, _handle) for number in caught}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        pending, _state.pending, _state.holding = _state.pending, None, False
    if pending:
        raise Interrupted(pending)


@contextmanager
def deferred() -> Iterator[None]:
    """Put off stop signals until the end of the block, and then let them do what they would have done."""
    arrived = ""
    try:
        with held():
            yield
    except Interrupted as stop:
        arrived = stop.args[0]
    if arrived:
        signal.raise_signal(signal.SIGINT if arrived == _CTRL_C else signal.Signals[arrived])


@contextmanager
def interruptible() -> Iterator[None]:
    """Let one stop signal through, whether it was held back or comes during the block."""
    try:
        _state.waiting = True
        stop_if_asked()
        yield
    finally:
        _state.waiting = False


def stop_if_asked() -> None:
    """Raise `Interrupted` if a signal is being held back."""
    if _state.pending:
        pending, _state.pending, _state.waiting = _state.pending, None, False
        raise Interrupted(pending)


def _handle(number: int, frame: FrameType | None) -> None:
    _state.pending = _CTRL_C if number == signal.SIGINT else signal.Signals(number).name
    if _state.waiting:
        stop_if_asked()
