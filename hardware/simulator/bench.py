"""A whole simulated bench: a part in its fixture, the instrument, and a VISA link to it."""

from bayesgm.data.simulate import PARTS, Device
from bayesgm.errors import InputError
from bayesgm.files import StrPath

from ..acquisition import Acquisition, acquire
from ..instruments.keithley2400 import connect
from ..plan_files import load_plan
from ..plans import Plan
from .circuit import CAPACITANCE, LEAKAGE, Circuit, Socket
from .instrument import Instrument
from .server import Transport, serve
from .tray import Tray

SOCKETS = ("part", "open", "short", "reversed")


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
        ``ald1106``, ``ald1107``, ``cd4007n`` or ``cd4007p``.
    socket
        ``part``, or a wiring fault: ``open``, ``short`` or ``reversed``.
    leakage, capacitance
        Those of the fixture, in ohms and farads.
    model
        The instrument's model number.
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
    if part not in PARTS or socket not in SOCKETS:
        raise InputError(f"Choose a part from {', '.join(PARTS)}, and a socket from {', '.join(SOCKETS)}.")
    contents: Socket = "open" if socket == "open" else "short" if socket == "short" else PARTS[part].centre
    polarity = PARTS[part].polarity * (-1 if socket == "reversed" else 1)
    circuit = Circuit(contents, polarity=polarity, leakage=leakage, capacitance=capacitance)
    tray = Tray(PARTS[part], seed) if isinstance(contents, Device) else None
    return Instrument(circuit, tray=tray, model=model, seed=seed, real_time=real_time)


def acquire_simulated(
    transistor: Device,
    folder: StrPath,
    *,
    chip: str,
    device: str,
    plan: Plan | str = "ald1106",
    seed: int = 0,
    leakage: float = LEAKAGE,
    transport: Transport = "socket",
) -> Acquisition:
    """Measure a given transistor through the simulator and PyVISA, into ``<folder>/<chip>/<device>.csv``.

    `seed` picks the instrument, as in `Unit.draw`. The noise also depends on the names and the take.
    """
    plan = load_plan(plan) if isinstance(plan, str) else plan
    instrument = Instrument(Circuit(transistor, polarity=plan.polarity, leakage=leakage), seed=seed)
    with serve(instrument, transport=transport) as server, connect(server.resource) as driver:
        return acquire(driver, plan, folder, chip=chip, device=device)
