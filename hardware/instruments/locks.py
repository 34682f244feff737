"""Keeping a second program away from an instrument that is in use."""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock

from .protocol import InstrumentError

_DEVICE_FILE = re.compile(r"ASRL(/.+?)(::INSTR)?", re.IGNORECASE)


@contextmanager
def exclusive(resource: str) -> Iterator[None]:
    """Hold a resource for this connection alone. The system ends the lock when the program ends."""
    with ExitStack() as stack:
        # Any other fault is one of access, which opening the resource reports better.
        with suppress(OSError):
            try:
                if device := _DEVICE_FILE.fullmatch(resource):
                    _lock_device(device[1], stack)
                else:
                    stack.enter_context(_lock_file(resource))
            except (BlockingIOError, filelock.Timeout) as error:
                raise InstrumentError(
                    f"{resource} is in use by another program, such as a second bayesgm. Nothing was sent. "
                    "Wait until that program has ended."
                ) from error
        yield


def _lock_device(path: str, stack: ExitStack) -> None:
    """Take the lock that pyserial and terminal programs take, before the port's settings are touched."""
    if sys.platform != "win32":
        import fcntl

        handle = os.open(path, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
        stack.callback(os.close, handle)
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _lock_file(resource: str) -> filelock.BaseFileLock:
    # Board 0 and ::INSTR may be left out of a name.
    name = re.sub(r"^([A-Z]+)0::", r"\1::", resource.upper()).removesuffix("::INSTR")
    key = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:16]
    path = Path(tempfile.gettempdir(), f"bayesgm-{key}.lock")
    return filelock.FileLock(path, timeout=0, mode=0o666, thread_local=False)
