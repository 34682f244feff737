"""Connecting: finding out what an instrument is, and choosing its driver."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from bayesgm.support.errors import InputError

from .connection import Connection
from .dialects import TSP
from .dialogue import ATTEMPTS, Dialogue
from .keithley import Keithley
from .keithley2400 import Keithley2400, is_emulation
from .keithley2450 import Keithley2450
from .keithley2600 import Keithley2600
from .link import Link, open_port
from .ports import Port
from .protocol import Identity, InstrumentError
from .specs import KEITHLEY_2400, KEITHLEY_2450, MODELS

_LANGUAGES = ("SCPI", "SCPI2400", "TSP")
# A C marks the option of a contact check.
_MODEL = re.compile(r"MODEL (\d{4}B?)(-?LV)?(?:-?C)?")


@contextmanager
def connect(connection: Connection | str) -> Iterator[Keithley]:
    """Open an instrument, identify it, and turn its output off. No second bayesgm can open it meanwhile.

    Parameters
    ----------
    connection
        A VISA name, or a `Connection` with further settings.

    Returns
    -------
    context manager
        It gives the instrument, a `SourceMeter`. Of two channels it is A, and its `second_channel` is B. At the end
        the output is off, and the front panel is free.

    Raises
    ------
    InputError
        Where what answers is not a supported instrument.
    InstrumentError
        Where nothing answers, or another program is using the instrument.

    Examples
    --------
    >>> from bayesgm import hardware
    >>> from bayesgm.hardware import simulator
    >>> with simulator.serve(simulator.simulated_instrument()) as server:
    ...     with hardware.connect(server.resource) as instrument:
    ...         print(instrument.identity.simulated)
    True
    """
    connection = Connection(connection) if isinstance(connection, str) else connection
    with connect_through(open_port(connection), connection) as instrument:
        yield instrument


@contextmanager
def connect_through(port: Port, connection: Connection) -> Iterator[Keithley]:
    """The same, on a port that is already open."""
    link = Link(connection, port)
    try:
        instrument = _driver(Dialogue(link))
        instrument.turn_off()
        try:
            yield instrument
        finally:
            if any(
                isinstance(each, Keithley) and each.may_be_on
                for each in (instrument, instrument.second_channel)
            ):
                instrument.turn_off()
            instrument.release()
    finally:
        link.go_to_local()
        link.close()


def _driver(talk: Dialogue) -> Keithley:
    text, link = talk.identify(), talk.link
    named = _MODEL.fullmatch(text.split(",")[1].strip().upper())
    if not (model := MODELS.get(named[1] + ("-LV" if named[2] else "")) if named else None):
        link.has_signals &= not link.connection.stream
        raise InputError(
            f"{talk.resource} calls itself {text[:100]!r}. Check the address. bayesgm has drivers for the "
            f"Keithley {', '.join(MODELS)}; the manual says how to add your own."
        )
    # On a stream, only a true 2400 knows the byte that clears it.
    link.has_signals = not (link.connection.stream and (model is KEITHLEY_2450 or is_emulation(text)))
    if model.channels > 1:
        talk.dialect = TSP
        return Keithley2600(talk, Identity(text, model))
    if model is not KEITHLEY_2450:
        return Keithley2400(talk, Identity(text, model))
    language = _language(talk)
    if language == "SCPI":
        return Keithley2450(talk, Identity(text, model))
    if language == "SCPI2400":
        return Keithley2400(talk, Identity(text, KEITHLEY_2400))
    raise InputError(
        f"{talk.resource} is a 2450 whose command set is TSP. Choose SCPI in its system settings, and restart it."
    )


def _language(talk: Dialogue) -> str:
    """A 2450's command set. Its output cannot be turned off before that is known, so this tries hard."""
    for attempt in range(ATTEMPTS):
        try:
            if attempt:
                talk.link.reopen()
            talk.link.write("*LANG?")
            # A late second answer to *IDN? may come first.
            while (language := talk.link.read("*LANG?").strip()).startswith("KEITHLEY"):
                pass
            if language in _LANGUAGES:
                return language
            problem: InstrumentError = talk.garbled("*LANG?", language)
        except InstrumentError as error:
            problem = error
    raise problem
