"""A record of what bayesgm has written, by checksum. A file that is not in it may hold somebody's edits."""

import hashlib
from contextlib import suppress
from pathlib import Path

from .caches import cache_root

# Hexadecimal digits that choose one of the record's files, and that identify a content within it.
_SHARD, _DIGITS = 2, 24


def remember(path: Path) -> None:
    """Record a file's content. A failure only makes a later run keep a copy of the file."""
    with suppress(OSError):
        record, line = _entry(path)
        record.parent.mkdir(exist_ok=True)
        with record.open("ab") as file:
            file.write(line)


def is_as_written(path: Path) -> bool:
    """Whether nothing is lost with a file: it is empty, or exactly as bayesgm wrote it for this user."""
    try:
        record, line = _entry(path)
        return not path.stat().st_size or line in record.read_bytes()
    except OSError:
        return False


def _entry(path: Path) -> tuple[Path, bytes]:
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return cache_root() / "written" / digest[:_SHARD], f"{digest[_SHARD:_DIGITS]}\n".encode()
