"""The circuit model as expressions that SPICE and Verilog-A read alike.

The drain current is ACM's forward current less its reverse current. Both are the measured curve: one at V_GS and
V_SB, and the other at V_GD and V_DB. So the current is zero at V_DS = 0, and source and drain can be swapped.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..laws.physics import USUAL_PHI
from ..support.arrays import Array
from .circuit_model import CircuitModel
from .dependence import BODY, HEAT, ROOT_ROUNDING
from .explicit_curve import BASE, EXPONENT, LOG_I0, LOG_V_NORM, V0

Assignment = tuple[str, str]

# Siemens, from the source and the drain to the body. It keeps a node from floating when the transistor is off.
LEAK = 1e-15
# Volts. It rounds |V_DS| at zero.
_V_DS_ROUNDING = 0.01
# No converged solution comes near these bounds. They keep a solver's wild guesses finite.
_LEAST_EXPONENT, _LARGEST_LOG = 0.05, 30.0
_KELVINS = (1.0, 1000.0)
_BASE_NAMES = ("log_i0", "exponent", "v0", "log_v_norm")
# What is smaller changes ln I by far less than the form's own error.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, kw_only=True)
class Syntax:
    """How a language refers to the temperature in kelvins, and to a value that changes during an analysis.

    `drive_factor` is a text that is put after the expression of z.
    """

    kelvins: str
    variable: Callable[[str], str]
    drive_factor: str = ""


def number(value: float) -> str:
    """A literal that is real, and has no letter that could be read as a prefix."""
    text = f"{value:.9g}"
    return text if "." in text or "e" in text else f"{text}.0"


def weighted_sum(weights: Iterable[float], factors: Iterable[str]) -> str:
    """Write ``0.5 - 2.0*a``. An empty factor stands for 1."""
    terms = [
        f"{'-' if weight < 0 else '+'} {number(abs(weight))}{'*' if factor else ''}{factor}"
        for weight, factor in zip(weights, factors, strict=True)
        if abs(weight) > _NEGLIGIBLE
    ]
    return re.sub(r"^\+ |(?<=^-) |(?<![\d.])1\.0\*", "", " ".join(terms)) or "0.0"


def entry_names(model: CircuitModel) -> list[str]:
    return [*_BASE_NAMES, *(f"c{k}" for k in range(1, len(model.curve.knots) + 1))]


def instance_parameters(model: CircuitModel) -> dict[str, float]:
    """The size, where the model follows it, and the multiplier, with their defaults."""
    reference, sized = model.subject.conditions, model.dependence.sizes is not None
    size = {name: value for name, value in zip("wl", reference.geometry, strict=True) if value and sized}
    return size | {"m": reference.multiplier or 1.0}


def constants(model: CircuitModel, changes: Array, factors: Sequence[str]) -> list[Assignment]:
    """What is fixed for one instance. Each row of `changes`, times its factor, is added to the form."""
    given = instance_parameters(model)
    relative = {name: f"({name}/{number(value)})" for name, value in given.items()}
    found = [("scale", relative["m"] + "".join(sign + relative[n] for sign, n in ("*w", "/l") if n in given))]
    if any("pelgrom" in factor for factor in factors):
        found.append(("pelgrom", f"1.0/sqrt({'*'.join(relative.values())})"))
    features = _size_features(model)
    found += features
    by_size = ["", *(name for name, _ in features)]
    for entry, name in enumerate(entry_names(model)):
        for term in _used_terms(model, entry):
            own = model.dependence.weights[:, term, entry]
            if term:
                found.append((f"{name}_{term}", weighted_sum(own, by_size)))
            else:
                found.append((name, weighted_sum([*own, *changes[:, entry]], [*by_size, *factors])))
    return found


def _size_features(model: CircuitModel) -> list[Assignment]:
    """The features of W and L, but for the first, which is 1."""
    if (sizes := model.dependence.sizes) is None:
        return []
    found = []
    for name, axis in zip("wl", sizes.sites.T, strict=True):
        held = f"min(max(ln(1e6*{name}), {number(min(axis))}), {number(max(axis))})"
        found.append((f"log_{name}", held if name in instance_parameters(model) else "0.0"))
    for k, site in enumerate(sizes.sites, 1):
        gaps = [weighted_sum([-at, 1.0], ["", log]) for log, at in zip(("log_w", "log_l"), site, strict=True)]
        found.append((f"gap{k}", f"sqrt({' + '.join(f'({gap})*({gap})' for gap in gaps)})"))
    return found


def _used_terms(model: CircuitModel, entry: int) -> list[int]:
    used = np.abs(model.dependence.weights[:, :, entry]).max(axis=0) > _NEGLIGIBLE
    return [term for term, is_used in enumerate(used) if is_used or not term]


def variables(model: CircuitModel, syntax: Syntax) -> list[Assignment]:
    """What changes during an analysis, in an order in which each needs only those before it."""
    found: list[Assignment] = []
    for each in model.dependence.coordinates:
        scaled = f"(({{}}) - {number(each.middle)})/{number(each.half_range)}"
        if each.name == HEAT:
            found.append(("heat", scaled.format(f"min(max({syntax.kelvins}, {_KELVINS[0]}), {_KELVINS[1]})")))
        else:
            for end in "sd":
                y = f"({USUAL_PHI} + {_across(model, end, 'b')})"
                root = f"sqrt(0.5*({y} + sqrt({y}*{y} + {number(ROOT_ROUNDING**2)})) + 1e-12)"
                found.append((f"body_{end}", scaled.format(root)))
    for end in "sd":
        gate = f"{_across(model, 'g', end)} - {_entry(model, V0, end, syntax)}"
        if BODY not in [each.name for each in model.dependence.coordinates]:
            measured = model.subject.conditions.v_sb or 0.0
            bias = weighted_sum([1.0, -measured], [_across(model, end, "b"), ""])
            gate += f" - {number(model.slope_factor - 1)}*({bias})"
        per_volt = f"exp(min(-{_entry(model, LOG_V_NORM, end, syntax)}, {_LARGEST_LOG}))"
        drive = f"{_exponent(model, end, syntax)}*({gate})*{per_volt}{syntax.drive_factor}"
        found.append((f"z_{end}", drive))
    return found


def drain_current(model: CircuitModel, syntax: Syntax) -> str:
    """The current from the drain pin to the source pin."""
    forward, reverse = (_one_end(model, end, syntax) for end in "sd")
    factor = ""
    if modulation := model.modulation:
        # The measured curve already holds the factor for the drain voltage of the sweeps.
        factor = f"*{_modulated(modulation, 'd,s')}"
        if model.subject.v_ds is None:
            forward += f"/{_modulated(modulation, 'g,s')}"
            reverse += f"/{_modulated(modulation, 'g,d')}"
        else:
            factor += f"/{number(1 + modulation * model.subject.v_ds)}"
    return f"{'-' if model.polarity < 0 else ''}scale*({forward} - {reverse}){factor}"


def _modulated(modulation: float, pins: str) -> str:
    return f"(1.0 + {number(modulation)}*sqrt(V({pins})*V({pins}) + {number(_V_DS_ROUNDING**2)}))"


def _one_end(model: CircuitModel, end: str, syntax: Syntax) -> str:
    z, curve = syntax.variable(f"z_{end}"), model.curve
    steps = [
        f"{_entry(model, BASE + k, end, syntax)}*tanh({weighted_sum([1 / width, -knot / width], [z, ''])})"
        for k, (knot, width) in enumerate(zip(curve.knots, curve.widths, strict=True))
    ]
    correction = " + ".join([_entry(model, LOG_I0, end, syntax), *steps])
    if model.dependence.coordinates:
        correction = f"min({correction}, {_LARGEST_LOG})"
    # This form of softplus cannot overflow.
    softplus = f"max({z}, 0.0) + ln(1.0 + exp(-abs({z}))) + 1e-30"
    return f"exp(ln({softplus})/{_exponent(model, end, syntax)} + {correction})"


def _entry(model: CircuitModel, entry: int, end: str, syntax: Syntax) -> str:
    """One entry of the form, at the temperature and at the body bias of the source or the drain."""
    dependence, name = model.dependence, entry_names(model)[entry]
    nodes = {HEAT: "heat", BODY: f"body_{end}"}
    axes = {each.name: syntax.variable(nodes[each.name]) for each in dependence.coordinates}
    terms = [
        [f"tanh({weighted_sum([1.0, -place], [axes[axis], ''])})" for axis, place in term]
        for term in dependence.steps
    ]
    terms += [[axis] for axis in axes.values()]
    parts = ["*".join([f"{name}_{k}", *terms[k]]) for k in _used_terms(model, entry)[1:]]
    return f"({' + '.join([name, *parts])})" if parts else name


def _exponent(model: CircuitModel, end: str, syntax: Syntax) -> str:
    return f"max({_entry(model, EXPONENT, end, syntax)}, {_LEAST_EXPONENT})"


def _across(model: CircuitModel, high: str, low: str) -> str:
    """The voltage between two pins, with the sign of an nMOS."""
    return f"V({high},{low})" if model.polarity > 0 else f"V({low},{high})"
