"""The manual's examples run, and its links and options are real."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import click
import matplotlib.pyplot as plt
import pytest

import bayesgm
from bayesgm.cli.main import cli

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path
    for path in [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}
BLOCKS = {name: re.findall(r"^```(python|sh)\n(.*?)^```", text, re.S | re.M) for name, text in TEXTS.items()}


@pytest.mark.parametrize("page", [name for name, blocks in BLOCKS.items() if blocks])
def test_the_examples_run(page, run, tmp_path, monkeypatch, each_fit_once):
    if any("ngspice" in code for _, code in BLOCKS[page]) and not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
    monkeypatch.chdir(tmp_path)
    assert run("example", "example").exit_code == 0
    names = {}
    for language, code in BLOCKS[page]:
        if language == "python":
            exec(compile(code, page, "exec"), names)
            continue
        for line in (line for line in code.splitlines() if line.startswith("bayesgm ")):
            # No example may reach for a real instrument.
            simulated = re.sub(
                r"--(gate|body|adapter)[ =]\S+", "", re.sub(r"--resource[ =]\S+", "--simulate", line)
            )
            assert run(*shlex.split(simulated, comments=True)[1:]).exit_code == 0, line
    plt.close("all")


def test_the_tutorial_reaches_a_bias_current(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(ROOT / "docs" / "tutorials" / "first_fit.py"))
    plt.close("all")
    # The simulated part's typical device reaches 200 µS at 30.6 µA, and a yield of 99 % costs a little more.
    assert 30e-6 < names["bias"].current < 45e-6
    assert {"gm.png", "posterior.png", "chips.png"} < {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", re.sub(r"```.*?```", "", TEXTS[page], flags=re.S)
    ):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], anchor


def test_every_option_is_in_the_manual():
    context, manual = click.Context(cli), "".join(TEXTS.values())
    commands = [cli.get_command(context, name) for name in cli.list_commands(context)]
    options = {
        word for command in commands for p in command.params for word in p.opts if word.startswith("--")
    }
    assert not {word for word in options if not re.search(rf"{word}\b", manual)}


def test_the_reference_has_every_public_name_and_the_gallery_every_plot():
    listed = set(re.findall(r"^::: bayesgm\.(\S+)", TEXTS["docs/reference/api.md"], re.M))
    modules = {f"{name}.{member}" for name in ("acm", "plots") for member in getattr(bayesgm, name).__all__}
    assert {*bayesgm.__all__, *modules} - listed == {"__version__", "acm", "FamilyFit"}
    assert set(re.findall(r"images/(\w+)\.png", TEXTS["docs/reference/gallery.md"])) == set(
        bayesgm.plots.__all__
    )
