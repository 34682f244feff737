"""Asking the person at the bench to change the part, the temperature or the gate's voltage."""

import sys
from contextlib import suppress

import click

from bayesgm.cli.console import note
from bayesgm.support.errors import InputError
from bayesgm.support.text import printable
from bayesgm.support.units import ZERO_CELSIUS, parse_quantity

from ..takes import Target

MEASURE, SKIP, QUIT = "", "s", "q"
_FAR_OFF = 0.2  # volts


def ask_for(target: Target, *, new_temperature: bool) -> str:
    """Wait until the device is ready. The answer is `MEASURE`, `SKIP` or `QUIT`."""
    request = f"Connect chip {target.chip}, device {target.device}"
    if new_temperature and (kelvins := target.conditions.temperature):
        request += f", bring it to {kelvins - ZERO_CELSIUS:.4g} °C ({kelvins:.5g} K) and let it settle"
    prompt = printable(f"The output is off. {request}. Enter measures, s skips, q quits: ")
    while True:
        answer = (_answer(prompt) or QUIT).strip().lower()
        if answer in (MEASURE, SKIP, "skip", QUIT, "quit"):
            return answer[:1]


def ask_for_gate(request: str, wanted: float | None) -> float | None:
    """Wait until the gate is wired or set. Gives the volts that the person reads, where some are `wanted`."""
    task = "Then press Enter" if wanted is None else "Then type the voltage that you read at the gate"
    prompt, odd = f"The output is off. {request} {task}, or q to quit: ", None
    while (answer := (_answer(prompt) or QUIT).strip()).lower() not in (QUIT, "quit"):
        if wanted is None:
            return None
        try:
            volts = parse_quantity(answer.replace(",", "."), "V")
        except InputError:
            prompt = "Type a voltage, such as 0.652 or 652m: "
            continue
        if abs(abs(volts) - abs(wanted)) <= _FAR_OFF or volts == odd:
            return volts
        prompt, odd = f"{volts:g} V is far from {wanted:g} V. Type the voltage again: ", volts
    raise KeyboardInterrupt("the answer q")


def _answer(prompt: str) -> str:
    """A line with its end, or nothing where the input has ended."""
    _discard_type_ahead()
    click.echo(prompt, nl=False, err=True)
    line = sys.stdin.readline()
    if not (line and sys.stdin.isatty()):
        note("")
    return line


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
