"""A whole simulated bench: a part in its fixture, the instruments, and a VISA link to them."""

from collections.abc import Sequence
from typing import Any

from bayesgm.data.simulate import PARTS
from bayesgm.data.simulated_device import Device
from bayesgm.support.disk.files import StrPath
from bayesgm.support.errors import InputError

from ..acquisition import Acquisition, acquire
from ..bias_plans import BODY, DRAIN, GATE, BiasPlan
from ..instruments.drivers import connect
from ..instruments.specs import KEITHLEY_2450, MODELS, InstrumentModel
from ..plan_files import load_plan
from ..plans import Plan
from .circuit import CAPACITANCE, LEAKAGE, Circuit, Load, Socket
from .fixture import Fixture, Pin
from .instrument import Instrument
from .keithley2400 import Simulated2400
from .keithley2450 import Simulated2450
from .keithley2600 import Simulated2600
from .server import Transport, serve
from .tray import Tray

SOCKETS = ("part", "open", "short", "reversed")
TERMINALS = (DRAIN, GATE, BODY)
# The instruments of one bench get seeds so far apart, and so errors of their own.
_SEED_STEP = 1_000_003


def simulated_instrument(
    part: str = "ald1106",
    *,
    socket: str = "part",
    leakage: float = LEAKAGE,
    capacitance: float = CAPACITANCE,
    model: str = "2400",
    seed: int = 0,
    real_time: bool = False,
) -> Instrument:
    """An instrument with the part's typical device in its socket, and a tray of others for `acquire`.

    Parameters
    ----------
    part
        ``ald1106``, ``ald1107``, ``cd4007n`` or ``cd4007p``. It is diode-connected.
    socket
        ``part``, or a wiring fault: ``open``, ``short`` or ``reversed``.
    leakage, capacitance
        Those of the fixture, in ohms and farads.
    model
        The instrument's model number, such as ``2400``, ``2450`` or ``2636B``. Of two channels, B is on the gate.
        While B is off, the gate counts as wired to the drain. That fixture has no capacitance.
    seed
        Picks the instrument's errors, the devices and the noise.
    real_time
        Take as long as a real instrument would.

    Returns
    -------
    Instrument
        For `serve`.

    Raises
    ------
    InputError
        For an unknown part, socket or model.

    Examples
    --------
    >>> from bayesgm import hardware
    >>> from bayesgm.hardware import simulator
    >>> with simulator.serve(simulator.simulated_instrument("cd4007n")) as server:
    ...     with hardware.connect(server.resource) as instrument:
    ...         print(instrument.identity.simulated)
    True
    """
    if _model(model).channels > 1:
        return simulated_bench(
            part, socket=socket, leakage=leakage, model=model, seed=seed, real_time=real_time
        )[DRAIN]
    contents, polarity, tray = _socket(part, socket, seed)
    circuit = Circuit(contents, polarity=polarity, leakage=leakage, capacitance=capacitance)
    return _instrument(circuit, model, tray=tray, seed=seed, real_time=real_time)


def simulated_bench(
    part: str = "ald1106",
    *,
    terminals: Sequence[str] = (DRAIN, GATE),
    socket: str = "part",
    leakage: float = LEAKAGE,
    model: str = "2400",
    seed: int = 0,
    real_time: bool = False,
) -> dict[str, Instrument]:
    """An instrument on each of several terminals of one transistor. Each has errors of its own.

    Parameters
    ----------
    terminals
        ``drain``, with ``gate``, ``body`` or both. A plan's `terminals` say which it needs.
    part, socket, leakage, model, seed, real_time
        As in `simulated_instrument`.

    Returns
    -------
    dict
        The instruments by terminal, each for `serve`. Of two channels, B serves the gate, which then has no entry.

    Raises
    ------
    InputError
        For an unknown part, terminal, socket or model.

    Examples
    --------
    >>> from bayesgm import hardware
    >>> from bayesgm.hardware import simulator
    >>> plan = hardware.load_plan("ald1106-curves")
    >>> list(simulator.simulated_bench(terminals=plan.terminals))
    ['drain', 'gate']
    """
    if DRAIN not in terminals or not set(terminals) <= set(TERMINALS):
        raise InputError(f"The terminals are {terminals!r}. Give drain, with gate, body or both.")
    contents, polarity, tray = _socket(part, socket, seed)
    fixture = Fixture(contents, terminals, polarity=polarity, leakage=leakage)
    shares = _model(model).channels > 1 and GATE in terminals
    second = {DRAIN: {"second": Pin(fixture, GATE, relinked=True)}} if shares else {}
    return {
        terminal: _instrument(
            Pin(fixture, terminal),
            model,
            tray=tray,
            seed=seed + k * _SEED_STEP,
            real_time=real_time,
            **second.get(terminal, {}),
        )
        for k, terminal in enumerate(TERMINALS)
        if terminal in terminals and not (shares and terminal == GATE)
    }


def _socket(part: str, socket: str, seed: int) -> tuple[Socket, int, Tray | None]:
    """What is in the socket, the sign that turns it on, and the other devices."""
    if part not in PARTS or socket not in SOCKETS:
        raise InputError(f"Choose a part from {', '.join(PARTS)}, and a socket from {', '.join(SOCKETS)}.")
    contents: Socket = "open" if socket == "open" else "short" if socket == "short" else PARTS[part].centre
    polarity = PARTS[part].polarity * (-1 if socket == "reversed" else 1)
    return contents, polarity, Tray(PARTS[part], seed) if isinstance(contents, Device) else None


def _model(name: str) -> InstrumentModel:
    if name not in MODELS:
        raise InputError(f"There is no simulated {name}. Choose from {', '.join(MODELS)}.")
    return MODELS[name]


def _instrument(load: Load, name: str, **options: Any) -> Instrument:
    model = _model(name)
    kind = Simulated2600 if model.channels > 1 else Simulated2450 if model is KEITHLEY_2450 else Simulated2400
    instrument: Instrument = kind(load, model=model, **options)
    return instrument


def acquire_simulated(
    transistor: Device,
    folder: StrPath,
    *,
    chip: str,
    device: str,
    plan: Plan | BiasPlan | str = "ald1106",
    seed: int = 0,
    leakage: float = LEAKAGE,
    transport: Transport = "socket",
) -> Acquisition:
    """Measure a given transistor through the simulator and PyVISA, into ``<folder>/<chip>/<device>.csv``.

    `seed` picks the instrument, as in `Unit.draw`. The noise also depends on the names and the take.
    """
    plan = load_plan(plan) if isinstance(plan, str) else plan
    instrument = Simulated2400(Circuit(transistor, polarity=plan.polarity, leakage=leakage), seed=seed)
    with serve(instrument, transport=transport) as server, connect(server.resource) as driver:
        return acquire(driver, plan, folder, chip=chip, device=device)
