"""What the bench commands share: reaching the instruments, and telling how they failed."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import click

from bayesgm.cli.console import note
from bayesgm.cli.options import Quantity, stacked
from bayesgm.support.errors import BayesgmError, InputError

from ..bias_plans import DRAIN
from ..instruments.connection import Connection
from ..instruments.drivers import connect
from ..instruments.protocol import OutputUnconfirmed, SourceMeter
from ..instruments.specs import KEITHLEY_2400, MODELS
from ..ratings import PART_CURRENT

SOCKET_CHOICE = click.Choice(["part", "open", "short", "reversed"])
MODEL_CHOICE = click.Choice(list(MODELS), case_sensitive=False)
PART_CHOICE = click.Choice(list(PART_CURRENT))

out_option = partial(click.option, "--out", type=click.Path(file_okay=False, path_type=Path), metavar="DIR")

bench_options = stacked(
    click.option("--resource", metavar="VISA", help="Such as ASRL/dev/ttyUSB0::INSTR or GPIB0::24::INSTR."),
    click.option(
        "--adapter", metavar="VISA", help="The serial port or the socket of a Prologix GPIB adapter."
    ),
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
    click.option(
        "--log", type=click.Path(dir_okay=False, path_type=Path), help="Add the whole dialogue to this file."
    ),
    click.option("--driver", metavar="MODULE:FUNCTION", help="Connect with a driver of your own."),
    click.option("--simulate", is_flag=True, help="Use simulated instruments in place of --resource."),
    click.option(
        "--model",
        type=MODEL_CHOICE,
        help="The instrument that is expected, or that is simulated.  [default: as found; 2400]",
    ),
    click.option(
        "--seed", type=click.IntRange(min=0), help="With --simulate: picks the unit and the devices."
    ),
    click.option("--sim-leakage", type=Quantity("Ω"), help="With --simulate: the fixture's resistance."),
    click.option("--sim-socket", type=SOCKET_CHOICE, help="With --simulate: what is in the socket."),
)
four_wire_option = click.option(
    "--four-wire", is_flag=True, help="Sense the drain's voltage through separate leads."
)


@dataclass(frozen=True, kw_only=True)
class Bench:
    """The values of `bench_options`."""

    resource: str | None
    adapter: str | None
    baud: int
    xon_xoff: bool
    backend: str
    timeout: float
    rear: bool
    log: Path | None
    driver: str | None
    simulate: bool
    model: str | None
    seed: int | None
    sim_leakage: float | None
    sim_socket: str | None

    @classmethod
    def take_from(cls, options: dict[str, Any]) -> "Bench":
        return cls(**{field.name: options.pop(field.name) for field in fields(cls)})

    def connection(self, resource: str) -> Connection:
        return Connection(
            resource,
            baud=self.baud,
            xon_xoff=self.xon_xoff,
            backend="@py" if self.simulate else self.backend,
            timeout=self.timeout,
            # A bench can have some instruments on the adapter's bus, and others on ports of their own.
            adapter=self.adapter if resource.upper().startswith("GPIB") else None,
            log=self.log,
        )

    def check(self, others: Sequence[str] = ()) -> None:
        """Refuse options that contradict each other. `others` are the VISA names of further instruments."""
        if self.simulate == (self.resource is not None) or (self.simulate and others):
            raise InputError("Give either --resource, with the instrument's VISA name, or --simulate.")
        if not self.simulate and {self.seed, self.sim_leakage, self.sim_socket} != {None}:
            raise InputError("--seed, --sim-leakage and --sim-socket need --simulate. Leave them out.")
        names = [self.resource or "", *others]
        if len(set(names)) < len(names):
            raise InputError("One instrument is given for two terminals. Each needs its own.")
        if self.adapter and not any(self.connection(name).adapter for name in names):
            raise InputError(
                "--adapter needs an instrument on its bus. Name that like --resource GPIB0::24::INSTR."
            )

    @contextmanager
    def open(
        self,
        part: str,
        socket: str,
        terminals: Sequence[str] = (DRAIN,),
        others: Mapping[str, str] | None = None,
    ) -> Iterator[dict[str, SourceMeter]]:
        """Connect the instrument of each terminal. `others` names all but the drain's.

        With ``--simulate`` they are started first, with `part` and by default `socket`.
        """
        self.check(list((others or {}).values()))
        connect_to = self._connector()
        with ExitStack() as stack, plain_failures():
            if self.resource is None:
                resources = self._start_simulators(stack, part, socket, terminals)
            else:
                resources = {DRAIN: self.resource, **(others or {})}
            instruments = {
                terminal: stack.enter_context(connect_to(self.connection(resource)))
                for terminal, resource in resources.items()
            }
            if (
                self.model
                and not self.driver
                and (found := instruments[DRAIN].identity.model.name) != self.model
            ):
                raise InputError(
                    f"{self.resource} is a {found}, not a {self.model}. Check the address, or leave out --model."
                )
            for terminal, instrument in instruments.items():
                which = f"The {terminal}'s" if len(instruments) > 1 else "This"
                identity = instrument.identity
                note(f"{which} instrument is {'simulated.' if identity.simulated else identity.text}")
            yield instruments

    def _connector(self) -> Callable[[Connection], AbstractContextManager[SourceMeter]]:
        if self.driver is None:
            return connect
        try:
            function: Callable[[Connection], AbstractContextManager[SourceMeter]] = resolve_name(self.driver)
            inspect.signature(function).bind("a connection")
        except (ImportError, AttributeError, ValueError, TypeError) as error:
            raise InputError(
                f"The driver {self.driver!r} cannot be loaded ({error}). Name a function that takes a "
                "Connection, like my_lab:connect, and install that module or put its folder on PYTHONPATH."
            ) from error
        return function

    def _start_simulators(
        self, stack: ExitStack, part: str, socket: str, terminals: Sequence[str]
    ) -> dict[str, str]:
        from ..simulator import serve, simulated_bench, simulated_instrument
        from ..simulator.circuit import LEAKAGE

        options: dict[str, Any] = {
            "socket": self.sim_socket or socket,
            "leakage": self.sim_leakage or LEAKAGE,
            "model": self.model or KEITHLEY_2400.name,
            "seed": self.seed or 0,
        }
        if len(terminals) > 1:
            simulated = simulated_bench(part, terminals=terminals, **options)
        else:
            simulated = {DRAIN: simulated_instrument(part, **options)}
        return {terminal: stack.enter_context(serve(each)).resource for terminal, each in simulated.items()}


@contextmanager
def plain_failures() -> Iterator[None]:
    """Fold an exception's notes, on the output and on the readings kept, into its message."""
    try:
        yield
    except (BayesgmError, KeyboardInterrupt) as error:
        stopped = f"Stopped by {str(error) or 'Ctrl-C'}."
        message = error.message if isinstance(error, BayesgmError) else stopped
        if isinstance(error, OutputUnconfirmed):
            click.secho(f"\a{'!' * 20} DANGER: CHECK THE OUTPUT {'!' * 20}", err=True, fg="red", bold=True)
        kind = InputError if isinstance(error, InputError) else BayesgmError
        raise kind("\n".join([message, *getattr(error, "__notes__", ())])) from error
