"""Pieces of expressions that SPICE and Verilog-A read alike."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from ..support.arrays import Array

Assignment = tuple[str, str]

# What is smaller changes ln I by far less than a form's own error.
NEGLIGIBLE = 1e-9
_MOST_DECIMALS, _IN_A_ROW = 8, 4


def number(value: float) -> str:
    """A literal that is real, and has no letter that could be read as a prefix."""
    text = f"{value:.8g}"
    return text if "." in text or "e" in text else f"{text}.0"


def weighted_sum(weights: Iterable[float], factors: Iterable[str]) -> str:
    """Write ``0.5 -2.0*a``. An empty factor stands for 1."""
    terms = [
        f"{'-' if weight < 0 else '+'}{number(abs(weight))}{'*' if factor else ''}{factor}"
        for weight, factor in zip(weights, factors, strict=True)
        if abs(weight) > NEGLIGIBLE
    ]
    return re.sub(r"^\+|(?<![\d.])1\.0\*", "", " ".join(terms)) or "0.0"


def compact_sum(weights: Array, factors: Sequence[str]) -> str:
    """Write ``0.001*(12*a -3*b)`` where the weights have few decimals, which halves a long sum."""
    for decimals in range(_MOST_DECIMALS):
        whole = np.round(weights * 10**decimals)
        if np.count_nonzero(whole) > 2 and np.allclose(
            whole / 10**decimals, weights, rtol=0, atol=NEGLIGIBLE
        ):
            terms = [f"{n:+.0f}*{factor}" for n, factor in zip(whole, factors, strict=True) if n]
            # A space lets a line break there.
            text = " ".join(map("".join, (terms[k : k + _IN_A_ROW] for k in range(0, len(terms), _IN_A_ROW))))
            return f"{number(10.0**-decimals)}*({re.sub(r'(?<=[+-])1[*]', '', text).removeprefix('+')})"
    return weighted_sum(weights, factors)


def added(*sums: str) -> str:
    return " +".join(each for each in sums if each != "0.0").replace("+-", "-") or "0.0"


def scaled(x: str, origin: float, unit: float) -> str:
    """(x - origin) / unit, for a name or a bracket x."""
    return weighted_sum([1 / unit, -origin / unit], [x, ""])


def clipped(x: str, low: float, high: float) -> str:
    return f"min(max({x}, {number(low)}), {number(high)})"


def softplus(x: str) -> str:
    """ln(1 + exp(x)), in a form that cannot overflow."""
    return f"(max({x}, 0.0) + ln(1.0 + exp(-abs({x}))))"
