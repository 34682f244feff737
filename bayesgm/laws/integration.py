"""Integrating dV = dI / g_m between two currents, by Gauss-Legendre quadrature over ln I."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Array

_rule = cache(np.polynomial.legendre.leggauss)


def quadrature(start: ArrayLike, end: ArrayLike, nodes: int = 32) -> tuple[Array, Array]:
    """Currents and weights, along a new last axis, that integrate over ln I between two currents."""
    places, weights = _rule(nodes)
    first = np.asarray(start, float)[..., None]
    span = np.log(np.asarray(end, float)[..., None] / first)
    return first * np.exp(span * (places + 1) / 2), weights * span / 2


def voltage_rise(gm: Callable[[Array], Array], start: ArrayLike, end: ArrayLike, nodes: int = 32) -> Array:
    """By how many volts V_GS rises between two currents. `gm` gets currents with a further last axis."""
    currents, weights = quadrature(start, end, nodes)
    return np.sum(currents / gm(currents) * weights, axis=-1)
