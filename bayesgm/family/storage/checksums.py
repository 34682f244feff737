"""Checksums of a saved fit. The file format would read a zeroed block of numbers without complaint."""

import zlib
from collections.abc import Mapping

import numpy as np
import xarray as xr

from ...support.arrays import blocks

_FACTS = "facts"


def checksums(facts: str, groups: Mapping[str, xr.Dataset]) -> dict[str, int]:
    """A CRC-32 of the JSON text, and of each array by its path."""
    arrays = {
        f"{group}/{name}": _of_array(variable.values)
        for group, dataset in groups.items()
        for name, variable in dataset.variables.items()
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
