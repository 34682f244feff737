"""Saying so when simulated and measured readings go into one result."""

from collections.abc import Iterable

from ..support.remarks import Kind, Remark
from .parsing.table import listed


def partly_simulated(sweeps: Iterable[tuple[str, bool]]) -> list[Remark]:
    """A remark, where only some of the named sweeps are marked as simulated."""
    marks = list(sweeps)
    simulated = [name for name, marked in marks if marked]
    if len(simulated) in (0, len(marks)):
        return []
    text = (
        f"Simulated and measured sweeps are mixed, so the result describes no real part. Of {len(marks)} sweeps, "
        f"these are simulated: {listed(simulated, 4)}. Move them to a folder of their own."
    )
    return [Remark(text, Kind.PARTLY_SIMULATED)]
