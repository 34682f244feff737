"""The charges and the noise, as expressions that SPICE and Verilog-A read alike.

`laws.charge` has the equations.
"""

from typing import NamedTuple

from ..laws import charge as law
from .equations import Equations
from .explicit_curve import BASE
from .expressions import clipped, number, scaled, softplus

# Far below the threshold, the ratios of the noise keep their limits. The other bounds only meet a solver's guesses.
_DRIVE, _LOG_CHARGE, _LOG_SIEMENS, _STEEPEST = (-25.0, 1e4), (-70.0, 10.0), (-80.0, 10.0), 20.0
# Below this, softplus is an exponential. Its rounding, or that of a faint ln I, would keep a node from settling.
_WEAK, _FAINT = -12.0, -46.0


class Branch(NamedTuple):
    """From the pin `high` to the pin `low` lies the charge `farads` times `volts`, or else a plain capacitor."""

    high: str
    low: str
    farads: str
    volts: str | None = None


def branches(equations: Equations) -> list[Branch]:
    """Each is the derivative of a charge, so a closed loop of voltages returns none."""
    model, sign = equations.model, "" if equations.model.polarity > 0 else "-"
    if (charge := model.charge) is None:
        return []
    threshold, slope, _ = equations.channel
    stretched = f"({slope}*stretch)"
    q_s, q_d = _ends(
        equations, "charge", f"({threshold} + {slope}*shift)", stretched, f"((1.0 - k_body)*{stretched})"
    )
    a, b = f"({q_s} + 1.0)", f"({q_d} + 1.0)"
    share = f"(2.0*{a}*{a}*({a} + 2.0*{b}) + 3.0*{b}*{b}*(2.0*{a} + {b}))/(7.5*({a} + {b})*({a} + {b})) - 0.5"
    mobile = equations.define("mobile", f"{stretched}*{_mean(q_s, q_d)}")
    # The pin d is the upper end of the channel, or the lower one.
    excess = f"({stretched}*({share}) - 0.5*{mobile})*{equations.across('d', 's')}/{equations.v_ds}"
    found = [
        Branch("g", "s", "c_oxide", f"{sign}(1.0 - k_body)*{mobile}"),
        Branch("b", "s", "c_oxide", f"{sign}k_body*{mobile}"),
        Branch("s", "d", "c_oxide", f"{sign}(0.5*{mobile} + {excess})"),
        Branch("g", "b", "c_body"),
        *(Branch("g", pin, "c_overlap") for pin in "sd"),
    ]
    for pin in "sd" * bool(charge.drain):
        barrier = f"(1.0 + {equations.across(pin, 'b')}/built_in)"
        held = f"max({barrier}, {law.LEAST_BARRIER})"
        volts = (
            f"(pow({held}, 1.0 - grading) - 1.0)/(1.0 - grading) + ({barrier} - "
            f"{held})/pow({law.LEAST_BARRIER}, grading)"
        )
        found.append(Branch(pin, "b", "c_junction", f"{sign}built_in*({volts})"))
    return found


def noise_levels(equations: Equations) -> tuple[str, str]:
    """The logarithms of the G of the thermal noise 4 k T G, and of the g_m that carries any flicker noise."""
    curve, (threshold, slope, _), z = (
        equations.model.curve,
        equations.channel,
        f"max({equations.z}, {_WEAK})",
    )
    steps = (
        f"{equations.entry(BASE + k)}/({number(width)}*pow(cosh(min(abs({scaled(z, knot, width)}), "
        f"{_STEEPEST})), 2.0))"
        for k, (knot, width) in enumerate(zip(curve.knots, curve.widths, strict=True))
    )
    by_z = " + ".join([f"exp({z} - {softplus(z)})/({equations.exponent}*{softplus(z)})", *steps])
    gm_over_i = f"max({equations.define('gm_over_i', f'{equations.per_volt}*({by_z})')}, 1e-6)"
    log_current = equations.define("log_id", f"max({equations.log_magnitude}, {_FAINT})")
    q_s, q_d = _ends(equations, "noise", threshold, slope, equations.thermal)
    reverse = f"{q_d}*({q_d} + 2.0)/(max({q_s} - {q_d}, 1e-6*{q_s})*({q_s} + {q_d} + 2.0))"
    factor = (
        f"({slope}*{gm_over_i} + {reverse}/(1.0 + 0.5*{q_s}))*{_mean(q_s, q_d)}/({q_s}*{equations.thermal})"
    )
    log_g = equations.define("log_g", f"{log_current} + ln({factor})", _LOG_SIEMENS)
    return log_g, clipped(f"{log_current} + ln({gm_over_i})", *_LOG_SIEMENS)


def _ends(equations: Equations, name: str, threshold: str, slope: str, thermal: str) -> list[str]:
    """q_s and q_d. Their nodes hold logarithms, because a solver takes a small voltage for zero."""
    overdrive = f"{equations.v_gs} + {equations.channel[2]}*{equations.v_ds} - {threshold}"
    drive = equations.define(f"u_{name}", f"({overdrive})/{slope} + {number(law.AT_THRESHOLD)}", _DRIVE)
    found = []
    for end, u in (("s", drive), ("d", f"({drive} - {equations.v_ds}/{thermal})")):
        smooth = softplus(f"max({u}, {_WEAK})")
        log_charge = f"ln({smooth}*(1.0 - ln(1.0 + {smooth})/(2.0 + {smooth}))) + min({u} - ({_WEAK}), 0.0)"
        found.append(f"exp({equations.define(f'q{end}_{name}', log_charge, _LOG_CHARGE)})")
    return found


def _mean(q_s: str, q_d: str) -> str:
    return f"((({q_s}*({q_s} + {q_d}) + {q_d}*{q_d})/1.5 + {q_s} + {q_d})/({q_s} + {q_d} + 2.0))"
