"""``bayesgm simulate-2400``."""

import time
from contextlib import ExitStack, suppress
from typing import Any, Literal

import click

from bayesgm.cli.console import note, say
from bayesgm.cli.options import Quantity
from bayesgm.support import interrupts
from bayesgm.support.errors import InputError

from ..bias_plans import BODY, DRAIN, GATE
from ..instruments.specs import MODELS
from .connection_options import MODEL_CHOICE, PART_CHOICE, SOCKET_CHOICE

_LAST_PORT = 65535


@click.command(context_settings={"show_default": True})
@click.option(
    "--port", type=click.IntRange(0, _LAST_PORT), default=5025, help="On 127.0.0.1; 0 takes a free one."
)
@click.option("--pty", is_flag=True, help="Serve a pseudo-terminal, as a serial port, in place of the port.")
@click.option("--part", type=PART_CHOICE, default="ald1106", help="The transistor.")
@click.option("--socket", type=SOCKET_CHOICE, default="part", help="What is in the socket.")
@click.option("--leakage", type=Quantity("Ω"), default="100G", help="The resistance across the socket.")
@click.option("--capacitance", type=Quantity("F"), default="100p", help="The capacitance across it.")
@click.option("--model", type=MODEL_CHOICE, default="2400", help="The instrument.")
@click.option(
    "--instruments",
    type=click.IntRange(1, 3),
    default=1,
    help="On the drain, gate and body, at ports N, N+1 and N+2.",
)
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, help="Picks the unit's errors and the devices."
)
@click.option("--real-time", is_flag=True, help="Wait out delays and integration times.")
@click.option(
    "--fault", "faults", multiple=True, metavar="KIND@LINE", help="Inject a fault, such as late@20."
)
def simulate_2400(port: int, pty: bool, instruments: int, faults: tuple[str, ...], **options: Any) -> None:
    """Serve simulated Keithley source meters on this computer, until Ctrl-C. It prints their VISA names first."""
    from ..simulator import Fault, serve, simulated_bench, simulated_instrument

    injected = []
    for fault in faults:
        kind, _, step = fault.partition("@")
        if not step.isdecimal():
            raise InputError(f"The fault {fault!r} has no line number. Write it like late@20.")
        injected.append(Fault(kind, int(step)))
    if port + instruments > _LAST_PORT + 1:
        raise InputError(f"There is no port above {_LAST_PORT}. Choose a lower --port.")
    if instruments == 1:
        simulated = {DRAIN: simulated_instrument(**options)}
    else:
        del options["capacitance"]
        simulated = simulated_bench(terminals=(DRAIN, GATE, BODY)[:instruments], **options)
    transport: Literal["pty", "socket"] = "pty" if pty else "socket"
    with suppress(KeyboardInterrupt), interrupts.held(), ExitStack() as stack:
        for k, instrument in enumerate(simulated.values()):
            server = serve(instrument, transport=transport, port=port and port + k, faults=injected)
            say(stack.enter_context(server).resource)
            injected = []
        second = ", with its channel B on the gate" * (MODELS[options["model"]].channels > 1)
        note(
            f"Simulating a Keithley {options['model']} on the {', the '.join(simulated)}{second}. Ctrl-C stops it."
        )
        with interrupts.interruptible():
            while True:
                time.sleep(0.5)
