"""Writing files so that an interruption never leaves half of a result, and nobody else's file is replaced."""

import logging
import os
import re
import uuid
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from ..errors import InputError
from ..interrupts import deferred
from ..text import choices
from .written import is_as_written, remember

StrPath = str | os.PathLike[str]
# A file's text, or a function that writes it to a path.
Content = str | Callable[[Path], object]

# Reports and plots carry this, so that a later run knows them.
SIGNATURE = "Written by bayesgm"
# In the name of an earlier file, or of a folder of them, that is kept because it may hold edits.
KEPT = "kept"
LOG = logging.getLogger("bayesgm")

_RESERVED_ON_WINDOWS = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
_SCRATCH = re.compile(r"\.[0-9a-f]{12}\.tmp(\.\w+)?")


def replace_together(folder: Path, contents: Mapping[Path, Content], outdated: Iterable[Path] = ()) -> None:
    """Write some files within `folder` and remove others. After any fault or interruption, all are as they were.

    The old files wait in a visible folder, where a power cut leaves them. Those that may hold edits stay there.
    """
    aside = _unused(folder / KEPT)
    old = (target for target in (*contents, *outdated) if os.path.isfile(target))
    kept = _replace(contents, {target: aside / target.relative_to(folder) for target in old})
    if kept:
        names = choices([path.relative_to(aside).as_posix() for path in kept])
        LOG.warning("%s holds the earlier %s, which may have your edits.", aside, names)


def replace_file(path: StrPath, content: Content, keep_edits: bool = True) -> None:
    """Write one file atomically.

    Text is written as UTF-8. An earlier file that may hold edits is kept beside it.
    """
    target = Path(path)
    is_theirs = keep_edits and target.is_file() and not is_as_written(target)
    earlier = {target: _unused(target.with_name(f"{target.stem}.{KEPT}"), target.suffix)} if is_theirs else {}
    for kept in _replace({target: content}, earlier):
        LOG.warning("%s may have your edits, so it is kept as %s.", target, kept.name)


def _replace(contents: Mapping[Path, Content], earlier: dict[Path, Path]) -> list[Path]:
    """Move the `earlier` files aside and put the new ones in place. Gives those aside that are not as written."""
    fresh = {target: _scratch_beside(target) for target in contents}
    folders = {
        above for path in (*contents, *earlier.values()) for above in path.parents if not above.exists()
    }
    target = Path()
    try:
        for target, content in contents.items():
            _write(fresh[target], content)
        with deferred():
            try:
                # Every old file goes before any new one comes, so even a power cut cannot mix two results.
                for target, kept in earlier.items():
                    kept.parent.mkdir(parents=True, exist_ok=True)
                    target.replace(kept)
                for target, scratch in fresh.items():
                    scratch.replace(target)
            except BaseException:
                _put_back(fresh, earlier)
                raise
            _remove(filter(is_as_written, earlier.values()))
            _remove_empty(folders)
    except BaseException as error:
        with deferred():
            _remove(fresh.values())
            _remove_empty(folders)
        if isinstance(error, OSError):
            raise unwritable(target, error) from error
        raise
    return [kept for kept in earlier.values() if kept.exists()]


def _unused(stem: Path, ending: str = "") -> Path:
    return next(path for number in count(1) if not os.path.lexists(path := Path(f"{stem}-{number}{ending}")))


def _remove_empty(folders: Iterable[Path]) -> None:
    for folder in sorted(folders, reverse=True):
        with suppress(OSError):
            folder.rmdir()


def remove_scratch(folder: Path) -> None:
    """Delete the temporary files that a killed run has left."""
    _remove(path for path in folder.glob(".*") if _SCRATCH.fullmatch(path.name))


def _scratch_beside(target: Path) -> Path:
    return target.parent / f".{uuid.uuid4().hex[:12]}.tmp{target.suffix}"


def write_text(path: Path, text: str) -> None:
    """As UTF-8, with the same line ends on every system."""
    path.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def _write(path: Path, content: Content) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        write_text(path, content)
    else:
        content(path)
    with path.open("r+b") as written:
        os.fsync(written.fileno())
    remember(path)


def _put_back(fresh: dict[Path, Path], earlier: dict[Path, Path]) -> None:
    _remove(target for target, scratch in fresh.items() if not scratch.exists())
    for target, kept in earlier.items():
        with suppress(OSError):
            kept.replace(target)


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


def first_bytes(path: Path, size: int = -1) -> bytes:
    """The start of a file, or all of it. Nothing where it cannot be read."""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError:
        return b""


def require_replaceable(path: StrPath, is_ours: Callable[[Path], bool]) -> None:
    """Refuse, before any long work, a place that cannot be written or that holds somebody else's file."""
    target = Path(path)
    if os.path.isdir(target):
        raise InputError(f"{target}: is a folder. Give the name of a file, or move the folder.")
    require_writable_folder(target.parent)
    if not os.path.exists(target):
        return
    # An empty file, such as a program's temporary one, holds nothing to lose.
    if not (target.is_file() and (target.stat().st_size == 0 or is_ours(target))):
        raise InputError(
            f"{target}: exists and may hold your own work, so it is not replaced. "
            "Choose another place, or move that file."
        )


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
        f"{path}: cannot be written ({error.strerror or error}). Close any program that has it open, or "
        "choose a writable place with free space."
    )


def safe_name(name: str) -> str:
    """A file name for a user's label that stays inside its folder on every system."""
    cleaned = re.sub(r"[^\w.+-]", "_", name)[:60].strip(".") or "_"
    return f"_{cleaned}" if _RESERVED_ON_WINDOWS.fullmatch(cleaned) else cleaned
