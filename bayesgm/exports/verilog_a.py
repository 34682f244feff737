"""The circuit model as a Verilog-A module."""

import textwrap

import numpy as np
import scipy

from .charges import branches, noise_levels
from .circuit_model import PICK, CircuitModel
from .equations import Equations, Syntax
from .expressions import number
from .instance import constants, instance_parameters
from .scatter import BY_AREA

_SYNTAX = Syntax(kelvins="$temperature", variable=lambda name: name)
_WIDTH = 110
_OPERATING_POINT = {
    "ids": ("Drain current", "A"),
    "gm": ("Transconductance", "S"),
    "gds": ("Output conductance", "S"),
    "vdsat": ("Saturation voltage", "V"),
}
# The keywords of Verilog-AMS, and the names that its disciplines.vams defines.
RESERVED = frozenset(
    """above abs absdelay absdelta abstol ac_stim access acos acosh aliasparam always analog analysis and asin asinh
    assert assign atan atan2 atanh automatic begin branch buf bufif0 bufif1 case casex casez ceil cell cmos config
    connect connectmodule connectrules continuous cos cosh cross ddt ddt_nature ddx deassign default defparam design
    disable discipline discrete domain driver_update edge else end endcase endconfig endconnectrules enddiscipline
    endfunction endgenerate endmodule endnature endparamset endprimitive endspecify endtable endtask event exclude
    exp final_step flicker_noise floor flow for force forever fork from function generate genvar ground highz0
    highz1 hypot idt idt_nature idtmod if ifnone incdir include inf initial initial_step inout input instance
    integer join laplace_nd laplace_np laplace_zd laplace_zp large last_crossing liblist library limexp ln
    localparam log macromodule max medium merged min module nand nature negedge net_resolution nmos noise_table
    noise_table_log nor noshowcancelled not notif0 notif1 or output parameter paramset pmos posedge potential pow
    primitive pull0 pull1 pulldown pullup pulsestyle_ondetect pulsestyle_onevent rcmos real realtime reg release
    repeat resolveto rnmos rpmos rtran rtranif0 rtranif1 scalared showcancelled signed sin sinh slew small specify
    specparam split sqrt string strong0 strong1 supply0 supply1 table tan tanh task time timer tran tranif0 tranif1
    transition tri tri0 tri1 triand trior trireg units unsigned use uwire vectored wait wand weak0 weak1 while
    white_noise wire wor wreal xnor xor zi_nd zi_np zi_zd zi_zp logic ddiscrete electrical voltage current magnetic
    thermal kinematic kinematic_v rotational rotational_omega charge flux magneto_motive_force temperature power
    position velocity acceleration impulse angle angular_velocity
    angular_acceleration angular_force i q v phi mmf temp pwr pos vel acc imp f theta omega alpha tau""".split()  # noqa: SIM905
)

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
    charges, (log_g, log_gm) = branches(equations), noise_levels(equations)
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
        *(
            f'(* desc="{text}", units="{unit}" *) real {key};'
            for key, (text, unit) in _OPERATING_POINT.items()
        ),
    ]
    statements = [
        *(f"{variable} = {text};" for variable, text in assignments),
        f"ids = {equations.current};",
        "gm = ddx(ids, V(g));",
        "gds = ddx(ids, V(d));",
        f"vdsat = {equations.v_dsat};",
        "I(d,s) <+ ids;",
        *(f"I({c.high},{c.low}) <+ ddt({c.farads}*({c.volts or f'V({c.high},{c.low})'}));" for c in charges),
        f'I(d,s) <+ white_noise({number(4 * scipy.constants.k)}*$temperature*exp({log_g}), "thermal");',
        *(f"I({pin},b) <+ {equations.to_body(pin)};" for pin in "sd"),
    ]
    if flicker := model.subject.fit.flicker:
        power = f"{number(flicker)}*{BY_AREA}*{BY_AREA}*exp(2.0*{log_gm})"
        statements.append(f'I(d,s) <+ flicker_noise({power}, 1.0, "flicker");')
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
