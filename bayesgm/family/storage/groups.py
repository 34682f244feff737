"""Groups of variables as a netCDF-4 file, which is an HDF5 file with conventions for the names of axes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...support.labelled import Group, Variable
from ..levels import CHIP, DEVICE

_WORTH_COMPRESSING = 50_000  # bytes
# A chunk holds all draws of a few members. Their leading digits then repeat.
_MEMBERS_A_CHUNK = 2
_COMPRESSED = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
# By netCDF's convention, the name of an axis without coordinates starts so.
_BARE_AXIS = b"This is a netCDF dimension but not a netCDF variable"


def write_groups(file: BinaryIO, groups: Mapping[str, Group], attributes: Mapping[str, Any]) -> None:
    """As xarray would write them."""
    import h5netcdf

    with h5netcdf.File(file, "w") as root:
        root.attrs.update(attributes)
        for name, group in groups.items():
            stored = root.create_group(name)
            stored.dimensions = {
                axis: size
                for own in group.values()
                for axis, size in zip(own.axes, own.values.shape, strict=True)
            }
            for key, variable in group.items():
                _write(stored, key, variable)


def _write(group: Any, name: str, variable: Variable) -> None:
    import h5py

    axes, values, unit = variable
    attributes = {"units": unit} if unit else {}
    if values.dtype == bool:
        values, attributes["dtype"] = values.astype(np.int8), "bool"
    elif values.dtype.kind in "UO":
        values = values.astype(h5py.string_dtype())
    options = _compression(variable) if values.nbytes > _WORTH_COMPRESSING and values.dtype != object else {}
    group.create_variable(name, axes, values.dtype, values, **options).attrs.update(attributes)


def _compression(variable: Variable) -> dict[str, Any]:
    shape = variable.values.shape
    chunk = tuple(
        min(size, _MEMBERS_A_CHUNK) if axis in (CHIP, DEVICE) else size
        for axis, size in zip(variable.axes, shape, strict=True)
    )
    return _COMPRESSED | ({"chunks": chunk} if len(shape) > 2 and chunk != shape else {})


def read_attributes(path: Path) -> dict[str, Any]:
    """Those of the file itself."""
    import h5py

    with h5py.File(path, "r") as root:
        return {name: _plain(value) for name, value in root.attrs.items()}


def read_groups(path: Path) -> dict[str, Group]:
    """By their names. h5netcdf takes several times as long to find the axes."""
    import h5py

    with h5py.File(path, "r") as root:
        return {name: _read(own) for name, own in root.items() if isinstance(own, h5py.Group)}


def _read(stored: Any) -> Group:
    members, group = dict(stored), {}
    names = {member.id: name for name, member in members.items()}
    for name, member in members.items():
        attributes = member.attrs
        if not member.is_scale:
            axes = tuple(names[stored[own[0]].id] for own in attributes.get("DIMENSION_LIST", ()))
        elif attributes["NAME"].startswith(_BARE_AXIS):
            continue
        else:
            axes = (name,)
        values = member.asstr()[...].astype(str) if member.dtype == object else member[...]
        if _plain(attributes.get("dtype")) == "bool":
            values = values.astype(bool)
        group[name] = Variable(axes, values, _plain(attributes.get("units", "")))
    return group


def _plain(attribute: Any) -> Any:
    """netCDF keeps a single number as an array, and its C library keeps text as bytes."""
    value = np.asarray(attribute).item() if np.size(attribute) == 1 else attribute
    return value.decode() if isinstance(value, bytes) else value
