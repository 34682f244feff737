"""What a fit has learnt of each meter."""

from dataclasses import asdict, dataclass
from typing import Any

from ..support.results import Estimate


@dataclass(frozen=True, kw_only=True)
class EdgeEstimate:
    """A change of range at `level` amperes or volts. The readings jump there by `step`: a fraction, or volts."""

    quantity: str
    level: float
    step: Estimate


@dataclass(frozen=True, kw_only=True)
class BenchEstimate:
    """One meter's errors. `bench` is None for the sweeps that state none, or whose benches each saw one chip.

    `offset` is in amperes and `leak` in siemens. The two SDs say how the offset and the range gains differ from
    chip to chip: they are near zero for one steady meter. `chip_edges` counts the edges that only one chip shows.
    """

    bench: str | None
    sweeps: int
    offset: Estimate
    leak: Estimate
    edges: tuple[EdgeEstimate, ...]
    sd_offset: Estimate | None
    sd_gain: Estimate | None
    chip_edges: int

    def to_dict(self) -> dict[str, Any]:
        return {**asdict(self), "edges": [asdict(edge) for edge in self.edges]}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "BenchEstimate":
        estimates = {name: Estimate(**value) for name, value in values.items() if isinstance(value, dict)}
        edges = tuple(EdgeEstimate(**edge | {"step": Estimate(**edge["step"])}) for edge in values["edges"])
        known: dict[str, Any] = {**values, **estimates, "edges": edges}
        return cls(**known)
