"""How an instrument is reached."""

import re
from dataclasses import KW_ONLY, dataclass

from bayesgm.support.disk.files import StrPath
from bayesgm.support.errors import InputError

from .specs import BAUD_RATES

_GPIB_ADDRESS = re.compile(r"GPIB\d*::([12]?\d|30)(::INSTR)?", re.IGNORECASE)


@dataclass(frozen=True)
class Connection:
    """How to reach an instrument.

    Parameters
    ----------
    resource
        A VISA name, such as ``ASRL/dev/ttyUSB0::INSTR`` or ``GPIB0::24::INSTR``.
    baud, xon_xoff
        The instrument's RS-232 settings. For a socket to a serial adapter, `baud` sets the timeouts.
    backend
        PyVISA's back end: ``@py``, or ``@ivi`` for a vendor's library.
    timeout
        The seconds that a reply may take beyond its measuring and transfer time.
    adapter
        The VISA name of the serial port or the socket of a Prologix adapter. `resource` is then the GPIB name.
    log
        A file to which the whole dialogue is added.
    """

    resource: str
    _: KW_ONLY
    baud: int = 9600
    xon_xoff: bool = False
    backend: str = "@py"
    timeout: float = 3.0
    adapter: str | None = None
    log: StrPath | None = None

    def __post_init__(self) -> None:
        if self.baud not in BAUD_RATES:
            raise InputError(f"The 2400 has no {self.baud} baud. Use {', '.join(map(str, BAUD_RATES))}.")
        if not 0 < self.timeout <= 3600:
            raise InputError(f"The timeout is {self.timeout} s. Give one above 0 and up to 3600.")
        if self.adapter and self.gpib_address is None:
            raise InputError(
                f"{self.resource} is no GPIB address. With --adapter, name the instrument like GPIB0::24::INSTR."
            )

    @property
    def serial(self) -> bool:
        return is_serial(self.resource)

    @property
    def stream(self) -> bool:
        """Whether the link is a bare stream of bytes, with no device clear or end-of-message signal."""
        return self.serial or is_socket(self.resource)

    @property
    def line_rate(self) -> int | None:
        """The baud rate that may limit the link."""
        return self.baud if self.stream else None

    @property
    def gpib_address(self) -> int | None:
        return int(match[1]) if (match := _GPIB_ADDRESS.fullmatch(self.resource)) else None


def is_serial(resource: str) -> bool:
    return resource.upper().startswith(("ASRL", "COM"))


def is_socket(resource: str) -> bool:
    return resource.upper().endswith("::SOCKET")
