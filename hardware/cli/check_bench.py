"""``bayesgm check-bench``."""

import sys
from dataclasses import replace
from typing import Any

import click

from bayesgm.cli.console import note, print_result, print_table, progress, say
from bayesgm.cli.options import Quantity, json_option

from .. import bench_check
from ..bias_plans import DRAIN
from ..plan_files import load_plan
from .connection_options import Bench, bench_options, four_wire_option

_OUTCOMES = {True: "passed", False: "FAILED", None: "not tested"}


@click.command(context_settings={"show_default": True})
@click.option("--resistor", type=Quantity("Ω"), help="The resistor in place of the part, such as 1k.")
@click.option("--tolerance", type=Quantity(), default=0.01, help="The resistor's tolerance, as a fraction.")
@click.option(
    "--plan", "source", default="ald1106", metavar="NAME|FILE", help="Test the ranges that it uses."
)
@four_wire_option
@bench_options
@json_option
def check_bench(resistor: float | None, tolerance: float, source: str, as_json: bool, **options: Any) -> None:
    """Test one instrument's link and error queue, and with a known resistor every range that a plan uses.

    Take the part out first. Without --resistor, the output is never turned on.
    """
    bench, plan = Bench.take_from(options), load_plan(source)
    if bench.simulate:
        bench = replace(bench, sim_leakage=bench.sim_leakage or resistor)
    with bench.open("ald1106", "open") as instruments, progress() as report:
        result = bench_check.check_bench(
            instruments[DRAIN],
            plan,
            resistor=resistor,
            tolerance=tolerance,
            rear=bench.rear,
            four_wire=options["four_wire"],
            progress=report,
        )
    print_result(result, lambda: _tell(result), (), as_json=as_json)
    if not result.trusted:
        advice = "" if bench.log else " To report a fault, repeat this with --log FILE."
        note(f"The bench is not ready.{advice}")
        sys.exit(1)


def _tell(result: bench_check.BenchCheck) -> None:
    rows = [(check.name, _OUTCOMES[check.passed], check.finding) for check in result.checks]
    title = f"{'Simulated instrument: ' * result.simulated}{result.instrument}"
    print_table(["Check", "Result", "Finding"], rows, title)
    remedies: dict[str, list[str]] = {}
    for check in result.checks:
        if check.remedy:
            remedies.setdefault(check.remedy, []).append(check.name)
    for remedy, names in remedies.items():
        say(f"{', '.join(names)}: {remedy}")
