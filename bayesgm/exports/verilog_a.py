"""The circuit model as a Verilog-A module."""

import textwrap

import numpy as np

from .circuit_model import PICK, CircuitModel
from .equations import Equations, Syntax
from .expressions import number
from .instance import constants, instance_parameters

_SYNTAX = Syntax(kelvins="$temperature", variable=lambda name: name)
_WIDTH = 110

USAGE = (
    "Pins: drain, gate, source, body. corner is -1 for ss, 0 for tt and 1 for ff. For Monte Carlo, have the "
    "simulator draw each z_ parameter from a standard normal distribution: z_family once in a run, z_chip once "
    "for each chip, and z_device and any z_pick for each instance. They carry the spreads at their median sizes."
)


def verilog_a_module(model: CircuitModel, name: str, header: list[str]) -> str:
    """One module, whose parameters choose the corner and carry any random draws."""
    draws = {f"z_{each.level}{each.number}": each for each in model.components}
    factors = ["slow", "fast", *(each.factor(draw) for draw, each in draws.items())]
    changes = np.array(
        [model.corners["ss"], model.corners["ff"], *(each.direction for each in draws.values())]
    )
    equations = Equations(model, _SYNTAX)
    assignments = [
        ("slow", "corner < 0 ? 1.0 : 0.0"),
        ("fast", "corner > 0 ? 1.0 : 0.0"),
        *constants(model, changes, factors),
        *equations.variables,
    ]
    instance, defaults = '(* type="instance" *) parameter', instance_parameters(model)
    declarations = [
        "inout d, g, s, b;",
        "electrical d, g, s, b;",
        "parameter integer corner = 0 from [-1:1];",
        *(f"{instance} real {key} = {number(value)} from (0:inf);" for key, value in defaults.items()),
        *(f"{instance} real {draw} = 0.0;" for draw in [*draws, *[PICK] * model.has_unusual]),
        f"real {', '.join(variable for variable, _ in assignments)};",
    ]
    statements = [
        *(f"{variable} = {text};" for variable, text in assignments),
        f"I(d,s) <+ {equations.current};",
        *(f"I({pin},b) <+ {equations.to_body(pin)};" for pin in "sd"),
    ]
    lines = [
        *(f"// {line}".rstrip() for line in header),
        "",
        '`include "disciplines.vams"',
        "",
        f"module {name}(d, g, s, b);",
        *_indented(declarations, 1),
        "    analog begin",
        *_indented(statements, 2),
        "    end",
        "endmodule",
    ]
    return "\n".join(lines) + "\n"


def _indented(statements: list[str], depth: int) -> list[str]:
    indent = "    " * depth
    wrapper = textwrap.TextWrapper(
        _WIDTH, indent, indent + "    ", break_long_words=False, break_on_hyphens=False
    )
    return [line for statement in statements for line in wrapper.wrap(statement)]
