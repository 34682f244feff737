"""What the bench commands share: reaching an instrument, and telling how it failed."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields
from typing import Any

import click

from bayesgm.cli.console import note
from bayesgm.cli.options import Quantity, stacked
from bayesgm.errors import BayesgmError, InputError

from ..instruments.keithley2400 import Keithley2400, OutputUnconfirmed, connect
from ..instruments.link import Connection

SOCKET_CHOICE = click.Choice(["part", "open", "short", "reversed"])

bench_options = stacked(
    click.option("--resource", metavar="VISA", help="Such as ASRL/dev/ttyUSB0::INSTR or GPIB0::24::INSTR."),
    click.option("--baud", type=int, default=9600, show_default=True, help="The RS-232 rate."),
    click.option("--xon-xoff", is_flag=True, help="The instrument's flow control is XON-XOFF."),
    click.option(
        "--backend", default="@py", show_default=True, help="PyVISA's back end; @ivi for a vendor's."
    ),
    click.option(
        "--timeout",
        type=Quantity("s"),
        default=3.0,
        show_default=True,
        help="Seconds allowed for a reply, beyond its measuring and transfer time.",
    ),
    click.option("--rear", is_flag=True, help="Use the rear terminals."),
    click.option("--simulate", is_flag=True, help="Use a simulated instrument in place of --resource."),
    click.option(
        "--seed", type=click.IntRange(min=0), help="With --simulate: picks the unit and the devices."
    ),
    click.option("--sim-leakage", type=Quantity("Ω"), help="With --simulate: the fixture's resistance."),
    click.option("--sim-socket", type=SOCKET_CHOICE, help="With --simulate: what is in the socket."),
)


@dataclass(frozen=True, kw_only=True)
class Bench:
    """The values of `bench_options`."""

    resource: str | None
    baud: int
    xon_xoff: bool
    backend: str
    timeout: float
    rear: bool
    simulate: bool
    seed: int | None
    sim_leakage: float | None
    sim_socket: str | None

    @classmethod
    def take_from(cls, options: dict[str, Any]) -> "Bench":
        return cls(**{field.name: options.pop(field.name) for field in fields(cls)})

    def connection(self, resource: str) -> Connection:
        backend = "@py" if self.simulate else self.backend
        return Connection(
            resource, baud=self.baud, xon_xoff=self.xon_xoff, backend=backend, timeout=self.timeout
        )

    def check(self) -> None:
        if self.simulate == (self.resource is not None):
            raise InputError("Give either --resource, with the instrument's VISA name, or --simulate.")
        if not self.simulate and (self.seed, self.sim_leakage, self.sim_socket) != (None, None, None):
            raise InputError("--seed, --sim-leakage and --sim-socket need --simulate. Leave them out.")

    @contextmanager
    def open(self, part: str, socket: str) -> Iterator[Keithley2400]:
        """Connect, after starting a simulator if one is asked for, with `part` and by default `socket`."""
        self.check()
        with ExitStack() as stack, plain_failures():
            resource = self.resource
            if resource is None:
                from ..simulator import serve, simulated_instrument
                from ..simulator.circuit import LEAKAGE

                simulated = simulated_instrument(
                    part,
                    socket=self.sim_socket or socket,
                    leakage=self.sim_leakage or LEAKAGE,
                    seed=self.seed or 0,
                )
                resource = stack.enter_context(serve(simulated)).resource
            instrument = stack.enter_context(connect(self.connection(resource)))
            if instrument.identity.simulated:
                note("This instrument is simulated.")
            else:
                note(f"Connected to {instrument.identity.text}")
            yield instrument


@contextmanager
def plain_failures() -> Iterator[None]:
    """Fold an exception's notes, on the output and on the readings kept, into its message."""
    try:
        yield
    except (BayesgmError, KeyboardInterrupt) as error:
        message = (
            error.message if isinstance(error, BayesgmError) else f"Stopped by {str(error) or 'Ctrl-C'}."
        )
        if isinstance(error, OutputUnconfirmed):
            click.secho(f"\a{'!' * 20} DANGER: CHECK THE OUTPUT {'!' * 20}", err=True, fg="red", bold=True)
        kind = InputError if isinstance(error, InputError) else BayesgmError
        raise kind("\n".join([message, *getattr(error, "__notes__", ())])) from error
