"""The errors that bayesgm raises on purpose. Each message names the file, the cause and the remedy."""

import math
from numbers import Real

from .option_names import for_python

Limits = tuple[float, float]


class BayesgmError(Exception):
    """The work failed. The command line exits with 1."""

    @property
    def message(self) -> str:
        """The text for the command line and for stored results, which name options by their shell flags."""
        return super().__str__()

    def __str__(self) -> str:
        return for_python(self.message)


class InputError(BayesgmError, ValueError):
    """A file, an option or an argument cannot be used. The command line exits with 2."""


def require_positive(**given: float | None) -> None:
    """Refuse an option that is given but is no positive number."""
    for name, value in given.items():
        if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise InputError(f"{name} is {value!r}. Give a number above zero in SI units, for pMOS too.")


def require_type(value: object, kinds: type | tuple[type, ...], function: str, remedy: str) -> None:
    """Refuse an argument of another type, such as a path in place of what was read from it."""
    if not isinstance(value, kinds):
        wanted = " or ".join(kind.__name__ for kind in (kinds if isinstance(kinds, tuple) else (kinds,)))
        raise InputError(f"{function} takes a {wanted}, not a {type(value).__name__}. {remedy}")


def checked_limits(name: str, given: Limits | None) -> Limits | None:
    """A user's pair of limits, which must rise."""
    if given is None:
        return None
    try:
        low, high = map(float, given)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is {given!r}. Give two numbers: the lowest and the highest.") from error
    if not low <= high:
        raise InputError(f"{name} runs from {low:g} to {high:g}. Give the lower first; for pMOS, magnitudes.")
    return low, high
