"""The HTML report, and the tables that go with it."""

import json
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import jinja2
import numpy as np

from ..data.conditions import COVARIATES
from ..support.arrays import evenly
from ..support.disk.files import SIGNATURE, Content, StrPath, write_text
from ..support.disk.result_files import (
    COMPARISON,
    REPORT,
    replace_results,
    report_files_in,
    require_room,
    require_room_for_comparison,
)
from ..support.errors import InputError
from ..support.processes import beside, worth_sending
from ..support.remarks import Remark, foremost, ranked
from ..support.text import printable
from ..support.version import __version__
from ..support.workers import ALONE, Workers
from ..use.analysis.gm_residuals import gm_departure
from ..use.decisions.comparison import Comparison
from ..use.interface import ConditionKeywords, DeviceRecord
from ..use.predict import answer_remarks
from ..use.result import FamilyFit
from ..use.saved import family_folders, input_hashes, run_of
from . import prose
from .check_tables import left_out_tables, suits_leaving_out
from .comparison_tables import compared_groups, comparison_tables
from .family_tables import families_table
from .frames import quick_tables
from .pictures import condition_pictures, for_a_helper, picture, pictures, plots_of
from .text_table import TextTable

_STEP = "Writing the report"
_MOST_ROWS = 120
_MOST_FAMILIES_WITH_ALL_PLOTS = 6


def write_report(
    fits: FamilyFit | Sequence[FamilyFit] | Comparison,
    folder: StrPath,
    *,
    unpooled: str = "mle",
    **conditions: Unpack[ConditionKeywords],
) -> Path:
    """Write report.html, and the tables as CSV, Markdown and LaTeX.

    Parameters
    ----------
    fits
        What `fit_family` or `load` returns, or a list of them; or what `compare` returns.
    folder
        Where the report goes. The tables go into ``tables`` there.
    unpooled
        How devices are fitted alone for the classical statistics: ``mle``, or a grid cost such as ``gm_l1``.
    **conditions
        Another temperature, width, length, v_sb or multiplier, as for `FamilyFit.at`.

    Returns
    -------
    Path
        The report's path.

    Raises
    ------
    InputError
        Where the folder cannot be written, or a file that bayesgm did not write is in the way.

    Examples
    --------
    >>> import bayesgm
    >>> fit = bayesgm.fit_family(bayesgm.simulate_family(), seed=1)
    >>> bayesgm.write_report(fit, "results").name
    'report.html'
    """
    if isinstance(fits, Comparison):
        return _replace_comparison(fits, Path(folder))
    several = list(fits) if isinstance(fits, Sequence) else [fits]
    if not several or not all(isinstance(fit, FamilyFit) for fit in several):
        raise InputError("write_report takes what fit_family, load or compare returns, or a list of fits.")
    return replace_report([fit.at(**conditions) for fit in several], Path(folder), unpooled)


def replace_report(
    fits: Sequence[FamilyFit],
    folder: Path,
    unpooled: str,
    failures: Sequence[str] = (),
    workers: Workers = ALONE,
) -> Path:
    """Write the report and its tables in place of any earlier ones."""
    require_room(folder, report_files_in(folder))
    files, _ = report_files(fits, unpooled, failures, workers)
    replace_results(folder, files, report_files_in, input_hashes(fits))
    return folder / REPORT


def _replace_comparison(result: Comparison, folder: Path) -> Path:
    require_room_for_comparison(folder)
    tables = comparison_tables(result)
    files: dict[str, Content] = {COMPARISON: json.dumps(result.to_dict(), indent=1, allow_nan=False) + "\n"}
    for name, table in tables.items():
        files |= _forms(table, f"tables/{name}")
    files[REPORT] = _page(
        "comparison.html",
        title=f"{result.after.name} against {result.before.name}",
        result=result,
        groups=compared_groups(result),
        notes=[flag for flag in result.flags if flag not in result.problems],
        tables={
            name: _shortened(own, name, _rows_to_show(len(own.rows), [])) for name, own in tables.items()
        },
        plots={"comparison": picture("comparison", result)},
    )
    replace_results(folder, files, report_files_in, ())
    return folder / REPORT


def report_files(
    fits: Sequence[FamilyFit], unpooled: str, failures: Sequence[str] = (), workers: Workers = ALONE
) -> tuple[dict[str, Content], list[TextTable]]:
    """The report and each table, by its path within a results folder; and each family's table of answers.

    The `workers` share several families among them. The page is finished only as it is written, so their helper
    draws a single family's plots while the other files are made.
    """
    plots = [plots_of(fit)[: None if len(fits) <= _MOST_FAMILIES_WITH_ALL_PLOTS else 1] for fit in fits]
    jobs = [
        (fit, unpooled, folder, names)
        for fit, folder, names in zip(fits, family_folders(fits), plots, strict=True)
    ]
    if not all(worth_sending(fit.draw_count * len(fit.devices)) for fit in fits):
        workers = workers.alone()
    if len(fits) == 1:
        workers.progress(_STEP, 0, 0)
        parts = [_family_part(*jobs[0], workers)]
    else:
        try:
            parts = workers.with_helper().map(_STEP, _family_part, jobs, batch=1)
        except BrokenExecutor:
            parts = workers.alone().map(_STEP, _family_part, jobs, batch=1)
    files: dict[str, Content] = {name: text for part in parts for name, text in part.files.items()}
    comparison = None
    if len(fits) > 1:
        side_by_side = families_table(fits)
        comparison = {"table": side_by_side, "plot": picture("families", fits)}
        files |= _forms(side_by_side, "tables/families")

    def write_page(path: Path) -> None:
        try:
            sections = [
                part.section
                | {"fit": fit, "covariates": COVARIATES, "plots": part.plots | part.later_plots()}
                for fit, part in zip(fits, parts, strict=True)
            ]
            runs = " ".join(map(run_of, fits))
            text = _page(
                "report.html", sections=sections, comparison=comparison, failures=failures, runs=runs
            )
        except (OSError, InputError) as error:
            # These would pass for a fault of the folder.
            raise RuntimeError(f"The report could not be made: {error}") from error
        write_text(path, text)

    return files | {REPORT: write_page}, [part.section["tables"]["answers"] for part in parts]


@dataclass(frozen=True, kw_only=True)
class _FamilyPart:
    """One family's files of tables, what its section of the page says, and its plots."""

    files: dict[str, str]
    section: dict[str, Any]
    plots: dict[str, str]
    later_plots: Callable[[], dict[str, str]]


def _family_part(
    fit: FamilyFit, unpooled: str, folder: str, names: Sequence[str], workers: Workers = ALONE
) -> _FamilyPart:
    helper = workers.helper
    # The helper has loaded the sampler already.
    left_out = beside(helper if suits_leaving_out(fit) else None, left_out_tables, fit)
    handed_over = for_a_helper(fit, names) if helper else []
    later_plots = beside(helper, pictures, fit, handed_over) if handed_over else dict[str, str]
    plots = pictures(fit, [name for name in names if name not in handed_over])
    tables = quick_tables(fit, unpooled, workers.progress) | left_out()
    forms = (_forms(table, f"{folder}tables/{name}") for name, table in tables.items())
    return _FamilyPart(
        files={path: text for each in forms for path, text in each.items()},
        section=_section(fit, tables),
        plots=plots | condition_pictures(fit, with_trends=len(names) > 1),
        later_plots=later_plots,
    )


def _page(template: str, **parts: Any) -> str:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) in (str, Remark) else value,
    )
    return templates.get_template(template).render(signature=f"{SIGNATURE} {__version__}", **parts)


def _forms(table: TextTable, stem: str) -> dict[str, str]:
    return {f"{stem}.csv": table.csv(), f"{stem}.md": table.markdown(), f"{stem}.tex": table.latex()}


def _section(fit: FamilyFit, tables: dict[str, TextTable]) -> dict[str, Any]:
    left_out, flagged = prose.omissions(fit)
    first = foremost(answer_remarks(fit))[0]
    notable = {
        "chips": [],
        "left_out": [],
        "devices": [row for row, device in enumerate(fit.devices) if device.flags],
        "sweeps": [row for row, sweep in enumerate(fit.sweeps) if sweep.left_out],
    }
    if fit.drain_curves:
        notable["drain_curves"] = np.argsort(-tables["drain_curves"].numbers["error_rms"].to_numpy()).tolist()
    rows = {
        name: _rows_to_show(len(tables[name].rows), first)
        for name, first in notable.items()
        if name in tables
    }
    return {
        "answer": prose.answer(fit),
        "verdict": prose.verdict(fit),
        "left_out": left_out,
        "flagged": flagged,
        "foremost": first,
        "other_notes": [note for note in ranked(fit.notes) if note not in first],
        "original": prose.original_acm(fit, tables["laws"].numbers),
        "tables": tables | {name: _shortened(tables[name], name, shown) for name, shown in rows.items()},
        "sketches": [_sketch(fit, fit.devices[row]) for row in rows["devices"]],
    }


def _rows_to_show(count: int, notable: list[int]) -> list[int]:
    """Every row; in a large lot, the notable ones first and a sample of the rest."""
    if count <= _MOST_ROWS:
        return list(range(count))
    return list(dict.fromkeys([*notable[: _MOST_ROWS // 2], *evenly(range(count), _MOST_ROWS // 2)]))


def _shortened(table: TextTable, name: str, rows: list[int]) -> TextTable:
    if len(rows) == len(table.rows):
        return table
    caption = f"{len(rows)} of {len(table.rows)} rows; {name}.csv has them all. {table.caption}"
    return replace(table, rows=[table.rows[row] for row in rows], caption=caption)


def _sketch(fit: FamilyFit, device: DeviceRecord) -> list[str]:
    """Each sweep's g_m against its model, as points of an SVG line: the window across, ±15 % upward."""
    lines = []
    for sweep in (sweep for sweep in device.sweeps[:4] if sweep.points):
        current, above = gm_departure(fit, sweep)
        x = 100 * np.log(current / fit.window[0]) / np.log(fit.window[1] / fit.window[0])
        lines.append(
            " ".join(f"{a:.0f},{b:.1f}" for a, b in zip(x, np.clip(15 - 100 * above, 0, 30), strict=True))
        )
    return lines
