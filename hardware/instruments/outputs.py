"""Using several instruments so that, however the work ends, every output is off and no reading is lost."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from bayesgm.support import interrupts
from bayesgm.support.errors import BayesgmError

from .protocol import InstrumentError, OutputUnconfirmed, Reading, Setup, SourceMeter

KeepLate = Callable[[str, list[Reading]], None]


class Outputs:
    """The instruments by the names of their terminals, in the order in which they are turned off."""

    def __init__(self, instruments: Mapping[str, SourceMeter]) -> None:
        self._instruments = dict(instruments)
        self.last_used = next(iter(instruments))

    def __getitem__(self, terminal: str) -> SourceMeter:
        self.last_used = terminal
        return self._instruments[terminal]

    def turn_off(self, *, suspect: str | None = None) -> OutputUnconfirmed | None:
        """Turn off each, whatever happens to the others. A `suspect` comes last, since it may take long to fail."""
        failures = []
        for terminal in sorted(self._instruments, key=lambda name: name == suspect):
            try:
                self._instruments[terminal].turn_off()
            # A driver of the user's own may raise anything.
            except Exception as error:
                text = error.message if isinstance(error, BayesgmError) else repr(error)
                if not isinstance(error, OutputUnconfirmed):
                    text = f"THE OUTPUT MAY STILL BE ON. Turn it off by hand before you touch the fixture.\n{text}"
                failures.append(f"At the {terminal}: {text}" if len(self._instruments) > 1 else text)
        return OutputUnconfirmed("\n".join(failures)) if failures else None


@contextmanager
def sourcing(
    instruments: Mapping[str, SourceMeter], setups: Mapping[str, Setup], keep_late: KeepLate | None = None
) -> Iterator[Outputs]:
    """Set each instrument up. However the block ends, every output is then turned off and checked.

    After a fault, `keep_late` gets the readings that were still on their way, and the name of their terminal.
    """
    outputs = Outputs(instruments)
    with interrupts.held():
        try:
            for terminal, setup in setups.items():
                outputs[terminal].configure(setup)
            yield outputs
        except BaseException as error:
            terminal = outputs.last_used
            unconfirmed = outputs.turn_off(suspect=terminal if isinstance(error, InstrumentError) else None)
            shown = unconfirmed or error
            if isinstance(error, InstrumentError) and not unconfirmed:
                shown = instruments[terminal].explain(error)
            if not unconfirmed:
                shown.add_note("Every output is off." if len(instruments) > 1 else "The output is off.")
            try:
                if (late := instruments[terminal].late_readings()) and keep_late:
                    keep_late(terminal, late)
            except BayesgmError as failure:
                shown.add_note(failure.message)
            if shown is error:
                raise
            raise shown from error
        if unconfirmed := outputs.turn_off():
            raise unconfirmed
