"""Writing files so that an interruption never leaves half of one."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError

StrPath = str | os.PathLike[str]

_RESERVED_ON_WINDOWS = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


@contextmanager
def replacing(path: StrPath) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place only if the block succeeds."""
    target = Path(path)
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}.tmp{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        raise unwritable(target, error) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: StrPath, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def require_writable_folder(folder: Path) -> None:
    """Refuse, before any long work, a folder that results could not be written to."""
    existing = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
    if not existing.is_dir():
        raise InputError(f"{folder}: cannot be a folder, because {existing} is a file. Choose another place.")
    if not os.access(existing, os.W_OK):
        raise unwritable(folder, PermissionError("no permission"))


def unwritable(path: StrPath, error: OSError) -> InputError:
    """The error to raise where the system refuses a write."""
    return InputError(
        f"{path}: cannot be written ({error.strerror or error}). Choose a writable place with free space."
    )


def safe_name(name: str) -> str:
    """A file name for a user's label that stays inside its folder on every system."""
    cleaned = re.sub(r"[^\w.+-]", "_", name)[:60].strip(".") or "_"
    return f"_{cleaned}" if _RESERVED_ON_WINDOWS.fullmatch(cleaned) else cleaned
