"""Imports run one way, and nothing that was released has gone."""

import ast
import inspect
import json
from importlib.util import resolve_name
from pathlib import Path

import click
import numpy as np

import bayesgm
from bayesgm import hardware
from bayesgm.cli.main import cli
from bayesgm.hardware import simulator
from bayesgm.models import ekv

ROOT = Path(__file__).parents[1]
LAYERS = ["", "models", "data", "fit", "family", "report", "cli", "hardware"]
ONLY_IN = {"pyvisa": "hardware", "pymc": "family", "nutpie": "family", "arviz": "family"}
PUBLIC = {
    "bayesgm": bayesgm,
    "acm": bayesgm.acm,
    "plots": bayesgm.plots,
    "hardware": hardware,
    "simulator": simulator,
}


def layer_of(module):
    return next((part for part in module.split(".")[1:2] if part in LAYERS), "")


def imports():
    for path in [*ROOT.glob("bayesgm/**/*.py"), *ROOT.glob("hardware/**/*.py")]:
        package = ".".join(["bayesgm", *path.relative_to(ROOT).parts[:-1]]).replace(
            "bayesgm.bayesgm", "bayesgm"
        )
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield path, package, resolve_name("." * node.level + (node.module or ""), package)
            elif isinstance(node, ast.Import):
                yield from ((path, package, name.name) for name in node.names)


def test_imports_run_one_way():
    for path, package, module in imports():
        library, own = module.partition(".")[0], layer_of(package)
        assert ONLY_IN.get(library, own) == own, path
        if library == "bayesgm" and path.name not in ("__main__.py", "plots.py"):
            assert LAYERS.index(layer_of(module)) <= LAYERS.index(own), path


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
    }
    for name, words in commands.items():
        yield from keys(json.loads(run(*words, "--json").stdout), f"json:{name}")
    yield from keys(json.loads((results / "summary.json").read_text()), "json:summary")
    v_gs, v_ds = np.meshgrid(np.linspace(0, 2.5, 51), np.linspace(0.05, 2.5, 20))
    i_d = ekv.current([1e-6, 0.75, 0.6, 0.05], v_gs, v_ds)
    for function in (bayesgm.fit_ekv, bayesgm.extract):
        yield from keys(
            function({"v_gs": v_gs, "v_ds": v_ds, "i_d": i_d}).to_dict(), f"json:{function.__name__}"
        )


def test_nothing_that_was_released_has_gone(run, example_results):
    """Each line of released.txt names a thing, and then its arguments (#: their place), options or keys."""
    lines = [line.split() for line in (ROOT / "tests" / "released.txt").read_text().splitlines()]
    released = {f"{owner} {member}".strip() for owner, *members in lines for member in members or [""]}
    assert not released - {*python_names(), *options(), *json_keys(run, example_results[0])}
