"""The drain current, as expressions that SPICE and Verilog-A read alike.

Of the two ends of the channel, the lower one is the source. With |V_DS| rounded at zero, the current is V_DS times
a smooth and even function of V_DS. So it is symmetric, and has derivatives of every order at V_DS = 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..laws.drain import EDGE, EXCESS_UNIT, KNEE, LEAST_TIED, SATURATED, Y_STEP
from ..laws.physics import COLDEST, USUAL_PHI, VOLTS_PER_KELVIN
from .body_effect import AssumedBody
from .circuit_model import CircuitModel
from .dependence import BODY, CHANNEL, HEAT, LEAST_ROOT, REACH
from .explicit_curve import BASE, EXPONENT, LOG_I0, LOG_V_NORM, V0
from .explicit_drain import STEP_WIDTH
from .expressions import Assignment, clipped, number, scaled, softplus
from .instance import entry_names, used_terms

# Siemens, from the source and the drain to the body. It keeps a node from floating when the transistor is off.
_LEAK = 1e-15
# No junction stands a forward bias of so many volts. Beyond it, so many siemens bring a solver back.
_MOST_FORWARD, _CLAMP = 2.0, 1e3
# Volts. It rounds |V_DS| at zero. It also takes g_m (this / 2 V_DS)² from g_ds, which shows where the gain is high.
_V_DS_ROUNDING = 0.005
# No converged solution comes near these bounds. They keep a solver's wild guesses finite.
_LEAST_EXPONENT, _LARGEST_LOG, _LARGEST_RATIO, _KELVINS = 0.05, 100.0, 1e7, (1.0, 1000.0)
_LEVEL, _OF_KNEE, _OF_SLOPE, _AT_REFERENCE = (-3.0, 3.0), (-4.0, 3.3), (-12.0, 1.5), (-3.0, 8.0)
_LOG_SLOPE, _TINY = (-7.0, 0.0), 1e-30


@dataclass(frozen=True, kw_only=True)
class Syntax:
    """How a language refers to the temperature in kelvins, and to a value that changes during an analysis.

    `drive_factor` is a text that is put after each voltage that drives the channel.
    """

    kelvins: str
    variable: Callable[[str], str]
    drive_factor: str = ""


class Equations:
    """`variables` change during an analysis, and each needs only those before it. `current` flows from d to s.

    In SPICE a variable is a node, which lags behind the pins while the solver searches. So what changes steeply
    with the pins is written out in the current, and each variable is bounded where it is used.

    The other attributes are parts of the current, for the charges and the noise.
    """

    def __init__(self, model: CircuitModel, syntax: Syntax) -> None:
        self.model, self.syntax = model, syntax
        self.names = entry_names(model)
        self.variables: list[Assignment] = []
        self.kelvins = clipped(syntax.kelvins, *_KELVINS)
        v_ds = f"sqrt(V(d,s)*V(d,s) + {number(_V_DS_ROUNDING**2)})"
        # How far the lower end of the channel lies below the source pin.
        lower = f"0.5*({v_ds} - {self.across('d', 's')})"
        v_gs, v_sb = f"({self.across('g', 's')} + {lower})", f"({self.across('s', 'b')} - {lower})"
        self.terms = self._terms(v_sb)
        factor = ""
        if body := model.assumed_body:
            v_gs, factor = self._with_body(body, v_gs, v_sb)
        logs, soft = self._transfer_curve(v_gs, lower), syntax.drive_factor
        self.v_gs, self.v_ds, self.log_magnitude = v_gs, v_ds, f"ln(scale{factor})"
        self.current = (
            f"scale{factor}*V(d,s)/{v_ds}*{self._with_drain(logs[0], logs[1], v_gs + soft, v_ds + soft)}"
        )

    @cached_property
    def channel(self) -> list[str]:
        """Its threshold, its slope and its DIBL."""
        entries = range(first := BASE + len(self.model.curve.knots), first + len(CHANNEL))
        threshold, log_slope, dibl = (self.entry(entry) for entry in entries)
        return [threshold, f"exp({self.define('log_channel_slope', log_slope, _LOG_SLOPE)})", dibl]

    def to_body(self, pin: str) -> str:
        """The current from the source pin or the drain pin to the body."""
        excess = f"max({self.across('b', pin)} - {_MOST_FORWARD}, 0.0)"
        return (
            f"{number(_LEAK)}*V({pin},b) {'-' if self.model.polarity > 0 else '+'} {number(_CLAMP)}*{excess}"
        )

    def _terms(self, v_sb: str) -> list[str]:
        """Those of the model's `Dependence`."""
        dependence, natural = (
            self.model.dependence,
            {HEAT: self.kelvins, BODY: _root(f"{USUAL_PHI} + {v_sb}")},
        )
        axes = [
            self.define(f"x_{each.name}", scaled(natural[each.name], each.middle, each.half_range))
            for each in dependence.coordinates
        ]
        levelled = [f"{x}*exp(-ln(1.0 + {'*'.join([x] * 8)}/{number(REACH**8)})/8.0)" for x in axes]
        factors = [self.define(f"levelled{k}", text, (-REACH, REACH)) for k, text in enumerate(levelled)]
        products = ["*".join(np.repeat(factors, powers)) for powers in dependence.powers[1:]]
        return ["1.0", *(self.define(f"t{k}", text) for k, text in enumerate(products, 1)), *axes]

    def _with_body(self, body: AssumedBody, v_gs: str, v_sb: str) -> tuple[str, str]:
        """The gate voltage that acts alike at the body bias of the sweeps, and a factor on the current."""
        half, v_gb = number(body.gamma / 2), self.across("g", "b")
        square = f"{v_gb} - {self.entry(V0)} + {number(body.at_threshold - body.v_sb)}"
        here = f"(sqrt(max({square}, {number((LEAST_ROOT + body.gamma / 2) ** 2)})) - {half})"
        there = _root(f"{here}*{here} - {v_sb} + {number(body.v_sb)}")
        ratio = f"(1.0 + {half}/{here})/(1.0 + {half}/max({there}, {LEAST_ROOT}))"
        most = 1 + body.gamma / (2 * LEAST_ROOT)
        factor = self.define("n_ratio", ratio, (0.5 / most, 2 * most))
        return f"({v_gs} - {number(body.gamma)}*({here} - {there}))", f"*{factor}"

    def _transfer_curve(self, v_gs: str, lower: str) -> list[str]:
        """ln I at the reference drain voltage: from the variables alone, and as it follows the pins at once."""
        model, soft = self.model, self.syntax.drive_factor
        exponent, log_i0 = f"max({self.entry(EXPONENT)}, {_LEAST_EXPONENT})", self.names[LOG_I0]
        per_volt = f"{exponent}*exp(min(-{self.entry(LOG_V_NORM)}, {_LARGEST_LOG}))"
        z = self.define("z", f"{per_volt}*({v_gs} - {self.entry(V0)}){soft}")
        self.z, self.exponent, self.per_volt = z, exponent, per_volt
        steps = [
            f"{self.entry(BASE + k)}*tanh({scaled(z, knot, width)})"
            for k, (knot, width) in enumerate(zip(model.curve.knots, model.curve.widths, strict=True))
        ]
        level = self.define("level", " + ".join([f"{self.entry(LOG_I0)} - {log_i0}", *steps]), _LEVEL)
        # The node z learns one iteration late that the ends have swapped. This term, which is 0 in a solution,
        # makes up for that. Without an output conductance, steps overshoot so far that the delay helps.
        prompt = z
        if soft and model.drain.conducts:
            late = f"({lower} - {self.define('lower', lower)}){soft}"
            prompt = f"({z} + {self.names[EXPONENT]}/{number(model.thermal_voltage)}*{late})"
        return [f"(ln({softplus(each)} + {_TINY})/{exponent} + {log_i0} + {level})" for each in (z, prompt)]

    def _with_drain(self, lagging: str, log_current: str, v_gs: str, v_ds: str) -> str:
        """The magnitude of the current. `lagging` is the shorter form of `log_current`, for the variables."""
        drain, thermal = self.model.drain, number(self.model.thermal_voltage)
        if HEAT in self.model.subject.fit.design.levels:
            thermal = f"{number(VOLTS_PER_KELVIN)}*sqrt({self.kelvins}*{self.kelvins} + {number(COLDEST**2)})"
        self.thermal, inversion = thermal, f"({lagging} - ({number(drain.log_unit)}))"
        factor, p, a, *slopes = self._descriptors(inversion)
        p, a = f"(1.0 + {p})", f"(1.0 + {a})"

        def end(inversion: str) -> str:
            """p V_0."""
            return f"({p}*{factor}*{thermal}*0.5*(1.0 + sqrt(1.0 + exp(min({inversion}, {_LARGEST_LOG})))))"

        def share(v: str, inversion: str) -> str:
            """e."""
            return f"exp(-ln(1.0 + pow(min({end(inversion)}/({v}), {number(_LARGEST_RATIO)}), {a}))/{a})"

        def knee(v: str, inversion: str) -> str:
            return f"(1.0 - exp({p}*ln(1.0 - {share(v, inversion)} + 1e-14)))"

        def beyond(v: str, name: str) -> str:
            """The part of G(v) that is not the knee."""
            if not slopes:
                times = f"{number(drain.modulation)}*{v}"
                return f"(min({times}, 1.0) + ln(max({times}, 1.0)))" if drain.modulation else "0.0"
            taken = self.define(f"taken_{name}", f"{end(inversion)}*{share(v, inversion)}")
            y = f"ln(1.0 + max({v} - max({taken}, 0.0), 0.0)/{EXCESS_UNIT})"
            width = EDGE * Y_STEP
            bends = (
                f"({above} - {below})*{number(width)}*ln(1.0 + exp({scaled(y, edge, width)}))"
                for (below, above), edge in zip(pairwise(slopes), drain.law.y_edges, strict=True)
            )
            # The node holds only the mean slope, which changes slowly.
            total = " + ".join([f"{slopes[0]}*{y}", *bends])
            mean = self.define(f"slope_{name}", f"ln(max({total}, {_TINY})/(1.0 + {y}))", _OF_SLOPE)
            return f"exp({mean})*(1.0 + {y})"

        fixed = drain.v_reference
        reference = number(fixed) if fixed else f"max({self.define('tied', v_gs)}, {LEAST_TIED})"
        at_reference = f"{beyond(reference, 'r')} + ln({knee(reference, inversion)} + {_TINY})"
        at_reference = self.define("reference", at_reference, _AT_REFERENCE)
        at_drain = knee(v_ds, f"{log_current} - ({number(drain.log_unit)})")
        rise, at_knee = f"{beyond(v_ds, 'd')} - {at_reference}", f"(1.0 - pow({1 - SATURATED:.2g}, 1.0/{p}))"
        self.log_magnitude += f" + {lagging} + ln({knee(v_ds, inversion)} + {_TINY}) + {rise}"
        self.v_dsat = f"{end(inversion)}*{at_knee}/pow(1.0 - pow({at_knee}, {a}), 1.0/{a})"
        return f"{at_drain}*exp({log_current} + {rise})"

    def _descriptors(self, inversion: str) -> list[str]:
        """The exponential of each."""
        drain = self.model.drain
        x = self.define("x", f"{inversion}/8.0 + {softplus(inversion)}/4.0")
        steps = ["", *(f"*tanh({scaled(x, edge, STEP_WIDTH)})" for edge in drain.law.x_edges)]
        entries = np.arange(len(self.names))[-np.prod(drain.shape) :].reshape(drain.shape)
        sums = [" + ".join(map(str.__add__, map(self.entry, row), steps)) for row in entries]
        return [
            f"exp({self.define(f'h{k}', text, _OF_KNEE if k < KNEE else _OF_SLOPE)})"
            for k, text in enumerate(sums)
        ]

    def define(self, name: str, text: str, bounds: tuple[float, float] | None = None) -> str:
        self.variables.append((name, text))
        return clipped(self.syntax.variable(name), *bounds) if bounds else self.syntax.variable(name)

    def entry(self, entry: int) -> str:
        """One entry of the form, at the temperature and the body bias."""
        name = self.names[entry]
        parts = [f"{name}_{k}*{self.terms[k]}" for k in used_terms(self.model, entry)]
        return f"({' + '.join([name, *parts])})" if parts else name

    def across(self, high: str, low: str) -> str:
        """The voltage between two pins, with the sign of an nMOS."""
        return f"V({high},{low})" if self.model.polarity > 0 else f"V({low},{high})"


def _root(potential: str) -> str:
    """As `depletion_root`, of phi and a voltage together."""
    least = LEAST_ROOT**2
    return f"(sqrt(max({potential}, {least})) + min({potential} - {least}, 0.0)/{2 * LEAST_ROOT})"
