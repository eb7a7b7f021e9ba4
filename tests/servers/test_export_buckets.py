"""Exports from and to a real S3 server."""

import pytest
import xarray as xr
from made_atlas import raw_atlas
from made_result import made_result
from small_study import write_study

import windshed
from windshed.catalogs.atlas import open_atlas

FILES = {"csv": "a.csv", "netcdf": "a.nc", "geojson": "a.geojson", "pypsa": "network.nc"}


@pytest.mark.usefixtures("no_report")
def test_an_export_between_buckets_is_the_local_one(country, tmp_path, bucket, s3_server):
    local = windshed.run(write_study(country, tmp_path / "inputs"), tmp_path / "result", "threads")
    s3_server.fs.put(local.url, f"{bucket}/result", recursive=True)
    for format, name in FILES.items():
        windshed.export_result(local, tmp_path / name, format=format)
        for _ in range(2):  # the second replaces the first
            windshed.export_result(f"{bucket}/result", f"{bucket}/{name}", format=format)
        ours, fetched = tmp_path / name, tmp_path / f"fetched-{name}"
        s3_server.fs.get_file(f"{bucket}/{name}", str(fetched))
        if name.endswith(".nc"):
            xr.testing.assert_identical(xr.load_dataset(fetched), xr.load_dataset(ours))
        else:
            assert fetched.read_bytes() == ours.read_bytes()
    with pytest.raises(windshed.InputError, match="is not an earlier export"):
        windshed.export_result(local, f"{bucket}/result/summary.json", format="geojson")


def test_a_map_in_a_bucket_replaces_only_an_earlier_one(tmp_path, bucket, s3_server):
    result = made_result(tmp_path, wind_map=open_atlas(raw_atlas("mean_speed", (3, 4), cell_m=25)))
    for out in (tmp_path / "a.tif", f"{bucket}/a.tif", f"{bucket}/a.tif"):
        windshed.export_result(result, out, format="geotiff")
    assert s3_server.fs.cat_file(f"{bucket}/a.tif") == (tmp_path / "a.tif").read_bytes()
    s3_server.fs.pipe_file(f"{bucket}/notes.tif", b"no TIFF")
    with pytest.raises(windshed.InputError, match="is not an earlier export"):
        windshed.export_result(result, f"{bucket}/notes.tif", format="geotiff")
