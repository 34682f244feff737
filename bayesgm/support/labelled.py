"""Arrays with named axes, in netCDF's terms. Importing xarray for them would double the time of a prediction."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import xarray as xr


class Variable(NamedTuple):
    axes: tuple[str, ...]
    values: np.ndarray
    unit: str = ""


# A variable that has the name of its only axis holds the coordinates along it.
Group = dict[str, Variable]


def coordinates(**labels: ArrayLike) -> Group:
    return {axis: Variable((axis,), np.asarray(own)) for axis, own in labels.items()}


def group_of(record: object, axes: Mapping[str, tuple[str, ...]]) -> Group:
    """The attributes of a record that `axes` names."""
    return {name: Variable(own, np.asarray(getattr(record, name))) for name, own in axes.items()}


def as_dataset(group: Group) -> xr.Dataset:
    """The same arrays, without a copy."""
    import xarray as xr

    return xr.Dataset(
        {
            name: (axes, values, {"units": unit} if unit else {})
            for name, (axes, values, unit) in group.items()
        }
    )
