"""No command replaces a user's file, and a result is replaced whole or not at all."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import h5py
import pytest

import bayesgm
import bayesgm.hardware
from bayesgm import InputError
from bayesgm.cli import family_run
from bayesgm.cli.family_output import print_fits
from bayesgm.family.priors import read_priors
from bayesgm.report import page
from bayesgm.report.answer_tables import answers_table
from bayesgm.support.disk.files import replace_together
from bayesgm.support.disk.result_files import is_ours, report_files_in
from bayesgm.support.workers import ALONE
from bayesgm.use.predict import answers
from bayesgm.use.saved import save

CASES = Path(__file__).parents[1] / "cases"
OTHER_RUN = Path(__file__).parents[1] / "family" / "samples" / "simulated-fit-format-1"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def results(example_results, tmp_path):
    return shutil.copytree(example_results[0], tmp_path / "results")


def test_an_input_is_never_replaced(run, tmp_path):
    folder = shutil.copytree(CASES / "own_tables", tmp_path / "p")
    before = contents(folder)
    refused = run("fit-family", folder / "tables" / "sweeps.csv", "--out", folder)
    assert refused.exit_code == 2 and "is an input" in refused.stderr and "Reading" not in refused.stderr
    assert contents(folder) == before


@pytest.mark.parametrize(
    "name", ["report.html", "summary.json", "posterior.nc", "tables/chips.csv", "tables/chips.md"]
)
def test_a_users_file_is_never_replaced(run, example_fit, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("my notes")
    refused = run("fit-family", CASES / "raw_subfolders", "--out", tmp_path)
    assert refused.exit_code == 2 and "not replaced" in refused.stderr and "Reading" not in refused.stderr
    with pytest.raises(InputError, match="not replaced"):
        example_fit.save(tmp_path) if name.endswith(("json", "nc")) else bayesgm.write_report(
            example_fit, tmp_path
        )
    assert contents(tmp_path) == {tmp_path / name: b"my notes"}


def test_all_that_is_written_is_known_again(results):
    assert set(contents(results)) == {
        *report_files_in(results),
        results / "summary.json",
        results / "posterior.nc",
    }
    assert all(map(is_ours, [*contents(results), OTHER_RUN / "summary.json", OTHER_RUN / "posterior.nc"]))


def test_csv_replaces_only_its_own_kind(run, results):
    assert [run("predict", results, "--csv", results / "mc.csv").exit_code for _ in range(2)] == [0, 0]
    before = contents(results)
    for target in (results / "posterior.nc", results / "tables" / "chips.csv", results, "."):
        assert run("predict", results, "--csv", target).exit_code == 2
    assert contents(results) == before


@pytest.mark.parametrize("ending", ["png", "svg", "pdf", "jpg"])
def test_a_plot_replaces_only_our_plots(ending, tmp_path):
    from matplotlib.figure import Figure

    from bayesgm.report.figures.plot_files import save_figure

    for _ in range(2):
        save_figure(Figure(), tmp_path / f"ours.{ending}")
    Figure().savefig(tmp_path / f"theirs.{ending}")
    with pytest.raises(InputError, match="not replaced"):
        save_figure(Figure(), tmp_path / f"theirs.{ending}")


@pytest.mark.parametrize("fault", [PermissionError, KeyboardInterrupt])
@pytest.mark.parametrize("at", range(6))
def test_a_failed_rename_leaves_all_as_it_was(tmp_path, monkeypatch, fault, at):
    for name in "abc":
        (tmp_path / name).write_text("old " + name)
    before, calls, rename = contents(tmp_path), iter(range(99)), Path.replace

    def failing(path, target):
        if next(calls) == at:
            raise fault
        return rename(path, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises((InputError, KeyboardInterrupt)):
        replace_together(tmp_path, {tmp_path / name: "new" for name in "dab"}, [tmp_path / "c"])
    assert contents(tmp_path) == before


def test_a_signal_waits_for_the_last_rename(tmp_path, monkeypatch):
    replace_together(tmp_path, {tmp_path / name: "old" for name in "ab"})
    rename, seen = Path.replace, []
    monkeypatch.setattr(Path, "replace", lambda *paths: (signal.raise_signal(signal.SIGTERM), rename(*paths)))
    earlier = signal.signal(signal.SIGTERM, lambda *_: seen.append(contents(tmp_path)))
    try:
        replace_together(tmp_path, {tmp_path / name: "new" for name in "ab"})
    finally:
        signal.signal(signal.SIGTERM, earlier)
    assert seen == [{tmp_path / name: b"new" for name in "ab"}]


@pytest.mark.parametrize(
    ("words", "name", "kept"),
    [
        (("export", "--format", "spice", "--out"), "a.lib", "a.kept-1.lib"),
        (("predict", "--seed", "1", "--csv"), "a.csv", "a.kept-1.csv"),
    ],
)
def test_an_edited_file_is_kept(run, results, tmp_path, words, name, kept):
    for _ in range(2):
        assert "kept as" not in run(words[0], results, *words[1:], tmp_path / name).stderr
    (tmp_path / name).write_bytes(edited := (tmp_path / name).read_bytes() + b"C1 d 0 1p\n")
    assert f"kept as {kept}" in run(words[0], results, *words[1:], tmp_path / name).stderr
    assert (tmp_path / kept).read_bytes() == edited != (tmp_path / name).read_bytes()


def test_an_edited_table_is_kept(run, results):
    table = results / "tables" / "chips.tex"
    table.write_text(edited := table.read_text().replace("caption{", "caption{Mine. "))
    assert "tables/chips.tex" in run("report", results).stderr
    assert contents(results / "kept-1") == {results / "kept-1" / "tables" / "chips.tex": edited.encode()}


def test_an_earlier_release_is_replaced(example_fit, tmp_path):
    example_fit.save(folder := shutil.copytree(OTHER_RUN, tmp_path / "old"))
    assert bayesgm.load(folder).name == example_fit.name


def test_a_full_disk_keeps_the_old_result(results):
    before, other = contents(results), bayesgm.load(OTHER_RUN)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(InputError, match="cannot be written"):
            other.save(results)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(results) == before


def test_two_saves_at_once_take_turns(example_fit, tmp_path):
    def slowly(fit, delay):
        save(
            [fit],
            tmp_path,
            {"report.html": lambda path: (time.sleep(delay), path.write_text("Written by bayesgm"))},
        )

    with ThreadPoolExecutor() as pool:
        list(pool.map(slowly, [example_fit, bayesgm.load(OTHER_RUN)], [1, 0]))
    assert bayesgm.load(tmp_path).chips and len(contents(tmp_path)) == 3


def test_damage_is_found_before_hdf5_sees_it(results, monkeypatch):
    data = (results / "posterior.nc").read_bytes()
    monkeypatch.delattr("xarray.open_datatree")
    for start in range(0, len(data) - 1000, len(data) // 20):
        if any(data[start : start + 512]):
            (results / "posterior.nc").write_bytes(data[:start] + bytes(512) + data[start + 512 :])
            with pytest.raises(InputError, match="checksum"):
                bayesgm.load(results)


def test_saving_removes_only_what_is_outdated(example_fit, results):
    (results / "tables" / "mine.csv").write_text("mine")
    (results / "tables" / ".0123456789ab.tmp.csv").write_text("from a killed run")
    example_fit.save(results)
    assert (results / "report.html").exists()
    bayesgm.load(OTHER_RUN).save(results)
    assert {path.name for path in contents(results)} == {"summary.json", "posterior.nc", "mine.csv"}


def test_files_of_different_runs_are_noticed(results):
    shutil.copy(OTHER_RUN / "posterior.nc", results)
    with pytest.raises(InputError, match="another run"):
        bayesgm.load(results)


@pytest.mark.parametrize(
    ("name", "cause"), [("details/estimate", "checksum"), ("posterior/m_centre", "damaged")]
)
def test_a_zeroed_block_is_noticed(name, cause, results):
    with h5py.File(results / "posterior.nc") as file:
        stored = file[name]
        start = stored.id.get_chunk_info(0).byte_offset if stored.compression else stored.id.get_offset()
    data = (results / "posterior.nc").read_bytes()
    (results / "posterior.nc").write_bytes(data[: start + 64] + bytes(128) + data[start + 192 :])
    with pytest.raises(InputError, match=cause):
        bayesgm.load(results)


def test_a_failed_family_stays_in_the_record(run, tmp_path):
    save([bayesgm.load(OTHER_RUN)], tmp_path, failures=["Family p has 1 usable device."])
    rebuilt = run("report", tmp_path)
    assert rebuilt.exit_code == 1 and "Family p has" in rebuilt.stderr
    assert "Family p has" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/full, and any bytes in a name")
def test_a_closed_pipe_and_a_name_that_is_not_utf8_do_not_cost_the_fit(run, tmp_path):
    data = tmp_path / os.fsdecode(b"M\xfcller")
    run("example", data, "--chips", 2, "--devices", 2)
    (data / "chip1").rename(data / os.fsdecode(b"\xb5"))
    command = [sys.executable, "-m", "bayesgm"]
    reader, writer = os.pipe()
    os.close(reader)
    subprocess.run(
        [*command, "fit-family", data, "--out", data / "out", "--draws", "200"], stdout=writer, stderr=writer
    )
    os.close(writer)
    assert list(json.loads((data / "out" / "summary.json").read_text())["families"]) == ["Müller"]
    for words in (["inspect", data / "chip2" / "Q1.csv"], ["--help"]):
        with open("/dev/full", "w") as full:
            failed = subprocess.run([*command, *words], stdout=full, stderr=subprocess.PIPE, text=True)
        assert failed.returncode == 2 and "free space" in failed.stderr and failed.stderr.count("\n") == 1


def test_limits(run, tmp_path):
    for words in (
        ["fit-family", CASES / "raw_subfolders", "--out", tmp_path, "--draws", 10**9],
        ["example", tmp_path, "--chips", 99_999],
    ):
        refused = run(*words)
        assert refused.exit_code == 2 and "the limit is" in refused.stderr
    for text in ("m = " + "[" * 5000, '{"m":' * 5000, "m" + ".m" * 5000 + " = 1"):
        (tmp_path / "deep.toml").write_text(text)
        for read in (read_priors, bayesgm.hardware.load_plan):
            with pytest.raises(InputError, match="nests more than 20"):
                read(tmp_path / "deep.toml")


def test_priors_in_utf16():
    assert read_priors(CASES / "priors_utf16.toml") != bayesgm.Priors()


@pytest.mark.skipif(sys.platform == "win32", reason="it has no process groups")
def test_ctrl_c_while_workers_start_prints_no_traceback():
    script = """
import os, signal, time
from bayesgm.support.workers import workers_for
signal.signal(signal.SIGINT, signal.default_int_handler)
def interrupt(step, done, total):
    time.sleep(0.1)
    os.killpg(0, signal.SIGINT)
try:
    with workers_for(None, interrupt) as workers:
        workers.enough_for(1000).map("", time.sleep, [(1,)] * 100)
except KeyboardInterrupt:
    print("stopped")
"""
    ended = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, start_new_session=True
    )
    assert (ended.stdout, ended.stderr) == ("stopped\n", "")


def test_a_copy_or_an_earlier_result_within_the_folder_stays(tmp_path):
    fit = bayesgm.load(OTHER_RUN)
    save([fit, replace(fit, name="other")], tmp_path)
    shutil.copytree(tmp_path / "2-other", tmp_path / "2-other - Copy")
    fit.save(tmp_path / "2026-01-01")
    fit.save(tmp_path)
    assert {path.name for path in tmp_path.iterdir() if path.is_dir()} == {"2-other - Copy", "2026-01-01"}
    assert len(list(tmp_path.glob("*/posterior.nc"))) == 2


def test_each_of_thirty_families_has_one_row(capsys):
    fit = bayesgm.load(OTHER_RUN)
    print_fits([replace(fit, name=f"family{k}") for k in range(30)], [answers_table(fit, answers(fit))] * 30)
    rows = capsys.readouterr().out.rpartition("Family ")[2].splitlines()[2:32]
    assert (
        all(row.startswith(f"family{k} ") and row.count("[") == 3 for k, row in enumerate(rows))
        and len(rows) == 30
    )


@pytest.mark.parametrize("fault", [ValueError, FileNotFoundError, InputError])
@pytest.mark.parametrize("part", ["quick_tables", "_page"])
def test_a_fault_in_the_report_does_not_cost_the_fit(part, fault, example_fit, tmp_path, monkeypatch):
    def broken(*_, **__):
        raise fault("a font is missing")

    monkeypatch.setattr(page, "pictures", lambda *_: {})
    monkeypatch.setattr(page, part, broken)
    with pytest.raises(Exception, match=r"a font is missing$"):
        family_run._save_with_report([example_fit], [], tmp_path, "mle", ALONE)
    assert {path.name for path in contents(tmp_path)} == {"summary.json", "posterior.nc"}
    assert bayesgm.load(tmp_path).to_dict() == example_fit.to_dict()


def test_a_version_may_be_written_as_a_float(tmp_path):
    (tmp_path / "priors.json").write_text('{"format": 1.0, "chip_sd": [0.02, 0.1, 0.01, 0.03]}')
    assert read_priors(tmp_path / "priors.json") == bayesgm.Priors(chip_sd=(0.02, 0.1, 0.01, 0.03))


def test_a_sweep_file_counts_what_a_full_disk_took(tmp_path):
    from bayesgm.hardware.sweep_file import SweepFile

    file, limits = SweepFile(tmp_path / "Q1.csv", {}, "V,I"), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(InputError, match="cannot be written"):
            for _ in range(10):
                file.append(["1.5,2.5e-6"] * 3)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    file.close("partial")
    assert file.rows == 6 and file.path.read_text() == "V,I\n" + "1.5,2.5e-6\n" * 6 + "# end: partial\n"
