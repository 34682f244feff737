import os
import signal
from pathlib import Path

os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from click.testing import CliRunner
from hypothesis import settings

import bayesgm
from bayesgm.cli.main import cli
from bayesgm.family.pipeline import infer

# A background job starts with Ctrl-C ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

# These fit families, start processes or wait for timeouts.
LONG = (
    *("tests/test_docs", "tests/exports", "tests/mixed/sampler", "tests/family", "tests/cli", "tests/use"),
    *("tests/report", "tests/test_public_api", "tests/test_structure", "tests/mixed/test_nist"),
    "tests/test_studies",
    *(
        f"tests/hardware/{name}"
        for name in ("instruments/test_faults", "test_output_curves", "test_into_fits")
    ),
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The long files come first, so that no core waits for one of them at the end."""
    items.sort(key=lambda item: not item.nodeid.startswith(LONG))
    for item in items:
        if item.nodeid.startswith(LONG):
            item.add_marker(pytest.mark.long)


@pytest.fixture(scope="session")
def shared():
    """The public measurements and reference answers, which lie beside the project and not in it."""
    folder = Path(
        os.environ.get("BAYESGM_SHARED") or Path(__file__).resolve().parents[2] / "shared"
    ).resolve()
    if not (folder / "data").is_dir():
        pytest.skip("the public measurements were not found: set BAYESGM_SHARED")
    return folder


@pytest.fixture(scope="session")
def run():
    """Run a command in this process. The result has exit_code, stdout and stderr.

    A second process only costs time while all cores run tests, so by default the command sees one core.
    """

    def invoke(*words, cores=1):
        environment = {"LOKY_MAX_CPU_COUNT": str(cores)}
        return CliRunner().invoke(cli, [str(word) for word in words], catch_exceptions=False, env=environment)

    return invoke


@pytest.fixture(scope="session")
def earlier_fits():
    return {}


@pytest.fixture
def each_fit_once(earlier_fits, monkeypatch):
    """Many examples start with the same seeded fit. Its result is read-only, so they can share it."""

    def remembered(family, options, workers):
        sweeps = [(take.chip, take.device, take.sweep) for take in family.takes if take.sweep]
        data = [
            (*names, own.source, own.conditions, own.v_gs.tobytes(), own.i_d.tobytes())
            for *names, own in sweeps
        ]
        if (key := (family.name, repr(options), *data)) not in earlier_fits:
            earlier_fits[key] = infer(family, options, workers)
        return earlier_fits[key]

    monkeypatch.setattr("bayesgm.use.fit.infer", remembered)


@pytest.fixture(scope="session")
def example_results(run, tmp_path_factory):
    """The folder that fit-family writes for the example's diode-connected sweeps, and what it printed."""
    folder = tmp_path_factory.mktemp("example")
    assert run("example", folder / "data", "--no-output-curves").exit_code == 0
    return folder / "results", run(
        "fit-family", folder / "data", "--out", folder / "results", "--seed", 1, cores=2
    )


@pytest.fixture(scope="session")
def example_fit(example_results):
    return bayesgm.load(example_results[0])
