"""What differs between SCPI and TSP in the mere exchange of lines."""

import re
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """`error` matches the reply to `error_query`, and its groups are the code and the text.

    `nonsense` is a command that no instrument knows, and `unknown` the code with which it is refused.
    """

    error_query: str
    error: re.Pattern[str]
    nonsense: str
    unknown: int


SCPI = Dialect(
    error_query=":SYST:ERR?",
    error=re.compile(r'\s*([-+]?\d+),\s*"(.*)"\s*'),
    nonsense=":BAYESGM:CHECK",
    unknown=-113,
)
TSP = Dialect(
    error_query="print(errorqueue.next())",
    error=re.compile(r"\s*(-?\d\.\d+e[-+]\d+)\t([A-Z][^\t]*)\t\d[^\t]*\t\d[^\t]*"),
    nonsense="bayesgm check",
    unknown=-285,
)
