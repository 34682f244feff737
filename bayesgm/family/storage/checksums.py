"""Checksums of a saved fit. HDF5 reads zeroed numbers without complaint, and can loop for ever on other damage."""

import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...support.arrays import blocks
from ...support.labelled import Group

_FACTS = "facts"
# HDF5 ignores what follows the end that its header states.
_SEAL, _DIGITS = b"bayesgm crc32 ", 8
_BLOCK = 1 << 22


def write_sealed(path: Path, data: memoryview) -> None:
    """Write a file, and the checksum of all of it at its end."""
    with path.open("wb") as file:
        file.write(data)
        file.write(_seal(zlib.crc32(data)))


def require_intact(path: Path) -> None:
    """Raise ValueError if a file ends with a checksum that is wrong. Formats 1 and 2 have none."""
    with path.open("rb") as file:
        size = file.seek(max(path.stat().st_size - len(_SEAL) - _DIGITS, 0))
        if not (stated := file.read()).startswith(_SEAL):
            return
        file.seek(0)
        checksum = 0
        for start in range(0, size, _BLOCK):
            checksum = zlib.crc32(file.read(min(_BLOCK, size - start)), checksum)
    if stated != _seal(checksum):
        raise ValueError("its checksum is wrong")


def _seal(checksum: int) -> bytes:
    return _SEAL + f"{checksum:0{_DIGITS}x}".encode()


def checksums(facts: str, groups: Mapping[str, Group]) -> dict[str, int]:
    """A CRC-32 of the JSON text, and of each array by its path."""
    arrays = {
        f"{group}/{name}": _of_array(variable.values)
        for group, variables in groups.items()
        for name, variable in variables.items()
    }
    return {_FACTS: zlib.crc32(facts.encode()), **arrays}


def _of_array(values: np.ndarray) -> int:
    """The same for every type that the values may be read back in."""
    if values.dtype.kind not in "biuf":
        return zlib.crc32("\0".join(map(str, values.ravel())).encode(errors="backslashreplace"))
    flat, checksum = values.ravel(), 0
    for some in blocks(len(flat), 1):
        numbers = flat[some].astype("<f8")
        numbers[np.isnan(numbers)] = np.nan
        checksum = zlib.crc32(numbers.data, checksum)
    return checksum
