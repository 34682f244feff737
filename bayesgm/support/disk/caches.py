"""Where compiled code is kept, also for a user who has no writable home."""

import atexit
import hashlib
import json
import os
import shutil
import stat
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import platformdirs

_CHECKSUMS = "checksums.json"
_KEPT_UNUSED = 30 * 24 * 3600  # seconds


def cache_root() -> Path:
    """A writable folder: under NUMBA_CACHE_DIR, or the user's cache folder, or else a private temporary one."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    for folder in (*([Path(chosen, "bayesgm")] if chosen else []), platformdirs.user_cache_path("bayesgm")):
        if _is_writable(folder):
            return folder
    return _private_temporary_folder()


@contextmanager
def checked_folder(key: str) -> Iterator[Path]:
    """The folder that was stored under `key`, if every byte of it is intact. Otherwise an empty one to fill.

    Loading damaged machine code can crash a process, so damage must be found first. A filled folder takes
    its place in one rename, which lets several processes build at once.
    """
    root = cache_root() / "compiled"
    stored = root / key
    if _is_intact(stored):
        with suppress(OSError):
            os.utime(stored)
        yield stored
        return
    root.mkdir(exist_ok=True)
    fresh = Path(tempfile.mkdtemp(prefix="building-", dir=root))
    try:
        yield fresh
        # A full disk, or losing the race to another process, only costs a later compilation.
        with suppress(OSError):
            (fresh / _CHECKSUMS).write_text(json.dumps(_checksums(fresh)), encoding="utf-8")
            if not _is_intact(stored):
                shutil.rmtree(stored, ignore_errors=True)
                fresh.rename(stored)
            for other in root.iterdir():
                if time.time() - other.stat().st_mtime > _KEPT_UNUSED:
                    shutil.rmtree(other, ignore_errors=True)
    finally:
        shutil.rmtree(fresh, ignore_errors=True)


@contextmanager
def writable_library_caches() -> Iterator[None]:
    """For importing ArviZ, PyTensor and Matplotlib, which fail or complain where the home cannot be written."""
    settings = {}
    if not _is_writable(platformdirs.user_cache_path()):
        settings["XDG_CACHE_HOME"] = str(_private_temporary_folder())
    home = os.path.expanduser("~")
    if not _is_writable(Path(home), create=False):
        # Of two equal flags the later one counts, so the user's own come last.
        compiled = f'base_compiledir="{(cache_root() / "pytensor").as_posix()}"'
        settings["PYTENSOR_FLAGS"] = f"{compiled},{os.environ.get('PYTENSOR_FLAGS', '')}"
        settings["MPLCONFIGDIR"] = os.environ.get("MPLCONFIGDIR") or str(cache_root() / "matplotlib")
    earlier = {name: os.environ.get(name) for name in settings}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name, value in earlier.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def _is_writable(folder: Path, *, create: bool = True) -> bool:
    try:
        if create:
            folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def _private_temporary_folder() -> Path:
    """One that lasts between runs if it is safe to use: code is loaded from it, so nobody else may write there."""
    if hasattr(os, "getuid"):
        lasting = Path(tempfile.gettempdir(), f"bayesgm-{os.getuid()}")
        with suppress(OSError):
            lasting.mkdir(mode=stat.S_IRWXU, exist_ok=True)
            status = lasting.lstat()
            if status.st_uid == os.getuid() and status.st_mode == stat.S_IFDIR | stat.S_IRWXU:
                return lasting
    folder = tempfile.mkdtemp(prefix="bayesgm-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _checksums(folder: Path) -> dict[str, str]:
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != _CHECKSUMS)
    return {
        path.relative_to(folder).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest() for path in files
    }


def _is_intact(folder: Path) -> bool:
    try:
        return bool(json.loads((folder / _CHECKSUMS).read_text(encoding="utf-8")) == _checksums(folder))
    except (OSError, ValueError):
        return False
