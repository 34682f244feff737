"""Asking the person at the bench to change the part or the temperature."""

import sys
from contextlib import suppress

import click

from bayesgm.cli.console import note
from bayesgm.support.text import printable
from bayesgm.support.units import ZERO_CELSIUS

from ..takes import Target

MEASURE, SKIP, QUIT = "", "s", "q"


def ask_for(target: Target, *, new_temperature: bool) -> str:
    """Wait until the device is ready. The answer is `MEASURE`, `SKIP` or `QUIT`."""
    request = f"Connect chip {target.chip}, device {target.device}"
    if new_temperature and (kelvins := target.conditions.temperature):
        request += f", bring it to {kelvins - ZERO_CELSIUS:.4g} °C ({kelvins:.5g} K) and let it settle"
    prompt = printable(f"The output is off. {request}. Enter measures, s skips, q quits: ")
    while True:
        _discard_type_ahead()
        click.echo(prompt, nl=False, err=True)
        line = sys.stdin.readline()
        if not (line and sys.stdin.isatty()):
            note("")
        answer = line.strip().lower() if line else QUIT
        if answer in (MEASURE, SKIP, "skip", QUIT, "quit"):
            return answer[:1]


def _discard_type_ahead() -> None:
    """An Enter pressed during a sweep would measure the same part again, under the next name."""
    if not sys.stdin.isatty():
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        with suppress(termios.error):
            termios.tcflush(sys.stdin, termios.TCIFLUSH)
