"""The circuit model as a SPICE library of behavioural sources."""

import textwrap
from collections.abc import Iterator

import numpy as np

from ..support.arrays import Array
from ..support.units import ZERO_CELSIUS
from .charges import Branch, branches, noise_levels
from .circuit_model import CHIP_LEVEL, DEVICE_LEVEL, FAMILY_LEVEL, PICK, CircuitModel
from .equations import Equations, Syntax
from .expressions import Assignment, number, weighted_sum
from .instance import constants, entry_names, instance_parameters
from .scatter import BY_AREA

CHIPS = 8
_FIXED_SIZE, _SAME_SIZE = "this_model_cannot_follow_that_w_or_l", 1e-3

_WIDTH = 110

# A simulator limits the Newton steps of its own transistors, but not those of a behavioural source, which then
# overshoot by millions of volts. So the solver's first iterations meet a transistor that is so many times softer in
# voltage and weaker in current, and that hardens into the true one. The node `count` numbers those iterations.
# floor() hides its slope from the solver, so that it rises by exactly one each time.
_START_UP_ITERATIONS = 70
_SOFTER, _WEAKER = 100.0, 1e5
# A shunt keeps a forced current from throwing its node far. It ends and starts at these shares of the window's
# least and greatest current for each volt.
_SHUNT = (1e-4, 1e-3)
_COUNT = "floor(V(count) + 0.5)"
# A later step can overshoot too, as where a sweep crosses an amplifier's steep range. Once the pins are so many
# volts apart in all, the start-up begins again. If they still are after it, that is the solution and no overshoot.
_WILD_VOLTS = 1e3


def _start_up(factor: float) -> str:
    """A multiplier that goes from 1 / `factor` to exactly 1."""
    return f"*exp({np.log(factor) / _START_UP_ITERATIONS:.4g}*({_COUNT} - {_START_UP_ITERATIONS}))"


_SYNTAX = Syntax(
    kelvins=f"temper + {ZERO_CELSIUS}", variable=lambda name: f"V({name})", drive_factor=_start_up(_SOFTER)
)


def usage(name: str) -> list[str]:
    """How to use the library, for its header."""
    return [
        f"Use: .lib FILE tt, or ss, ff or mc; then X1 drain gate source body {name}. In mc, each run draws the "
        f"chips anew and each instance its own mismatch. chip=1 to chip={CHIPS} puts an instance on another chip.",
        f"Bcount and Btame help the solver converge. That takes just over {_START_UP_ITERATIONS} iterations, "
        "so do not lower itl1. They have no effect on the solution.",
        "It was tried with ngspice only. For LTspice, which has no agauss and no temper, add these two lines:",
        ".func agauss(mean,spread,sigmas) {mean+gauss(spread/sigmas)}",
        ".param temper={temp}",
    ]


def spice_library(model: CircuitModel, name: str, header: list[str]) -> str:
    """The sections tt, ss, ff and mc. Each defines the subcircuit `name`."""
    lines = [f"* {line}".rstrip() for line in header]
    unchanged = np.zeros(len(entry_names(model)))
    sections = {
        section: _subcircuit(model, name, [], change[None], [""])
        for section, change in {"tt": unchanged, **model.corners}.items()
    }
    for section, body in (sections | {"mc": _monte_carlo(model, name)}).items():
        lines += ["", f".lib {section}", *body, f".endl {section}"]
    return "\n".join(lines) + "\n"


def _monte_carlo(model: CircuitModel, name: str) -> list[str]:
    """A run's draws are global parameters, and an instance's own are inside the subcircuit."""
    normal = f"{name}_normal(0)"
    chips = range(1, CHIPS + 1)
    of_run: list[Assignment] = []
    # Any other number of a chip ends in a division by zero, and not in a chip without variation.
    of_instance = [("known_chip", " + ".join(f"(chip=={chip})" for chip in chips))]
    of_instance += [(PICK, normal)] * model.has_unusual
    first = len(of_instance)
    for each in model.components:
        level, stem = each.level, f"{name}_{each.level}{each.number}"
        # The family's centre is as uncertain as the chips are spread.
        spread = f"{name}_{DEVICE_LEVEL if level == DEVICE_LEVEL else CHIP_LEVEL}_spread"
        of_run += [(spread, normal)] * ((spread, normal) not in of_run)
        sd = f"exp({weighted_sum([each.common, each.own], [spread, normal])})"
        of_run.append((stem, f"{sd}*{normal}" if level == FAMILY_LEVEL else sd))
        value = stem if level == FAMILY_LEVEL else f"{stem}*{normal}"
        if level == CHIP_LEVEL:
            of_run += [(f"{stem}_{chip}", normal) for chip in chips]
            value = f"{stem}*({' + '.join(f'(chip=={chip})*{stem}_{chip}' for chip in chips)})/known_chip"
        of_instance.append((f"z{len(of_instance)}", each.factor(value)))
    factors = [draw for draw, _ in of_instance[first:]]
    changes = np.reshape([each.direction for each in model.components], (-1, len(entry_names(model))))
    return [
        "* ngspice draws agauss() anew wherever a parameter is used, unless it is wrapped in a function.",
        f".func {name}_normal(mean) {{agauss(mean, 1, 1)}}",
        *_parameters(of_run),
        *_subcircuit(model, name, of_instance, changes, factors),
    ]


def _subcircuit(
    model: CircuitModel, name: str, draws: list[Assignment], changes: Array, factors: list[str]
) -> list[str]:
    # ngspice ignores a parameter that a subcircuit lacks. So a size that the model cannot follow divides by zero.
    sizes = zip("wl", model.subject.conditions.geometry, strict=True)
    fixed = {key: value or 0 for key, value in sizes if key not in instance_parameters(model)}
    unchanged = "*".join(
        f"(abs({key} - {value:.9g}) <= {_SAME_SIZE * value:.3g})" for key, value in fixed.items()
    )
    draws = [("is_same_size", f"1/({unchanged})")] * bool(fixed) + draws
    parameters = instance_parameters(model) | fixed | {"chip": 1}
    defaults = " ".join(f"{key}={value:.9g}" for key, value in parameters.items())
    equations = Equations(model, _SYNTAX)
    others = [*_capacitors(branches(equations)), *_noise_sources(model, *noise_levels(equations))]
    sources = [f"B{node} {node} 0 V={text}" for node, text in equations.variables]
    sources += [
        f"Bchannel d s I={equations.current}{_start_up(_WEAKER)} + {_shunt(model)}",
        *_counter(),
        *[f"B{_FIXED_SIZE} size_check 0 V=is_same_size"] * bool(fixed),
        *others,
    ]
    return [
        f".subckt {name} d g s b params: {defaults}",
        *_parameters([*draws, *constants(model, changes, factors)]),
        *(line for source in sources for line in _wrapped(source)),
        *(f"B{pin} {pin} b I={equations.to_body(pin)}" for pin in "sd"),
        f".ends {name}",
    ]


def _counter() -> list[str]:
    """The node `tame` is 1 if the last iteration met the true transistor, at voltages that were not wild."""
    wild = f"floor(min((abs(V(d,s)) + abs(V(g,s)) + abs(V(s,b)))/{number(_WILD_VOLTS)}, 1.0))"
    return [
        f"Bcount count 0 V=min({_COUNT} + 1, {_START_UP_ITERATIONS})*(1 - floor(V(tame) + 0.5)*{wild})",
        f"Btame tame 0 V=floor((V(count) + 0.5)/{_START_UP_ITERATIONS})*(1 - {wild})",
    ]


def _capacitors(charges: list[Branch]) -> Iterator[str]:
    """A source in series leaves just the wanted volts across a plain capacitor, in any analysis of any SPICE."""
    for high, low, farads, volts in charges:
        name = f"{high}{low}_{farads}"
        yield f"C{name} {high} {name if volts else low} {{{farads}}}"
        if volts:
            yield f"B{name} {name} {low} V=V({high},{low}) - ({volts})"


def _noise_sources(model: CircuitModel, log_g: str, log_gm: str) -> list[str]:
    """A behavioural source has no noise. So it amplifies that of a resistor of 1 Ω, whose mean is zero."""
    lines = ["Rwhite white 0 1", f"Bthermal d s I=V(white)*exp(0.5*{log_g})"]
    if flicker := model.subject.fit.flicker:
        lines += [".model one_over_f r kf=1 af=2", "Ipink 0 pink 1", "Rpink pink 0 one_over_f r=1"]
        lines.append(f"Bflicker d s I=(V(pink) - 1.0)*{number(flicker**0.5)}*{BY_AREA}*exp({log_gm})")
    return lines


def _shunt(model: CircuitModel) -> str:
    """The current of a conductance that falls to exactly 0 during the start-up."""
    last, first = np.multiply(model.subject.window, _SHUNT)
    rate = np.log(first / last) / _START_UP_ITERATIONS
    return f"scale*V(d,s)*{last:.3g}*(exp({rate:.4g}*({_START_UP_ITERATIONS} - {_COUNT})) - 1.0)"


def _parameters(assignments: list[Assignment]) -> list[str]:
    return [line for name, text in assignments for line in _wrapped(f".param {name}={{{text}}}")]


def _wrapped(line: str) -> list[str]:
    return textwrap.wrap(line, _WIDTH, subsequent_indent="+ ", break_long_words=False, break_on_hyphens=False)
