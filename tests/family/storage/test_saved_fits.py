import json
import shutil
from pathlib import Path

import pytest

import bayesgm
from bayesgm import InputError
from bayesgm.use import saved as storage

SAMPLE = Path(__file__).parents[1] / "samples" / "simulated-fit-format-1"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_saved_fit_opens_whole(example_results, example_fit, tmp_path):
    summary = json.loads((example_results[0] / "summary.json").read_text())
    assert summary["format"] == 3 and summary["families"] == {"data": example_fit.to_dict()}
    example_fit.save(tmp_path)
    again = bayesgm.load(tmp_path / "posterior.nc")
    assert again.to_dict() == example_fit.to_dict() and again.posterior.identical(example_fit.posterior)
    assert (
        again.sample_stats.identical(example_fit.sample_stats)
        and again.sample_stats["diverging"].dtype == bool
    )


def test_format_1_still_opens(tmp_path):
    fit = bayesgm.load(SAMPLE)
    (stored,) = json.loads((SAMPLE / "summary.json").read_text())["families"].values()
    assert fit.window == tuple(stored["window"])
    assert fit.parameters["m"].centre.to_dict() == pytest.approx(stored["parameters"]["m"]["centre"])
    assert [d["flags"] for d in fit.to_dict()["devices"]] == [d["flags"] for d in stored["devices"]]
    assert bayesgm.predict(fit, 1e-5).gm.median == pytest.approx(1.12e-4, rel=0.05)
    assert "Simulated data" in bayesgm.write_report(fit, tmp_path, unpooled="gm_l1").read_text(
        encoding="utf-8"
    )


def numbers(value, path=""):
    """Each number in some JSON, by its path."""
    if isinstance(value, dict | list):
        pairs = value.items() if isinstance(value, dict) else enumerate(value)
        return {at: x for key, inner in pairs for at, x in numbers(inner, f"{path}/{key}").items()}
    return {path: value} if isinstance(value, float) else {}


def assert_holds(found, stored, redrawn):
    """The values at paths that start with one of `redrawn` come from fresh draws of the surface.

    Those follow the signs of eigenvectors, which rounding may turn. So they agree only to the Monte Carlo error of
    the sample's 200 draws, which is about 5 % of an interval's width.
    """
    found, stored = numbers(found), numbers(stored)
    assert stored
    for path, value in stored.items():
        owner, error = path.rpartition("/")[0], 1e-6 * abs(value)
        if path.startswith(redrawn):
            error += 0.15 * (stored.get(f"{owner}/upper", 0) - stored.get(f"{owner}/lower", 0)) or 0.02 * abs(
                value
            )
        assert found[path] == pytest.approx(value, rel=0, abs=error), path


@pytest.mark.parametrize("folder", sorted(SAMPLE.parent.iterdir()), ids=lambda folder: folder.name)
def test_a_released_fit_reads_and_predicts_as_it_did(folder, tmp_path):
    """predictions.json holds what the release of the sample's format answered."""
    (stored,) = json.loads((folder / "summary.json").read_text())["families"].values()
    bayesgm.load(folder).save(tmp_path)
    for fit in map(bayesgm.load, (folder, tmp_path)):
        assert_holds(fit.to_dict(), stored, ("/temperature", "/body_bias", "/sizes"))
        for case in json.loads((folder / "predictions.json").read_text()):
            moved = case["asked"].keys() & fit.design.levels
            found = bayesgm.predict(fit, **case["asked"]).to_dict()
            if fit.trends.positions:
                # Format 2's release left the positions out of a pair, which was wrong.
                assert found["mismatch"]["v_gs"]["median"] > found["random_mismatch"]["v_gs"]["median"]
                found["mismatch"] = found["random_mismatch"]
            assert_holds(found, case["found"], ("/",) if moved else ())


def test_format_1_predicts_as_its_release_did():
    found = bayesgm.predict(bayesgm.load(SAMPLE), 1e-5)
    values = found.gm.lower, found.gm.upper, found.v_gs.upper, found.mismatch.gm.median
    assert values == pytest.approx(
        [8.92418148491e-05, 0.000141765794804, 0.855419893432, 0.016379542116], rel=1e-9
    )


@pytest.mark.parametrize(
    "call", [bayesgm.cross_validate, bayesgm.FamilyFit.to_pymc, bayesgm.FamilyFit.with_checks]
)
def test_what_format_1_cannot_offer_says_to_refit(call, tmp_path):
    bayesgm.load(SAMPLE).save(tmp_path)
    with pytest.raises(InputError, match="Fit the family again"):
        call(bayesgm.load(tmp_path))


def test_format_2_still_opens():
    folder = SAMPLE.with_name("simulated-fit-format-2")
    fit, (stored,) = (
        bayesgm.load(folder),
        json.loads((folder / "summary.json").read_text())["families"].values(),
    )
    assert fit.to_dict()["benches"] == stored["benches"] and list(fit.notes) == stored["notes"]
    assert fit.parameters["m"].sd_chip.to_dict() == pytest.approx(stored["parameters"]["m"]["sd_chip"])
    assert bayesgm.predict(fit, 1e-5).gm.median == pytest.approx(1.12e-4, rel=0.05)
    assert bayesgm.cross_validate(fit, refit=False).gm_coverage > 0.9


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_opens_the_posterior_by_name(example_results):
    import arviz as az

    idata = az.from_netcdf(example_results[0] / "posterior.nc")
    assert idata["posterior"]["m"].sel(device="chip2/Q3").shape == (4, 2000)
    assert list(idata["posterior"]["m_chip"]["chip"].values) == ["chip1", "chip2", "chip3"]
    everything = az.summary(idata)
    assert (
        everything["r_hat"].astype(float).max() <= 1.01 and everything["ess_bulk"].astype(float).min() > 1000
    )


def test_an_interrupted_save_leaves_the_earlier_result(example_fit, tmp_path, monkeypatch):
    shutil.copytree(SAMPLE, tmp_path, dirs_exist_ok=True)
    before = contents(tmp_path)

    def interrupted(fit, path):
        path.write_bytes(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(storage, "write_fit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        example_fit.save(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("posterior.nc", lambda data: data[: len(data) // 2], "posterior.nc: is missing, damaged"),
        ("posterior.nc", lambda data: b"text", "posterior.nc: is missing, damaged"),
        ("summary.json", lambda data: data[:50], "summary.json: is damaged"),
        ("summary.json", lambda data: data.replace(b'"format": 1', b'"format": 4'), "Upgrade bayesgm"),
        (
            "summary.json",
            lambda data: data.replace(b'"posterior.nc"', b'"../posterior.nc"'),
            "inside its folder",
        ),
    ],
)
def test_damage_is_named(tmp_path, name, damage, message):
    shutil.copytree(SAMPLE, tmp_path, dirs_exist_ok=True)
    (tmp_path / name).write_bytes(damage((tmp_path / name).read_bytes()))
    with pytest.raises(InputError, match=message):
        bayesgm.load(tmp_path)
