"""Our netCDF files against xarray's, in both directions."""

import h5py
import numpy as np
import pytest
import xarray as xr

import bayesgm
from bayesgm.family.storage.groups import read_attributes, read_groups, write_groups
from bayesgm.support.labelled import Variable, as_dataset, coordinates

RNG = np.random.default_rng(0)
GROUP = {
    "large": Variable(("chain", "draw", "device"), RNG.normal(size=(2, 5000, 3)).astype(np.float32), "V"),
    "square": Variable(("row", "column"), np.array([[1.0, np.nan], [-np.inf, 0.0]])),
    "truths": Variable(("chain",), np.array([True, False])),
    "empty": Variable(("outlier", "row"), np.empty((0, 2))),
    "single": Variable((), np.array(0.5)),
} | coordinates(chain=[0, 1], device=["µ/Q1", " 7", "=1+1"])
ATTRIBUTES = {"number": 3, "text": '{"Ω": 1}'}


def test_xarray_reads_what_was_written(tmp_path):
    with (tmp_path / "a.nc").open("w+b") as file:
        write_groups(file, {"own": GROUP}, ATTRIBUTES)
    with xr.open_datatree(tmp_path / "a.nc", engine="h5netcdf") as tree:
        found = tree["own"].to_dataset().load()
        assert tree.attrs == ATTRIBUTES and found.identical(as_dataset(GROUP))
    assert (found["truths"].dtype, found["large"].dtype) == (bool, np.float32)


def test_what_xarray_wrote_is_read(tmp_path):
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=ATTRIBUTES), "own": as_dataset(GROUP)})
    tree.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    groups, attributes = read_groups(tmp_path / "a.nc"), read_attributes(tmp_path / "a.nc")
    assert attributes.items() >= ATTRIBUTES.items() and set(groups["own"]) == set(GROUP)
    for name, (axes, values, unit) in groups["own"].items():
        assert (axes, unit) == (GROUP[name].axes, GROUP[name].unit)
        np.testing.assert_array_equal(values, GROUP[name].values, strict=True)


def test_a_later_format_is_named_as_such_whatever_its_groups_hold(tmp_path):
    with h5py.File(tmp_path / "posterior.nc", "w") as root:
        root.attrs["bayesgm_format"] = 99
        root.create_group("posterior/nested")
    with pytest.raises(bayesgm.InputError, match="Upgrade bayesgm"):
        bayesgm.load(tmp_path / "posterior.nc")
