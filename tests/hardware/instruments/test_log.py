import json
from pathlib import Path

import pytest

from bayesgm.hardware import Connection, InstrumentError, Plan, acquire, connect
from bayesgm.hardware.simulator import Fault, replay, serve, simulated_instrument
from bayesgm.support.errors import BayesgmError, InputError

SAMPLES = Path(__file__).parents[1] / "samples"
PLAN = Plan((2e-5, 3e-5, 2e-3), part="ald1106", nplc=0.01)


def measured(opened, folder):
    try:
        with opened as driver:
            acquire(driver, PLAN, folder, chip="A", device="Q1")
        outcome = "ok"
    except InstrumentError as error:
        outcome = error.message
    lines = [line for path in folder.glob("A/*") for line in path.read_text(encoding="utf-8").splitlines()]
    return outcome, [line for line in lines if not line.startswith("# started")]


@pytest.mark.parametrize("kind", [None, "garble", "late", "hang", "disconnect"])
def test_a_replay_repeats_the_readings_and_the_fault(kind, transport, tmp_path):
    log, faults = tmp_path / "bench.log", [Fault(kind, 21)] if kind else []
    with serve(simulated_instrument(), transport=transport, faults=faults, xon_xoff=True) as server:
        first = measured(
            connect(Connection(server.resource, baud=57600, timeout=0.3, log=log)), tmp_path / "first"
        )
    assert server.wire.lines[20] == ":READ?" and (first[0] == "ok") == (kind in (None, "garble"))
    assert measured(replay(log), tmp_path / "again") == first


def test_the_stored_sample_still_replays(rows, tmp_path):
    """A log from a real instrument becomes a test in the same way."""
    with replay(SAMPLES / "simulated-log-format-1.jsonl") as driver:
        table = rows(acquire(driver, PLAN, tmp_path, chip="A", device="Q1").file)
    assert table["I_D (A)"].tolist() == pytest.approx(PLAN.currents, rel=1e-3)


def test_a_replay_says_where_the_driver_departs_from_the_log(tmp_path):
    with (
        pytest.raises(BayesgmError, match=r"next step is send .*PROT 5\.0.*but the log has") as caught,
        replay(SAMPLES / "simulated-log-format-1.jsonl") as driver,
    ):
        acquire(driver, Plan(PLAN.currents, compliance=5.0), tmp_path, chip="A", device="Q1")
    assert not isinstance(caught.value, InstrumentError)


def test_a_log_grows_and_never_replaces_another_file(run, tmp_path):
    log, other = tmp_path / "new" / "bench.log", tmp_path / "notes.txt"
    for _ in range(2):
        assert run("check-bench", "--simulate", "--log", log).exit_code == 0
    assert [json.loads(line)["event"] for line in log.read_text().splitlines()].count("open") == 2
    other.write_text("mine")
    assert run("check-bench", "--simulate", "--log", other).exit_code == 2 and other.read_text() == "mine"
    log.write_text(log.read_text().replace('format": 1', 'format": 2'))
    for path, remedy in ((other, "cannot be read as a log"), (log, "Upgrade")):
        with pytest.raises(InputError, match=remedy), replay(path):
            pass
