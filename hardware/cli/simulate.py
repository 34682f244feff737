"""``bayesgm simulate-2400``."""

import time
from contextlib import suppress
from typing import Any

import click

from bayesgm.cli.console import note, say
from bayesgm.cli.options import Quantity
from bayesgm.errors import InputError

from ..instruments import interrupts
from ..plans import PART_CURRENT
from .connection_options import SOCKET_CHOICE


@click.command(context_settings={"show_default": True})
@click.option("--port", type=click.IntRange(0, 65535), default=5025, help="On 127.0.0.1; 0 takes a free one.")
@click.option("--pty", is_flag=True, help="Serve a pseudo-terminal, as a serial port, in place of the port.")
@click.option("--part", type=click.Choice(list(PART_CURRENT)), default="ald1106", help="The transistor.")
@click.option("--socket", type=SOCKET_CHOICE, default="part", help="What is in the socket.")
@click.option("--leakage", type=Quantity("Ω"), default="100G", help="The resistance across the socket.")
@click.option("--capacitance", type=Quantity("F"), default="100p", help="The capacitance across it.")
@click.option(
    "--model", type=click.Choice(["2400", "2400-LV", "2401"]), default="2400", help="The instrument."
)
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, help="Picks the unit's errors and the devices."
)
@click.option("--real-time", is_flag=True, help="Wait out delays and integration times.")
@click.option(
    "--fault", "faults", multiple=True, metavar="KIND@LINE", help="Inject a fault, such as late@20."
)
def simulate_2400(port: int, pty: bool, faults: tuple[str, ...], **options: Any) -> None:
    """Serve a simulated Keithley 2400 on this computer, until Ctrl-C. It prints its VISA name first."""
    from ..simulator import Fault, serve, simulated_instrument

    injected = []
    for fault in faults:
        kind, _, step = fault.partition("@")
        if not step.isdecimal():
            raise InputError(f"The fault {fault!r} has no line number. Write it like late@20.")
        injected.append(Fault(kind, int(step)))
    instrument = simulated_instrument(**options)
    with (
        suppress(KeyboardInterrupt),
        interrupts.held(),
        serve(instrument, transport="pty" if pty else "socket", port=port, faults=injected) as server,
    ):
        say(server.resource)
        note(f"Simulating a Keithley {options['model']}. Ctrl-C stops it.")
        with interrupts.interruptible():
            while True:
                time.sleep(0.5)
