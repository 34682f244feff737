"""Where a device's sweeps go in a data folder."""

import hashlib
import re
from contextlib import suppress
from itertools import count
from pathlib import Path

from bayesgm.support.disk.files import StrPath, safe_name, unwritable
from bayesgm.support.errors import InputError

REJECTED = ".rejected"


def check_name(name: str, what: str) -> None:
    """Refuse a name that would not come back unchanged from a file name."""
    usable = re.sub(r"\.(take\d+)$", r"_\1", safe_name(name), flags=re.IGNORECASE)
    if name != usable:
        raise InputError(f"The {what} name {name!r} cannot serve as a file name. Use one like {usable!r}.")


def name_key(name: str) -> int:
    """A number that stands for a name where the text itself must not be sent."""
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:6])


def take_path(folder: StrPath, chip: str, device: str, take: int = 1) -> Path:
    """``<folder>/<chip>/<device>.csv``, or ``<device>.take2.csv`` for a further take."""
    return Path(folder, chip, f"{device}.csv" if take == 1 else f"{device}.take{take}.csv")


def takes(folder: StrPath, chip: str, device: str) -> dict[Path, int]:
    """The files that a device already has, in any format, each with the number of its take."""
    named = re.compile(rf"{re.escape(device)}(?:\.take(\d+))?\.[^.]+")
    found = ((path, named.fullmatch(path.name)) for path in sorted(Path(folder, chip).glob("*")))
    return {path: int(match[1] or 1) for path, match in found if match}


def set_aside(path: Path, verdict: str) -> Path:
    """Move the sweep of a wrongly wired socket to where the fits do not look, and give its new path."""
    folder = path.parents[1] / REJECTED / path.parent.name
    targets = (folder / f"{path.stem}.{verdict}{number}.csv" for number in count(1))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        target = next(each for each in targets if not each.exists())
        path.rename(target)
    except OSError as error:
        raise unwritable(path, error) from error
    with suppress(OSError):
        path.parent.rmdir()
    return target
