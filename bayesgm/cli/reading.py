"""The options that say how a file is read. Their keywords are those of `read_sweep`."""

from typing import Any

import click

from .options import Quantity, stacked


class _BodyBias(Quantity):
    """Volts, or the word ``all``."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return "all" if str(value).lower() == "all" else super().convert(value, param, ctx)


_VOLTS = Quantity("V", positive=False)

reading_options = stacked(
    click.option("--curve", type=click.IntRange(min=1), metavar="N", help="Take curve N of `inspect`."),
    click.option("--run", metavar="NAME", help="Take this sheet, run or device of the file."),
    click.option(
        "--v-ds", type=_VOLTS, help="Take the curve at this V_DS, or state it if the file does not."
    ),
    click.option(
        "--v-sb",
        type=_BodyBias("V", positive=False),
        help="Take the curve at this V_SB, or state it if the file does not. fit-family also takes 'all'.",
    ),
    click.option(
        "--source-voltage", type=_VOLTS, help="The source's potential, for voltages against ground."
    ),
    click.option("--v-column", metavar="NAME|N", help="The column of gate voltage."),
    click.option("--i-column", metavar="NAME|N", help="The column of drain current."),
    click.option("--vd-column", metavar="NAME|N", help="The column of drain voltage."),
    click.option("--vb-column", metavar="NAME|N", help="The column of body voltage."),
    click.option("--v-unit", metavar="UNIT", help="The unit of voltages that carry none, such as mV."),
    click.option("--i-unit", metavar="UNIT", help="The unit of currents that carry none, such as uA."),
    click.option("--separator", metavar="NAME", help="comma, semicolon, tab, space or one character."),
    click.option("--decimal", metavar="point|comma", help="The decimal mark."),
    click.option("--encoding", metavar="NAME", help="The code page of a text file, such as cp1251."),
    click.option("--forced", type=click.Choice(["current", "voltage"]), help="What the instrument set."),
    click.option("--leakage", type=Quantity("Ω"), help="Subtract the current of this fixture resistance."),
)
