"""Printing for every command. Results go to standard output; all else goes to standard error."""

import json
import os
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TextIO

import click
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from ..support.disk.files import unwritable
from ..support.remarks import Remark, foremost, ranked
from ..support.text import printable

if TYPE_CHECKING:
    from ..report.text_table import TextTable
    from ..support.results import Result


def _console(*, stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 200
    return console


def _echo(text: str, *, err: bool = False) -> None:
    """A reader that has gone away, like ``head``, stops no work. A result that does not fit is an error."""
    try:
        click.echo(text, err=err)
    except OSError as error:
        discard_output(sys.stderr if err else sys.stdout)
        if not (err or isinstance(error, BrokenPipeError)):
            raise unwritable("Standard output", error) from error


def discard_output(stream: TextIO) -> None:
    """Send all that a broken stream still gets, or holds, to nowhere."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def say(text: str = "") -> None:
    """Print a line of the result."""
    _echo(printable(text))


def note(text: str, **style: Any) -> None:
    """Print a line that is not part of the result, in the style of `click.style`."""
    _echo(click.style(printable(text), **style) if style else printable(text), err=True)


def warn(text: str) -> None:
    """Print a warning."""
    note(f"Warning: {text}", fg="yellow")


def print_json(value: Any) -> None:
    """Print strict JSON."""
    _echo(json.dumps(value, indent=2, allow_nan=False))


def print_result(
    result: "Result", show: Callable[[], None], warnings: Iterable[str] = (), *, as_json: bool
) -> None:
    """Print a result as JSON, or have `show` print it for people; then its warnings."""
    if as_json:
        print_json(result.to_dict())
    else:
        show()
    for text in warnings:
        warn(text)


def paragraph(text: str) -> None:
    """Print a part of the result, in lines of readable length."""
    say(
        textwrap.fill(
            printable(text), 100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
    )


def print_captioned(table: "TextTable") -> None:
    print_table(table.header, table.rows)
    say(textwrap.fill(table.caption, 100) + "\n")


def warn_of_foremost(
    result: "Result", flags: Sequence[Remark], rest_in: str = "the output of --json"
) -> None:
    """Print the flags that matter most, or all where the result is not trusted. Exit with 1 in that case."""
    rest = foremost(flags)[1] if result.trusted else []
    for flag in ranked(flags) if result.trusted else flags:
        if flag not in rest:
            warn(flag)
    if rest:
        note(f"Further notes that matter less: {len(rest)}, in {rest_in}.")
    if not result.trusted:
        raise click.exceptions.Exit(1)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], title: str | None = None) -> None:
    """Print a table whose cells are plain text, never markup."""
    if title:
        say(title)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in header:
        table.add_column(Text(printable(name)), overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = _console()
    with console.capture() as drawn:
        console.print(table)
    _echo(drawn.get().removesuffix("\n"))


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """Yield ``report(step, done, total)``: a bar on a terminal, else a line per step. Total 0: unknown."""
    console = _console(stderr=True)
    columns = (
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
    )
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    current = None

    def report(step: str, done: int, total: int) -> None:
        nonlocal current
        if step != current:
            current = step
            for task in bar.task_ids:
                bar.remove_task(task)
            bar.add_task(printable(step), total=total or None)
            if not console.is_terminal:
                note(f"{step} ...")
        bar.update(bar.task_ids[0], completed=done)

    if console.is_terminal:
        with bar:
            yield report
    else:
        yield report
