"""Serving a simulated instrument to VISA clients, on a loopback socket or a pseudo-terminal."""

import os
import select
import socket
import struct
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Literal

from bayesgm.support.errors import InputError

from .instrument import Instrument
from .wire import Fault, Wire

Transport = Literal["socket", "pty"]

_POLL = 0.02


@dataclass(frozen=True)
class Server:
    """A running simulator. `resource` is its VISA name."""

    resource: str
    wire: Wire


@contextmanager
def serve(
    instrument: Instrument,
    *,
    transport: Transport = "socket",
    port: int = 0,
    terminator: str | None = None,
    faults: Iterable[Fault] = (),
    xon_xoff: bool = False,
) -> Iterator[Server]:
    """Serve one client at a time from a thread. The instrument keeps its state between clients.

    Parameters
    ----------
    instrument
        What `simulated_instrument` returns.
    transport, port
        A loopback ``socket`` on `port`, where 0 takes a free one; or a ``pty``.
    terminator
        What ends a reply: by default ``lf`` on a socket, and the factory's ``cr`` on a pseudo-terminal.
    faults
        Faults to inject.
    xon_xoff
        Wrap each reply in the bytes of this flow control, as a 2400 does that is set to it.

    Returns
    -------
    context manager
        It gives the server, whose `resource` is its VISA name.

    Raises
    ------
    InputError
        Where the port is taken, or the system has no pseudo-terminals.

    Examples
    --------
    >>> from bayesgm.hardware import simulator
    >>> with simulator.serve(simulator.simulated_instrument()) as server:
    ...     print(server.resource.startswith("TCPIP0::127.0.0.1::"))
    True
    """
    if transport == "pty" and not instrument.has_rs232:
        raise InputError(
            f"The simulated {instrument.settings.model.name} has no serial port. Serve it on a socket."
        )
    terminator = terminator or ("cr" if transport == "pty" else "lf")
    wire = Wire(instrument, terminator=terminator, faults=faults, xon_xoff=xon_xoff)
    with serve_wire(wire, transport, port) as resource:
        yield Server(resource, wire)


@contextmanager
def serve_wire(wire: Wire, transport: Transport, port: int = 0) -> Iterator[str]:
    """Pass bytes between clients and a wire, from a thread. This gives the VISA name."""
    stop = threading.Event()
    with ExitStack() as stack:
        resource, loop = _open_pty(stack) if transport == "pty" else _open_socket(stack, port)
        thread = threading.Thread(target=loop, args=(wire, stop), daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        yield resource


_Loop = Callable[[Wire, threading.Event], None]


def _open_socket(stack: ExitStack, port: int) -> tuple[str, _Loop]:
    try:
        listener = stack.enter_context(socket.create_server(("127.0.0.1", port)))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(f"Port {port} cannot be opened ({cause}). Choose another, or 0 for any.") from error

    def loop(wire: Wire, stop: threading.Event) -> None:
        while not stop.is_set():
            if select.select([listener], [], [], _POLL)[0]:
                with suppress(OSError), listener.accept()[0] as client:
                    _talk(client, wire, stop)

    return f"TCPIP0::127.0.0.1::{listener.getsockname()[1]}::SOCKET", loop


def _talk(client: socket.socket, wire: Wire, stop: threading.Event) -> None:
    def receive(size: int) -> bytes:
        if hasattr(socket, "TCP_QUICKACK"):
            # Else a client that writes twice in a row waits 40 ms for a delayed acknowledgement.
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        return client.recv(size)

    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.setblocking(False)
    wire.reconnect()
    _pump(client.fileno(), receive, client.send, wire, stop)
    if wire.hang_up and sys.platform != "win32":
        # Reset the connection, as a broken link does, rather than close it in good order.
        client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


def _open_pty(stack: ExitStack) -> tuple[str, _Loop]:
    if sys.platform == "win32":
        raise InputError("Windows has no pseudo-terminals. Serve the simulator on a port.")
    import tty

    ours, theirs = os.openpty()
    stack.callback(os.close, ours)
    # Holding the client's end open keeps the terminal alive between clients.
    stack.callback(os.close, theirs)
    tty.setraw(theirs)
    os.set_blocking(ours, False)

    def loop(wire: Wire, stop: threading.Event) -> None:
        while not stop.is_set():
            _pump(ours, lambda size: os.read(ours, size), lambda data: os.write(ours, data), wire, stop)
            wire.reconnect()

    return f"ASRL{os.ttyname(theirs)}::INSTR", loop


def _pump(
    handle: int,
    receive: Callable[[int], bytes],
    send: Callable[[bytes], int],
    wire: Wire,
    stop: threading.Event,
) -> None:
    unsent = b""
    while not wire.hang_up:
        readable, writable, _ = select.select([handle], [handle] if unsent else [], [], _POLL)
        if writable:
            unsent = unsent[send(unsent) :]
        data = receive(4096) if readable else b""
        if not data and (readable or stop.is_set()):
            return
        unsent += wire.exchange(data)
