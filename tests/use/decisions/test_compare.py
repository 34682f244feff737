import json
from dataclasses import replace

import ekv_process
import numpy as np
import pandas as pd
import pytest
from decisions import THRESHOLD, as_sweeps, in_two
from simulated import PART, drain_family, long_table, stacked

import bayesgm
from bayesgm import InputError, Sweep
from bayesgm.support.remarks import Kind

PROCESS = ekv_process.Process(np.array([0.015, 0.005, 0.03, 0.03, 0.03]), 2 * ekv_process.LEAST_DEVICE_SD)


def measured_twice(shifts, chips=3, devices=3):
    rng = np.random.default_rng(2)
    before = PROCESS.devices(chips, devices, rng)
    both = np.vstack([before, before + np.asarray(shifts)[..., None] * THRESHOLD])
    return [as_sweeps(group) for group in in_two(ekv_process.measure(both, rng), chips)]


def kinds(result):
    return {flag.kind for flag in result.flags}


def test_a_paired_comparison_resolves_a_millivolt_and_shows_each_change(run, tmp_path):
    shifts = np.random.default_rng(0).normal(1e-3, 2e-4, (3, 3))
    paths = [tmp_path / "<b>.csv", tmp_path / "after.csv"]
    for path, group in zip(paths, measured_twice(shifts), strict=True):
        long_table(group).to_csv(path, index=False)
    done = run(
        "compare",
        *paths,
        "--paired",
        "--current",
        "1u",
        "--current",
        "10u",
        "--out",
        tmp_path / "out",
        "--json",
    )
    found = json.loads(done.stdout)
    assert done.exit_code == 0 and found["paired"] and found["differs"] and found["simulated"]
    assert [each["current"] for each in found["differences"]] == pytest.approx([1e-6, 1e-5])
    for each in found["differences"]:
        assert 5e-4 < each["v_gs"]["lower"] < 1e-3 < each["v_gs"]["upper"] < 1.5e-3
        assert -0.005 < each["gm"]["lower"] < 0 < each["gm"]["upper"] < 0.005
    assert [each["v_gs"]["median"] for each in found["changes"][:9]] == pytest.approx(
        shifts.ravel(), abs=1.5e-4
    )
    assert json.loads((tmp_path / "out" / "comparison.json").read_text()) == found
    assert len(pd.read_csv(tmp_path / "out" / "tables" / "changes.csv")) == 18
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "against &lt;b&gt;" in page and "Simulated data" in page


def test_unpaired_groups_warn_of_shared_names_and_of_other_benches(tmp_path):
    before, after = measured_twice(0.008)
    result = bayesgm.compare(
        before, {key: replace(own, bench="B") for key, own in after.items()}, current=1e-6
    )
    assert kinds(result) == {Kind.SAME_NAMES, Kind.CONFOUNDED} and not result.differs and not result.changes
    assert result.differences[0].v_gs.median == pytest.approx(0.008, abs=0.001)
    for _ in range(2):
        assert bayesgm.write_report(result, tmp_path).is_file()
    (tmp_path / "comparison.json").write_text("{}")
    with pytest.raises(InputError, match=r"comparison\.json"):
        bayesgm.write_report(result, tmp_path)


def test_one_device_can_be_compared_with_itself():
    result = bayesgm.compare(*measured_twice(0.008, 1, 1), paired=True, current=1e-6)
    assert result.changes[0].v_gs.median == pytest.approx(0.008, abs=2e-4) and result.differs
    assert Kind.FEW_CHIPS in kinds(result)


def test_a_wider_mismatch_shows_in_the_ratio_and_an_odd_device_does_not():
    rng = np.random.default_rng(3)
    before, after = (
        replace(PROCESS, device_sd=factor * PROCESS.device_sd).devices(3, 5, rng) for factor in (1, 4)
    )
    before[0, 0] += 0.1 * THRESHOLD
    groups = in_two(ekv_process.measure(np.vstack([before, after]), rng), 3)
    result = bayesgm.compare(*map(as_sweeps, groups), current=1e-6)
    ratios = result.differences[0].spread_ratios
    assert (
        4 in ratios["device"]["v_gs"] and ratios["device"]["v_gs"].lower > 1.5 and 1 in ratios["chip"]["v_gs"]
    )
    assert any("chip1/Q1" in flag and flag.kind is Kind.LEFT_OUT for flag in result.flags)


def test_the_gain_is_compared_where_it_was_measured():
    leaky = replace(PART, centre=replace(PART.centre, modulation=2 * PART.centre.modulation))
    (old, before), (new, after) = (drain_family([2], [3.0], part=part) for part in (PART, leaky))

    def log_gain(device):
        v_gs = float(device.voltage(np.array([1e-5]))[0])
        by_gate, by_drain = (
            np.diff(device.current(v_gs + gate * np.array([-1, 1]), 3 + drain * np.array([-1, 1])))[0]
            for gate, drain in ((1e-3, 0), (0, 1e-3))
        )
        return np.log(by_gate / by_drain)

    truth = np.expm1(np.mean([log_gain(new[key]) - log_gain(old[key]) for key in old]))
    gain = bayesgm.compare(stacked(before), stacked(after), paired=True, current=1e-5).differences[0].gain
    assert truth < -0.2 and truth in gain and gain.upper < -0.1


def test_groups_that_cannot_be_compared_get_one_message(run, example_results):
    before, after = measured_twice(0, 1, 2)

    def part(group, low, high):
        return {key: Sweep(s.v_gs[low:high], s.i_d[low:high]) for key, s in group.items()}

    for first, second, options, cause in (
        (before, {key: Sweep(-s.v_gs, -s.i_d) for key, s in after.items()}, {}, "polarity"),
        (part(before, 0, 35), part(after, 60, None), {}, "too few currents in common"),
        (before, {("other", key[1]): s for key, s in after.items()}, {"paired": True}, "none can be paired"),
        (before, after, {"temperature": 350}, "has no sweep whose"),
        (before, after, {"current": 1.0}, "outside the currents"),
    ):
        with pytest.raises(InputError, match=cause):
            bayesgm.compare(first, second, **options)
    results = example_results[0]
    done = run("compare", results.parent / "data", results.parent / "data", "--out", results)
    assert done.exit_code == 2 and "holds a saved fit" in done.stderr
