"""A family from sweeps that are already in memory."""

from collections.abc import Mapping, Sequence

from ...support.errors import InputError
from ..family import Family, Take
from ..sweep import Sweep

# A device's sweep, or its several takes, by chip and device.
SweepsByDevice = (
    Mapping[tuple[str, str], Sweep | Sequence[Sweep]]
    | Mapping[tuple[int, int], Sweep | Sequence[Sweep]]
    | Mapping[tuple[int, str], Sweep | Sequence[Sweep]]
    | Mapping[tuple[str, int], Sweep | Sequence[Sweep]]
)


def mapping_family(sweeps: SweepsByDevice) -> Family:
    """The family of ``{(chip, device): sweep}``, where a list of sweeps holds a device's takes."""
    takes = []
    for key, given in sweeps.items():
        if not (isinstance(key, tuple) and len(key) == 2 and all(str(label).strip() for label in key)):
            raise InputError(f"The key {key!r} is not (chip, device). Give a key such as ('chip1', 'Q1').")
        for sweep in given if isinstance(given, list | tuple) else [given]:
            if not isinstance(sweep, Sweep):
                raise InputError(
                    f"{key!r} holds a {type(sweep).__name__}, not a Sweep. "
                    "Give Sweep(v_gs, i_d) or read_sweep(path)."
                )
            takes.append(Take(chip=str(key[0]), device=str(key[1]), sweep=sweep))
    return Family("family", tuple(takes))
