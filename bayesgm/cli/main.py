"""The ``bayesgm`` command. Each subcommand is imported only when it runs."""

import errno
import gc
import io
import logging
import os
import sys
from importlib import import_module
from typing import Any

import click

from ..support.disk.caches import writable_library_caches
from ..support.disk.files import LOG, unwritable
from ..support.errors import BayesgmError, InputError
from ..support.processes import collect_rarely
from ..support.text import printable
from ..support.version import __version__

# Name: the module that holds it, the function there, and its line in --help.
_COMMANDS = {
    "example": ("cli.example", "example", "Write a simulated family to try the other commands on."),
    "fit-family": ("cli.fit_family", "fit_family", "Fit chips and devices together, and write a report."),
    "report": ("cli.report", "report", "Rebuild the report from a saved fit."),
    "predict": ("cli.predict", "predict", "Predict g_m, bias current and mismatch from a saved fit."),
    "compare": ("cli.decisions.compare", "compare", "Is this batch, vendor or stressed set different?"),
    "check": ("cli.decisions.check", "check", "Do these new chips and devices belong to a saved family?"),
    "match": ("cli.decisions.match", "match", "Which measured devices make the best pairs or quads?"),
    "advise": ("cli.decisions.advise", "advise", "What should be measured next?"),
    "size": ("cli.decisions.size", "size", "Find the width and the current that give a g_m."),
    "export": ("cli.export", "export", "Write a saved fit as a SPICE or Verilog-A model, or as tables."),
    "fit": ("cli.fit", "fit", "Fit one sweep, by maximum likelihood or by grid search."),
    "inspect": ("cli.inspect", "inspect", "Show what is read from a file or a folder, and how."),
    "ekv": ("cli.ekv", "ekv", "Fit the EKV model to a family of bias curves."),
    "extract": ("cli.extract", "extract", "Extract V_th, mobility, lambda, gamma and swing."),
    "check-bench": ("hardware.cli.check_bench", "check_bench", "Test an instrument's link and ranges."),
    "acquire": ("hardware.cli.acquire", "acquire", "Measure sweeps with Keithley source meters."),
    "leakage": ("hardware.cli.leakage", "leakage", "Measure the leakage of an empty socket."),
    "simulate-2400": (
        "hardware.cli.simulate",
        "simulate_2400",
        "Serve a simulated Keithley source meter locally.",
    ),
}


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        click.echo(printable(record.getMessage()), err=True)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module, function, _ = _COMMANDS[cmd_name]
        command: click.Command = getattr(import_module(f"bayesgm.{module}"), function)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, line) for name, (_, _, line) in _COMMANDS.items()])

    def invoke(self, ctx: click.Context) -> Any:
        LOG.addHandler(notes := _Notes())
        try:
            return super().invoke(ctx)
        except BayesgmError as error:
            failure = click.ClickException(printable(error.message))
            failure.exit_code = 2 if isinstance(error, InputError) else 1  # type: ignore[misc]
            raise failure from error
        finally:
            LOG.removeHandler(notes)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="bayesgm")
def cli() -> None:
    """Statistical MOSFET characterization with the modified ACM g_m-I model.

    Exit status: 0 done; 1 the work failed or is not to be trusted; 2 bad input.
    """


def main() -> None:
    """Run the command line."""
    # Commands only save plots, so they need no window system.
    os.environ["MPLBACKEND"] = "agg"
    # The matrices are small, and idle BLAS threads take cores from the sampler.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        # A legacy Windows code page has no Ω.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    collect_rarely()
    try:
        with writable_library_caches():
            cli(prog_name="bayesgm")
    except OSError as error:
        # Click prints help and errors itself, and libraries write caches.
        if error.errno != errno.ENOSPC:
            raise
        from .console import discard_output, note

        discard_output(sys.stdout)
        note(f"Error: {unwritable(error.filename or 'The output', error).message}")
        sys.exit(2)
    finally:
        # What is left need not be searched for cycles at exit.
        gc.freeze()
