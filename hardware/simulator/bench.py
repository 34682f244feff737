"""A whole simulated bench: a part in its fixture, the instruments, and a VISA link to them."""

from collections.abc import Sequence

from bayesgm.data.simulate import PARTS
from bayesgm.data.simulated_device import Device
from bayesgm.support.disk.files import StrPath
from bayesgm.support.errors import InputError

from ..acquisition import Acquisition, acquire
from ..bias_plans import BODY, DRAIN, GATE, BiasPlan
from ..instruments.drivers import connect
from ..instruments.specs import KEITHLEY_2450, MODELS
from ..plan_files import load_plan
from ..plans import Plan
from .circuit import CAPACITANCE, LEAKAGE, Circuit, Load, Socket
from .fixture import Fixture, Pin
from .instrument import Instrument
from .keithley2400 import Simulated2400
from .keithley2450 import Simulated2450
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
        The instrument's model number, such as ``2400``, ``2401`` or ``2450``.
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
        The instruments by terminal, each for `serve`.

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
    pins = {k: Pin(fixture, terminal) for k, terminal in enumerate(TERMINALS) if terminal in terminals}
    return {
        pin.terminal: _instrument(pin, model, tray=tray, seed=seed + k * _SEED_STEP, real_time=real_time)
        for k, pin in pins.items()
    }


def _socket(part: str, socket: str, seed: int) -> tuple[Socket, int, Tray | None]:
    """What is in the socket, the sign that turns it on, and the other devices."""
    if part not in PARTS or socket not in SOCKETS:
        raise InputError(f"Choose a part from {', '.join(PARTS)}, and a socket from {', '.join(SOCKETS)}.")
    contents: Socket = "open" if socket == "open" else "short" if socket == "short" else PARTS[part].centre
    polarity = PARTS[part].polarity * (-1 if socket == "reversed" else 1)
    return contents, polarity, Tray(PARTS[part], seed) if isinstance(contents, Device) else None


def _instrument(load: Load, model: str, *, tray: Tray | None, seed: int, real_time: bool) -> Instrument:
    if model not in MODELS:
        raise InputError(f"There is no simulated {model}. Choose from {', '.join(MODELS)}.")
    kind = Simulated2450 if MODELS[model] is KEITHLEY_2450 else Simulated2400
    return kind(load, tray=tray, model=MODELS[model], seed=seed, real_time=real_time)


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
