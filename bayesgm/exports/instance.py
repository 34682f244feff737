"""What is fixed for one instance of the circuit model: its size, and its form at that size."""

from collections.abc import Sequence

import numpy as np

from ..laws import charge as law
from ..support.arrays import Array
from ..use.interface import CENTRES, SHORT_LENGTH, extent
from .circuit_model import CircuitModel
from .dependence import CHANNEL
from .expressions import NEGLIGIBLE, Assignment, added, clipped, compact_sum, number, weighted_sum
from .scatter import BY_AREA, BY_WIDTH

_BASE_NAMES = ("log_i0", "exponent", "v0", "log_v_norm")


def entry_names(model: CircuitModel) -> list[str]:
    of_drain = (f"d{row}x{column}" for row, column in np.ndindex(model.drain.shape))
    return [*_BASE_NAMES, *(f"c{k}" for k in range(1, len(model.curve.knots) + 1)), *CHANNEL, *of_drain]


def instance_parameters(model: CircuitModel) -> dict[str, float]:
    """The size, where the model follows it, and the multiplier, with their defaults."""
    reference, sized = model.subject.conditions, model.dependence.sizes is not None
    size = {name: value for name, value in zip("wl", reference.geometry, strict=True) if value and sized}
    return size | {"m": reference.multiplier or 1.0}


def constants(model: CircuitModel, changes: Array, factors: Sequence[str]) -> list[Assignment]:
    """Each row of `changes`, times its factor, is added to the form."""
    given = instance_parameters(model)
    relative = {name: f"({name}/{number(value)})" for name, value in given.items()}
    width = "*".join(relative[name] for name in "mw" if name in given)
    length = relative.get("l", "1.0")
    found = [("scale", f"{width}/{length}"), (BY_AREA, f"1.0/sqrt({width}*{length})")]
    found.append((BY_WIDTH, f"1.0/sqrt({width})"))
    found += _of_charges(model, width, "l" in given)
    features = _size_features(model)
    modes = [(f"u{k}", _sum(own, features)) for k, own in enumerate(model.dependence.modes.T[1:], 1)]
    found += [*features, *modes]
    for entry, name in enumerate(entry_names(model)):
        weights = model.dependence.weights[:, :, entry]
        found.append((name, added(_sum(weights[:, 0], modes), compact_sum(changes[:, entry], factors))))
        found += [(f"{name}_{k}", _sum(weights[:, k], modes)) for k in used_terms(model, entry)]
    return found


def _of_charges(model: CircuitModel, relative_width: str, has_length: bool) -> list[Assignment]:
    """The capacitances of the instance, and what else `laws.charge` needs."""
    reference, charge = model.subject.conditions, model.charge
    width, length = (
        f"{number(extent(reference)[0])}*{relative_width}",
        "l" if has_length else number(extent(reference)[1]),
    )
    if charge is None:
        return []
    vector = charge.vector(reference)
    entries, features = list(map(number, vector)), []
    if has_length and reference.width:
        bumps = (f"exp(-0.5*ln(l/{number(centre)})*ln(l/{number(centre)}))" for centre in CENTRES)
        features = [(f"by_l{k}", text) for k, text in enumerate([f"1.0/(1.0 + l/{SHORT_LENGTH})", *bumps])]
        entries = [
            f"({_sum(own, features)})" if own[1:].any() else number(own[0]) for own in charge.by_feature.T
        ]
    channel = f"max({length} - ({number(vector[law.SHORTENING])}), {law.LEAST_CHANNEL}*{length})"
    return [
        *features,
        ("c_oxide", f"{width}*{channel}*exp({entries[law.OXIDE]})"),
        ("c_overlap", f"{width}*{number(vector[law.OVERLAP])}"),
        ("k_body", f"1.0 - 1.0/(1.0 + max({entries[law.BODY_ODDS]}, 0.0))"),
        ("c_body", "k_body*c_oxide"),
        ("shift", entries[law.SHIFT]),
        ("stretch", f"exp({entries[law.STRETCH]})"),
        ("c_junction", f"{relative_width}*{number(float(charge.junction(reference, vector, 0.0)))}"),
        ("built_in", number(np.exp(vector[law.BUILT_IN]))),
        ("grading", number(np.exp(vector[law.GRADING]))),
    ]


def _sum(weights: Array, factors: list[Assignment]) -> str:
    """The first weight is that of 1."""
    return added(weighted_sum(weights[:1], [""]), compact_sum(weights[1:], [name for name, _ in factors]))


def used_terms(model: CircuitModel, entry: int) -> list[int]:
    """Those by which an entry depends on the temperature and the body bias."""
    used = np.abs(model.dependence.weights[:, :, entry]).max(axis=0) > NEGLIGIBLE
    return [term for term, is_used in enumerate(used) if is_used and term]


def _size_features(model: CircuitModel) -> list[Assignment]:
    """The features of W and L, but for the first, which is 1."""
    if (sizes := model.dependence.sizes) is None:
        return []
    found = []
    for name, axis in zip("wl", sizes.sites.T, strict=True):
        held = clipped(f"ln(1e6*{name})", min(axis), max(axis))
        found.append((f"log_{name}", held if name in instance_parameters(model) else "0.0"))
    for k, site in enumerate(sizes.sites, 1):
        gaps = [weighted_sum([1.0, -at], [log, ""]) for log, at in zip(("log_w", "log_l"), site, strict=True)]
        found.append((f"r{k}", f"sqrt({' + '.join(f'({gap})*({gap})' for gap in gaps)})"))
    return found
