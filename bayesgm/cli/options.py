"""Option types and options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from ..data.conditions import COVARIATES
from ..support.errors import InputError
from ..support.units import parse_quantity

Command = TypeVar("Command", bound=Callable[..., Any])


class Quantity(click.ParamType):
    """A number that may carry an SI prefix and its unit, such as ``100n`` or ``5mA``."""

    def __init__(self, unit: str = "", *, positive: bool = True) -> None:
        self.unit, self.positive = unit, positive
        self.name = {"": "number", "Ω": "ohms"}.get(unit, unit)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            if not self.unit and isinstance(value, str) and value.endswith("%"):
                value = parse_quantity(value[:-1], "") / 100
            number = parse_quantity(value, self.unit) if isinstance(value, str) else float(value)
        except InputError as error:
            self.fail(error.message, param, ctx)
        if self.positive and number <= 0:
            self.fail(f"{value!r} must be above zero. Give a magnitude, for pMOS too.", param, ctx)
        return number


class _ConditionValue(click.ParamType):
    """A value of `condition`, in SI units."""

    condition: str
    refusal: str

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        # This loads NumPy, which fit-family must not wait for before it starts its second process.
        from ..data.parsing.condition_cells import condition_value

        try:
            return condition_value(self.condition, str(value))
        except InputError:
            return self.fail(f"{value!r} {self.refusal}", param, ctx)


class Temperature(_ConditionValue):
    """``23C`` or ``296K``, as kelvin."""

    name, condition = "23C|296K", "temperature"
    refusal = "is not clearly a temperature. Write it like 23C or 296K."


class Size(_ConditionValue):
    """``10u`` or ``180nm``, as metres."""

    name, condition = "10u", "width"
    refusal = "is not clearly a size. Write it like 10u or 180nm."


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


def was_given(name: str) -> bool:
    """Whether the running command's option was set, and not left at its default."""
    return click.get_current_context().get_parameter_source(name) is not ParameterSource.DEFAULT


PATH = click.Path(path_type=Path)

folder_argument = click.argument("folder", metavar="DIR", type=PATH)
family_option = click.option("--family", metavar="NAME", help="Which family, where there are several.")
seed_option = click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="The random seed."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON alone on standard output.")

window_options = stacked(
    click.option("--i-min", type=Quantity("A"), help="Fit no current below this."),
    click.option("--i-max", type=Quantity("A"), help="Fit no current above this."),
)

average_option = click.option(
    "--average",
    type=click.Choice(["median", "mean"]),
    default="median",
    show_default=True,
    help="How repeated samples of a point are combined.",
)
screening_options = stacked(window_options, average_option)

exclude_option = click.option(
    "--exclude", multiple=True, metavar="CHIP/DEVICE", help="Leave out a device or a chip. Repeatable."
)

unpooled_option = click.option(
    "--unpooled",
    default="mle",
    show_default=True,
    metavar="METHOD",
    help="How devices are fitted alone for the classical tables: mle, or a grid cost such as gm_l1.",
)

_BY_UNIT = {"K": Temperature(), "m": Size(), "V": Quantity("V", positive=False)}


def options_of_conditions(*names: str) -> Callable[[Command], Command]:
    return stacked(
        *(
            click.option(f"--{name.replace('_', '-')}", type=_BY_UNIT[own.unit], help=own.option_help)
            for name, own in COVARIATES.items()
            if name in names
        )
    )


condition_options = stacked(
    options_of_conditions(*COVARIATES),
    click.option("--multiplier", type=click.IntRange(1), help="For so many such devices in parallel."),
)

layout_option = click.option(
    "--layout",
    metavar="PATTERN",
    help='How the folder names its files, such as "{chip}/{temperature}/{device}.txt".',
)


def _room_for_plot(ctx: click.Context, param: click.Parameter, path: str | None) -> str | None:
    if path is not None:
        from ..report.figures.plot_files import require_room_for_plot

        require_room_for_plot(path)
    return path


def plot_option(what: str) -> Any:
    """``--plot``, which is checked before the work starts."""
    return click.option(
        "--plot", metavar="FILE", callback=_room_for_plot, help=f"Draw {what}, as .png, .svg or .pdf."
    )
