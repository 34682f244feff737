"""What a user states in place of C-V sweeps and noise spectra."""

from dataclasses import dataclass
from numbers import Real

from ...support.errors import InputError
from ..design import Design

# Each value's unit, the range that real parts stay within, and an example.
_RANGES = {
    "c_ox": ("F/m²", 1e-5, 0.1, "8.6e-3, which is 8.6 fF/µm²"),
    "c_overlap": ("F/m", 1e-12, 1e-8, "3.5e-10, which is 0.35 fF/µm"),
    "c_junction": ("F/m", 1e-12, 1e-7, "8e-10, which is 0.8 fF/µm"),
    **dict.fromkeys(("c_iss", "c_rss", "c_oss"), ("F", 1e-17, 1e-6, "2.5e-12")),
    "flicker": ("V²·m², or in V² for a part of unknown size", 1e-28, 1e-6, "1e-22"),
}
_BY_SIZE, _BY_PART = ("c_ox", "c_overlap", "c_junction"), ("c_iss", "c_rss", "c_oss")


@dataclass(frozen=True, kw_only=True)
class StatedValues:
    """`fit_family` documents them."""

    c_ox: float | None = None
    c_overlap: float | None = None
    c_junction: float | None = None
    c_iss: float | None = None
    c_rss: float | None = None
    c_oss: float | None = None
    flicker: float | None = None

    def __post_init__(self) -> None:
        for name, (unit, least, most, example) in _RANGES.items():
            if (value := getattr(self, name)) is None:
                continue
            if not (isinstance(value, Real) and least <= float(value) <= most):
                raise InputError(
                    f"{_option(name)} is {value!r}, which no part has. Give it in {unit}, such as {example}."
                )
            object.__setattr__(self, name, float(value))
        if (by_size := self._given(_BY_SIZE)) and (by_part := self._given(_BY_PART)):
            raise InputError(
                f"{by_size[0]} is for a process, and {by_part[0]} for a whole part. Give one kind."
            )
        if self.c_rss and self.c_iss and self.c_iss <= 2 * self.c_rss:
            raise InputError(
                "--c-iss must be more than twice --c-rss, because the gate overlaps the source as it does the "
                "drain. "
                "Check both values."
            )
        if self.c_oss and self.c_oss <= (self.c_rss or 0):
            raise InputError("--c-oss includes --c-rss, so it must be the larger. Check both values.")

    def require_suitable(self, design: Design, *, has_curves: bool) -> None:
        if (by_size := self._given(_BY_SIZE)) and not all(design.reference.geometry):
            raise InputError(
                f"{by_size[0]} needs the width and the length, which the sweeps do not state. Add them in a "
                "manifest, "
                "or give a datasheet's --c-iss and --c-rss."
            )
        if (by_part := self._given(_BY_PART)) and design.geometry_varies:
            raise InputError(
                f"{by_part[0]} is for one part, and the sizes vary. Give --c-ox and --c-overlap."
            )
        if (given := by_size + by_part) and not (self.c_ox or self.c_iss or has_curves):
            raise InputError(f"{given[0]} is of no use alone. Give {'--c-ox' if by_size else '--c-iss'} too.")

    def _given(self, names: tuple[str, ...]) -> list[str]:
        return [_option(name) for name in names if getattr(self, name)]


def _option(name: str) -> str:
    return f"--{name.replace('_', '-')}"
