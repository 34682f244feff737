import subprocess
import sys

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesgm import Estimate, InputError
from bayesgm.support.disk.files import replace_file, safe_name
from bayesgm.support.processes import local_processes, snapshot
from bayesgm.support.text import printable, spreadsheet_text
from bayesgm.support.units import format_quantity, parse_quantity


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("100n", "A", 1e-7),
        ("5mA", "A", 5e-3),
        ("40 mV", "V", 0.04),
        ("-1.5e-3", "V", -1.5e-3),
        ("2µA", "A", 2e-6),
        ("220M", "Ω", 2.2e8),
        ("2.5Gohm", "Ω", 2.5e9),
        ("1mS", "S", 1e-3),
        (".5", "", 0.5),
    ],
)
def test_quantities_are_read(text, unit, value):
    assert parse_quantity(text, unit) == value


@pytest.mark.parametrize("text", ["5mV", "", "nan", "inf", "1e999", "1,5", "5 m A", "A"])
def test_other_text_is_no_current(text):
    with pytest.raises(InputError, match="not a quantity"):
        parse_quantity(text, "A")


@given(st.floats(1e-14, 1e11))
def test_a_written_quantity_reads_back(value):
    assert parse_quantity(format_quantity(value, "A"), "A") == pytest.approx(value, rel=5e-3)


def test_an_estimate_is_rounded_to_its_interval():
    assert Estimate(0.039612, 0.03891, 0.04032).format("V") == "39.6 mV [38.9, 40.3]"
    assert Estimate(4.7e-8, 4.699e-8, 4.701e-8).format("A") == "47.000 nA [46.990, 47.010]"
    assert Estimate(0.153, 0.091, 0.281).format("%") == "15 % [9, 28]"


def test_an_interrupted_write_leaves_the_old_file_and_no_scraps(tmp_path):
    def interrupted(scratch):
        scratch.write_text("half")
        raise KeyboardInterrupt

    replace_file(tmp_path / "a.txt", "old")
    with pytest.raises(KeyboardInterrupt):
        replace_file(tmp_path / "a.txt", interrupted)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.txt", "old")]


@given(st.text())
def test_any_label_makes_one_plain_file_name(label):
    name = safe_name(label)
    assert name and not name.startswith(".") and not set(name) & set('/\\:*?"<>|\0')


def test_text_is_inert():
    assert printable("a\x1b[31mb") == r"a\x1b[31mb"
    assert spreadsheet_text("=1+1") == "'=1+1"
    assert spreadsheet_text("chip1") == "chip1"


def test_workers_do_not_outlive_a_killed_parent():
    code = "import os, time\nfrom bayesgm.support.processes import local_processes\n"
    code += "with local_processes(1, 60) as pool:\n"
    code += "    print(pool.submit(os.getpid).result() if pool else 0, flush=True)\n    time.sleep(60)"
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as parent:
        pid = int(parent.stdout.readline())
        worker = psutil.Process(pid) if pid else None
        parent.kill()
    if worker is None:
        pytest.skip("a single core needs no workers")
    assert psutil.wait_procs([worker], timeout=30)[1] == []


def test_a_job_gets_its_arguments_as_they_were():
    growing = dict.fromkeys(range(200_000))
    with local_processes(1, 60) as pool:
        if pool is None:
            pytest.skip("a single core needs no workers")
        counted = pool.submit(len, snapshot(growing))
        growing["more"] = 1
        assert counted.result() == 200_000
        with pytest.raises(TypeError):
            snapshot(each for each in growing)
