"""Option types and options that several commands share."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

import click

from ..errors import InputError
from ..units import SURELY_KELVIN, parse_quantity

Command = TypeVar("Command", bound=Callable[..., Any])


class Quantity(click.ParamType):
    """A number that may carry an SI prefix and its unit, such as ``100n`` or ``5mA``."""

    def __init__(self, unit: str = "", *, positive: bool = True) -> None:
        self.unit, self.positive = unit, positive
        self.name = {"": "number", "Ω": "ohms"}.get(unit, unit)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            number = parse_quantity(value, self.unit) if isinstance(value, str) else float(value)
        except InputError as error:
            self.fail(error.message, param, ctx)
        if self.positive and number <= 0:
            self.fail(f"{value!r} must be above zero. Give a magnitude, for pMOS too.", param, ctx)
        return number


class Temperature(click.ParamType):
    """``23C`` or ``296K``, as kelvin."""

    name = "23C|296K"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        if match := re.fullmatch(r"\s*([-+]?\d+\.?\d*)\s*°?([CK]?)\s*", str(value).upper()):
            kelvin = float(match[1]) + 273.15 * (match[2] == "C")
            if (0 if match[2] else SURELY_KELVIN) < kelvin < 1000:
                return kelvin
        return self.fail(f"{value!r} is not clearly a temperature. Write it like 23C or 296K.", param, ctx)


def stacked(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """One decorator that adds several options, in this order."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def volt_range(name: str, help_text: str) -> Any:
    """An option that takes the two ends of a range of voltage."""
    return click.option(name, type=Quantity("V", positive=False), nargs=2, metavar="LOW HIGH", help=help_text)


json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON alone on standard output.")

screening_options = stacked(
    click.option("--i-min", type=Quantity("A"), help="Fit no current below this."),
    click.option("--i-max", type=Quantity("A"), help="Fit no current above this."),
    click.option(
        "--average",
        type=click.Choice(["median", "mean"]),
        default="median",
        show_default=True,
        help="How repeated samples of a point are combined.",
    ),
)

unpooled_option = click.option(
    "--unpooled",
    default="mle",
    show_default=True,
    metavar="METHOD",
    help="How devices are fitted alone for the classical tables: mle, or a grid cost such as gm_l1.",
)
