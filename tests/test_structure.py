"""Imports run one way, and nothing that was released has gone."""

import ast
import inspect
import json
import re
import sys
import tomllib
from collections import Counter
from graphlib import TopologicalSorter
from importlib.metadata import packages_distributions
from importlib.util import resolve_name
from itertools import takewhile
from pathlib import Path

import click
import numpy as np

import bayesgm
from bayesgm import hardware
from bayesgm.cli.main import cli
from bayesgm.hardware import simulator
from bayesgm.laws import ekv
from bayesgm.support.remarks import Kind

ROOT = Path(__file__).parents[1]
# Each part of the package imports only those before it.
ORDER = ["support", "laws", "data", "mixed", "observe", "fit", "family", "use", "exports", "report"]
ORDER += ["acm", "plots", "cli", "hardware", "__main__"]
MOST_FILES = 18
PRIVATE_PARTS = ("numba.core", "pytensor.link", "nutpie")
ONLY_IN = {"pyvisa": ("hardware",), **dict.fromkeys(("pymc", "nutpie", "arviz"), ("mixed", "use"))}
PUBLIC = {
    "bayesgm": bayesgm,
    "acm": bayesgm.acm,
    "plots": bayesgm.plots,
    "hardware": hardware,
    "simulator": simulator,
}


def sources():
    for path in [*ROOT.glob("bayesgm/**/*.py"), *ROOT.glob("hardware/**/*.py")]:
        parts = path.relative_to(ROOT).with_suffix("").parts
        yield ".".join(parts if parts[0] == "bayesgm" else ("bayesgm", *parts)), ast.parse(path.read_bytes())


def imports():
    """Each module, and each module or name that it imports."""
    for module, tree in sources():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                origin = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
                yield from ((module, f"{origin}.{name.name}") for name in node.names)
            elif isinstance(node, ast.Import):
                yield from ((module, name.name) for name in node.names)
            elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "library":
                yield module, node.args[0].value


def parts_imported():
    """Each module, its part of the package, and each other part that it imports."""
    for module, imported in imports():
        if imported.startswith("bayesgm."):
            yield module, module.split(".")[1], imported.split(".")[1]


def test_imports_run_one_way():
    for module, own, other in parts_imported():
        assert ORDER.index(other) <= ORDER.index(own), (module, other)
    for module, imported in imports():
        if parts := ONLY_IN.get(imported.partition(".")[0]):
            assert module.split(".")[1] in parts, module


def test_no_folder_has_a_cycle_among_its_modules_and_folders():
    needs = {}
    for module, imported in imports():
        if imported.startswith("bayesgm."):
            ours, theirs = module.split("."), imported.split(".")
            fork = 1 + sum(1 for _ in takewhile(bool, map(str.__eq__, ours, theirs)))
            needs.setdefault(".".join(ours[:fork]), set()).add(".".join(theirs[:fork]))
    assert len(list(TopologicalSorter(needs).static_order())) > len(ORDER)


def test_the_engine_knows_no_transistor():
    assert {other for _, own, other in parts_imported() if own == "mixed"} == {"mixed", "support"}


def test_a_fit_is_read_through_its_interface():
    for module, own, other in parts_imported():
        assert own not in ("exports", "report", "plots") or other not in ("mixed", "observe", "family"), (
            module
        )
    for module, tree in sources():
        if module.split(".")[1] not in ("family", "use"):
            assert "details" not in {
                node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)
            }, module


def test_each_folder_reads_as_a_table_of_contents():
    files = [
        path
        for name in ("bayesgm", "hardware")
        for path in ROOT.glob(f"{name}/**/*.*")
        if path.suffix != ".pyc"
    ]
    assert not [
        folder for folder, count in Counter(path.parent for path in files).items() if count > MOST_FILES
    ]


def test_one_module_holds_the_private_parts_of_other_libraries():
    users = {module for module, imported in imports() if imported.startswith(PRIVATE_PARTS)}
    assert users == {"bayesgm.mixed.sampler.nutpie_bridge"}


def test_what_is_imported_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needs = [*project["dependencies"], *project["optional-dependencies"]["dask"]]
    declared = {re.match(r"[\w-]+", need)[0].replace("-", "_") for need in needs}
    providers = packages_distributions()
    for library in {imported.partition(".")[0] for _, imported in imports()} - {
        "bayesgm",
        "arviz_stats",  # a part of ArviZ 1
        *sys.stdlib_module_names,
    }:
        assert declared & {name.lower().replace("-", "_") for name in providers[library]}, library


def test_each_type_has_a_name_of_its_own():
    names = Counter(
        node.name for _, tree in sources() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert not [name for name, count in names.items() if count > 1]


def test_what_the_studies_import_exists():
    for path in ROOT.glob("studies/*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bayesgm"):
                exec(ast.unparse(node), {})


def python_names():
    for prefix, module in PUBLIC.items():
        for name in module.__all__:
            value, title = getattr(module, name), f"{prefix}.{name}"
            yield title
            if callable(value) and not (isinstance(value, type) and issubclass(value, Exception)):
                for place, each in enumerate(inspect.signature(value).parameters.values()):
                    yield f"{title} {each.name}" + (
                        f"#{place}" if each.kind is each.POSITIONAL_OR_KEYWORD else ""
                    )


def members(fit):
    """The attributes of the public classes, and the kinds of remark."""
    for prefix, module in PUBLIC.items():
        for name in module.__all__:
            if isinstance(value := getattr(module, name), type):
                own = {
                    *dir(value),
                    *getattr(value, "__dataclass_fields__", ()),
                    *getattr(value, "__annotations__", ()),
                }
                yield from (f"members:{prefix}.{name} {member}" for member in own)
    yield from (f"members:device {member}" for member in dir(fit.devices[0]))
    yield from (f"posterior {name}" for name in fit.posterior.variables)
    yield from (f"kinds {kind}" for kind in Kind)


def options():
    context = click.Context(cli)
    for name in cli.list_commands(context):
        yield from (
            f"{name} {word}"
            for p in cli.get_command(context, name).params
            for word in p.opts
            if word[0] == "-"
        )


def keys(value, path):
    if isinstance(value, list) and value:
        yield from keys(value[0], path)
    elif isinstance(value, dict) and set(value) != {"median", "lower", "upper"}:
        for key, inner in value.items():
            yield f"{path} {key}"
            if key not in ("metadata", "provenance"):
                yield from keys(inner, f"{path}.{key}")


def json_keys(run, results):
    sweep = results.parent / "data" / "chip1" / "Q1.csv"
    commands = {
        "fit": ["fit", sweep],
        "grid": ["fit", sweep, "--method", "grid"],
        "series": ["fit", sweep, "--by", "v_sb", "--at", 0],
        "inspect": ["inspect", sweep],
        "predict": ["predict", results, "--current", "1u"],
        "dry-run": ["acquire", "--plan", "ald1106", "--dry-run"],
        "leakage": ["leakage", "--simulate"],
        "check-bench": ["check-bench", "--simulate"],
        "export": ["export", results, "--out", results.parent / "released.lib"],
        "compare": [
            "compare",
            sweep.parent,
            sweep.parent,
            "--paired",
            "--current",
            "1u",
            "--out",
            results.parent / "c",
        ],
        "check": ["check", results, sweep.parent],
        "size": ["size", results, "--gm", "100u", "--gm-over-i", 10],
        "match": ["match", results, "--current", "1u"],
        "advise": ["advise", results, "--current", "1u", "--goal", "centre", "--within", 0.1],
    }
    for name, words in commands.items():
        yield from keys(json.loads(run(*words, "--json").stdout), f"json:{name}")
    yield from keys(json.loads((results / "summary.json").read_text()), "json:summary")
    for sample in ("conditions", "positions"):
        fit = bayesgm.load(ROOT / "tests" / "family" / "samples" / f"simulated-fit-format-2-{sample}")
        yield from keys(fit.to_dict(), f"json:{sample}")
    yield from keys(bayesgm.cross_validate(fit, refit=False).to_dict(), "json:cross_validate")
    v_gs, v_ds = np.meshgrid(np.linspace(0, 2.5, 51), np.linspace(0.05, 2.5, 20))
    i_d = ekv.current([1e-6, 0.75, 0.6, 0.05], v_gs, v_ds)
    for function in (bayesgm.fit_ekv, bayesgm.extract):
        yield from keys(
            function({"v_gs": v_gs, "v_ds": v_ds, "i_d": i_d}).to_dict(), f"json:{function.__name__}"
        )


def test_nothing_that_was_released_has_gone(run, example_results, example_fit):
    """Each line of released.txt names a thing, and then its arguments (#: their place), options or keys."""
    lines = [line.split() for line in (ROOT / "tests" / "released.txt").read_text().splitlines()]
    released = {f"{owner} {member}".strip() for owner, *parts in lines for member in parts or [""]}
    present = {*python_names(), *members(example_fit), *options(), *json_keys(run, example_results[0])}
    gone = released - present
    assert not gone
