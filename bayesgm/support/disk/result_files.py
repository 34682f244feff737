"""Which files in a results folder are ours, and replacing them."""

import codecs
import hashlib
import json
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path

from ..errors import InputError
from .caches import cache_root
from .files import (
    SIGNATURE,
    Content,
    StrPath,
    first_bytes,
    remove_scratch,
    replace_together,
    require_replaceable,
    require_writable_folder,
)

SUMMARY, POSTERIOR, REPORT, TABLES = "summary.json", "posterior.nc", "report.html", "tables"
COMPARISON = "comparison.json"
TABLE_NAMES = (
    *("parameters", "repeatability", "variance", "chips", "devices", "sweeps", "benches", "window_top"),
    *("cross_validation", "trends", "temperature", "v_sb", "sizes", "positions", "families", "laws"),
    *("drain", "drain_curves", "left_out", "answers", "differences", "spread_ratios", "changes"),
)
_TABLE_STARTS = {".md": b"**", ".tex": b"\\begin{table}\n\\caption{", ".csv": codecs.BOM_UTF8}
_HEAD = 1 << 16
# So few that the locks stay few. Two folders that share one only wait for each other.
_LOCK_DIGITS = 3


def is_ours(path: Path) -> bool:
    """Whether a file looks like what bayesgm writes under its name. It may have been edited since."""
    if path.name == REPORT:
        return SIGNATURE.encode() in first_bytes(path)
    head = first_bytes(path, _HEAD)
    if path.name == SUMMARY:
        return re.search(rb'"format":\s*\d+,\s*"families"', head) is not None
    if path.name == COMPARISON:
        return re.match(rb'{\s*"paired": \w+,\s*"differs"', head) is not None
    if path.name == POSTERIOR:
        # Damage may have cost the attribute, and the user is then told to fit again.
        return b"bayesgm_format" in head or is_ours(path.with_name(SUMMARY)) or _holds_a_fit(path)
    if path.suffix == ".csv":
        # A spreadsheet saves other line ends, so a table that the user has worked in is the user's.
        beside = (path.with_suffix(".md"), path.with_suffix(".tex"), path.parent.parent / REPORT)
        return head.startswith(codecs.BOM_UTF8) and b"\r\n" not in head and any(map(is_ours, beside))
    return head.startswith(_TABLE_STARTS[path.suffix]) and (path.suffix != ".md" or b"\n| --- |" in head)


def _holds_a_fit(path: Path) -> bool:
    return b"bayesgm_format" in first_bytes(path)


def _places(folder: Path) -> list[Path]:
    """The folder, and those that its summary names. Any other, such as a copy of one, is the user's."""
    return [folder, *(folder / name for name in _family_folders(first_bytes(folder / SUMMARY)))]


@lru_cache(maxsize=1)
def _family_folders(summary: bytes) -> list[str]:
    """A run asks several times, and a lot's summary is long."""
    try:
        saved = [Path(place) for place in json.loads(summary)["posteriors"].values()]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return []
    return [path.parts[0] for path in saved if len(path.parts) == 2 and re.match(r"\d+-", path.parts[0])]


def report_files_in(folder: Path) -> list[Path]:
    """The files that lie where a report, a comparison or one of their tables goes."""
    tables = [path for place in _places(folder) for path in (place / TABLES).glob("*.*")]
    named = [path for path in tables if path.stem in TABLE_NAMES and path.suffix in _TABLE_STARTS]
    return [path for path in (folder / REPORT, folder / COMPARISON, *named) if os.path.lexists(path)]


def fit_files_in(folder: Path) -> list[Path]:
    """The files that lie where a saved fit goes."""
    paths = (folder / SUMMARY, *(place / POSTERIOR for place in _places(folder)))
    return [path for path in paths if os.path.lexists(path)]


def require_room(folder: Path, paths: Iterable[Path], inputs: Iterable[StrPath] = ()) -> None:
    """Refuse a folder that cannot be written, or in which one of `paths` is an input or not ours."""
    require_writable_folder(folder)
    read = [source for source in inputs if os.path.isfile(source)]
    for path in paths:
        if path.is_file() and any(map(path.samefile, read)):
            raise _is_an_input(path)
        require_replaceable(path, is_ours)


def require_room_for_comparison(folder: Path, inputs: Iterable[StrPath] = ()) -> None:
    if any(map(is_ours, fit_files_in(folder))):
        raise InputError(
            f"{folder}: holds a saved fit, whose report this would replace. Choose another folder."
        )
    require_room(folder, report_files_in(folder), inputs)


def replace_results(
    folder: Path,
    contents: Mapping[str, Content],
    earlier: Callable[[Path], list[Path]],
    input_hashes: Collection[object],
) -> None:
    """Write `contents` by their names, and remove the `earlier` files that are ours: all or nothing."""
    with _alone_in(folder):
        _replace_results(
            folder,
            {folder / name: content for name, content in contents.items()},
            earlier(folder),
            input_hashes,
        )


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Wait for any other run that saves there. The lock is kept elsewhere, so that it leaves no trace."""
    import filelock

    name = hashlib.sha256(os.fsencode(os.path.realpath(folder))).hexdigest()[:_LOCK_DIGITS]
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            stack.enter_context(filelock.FileLock(cache_root() / "locks" / name))
        yield


def _replace_results(
    folder: Path, targets: dict[Path, Content], earlier: list[Path], input_hashes: Collection[object]
) -> None:
    require_room(folder, targets)
    outdated = [path for path in earlier if path not in targets and is_ours(path)]
    for path in (*targets, *outdated):
        if path.suffix == ".csv" and hashlib.sha256(first_bytes(path)).hexdigest() in input_hashes:
            raise _is_an_input(path)
    replace_together(folder, targets, outdated)
    for place in _places(folder):
        remove_scratch(place)
        remove_scratch(place / TABLES)
    for emptied in sorted({above for path in outdated for above in path.parents[:2]}, reverse=True):
        with suppress(OSError):
            if folder in emptied.parents:
                emptied.rmdir()


def _is_an_input(path: Path) -> InputError:
    return InputError(
        f"{path}: is an input, and the results would replace it. Choose another folder for them."
    )
