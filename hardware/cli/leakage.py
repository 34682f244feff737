"""``bayesgm leakage``."""

import math
import sys
from pathlib import Path
from typing import Any

import click

from bayesgm.cli.console import note, print_result, progress, say
from bayesgm.cli.options import json_option
from bayesgm.support.units import format_quantity

from ..bias_plans import DRAIN
from ..leakage import VOLTMETER_INPUT, measure_leakage
from ..leakage_record import Leakage, recorded_leakage
from .connection_options import Bench, bench_options, out_option


@click.command()
@out_option(help="Record the result in this data folder, so that its later sweeps are corrected.")
@bench_options
@json_option
def leakage(out: Path | None, as_json: bool, **options: Any) -> None:
    """Measure the leakage of an empty socket, and the lowest reliable current.

    Take the part out first. The test applies up to ±10 V, limited to 1 µA, for about half a minute.
    """
    bench = Bench.take_from(options)
    with bench.open("ald1106", "open") as instruments:
        instrument = instruments[DRAIN]
        if out:
            recorded_leakage(out, simulated=instrument.identity.simulated)
        with progress() as report:
            result = measure_leakage(instrument, rear=bench.rear, progress=report)
    print_result(result, lambda: _tell(result), result.flags, as_json=as_json)
    if out:
        note(f"Recorded in {result.save(out)}")
    elif result.resistance:
        ohms = format_quantity(result.resistance.median, "Ω").replace(" ", "").removesuffix("Ω")
        note(f"To correct for it, repeat this with --out DIR before acquiring, or fit with --leakage {ohms}.")
    if result.flags:
        sys.exit(1)


def _tell(result: Leakage) -> None:
    label = "Simulated leakage" if result.simulated else "Leakage"
    lowest = f"Lowest reliable current: {format_quantity(result.i_min, 'A', 2)}"
    if result.resistance:
        say(f"{label}: {result.resistance.format('Ω')}")
        say(f"{lowest}, or {format_quantity(result.i_min_corrected, 'A', 2)} with the leakage subtracted.")
        say(f"A clean fixture exceeds {format_quantity(VOLTMETER_INPUT, 'Ω')}. Wash off any flux.")
    else:
        # A lower bound is rounded down.
        digit = 10.0 ** (math.floor(math.log10(result.lower_bound)) - 1)
        say(f"{label}: more than {format_quantity(result.lower_bound // digit * digit, 'Ω')}")
        say(f"{lowest}.")
