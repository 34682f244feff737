"""Damaged and oversized files give our own error."""

import io
import json
import struct
import zipfile
import zlib
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from saved_files import SAVED, rows, saved

from bayesgm import InputError, read_sweep
from bayesgm.data.layouts.families import read_families
from bayesgm.data.layouts.inspection import inspect_file

SAMPLES = [data for _, data in SAVED.values()] + [
    ("chip,device,Vg,Id\n" + rows("a,Q1,{},{}") + rows("b,Q1,{},{}")).encode(),
    b"file,chip,device,v_ds\nsweep.csv,01,Q1,1.2\n",
]
SCRAPS = st.binary(max_size=4) | st.sampled_from(
    [b",", b"\n", b'"', b"#", b"e999", b"\nVg,Id\n", b"Vd=1", b"\t"]
)
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 30) | st.just(10**6), SCRAPS), min_size=1, max_size=5
)


def check_damaged(folder, data, edits):
    for where, lost, scrap in edits:
        at = int(where**2 * len(data))
        data = data[:at] + scrap + data[at + lost :]
    path = saved(folder, data, "damaged")
    try:
        answer = inspect_file(path).to_dict()
    except InputError as error:
        assert str(error).startswith(f"{path}: ")
    else:
        assert json.loads(json.dumps(answer, allow_nan=False)) == answer
    with suppress(InputError):
        assert all(take.sweep or take.problem for family in read_families(path) for take in family.takes)


@settings(max_examples=400)
@given(st.sampled_from(range(len(SAMPLES))), EDITS)
def test_truncated_or_garbled_files(tmp_path_factory, number, edits):
    check_damaged(tmp_path_factory.getbasetemp(), SAMPLES[number], edits)


@given(st.sampled_from(["kite-output.xls", "workspace.mat"]), EDITS)
def test_truncated_or_garbled_measured_files(tmp_path_factory, shared, name, edits):
    check_damaged(tmp_path_factory.getbasetemp(), (shared / "data/formats" / name).read_bytes(), edits)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "empty"), (b"Vg,Id\n", "no rows"), (b"\x89PNG\0\0\1\2", "not text"), (b"PK\3\4junk", "damaged")],
)
def test_what_is_no_table(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_sweep(saved(tmp_path, content))


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_sweep(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_sweep(tmp_path)


def test_an_oversized_file(tmp_path):
    with (path := tmp_path / "large.csv").open("wb") as file:
        file.truncate(201_000_000)
    with pytest.raises(InputError, match="limit is 200 MB"):
        read_sweep(path)


def test_files_that_are_oversized_when_unpacked(tmp_path, monkeypatch):
    for module in ("workbook", "matlab"):
        monkeypatch.setattr(f"bayesgm.data.formats.{module}.MAX_BYTES", 100_000)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(200_000))
    packed = zlib.compress(bytes(200_000))
    workspace = SAVED["plain.mat"][1][:128] + struct.pack("<II", 15, len(packed)) + packed
    for data in (buffer.getvalue(), workspace):
        with pytest.raises(InputError, match="unpacked"):
            read_sweep(saved(tmp_path, data))


def test_too_many_points(tmp_path):
    with pytest.raises(InputError, match="over 1,000,000 points"):
        read_sweep(saved(tmp_path, "Vg,Id\n" + "1,0\n" * 1_000_001))


def test_an_old_workbook_whose_sectors_form_a_loop(tmp_path):
    def entry(name, kind, child, start, size):
        title = name.encode("utf-16-le").ljust(64, b"\0")
        return title + struct.pack("<HBBiii36xiI4x", 2 * len(name) + 2, kind, 1, -1, -1, child, start, size)

    def table(*sectors):
        return struct.pack(f"<{len(sectors)}i", *sectors).ljust(512, b"\xff")

    fields = struct.pack("<HHHHH10xiiiiiiiii", 62, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, 2, 1, -2, 0, 0)
    header = (bytes.fromhex("d0cf11e0a1b11ae1") + bytes(16) + fields).ljust(512, b"\xff")
    directory = (entry("Root Entry", 5, 1, 3, 512) + entry("Workbook", 2, -1, 0, 128)).ljust(512, b"\0")
    with pytest.raises(InputError, match="damaged") as refusal:
        read_sweep(saved(tmp_path, header + table(-3, -2, -2, -2) + directory + table(1, 0) + bytes(512)))
    assert "loop" in str(refusal.value.__cause__)


@pytest.mark.parametrize("lost", range(10))
def test_a_last_number_that_lost_its_exponent_is_not_a_reading(tmp_path, lost):
    text = "Vg (V),Id (A)\n" + rows("{:.2f},{:.4e}")
    sweep = read_sweep(saved(tmp_path, text[: len(text) - lost]))
    assert len(sweep) == (24 if lost < 2 else 23)
    assert sweep.i_d.max() < 2e-3
    assert any("cut short" in note for note in sweep.notes) == (lost >= 2)
