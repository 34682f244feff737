"""check, match, advise and the yield of pairs, on simulated devices that do not follow the fitted law."""

import json
from dataclasses import replace
from itertools import combinations

import ekv_process
import numpy as np
import pytest
from decisions import THRESHOLD, as_sweeps, reached
from hypothesis import given
from hypothesis import strategies as st
from simulated import QUICK, long_table

import bayesgm
from bayesgm import InputError, Sweep, hardware
from bayesgm.use.decisions.matching import closest_groups

PROCESS = ekv_process.Process(3 * ekv_process.LEAST_CHIP_SD, 3 * ekv_process.LEAST_DEVICE_SD)
CURRENT = 1e-5


def swept(devices, seed=0):
    return as_sweeps(ekv_process.measure(devices, np.random.default_rng(seed)))


def true_v_gs(devices):
    return ekv_process.operating_points(devices.reshape(-1, 5), np.array([CURRENT]))[:, 0, 1]


@pytest.fixture(scope="module")
def devices():
    return PROCESS.devices(8, 4, np.random.default_rng(1))


@pytest.fixture(scope="module")
def fit(devices):
    return bayesgm.fit_family(swept(devices), **QUICK)


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    fit.save(folder := tmp_path_factory.mktemp("saved"))
    return folder


def test_ordinary_devices_are_rejected_at_about_the_stated_rate(fit):
    result = bayesgm.check(fit, swept(PROCESS.devices(25, 3, np.random.default_rng(2))), false_alarms=0.2)
    assert 0.06 < np.mean([not each.belongs for each in result.devices]) < 0.35
    assert all(each.belongs == (each.p_value > 0.2) for each in (*result.chips, *result.devices))


def test_check_names_what_differs_and_spares_the_siblings(run, saved, tmp_path):
    new = PROCESS.devices(3, 4, np.random.default_rng(3))
    new[0] += 0.15 * THRESHOLD
    new[1, :2] -= np.array([[0.1], [0.03]]) * THRESHOLD
    long_table(swept(new)).to_csv(tmp_path / "new.csv", index=False)
    done = run("check", saved, tmp_path / "new.csv", "--json", "--plot", tmp_path / "check.png")
    found = json.loads(done.stdout)
    assert done.exit_code == 1 and (tmp_path / "check.png").is_file()
    assert [each["belongs"] for each in found["chips"]] == [False, True, True]
    assert [each["belongs"] for each in found["devices"]] == [False] * 6 + [True] * 6
    first = found["chips"][0]["findings"][0]
    assert first["quantity"] == "v_gs" and first["departure"] == pytest.approx(0.15, abs=0.05)


def test_a_wrong_part_is_rejected_and_wrong_data_are_refused(fit, devices):
    good = swept(devices[:1, :1])
    turned = {("other", name): Sweep(-own.v_gs, -own.i_d) for (_, name), own in good.items()}
    assert [each.belongs for each in bayesgm.check(fit, good | turned).devices] == [True, False]
    assert not any(
        each.belongs for each in bayesgm.check(fit, bayesgm.simulate_family("cd4007n", chips=1)).devices
    )
    with pytest.raises(InputError, match="signs of a pMOS"):
        bayesgm.check(fit, turned)
    with pytest.raises(InputError, match="false_alarms"):
        bayesgm.check(fit, good, false_alarms=5)


@given(st.integers(0, 999), st.integers(2, 4))
def test_each_group_is_nearly_the_best_of_those_left(seed, size):
    rng = np.random.default_rng(seed)
    means, variances, left = rng.normal(size=9), rng.uniform(0, 0.05, 9), set(range(9))

    def cost(members):
        return size * np.var(means[list(members)]) + (1 - 1 / size) * variances[list(members)].sum()

    for stated, members in closest_groups(means, variances, size):
        assert set(members) <= left and stated == pytest.approx(cost(members))
        assert stated <= 1.25 * min(map(cost, combinations(left, size)))
        left -= set(members)
    assert len(left) < size


def test_a_noisy_device_is_not_chosen_for_a_lucky_reading():
    assert closest_groups(np.array([0, 0, 5, 5.1]), np.array([1, 0, 0, 0.0]), 2)[0][1].tolist() == [2, 3]


def test_matched_groups_have_the_offsets_that_are_stated(run, saved, devices):
    truth = dict(zip(("/".join(key) for key in swept(devices)), true_v_gs(devices), strict=True))
    for words, size in (((), 2), (("--group", 4, "--across-chips"), 4)):
        groups = json.loads(run("match", saved, "--current", CURRENT, *words, "--json").stdout)["groups"]
        names = [name for each in groups for name in each["devices"]]
        assert sorted(names) == sorted(truth) and len(groups) == 32 // size
        offsets = [np.ptp([truth[name] for name in each["devices"]]) for each in groups]
        inside = [
            own["v_gs"]["lower"] < true < own["v_gs"]["upper"]
            for own, true in zip(groups, offsets, strict=True)
        ]
        assert inside.count(False) <= 1 and offsets[0] < np.median(offsets)
        chips = [{name.partition("/")[0] for name in each["devices"]} for each in groups]
        assert (max(map(len, chips)) > 1) == bool(words)
    assert run("match", saved, "--current", CURRENT, "--group", 5).exit_code == 2
    assert run("match", saved, "--current", 1).exit_code == 2


def test_following_the_advice_gives_the_promised_precision(fit, devices):
    advice = bayesgm.advise(fit, CURRENT, goal="mismatch", within=0.22)
    assert (advice.devices, advice.takes) == (4, 1) and advice.present == pytest.approx(
        reached(fit, "mismatch"), rel=0.2
    )
    more = np.vstack([devices, PROCESS.devices(advice.chips - 8, 4, np.random.default_rng(4))])
    assert reached(bayesgm.fit_family(swept(more), **QUICK), "mismatch") == pytest.approx(0.22, rel=0.2)
    for goal in ("centre", "new-device"):
        present = bayesgm.advise(fit, CURRENT, goal=goal, within=0.5).present
        assert present == pytest.approx(reached(fit, goal), rel=0.2)


def test_a_goal_out_of_reach_gets_no_design_and_the_plan_loads(run, saved, fit, tmp_path):
    words = "advise", saved, "--current", CURRENT, "--goal", "new-device", "--within", "0.5%"
    words += "--plan", tmp_path / "next.toml"
    found = json.loads(run(*words, "--json").stdout)
    ln_gm = ekv_process.operating_points(
        PROCESS.devices(4000, 1, np.random.default_rng(5))[:, 0], np.array([CURRENT])
    )
    assert found["chips"] is None and found["best_possible"] == pytest.approx(
        2 * ln_gm[..., 0].std(), rel=0.5
    )
    currents = hardware.load_plan(tmp_path / "next.toml").currents
    assert (min(currents), max(currents)) == pytest.approx(fit.window, rel=0.1)
    assert run(*words).exit_code == 0
    with (tmp_path / "next.toml").open("a") as plan:
        plan.write("# mine\n")
    assert "kept as next.kept-1.toml" in run(*words).stderr


def test_several_currents_give_a_table_and_the_yield_of_pairs(run, saved, fit):
    words = "predict", saved, "--current", "1u", "--current", CURRENT, "--max-offset", "2mV"
    found = json.loads(run(*words, "--json").stdout)
    assert [each["current"] for each in found["predictions"]] == pytest.approx([1e-6, CURRENT])
    assert found["gm"] == bayesgm.predict(fit, CURRENT).gm.to_dict()
    share = np.mean(
        np.ptp(true_v_gs(PROCESS.devices(5000, 2, np.random.default_rng(6))).reshape(-1, 2), axis=1) < 2e-3
    )
    limits = found["offset_yield_interval"]
    assert limits["lower"] < share < limits["upper"] < limits["lower"] + 0.35
    assert [line.split()[0] for line in run(*words).stdout.splitlines()[2:4]] == ["1", "10"]
    assert run(*words, "--csv", saved / "devices.csv").exit_code == 2


def test_an_untrusted_fit_is_never_answered_as_trusted(fit, devices):
    doubtful = replace(fit, problems=(bayesgm.Remark("The chains differ.", "not_converged"),))
    for result in (
        bayesgm.match(doubtful, CURRENT),
        bayesgm.advise(doubtful, CURRENT, goal="centre", within=0.1),
        bayesgm.check(doubtful, swept(devices[:1, :1])),
    ):
        assert not result.trusted and result.flags[0].kind == "not_converged"
