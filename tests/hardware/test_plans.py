import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesgm.hardware import Plan, load_plan
from bayesgm.hardware.schedule import schedule
from bayesgm.hardware.simulator import serve, simulated_instrument
from bayesgm.support.errors import InputError


def load(folder, name, content, **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_plan(folder / name, **options)


@pytest.mark.parametrize(
    ("part", "top", "points"),
    [("ald1106", 19e-3, 154), ("ALD1107", -6.5e-3, 147), ("cd4007n", 5e-3, 144), ("cd4007p", -5e-3, 144)],
)
def test_the_thesis_plans(part, top, points):
    plan = load_plan(part)
    assert (abs(plan.currents[0]), plan.currents[-1], len(plan.points())) == (1e-9, top, points)
    assert plan.compliance == 10.5
    assert len(plan.warnings()) == 1 and "1 nA is measured only to ±30 %" in plan.warnings()[0]


@pytest.mark.parametrize(
    "content",
    [
        "1.000E-9\r\n2.000E-6\r\n1.000E-3\r\n",
        "1e-9\t2e-6\t0.001",
        "1e-9,2e-6,0.001\n",
        "1e-9 2e-6 0.001",
        "# amperes\n1 mA\n\n2u  # out of order\n1nA\n",
        "1n\n2 µA\n1m".encode("utf-16"),
        "1n\n2 µA\n1m".encode("cp1252"),
    ],
)
def test_plain_lists(content, tmp_path):
    assert load(tmp_path, "list.txt", content).points() == [(1e-9, 10), (2e-6, 1), (1e-3, 1)]


def test_a_list_that_already_repeats_its_samples_is_not_multiplied(tmp_path):
    assert load(tmp_path, "list.txt", "1e-9\n" * 10 + "1e-5\n" * 3).points() == [(1e-9, 10), (1e-5, 3)]


def test_a_list_takes_its_polarity_from_its_sign_or_its_part(tmp_path):
    unnamed = load(tmp_path, "list.txt", "-1e-6")
    assert unnamed.polarity == -1 and "names no part" in unnamed.warnings()[0]
    named = load(tmp_path, "list.txt", "1e-6", part="ald1107")
    assert named.currents == (-1e-6,) and not named.warnings()


def test_plan_format_1(tmp_path):
    plan = load(
        tmp_path,
        "mine.toml",
        """format = 1
        polarity = "p"
        max_voltage = "2V"
        max_current = "50mA"
        compliance = 1.8
        samples = 3
        samples_below = "50n"
        nplc = 5
        capacitance = "1nF"
        currents = [{from = "10n", to = "1u", per_decade = 1}, 1e-3, {from = "10m", to = "30m", step = "10m"}]
        """,
    )
    assert plan.points() == [(-1e-8, 3), *((-i, 1) for i in (1e-7, 1e-6, 1e-3, 0.01, 0.02, 0.03))]
    assert (plan.compliance, plan.nplc, plan.capacitance) == (1.8, 5, 1e-9)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("p.txt", "", "at least one current"),
        ("p.txt", "0\n1e-6", "smallest step"),
        ("p.txt", "1e-6\n-1e-5", "both signs"),
        ("p.txt", "1\n10", "10 A is above the limit of 20 mA"),
        ("p.txt", "1,5E-9\n2,5E-9", "decimal comma"),
        ("p.txt", "0,001", "decimal comma"),
        ("p.txt", "1e-9\t0.3\n2e-9\t0.4", "table, not a list"),
        ("p.txt", "current\n1e-9", "line 1"),
        ("p.txt", "nan", "line 1"),
        ("p.txt", "5 V", "line 1"),
        ("p.toml", "currents = [1nA]", "not valid TOML"),
        ("p.toml", "format = 4", "Upgrade"),
        ("p.toml", "complience = 2\ncurrents = [1e-6]", "no key 'complience'"),
        ("p.toml", "compliance = 2", "no list of currents"),
        ("p.toml", "currents = [true]", "not a quantity"),
        ("p.toml", "currents = [{from = 1e-6, to = 1e-3}]", "either step or per_decade"),
        ("p.toml", "currents = [{from = 1e-6, to = 1e-3, step = 0}]", "more than 10000"),
        ("p.toml", "currents = [{from = 0, to = 1e-3, per_decade = 5}]", "not zero"),
        ("p.toml", "currents = [1e-6]\nsamples = 2.5", "whole number"),
        ("p.toml", "currents = [1e-6]\nnplc = 20", "nplc is 20"),
        ("p.toml", 'currents = [1e-6]\npart = "bs170"', "no part 'bs170'"),
        ("p.toml", 'currents = [-1e-6]\npart = "ald1106"', "wrong sign"),
        ("p.toml", 'currents = [-1e-6]\npolarity = "n"', "currents are negative"),
        ("p.toml", 'currents = [0.03]\npart = "ald1106"\nmax_current = 1', "limit of 20 mA"),
        (
            "p.toml",
            'currents = [1e-3]\npart = "ald1106"\nmax_voltage = 20\ncompliance = 12',
            "limit of 10.6 V",
        ),
        ("p.toml", "currents = [1e-3]\ncompliance = 10.6", "may clamp as high as 10.667 V"),
        ("p.toml", "currents = [1e-3]\nmax_voltage = 1.8", "limit of 1.8 V"),
        ("p.toml", "currents = [1e-3]\nmax_voltage = 60\ncompliance = 30", "to 21 V"),
        ("p.toml", "currents = [2]\nmax_current = 5", "limit of 1.05 A"),
    ],
)
def test_a_bad_plan_names_its_file_and_cause(name, content, cause, tmp_path):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        load(tmp_path, name, content)


def test_nothing_is_sent_for_an_unsafe_plan_or_a_dry_run(run, tmp_path):
    with serve(simulated_instrument()) as server:
        words = f"acquire --resource {server.resource} --plan ald1107 --chip A --device Q1".split()
        unsafe = run(*words, "--out", tmp_path, "--compliance", "11")
        dry = run(*words, "--out", tmp_path, "--dry-run")
    assert unsafe.exit_code == 2 and "limit of 10.6 V" in unsafe.stderr
    assert dry.exit_code == 0 and "147 points, 390 readings" in dry.stdout and "Duration: about" in dry.stdout
    assert server.wire.lines == [] and not list(tmp_path.iterdir())


def test_a_slower_link_lengthens_the_dry_run(run):
    fast, slow = (
        json.loads(run("acquire", "--plan", "ald1106", "--dry-run", "--json", "--baud", baud).stdout)
        for baud in (57600, 1200)
    )
    assert fast["readings"] == sum(fast["samples"]) == 397
    assert slow["duration"] - fast["duration"] > 397 * 56 * 10 * (1 / 1200 - 1 / 57600)


@given(
    st.lists(st.floats(-10, -1.7), min_size=1, max_size=200),
    st.integers(1, 150),
    st.sampled_from([0.01, 1]),
    st.sampled_from([1, -1]),
)
def test_lists_keep_every_sample_and_the_instruments_limits(exponents, samples, nplc, sign):
    plan = Plan(tuple(sign * 10**e for e in exponents), samples=samples, nplc=nplc)
    batches = schedule(plan)
    assert [i for batch in batches for i in batch.levels] == [i for i, n in plan.points() for _ in range(n)]
    for batch in batches:
        low, high = abs(batch.levels[0]), abs(batch.levels[-1])
        assert len(batch.levels) <= (1 if high > 1e-3 else 24)
        assert high <= 1.0501 * batch.source_range and (low > 0.105 * batch.source_range or high <= 1.05e-6)
        assert batch.delay * low >= plan.capacitance * 2


def test_a_list_of_quoted_cells(tmp_path):
    (tmp_path / "plan.csv").write_text('"1e-9","2 nA"\n')
    assert load_plan(tmp_path / "plan.csv").currents == (1e-9, 2e-9)
