"""The errors that bayesgm raises on purpose. Each message names the file, the cause and the remedy."""

import math
from numbers import Real


class BayesgmError(Exception):
    """The work failed. The command line exits with 1."""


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
