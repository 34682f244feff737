"""Bytes to and from a VISA resource: a stream (RS-232 or a socket), or a bus (GPIB, USB or VXI-11)."""

import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from bayesgm.support.errors import InputError

from .connection import Connection, is_serial
from .locks import exclusive
from .protocol import InstrumentError
from .specs import LONGEST_LINE, transfer_time

LONGEST_REPLY = 200_000


class Port(ABC):
    """Carries text. A method raises `TimeoutError` where nothing came, and another `OSError` for a broken link."""

    @abstractmethod
    def send(self, line: str) -> None:
        """Send a line, and its terminator."""

    @abstractmethod
    def receive(self, seconds: float, *, first: bool) -> str:
        """Wait at least `seconds` for more of a reply. Waiting for its `first` byte can be broken off safely."""

    @abstractmethod
    def reopen(self) -> None:
        """Close the connection and open it again."""

    @abstractmethod
    def close(self) -> None:
        """Close the connection. This never fails."""

    @abstractmethod
    def device_clear(self) -> None:
        """Send the signal that makes the instrument drop what it is doing."""

    @abstractmethod
    def go_to_local(self) -> None:
        """Give the instrument's front panel back to the user."""


class VisaPort(Port):
    """A resource that is locked against other programs while it is open."""

    def __init__(self, resource: str, connection: Connection, **attributes: Any) -> None:
        self._opening = (resource, connection, attributes)
        with ExitStack() as stack:
            stack.enter_context(exclusive(resource))
            self._visa = _open(*self._opening)
            self._lock = stack.pop_all()

    def reopen(self) -> None:
        self._close_resource()
        self._visa = _open(*self._opening)

    def close(self) -> None:
        self._close_resource()
        self._lock.close()

    def _close_resource(self) -> None:
        # The resource manager stays open: PyVISA shares it with the program's other instruments.
        with suppress(Exception):
            self._visa.close()

    def _write(self, text: str) -> None:
        with _as_os_errors():
            self._visa.write_raw(text.encode("ascii"))

    def _read(self, size: int) -> str:
        with _as_os_errors():
            return str(self._visa.read_bytes(size, break_on_termchar=True).decode("latin-1"))


class StreamPort(VisaPort):
    """RS-232 or a socket.

    VISA's timeout is set once, since setting it reconfigures a serial port and can spoil the bytes in flight.
    PyVISA drops the bytes of a read that times out, so no read asks for more than is sure to come.
    """

    def __init__(
        self, resource: str, connection: Connection, *, baud: int, ending: str | None = None
    ) -> None:
        from pyvisa.constants import ControlFlow

        self._serial = is_serial(resource)
        self._ending = ending or ("\r" if self._serial else "\r\n")
        self._terminator_known = False
        # The same timeout applies to writing.
        seconds = connection.timeout + transfer_time(LONGEST_LINE, baud)
        attributes: dict[str, Any] = {"timeout": 1000 * seconds}
        if self._serial:
            flow = ControlFlow.xon_xoff if connection.xon_xoff else ControlFlow.none
            attributes |= {"baud_rate": baud, "flow_control": flow}
        super().__init__(resource, connection, **attributes)

    def send(self, line: str) -> None:
        self._write(line + self._ending)

    def receive(self, seconds: float, *, first: bool) -> str:
        deadline = time.monotonic() + seconds
        while True:
            try:
                text = self._read(1 if first else self._safe_size())
            except TimeoutError:
                if time.monotonic() >= deadline:
                    raise
            else:
                if text in ("\r", "\n") and not (first or self._serial or self._terminator_known):
                    self._end_reads_at(text)
                return text

    def reopen(self) -> None:
        self._terminator_known = False
        super().reopen()

    def device_clear(self) -> None:
        self.send("\x03")

    def go_to_local(self) -> None:
        self.send(":SYST:LOC")

    def _safe_size(self) -> int:
        if not self._serial:
            return LONGEST_REPLY if self._terminator_known else 1
        with _as_os_errors():
            return max(int(self._visa.bytes_in_buffer), 1)

    def _end_reads_at(self, terminator: str) -> None:
        """Let a socket's read end at the terminator, or with what has come once the line falls silent."""
        from pyvisa.constants import ResourceAttribute

        with _as_os_errors():
            self._visa.read_termination = terminator
            self._visa.set_visa_attribute(ResourceAttribute.suppress_end_enabled, False)
        self._terminator_known = True


class BusPort(VisaPort):
    """GPIB, USB or VXI-11, which carry whole messages and have signals of their own."""

    def __init__(self, connection: Connection) -> None:
        super().__init__(connection.resource, connection, timeout=1000 * connection.timeout)

    def send(self, line: str) -> None:
        self._write(f"{line}\n")

    def receive(self, seconds: float, *, first: bool) -> str:
        with _as_os_errors():
            self._visa.timeout = 1000 * seconds
        return self._read(LONGEST_REPLY)

    def device_clear(self) -> None:
        from pyvisa import VisaIOError
        from pyvisa.constants import StatusCode

        # PyVISA-py has none on USB. The dialogue then finds its place by what it hears.
        with _as_os_errors(), suppress(NotImplementedError):
            try:
                self._visa.clear()
            except VisaIOError as error:
                if error.error_code != StatusCode.error_nonsupported_operation:
                    raise

    def go_to_local(self) -> None:
        from pyvisa.constants import RENLineOperation

        with _as_os_errors():
            self._visa.control_ren(RENLineOperation.address_gtl)


@contextmanager
def _as_os_errors() -> Iterator[None]:
    from pyvisa.constants import StatusCode

    try:
        yield
    # Back ends let the errors of sockets, serial ports and GPIB libraries through as they are.
    except Exception as error:
        timed_out = getattr(error, "error_code", None) == StatusCode.error_timeout
        raise (TimeoutError if timed_out else ConnectionError)(str(error)) from error


def _open(name: str, connection: Connection, attributes: dict[str, Any]) -> Any:
    import pyvisa
    from pyvisa.rname import InvalidResourceName, parse_resource_name

    try:
        # Only a vendor's library knows aliases.
        if connection.backend == "@py":
            parse_resource_name(name)
    except InvalidResourceName as error:
        raise InputError(
            f"{name!r} is not a VISA resource name. Write it like ASRL/dev/ttyUSB0::INSTR, ASRL3::INSTR for "
            "COM3, GPIB0::24::INSTR or TCPIP0::127.0.0.1::5025::SOCKET."
        ) from error
    try:
        with warnings.catch_warnings():
            # PyVISA-py warns of every optional back end that is not installed.
            warnings.simplefilter("ignore")
            manager = pyvisa.ResourceManager(connection.backend)
        return manager.open_resource(
            name, open_timeout=int(1000 * connection.timeout), read_termination="\n", **attributes
        )
    except Exception as error:
        remedy = "Check the name, your access to the port, and that no other program holds it."
        if name.upper().startswith("GPIB"):
            remedy = (
                "GPIB needs its adapter's driver. With a vendor's VISA installed, add --backend @ivi. "
                "For a Prologix adapter, give its port with --adapter."
            )
        elif name.upper().startswith("USB"):
            remedy = (
                "USB needs the package pyusb and the library libusb, or a vendor's VISA with --backend @ivi. "
                f"{remedy}"
            )
        cause = " ".join(str(error).split())
        raise InstrumentError(f"{name} cannot be opened ({cause}). {remedy}") from error
