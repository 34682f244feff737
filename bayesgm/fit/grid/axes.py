"""The grid's axes: taken from the data, or set by the user."""

from collections.abc import Sequence

import numpy as np

from ...support.arrays import Array
from ...support.errors import InputError
from .cost import GridAxes, GridPoints
from .search import search

AxisOption = Sequence[float]

SIZE = 100

_LARGEST_AXIS = 5000
_ALLOWED = {"v_norm": (1e-6, 1e3), "i_norm": (1e-20, 1e4), "m": (0.0, 3.0)}

# In (ln V_norm, ln I_norm, m): the room left around the rough optima, and how far one of them may
# stray from that of gm_l1 and still stretch the axes.
_MARGIN = np.array([0.1, 0.6, 0.05])
_REACH = np.array([0.7, 3.0, 0.3])


def check_size(size: float, name: str = "size") -> int:
    """A number of values on an axis."""
    if not (2 <= size <= _LARGEST_AXIS and size == int(size)):
        raise InputError(f"{name} is {size:g}. Give a whole number of values from 2 to {_LARGEST_AXIS}.")
    return int(size)


def given_axis(name: str, option: AxisOption, size: int, *, geometric: bool) -> Array:
    """The axis for ``(low, high)`` or ``(low, high, count)``. Equal ends hold the parameter fixed."""
    try:
        low, high, *count = map(float, option)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} axis is {option!r}. Give (low, high) or (low, high, count).") from error
    least, most = _ALLOWED[name]
    if len(count) > 1 or not least <= low <= high <= most:
        raise InputError(
            f"The {name} axis is {tuple(option)}. Give its low end, then its high end, "
            f"within {least:g} to {most:g}, and at most a count."
        )
    if low == high:
        return np.array([low])
    size = check_size(count[0], f"The count of the {name} axis") if count else size
    return np.geomspace(low, high, size) if geometric else np.linspace(low, high, size)


def widest_axes(points: GridPoints) -> GridAxes:
    """A coarse grid that any transistor's optimum lies on."""
    # I/g_m is V_norm in weak inversion and larger everywhere else.
    least_slope = float(np.quantile(points.i / points.gm, 0.1))
    return GridAxes(
        np.geomspace(min(0.01, least_slope / 2), 2 * least_slope, 600),
        np.geomspace(points.i.min() / 100, points.i.max() * 100, 200),
        np.linspace(0.2, 1.2, 51),
    )


def axes_from_data(points: GridPoints, size: int, given: dict[str, Array]) -> GridAxes:
    """Axes around the six optima of the widest grid. Those in `given` are kept as they are."""
    if len(given) == len(GridAxes._fields):
        return GridAxes(**given)
    rough = search(points, widest_axes(points)._replace(**given))
    places = np.array([rough["gm_l1"], *rough.values()])
    places[:, :2] = np.log(places[:, :2])
    places = np.clip(places, places[0] - _REACH, places[0] + _REACH)
    low, high = places.min(axis=0) - _MARGIN, places.max(axis=0) + _MARGIN
    return GridAxes(
        np.linspace(np.exp(low[0]), np.exp(high[0]), size),
        np.geomspace(np.exp(low[1]), np.exp(high[1]), size),
        np.linspace(low[2], high[2], size),
    )._replace(**given)
