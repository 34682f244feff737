"""A family from sweeps that are already in memory."""

from collections.abc import Mapping, Sequence

from ...support.errors import InputError
from ..family import Family, Take
from ..measurement import Measurement
from ..read_options import ReadOptions
from ..reading.file_contents import FileContents, naming
from ..reading.read import family_sweeps
from ..sweep import Sweep

# A device's sweep or all its curves, or several takes of them, by chip and device.
_Given = Sweep | Measurement | Sequence[Sweep | Measurement]
SweepsByDevice = (
    Mapping[tuple[str, str], _Given]
    | Mapping[tuple[int, int], _Given]
    | Mapping[tuple[int, str], _Given]
    | Mapping[tuple[str, int], _Given]
)


def mapping_family(sweeps: SweepsByDevice) -> Family:
    """The family of ``{(chip, device): sweep}``, where a list of sweeps holds a device's takes."""
    takes = []
    for key, given in sweeps.items():
        if not (isinstance(key, tuple) and len(key) == 2 and all(str(label).strip() for label in key)):
            raise InputError(f"The key {key!r} is not (chip, device). Give a key such as ('chip1', 'Q1').")
        for each in given if isinstance(given, list | tuple) else [given]:
            if not isinstance(each, Sweep | Measurement):
                raise InputError(
                    f"{key!r} holds a {type(each).__name__}, not a Sweep. "
                    "Give Sweep(v_gs, i_d), read_sweep(path) or read_measurement(path)."
                )
            with naming(each.source):
                own = [each] if isinstance(each, Sweep) else family_sweeps(FileContents(each), ReadOptions())
            takes += [Take(chip=str(key[0]), device=str(key[1]), sweep=sweep) for sweep in own]
    return Family("family", tuple(takes))
