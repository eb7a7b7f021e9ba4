"""Exports of made-up results with awkward contents, and exports that go wrong."""

import csv
import json
import resource
from contextlib import contextmanager

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from made_atlas import UTM, raw_atlas
from made_result import made_result

from windshed import InputError, export_result
from windshed.catalogs.atlas import open_atlas

NAMES = {
    "=1+1": "'=1+1",
    "+49": "'+49",
    "-2": "'-2",
    "@home": "'@home",
    "\tx": "'\tx",
    "\rx": "'\rx",
    " =1": "' =1",
    "a;=1+1": "a;'=1+1",
    "01001": "01001",
    'Süd-Görlitz, "alt"': 'Süd-Görlitz, "alt"',
}
CASES = {"scenario": ["upscaled", "as_given"], "grid_strength": [0.2, np.inf]}


@pytest.fixture
def sites(tmp_path):
    values = np.r_[np.nan, -np.arange(1.0, len(NAMES))]
    places = {name: ("site", np.arange(len(NAMES)) + at) for name, at in (("lat", 50), ("lon", -3))}
    data = xr.Dataset(
        {"gain": ("site", values, {"units": "MW h"})}, {"site": list(NAMES), **places}
    )
    rows = [{"site": name, "gain": -0.5} for name in NAMES]
    return made_result(tmp_path, summary={"siting": rows}, siting=data)


def maps_by_case(shape):
    gross = open_atlas(raw_atlas("mean_speed", shape, cell_m=25))["mean_speed"].sortby("y")
    usable = (xr.DataArray([[0.1, 0.2], [0.3, 0.4]], CASES) * gross).astype("float32")
    return xr.Dataset({"capacity_factor": gross, "usable": usable.assign_attrs(gross.attrs)})


@pytest.mark.parametrize("name", ["summary_siting", "siting_by_site"])
def test_in_csv_text_stays_text_and_numbers_stay_numbers(sites, tmp_path, name):
    export_result(sites, tmp_path, format="csv")
    path = tmp_path / f"{name}.csv"
    assert path.read_bytes().startswith(b'\xef\xbb\xbf"site",')
    with open(path, encoding="utf-8-sig", newline="") as file:
        _, *rows = csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)  # bare cells become numbers
    assert [row[0] for row in rows] == list(NAMES.values())
    assert all(row[-1] < 0 for row in rows[1:])
    assert list(pd.read_csv(path)["site"]) == list(NAMES.values())


def test_a_table_with_other_columns_replaces_its_earlier_export(tmp_path):
    out, row = tmp_path / "a.csv", {"site": "A", "capacity_factor": 0.3}
    for name, rows in {"first": [row], "with_century": [row | {"p50": 0.2}]}.items():
        result = made_result(tmp_path / name, summary={"siting": rows}, siting=xr.Dataset())
        export_result(result, out, format="csv")
    assert pd.read_csv(out).to_dict("records") == rows
    pd.read_csv(out).to_csv(out, index=False, encoding="utf-8-sig")  # as a spreadsheet saves it
    with pytest.raises(InputError, match="is not an earlier export"):
        export_result(result, out, format="csv")


def test_working_data_comes_only_by_name_and_no_figure_is_lost(tmp_path):
    stored = dict.fromkeys(["siting", "siting_bins"], xr.Dataset({"a": ("site", [1.0])}))
    result = made_result(tmp_path, summary={"of_no_stage": 7}, **stored)
    for stage, name in [(None, "siting"), ("siting_bins", "siting_bins")]:
        files = export_result(result, tmp_path, format="netcdf", stage=stage)
        assert files == [f"{tmp_path}/{name}.nc"]
    export_result(result, tmp_path, format="csv")
    assert pd.read_csv(tmp_path / "summary.csv", index_col="key")["value"]["of_no_stage"] == 7


def test_sites_are_points_in_strict_json(sites, tmp_path):
    (file,) = export_result(sites, tmp_path, format="geojson")
    with open(file, encoding="utf-8") as text:
        first = json.load(text, parse_constant=pytest.fail)["features"][0]
    assert first["properties"] == {"site": "=1+1", "gain_mwh": None, "lat": 50, "lon": -3}
    frame = geopandas.read_file(file)
    assert list(frame["site"]) == list(NAMES)
    assert (frame.geometry.x[1], frame.geometry.y[1]) == (-2, 51)


def test_each_case_is_a_named_band(tmp_path):
    maps = maps_by_case((1030, 20))
    result = made_result(tmp_path, "siting", siting_map=maps.chunk(grid_strength=1, y=1024))
    for _ in range(2):
        export_result(result, tmp_path / "maps.tif", format="geotiff")
    with rasterio.open(tmp_path / "maps.tif") as tiff:
        assert tiff.descriptions[2] == "usable scenario=upscaled grid_strength=unlimited"
        assert tiff.tags(4) == {"scenario": "as_given", "grid_strength": "0.2"}
        place = maps.isel(y=1028, x=3)
        (found,) = tiff.sample([(float(place.x), float(place.y))])
        np.testing.assert_allclose(
            found, place.capacity_factor.values * [1, 0.1, 0.2, 0.3, 0.4], 1e-6
        )


def test_a_map_that_is_not_ours_is_left(tmp_path):
    result = made_result(tmp_path, wind_map=maps_by_case((3, 4)))
    (file,) = export_result(result, tmp_path / "atlas.tif", format="geotiff")
    with rasterio.open(file, "r+") as tiff:
        tiff.update_tags(TIFFTAG_SOFTWARE="another program")
    (tmp_path / "notes.tif").write_text("no TIFF")
    for name in ("atlas.tif", "notes.tif"):
        with pytest.raises(InputError, match="is not an earlier export"):
            export_result(result, tmp_path / name, format="geotiff")


def cells(lon):
    coords = {"season": ["annual", "DJF"], "lat": [50.0, 52, 54], "lon": lon}
    return xr.DataArray(np.arange(18.0).reshape(2, 3, 3), coords).to_dataset(name="p90")


@pytest.mark.parametrize(("lon", "left"), [([-2.0, 0, 2], -3), ([178.0, -180, -178], 177)])
def test_the_centurys_cells_lie_where_they_are(tmp_path, lon, left):
    result = made_result(tmp_path, "century", century_cells_a=cells(lon))
    (file,) = export_result(result, tmp_path, format="geotiff")
    with rasterio.open(file) as tiff:
        assert (tiff.crs, tuple(tiff.bounds)) == ("EPSG:4326", (left, 49, left + 6, 55))
        assert tiff.descriptions == ("p90 season=annual", "p90 season=DJF")
        assert next(tiff.sample([(left + 3, 54)])).tolist() == [7, 16]


def test_uneven_cells_are_no_raster(tmp_path):
    result = made_result(tmp_path, "century", century_cells_a=cells([0.0, 2, 5]))
    with pytest.raises(InputError, match="no map on a regular grid"):
        export_result(result, tmp_path, format="geotiff")


def test_gdal_places_a_netcdf_map(tmp_path):
    maps = maps_by_case((3, 4))
    export_result(made_result(tmp_path, wind_map=maps), tmp_path / "a.nc", format="netcdf")
    with rasterio.open(f"netcdf:{tmp_path}/a.nc:capacity_factor") as raster:
        assert raster.crs.to_string() == UTM
        place = maps["capacity_factor"][0, 3]
        assert next(raster.sample([(float(place.x), float(place.y))]))[0] == place


def test_netcdf_keeps_missing_dates_and_nested_attributes_but_no_secret(tmp_path):
    days = np.array(["1999-12-31", "NaT"], "datetime64[ns]")
    url = "https://user:hunter2@example.org/a?token=hunter2"
    attrs = {"source": url, "dropped": {url: 1}, "years": [1, 2], "on": True, "none": None}
    stored = xr.Dataset({"decommissioned": ("turbine", days)}, attrs=attrs)
    export_result(made_result(tmp_path, downscale=stored), tmp_path / "a.nc", format="netcdf")
    assert b"hunter2" not in (tmp_path / "a.nc").read_bytes()
    with xr.open_dataset(tmp_path / "a.nc") as found:
        xr.testing.assert_equal(found, stored)
        assert (list(found.attrs["years"]), found.attrs["on"]) == ([1, 2], "true")


def test_a_long_table_is_whole_though_written_in_parts(tmp_path, monkeypatch, caplog):
    for name in ("tables._READ_AT_ONCE", "tables._WRITTEN_AT_ONCE", "tables._MOST_ROWS"):
        monkeypatch.setattr(f"windshed.export.{name}", 7)
    coords = {"time": pd.date_range("2020", periods=10, freq="h"), "turbine": [4, 5, 6]}
    speed = xr.DataArray(np.arange(30.0).reshape(10, 3), coords, attrs={"units": "m s-1"})
    result = made_result(
        tmp_path, downscale=speed.to_dataset(name="speed").chunk(time=6, turbine=2)
    )
    export_result(result, tmp_path / "a.csv", format="csv", hourly=True)
    table = pd.read_csv(tmp_path / "a.csv").pivot(index="time_utc", columns="turbine")
    np.testing.assert_array_equal(table["speed_ms"], speed)
    assert "has 30 rows, and a spreadsheet shows only the first 7" in caplog.text


@contextmanager
def files_of_at_most(size):
    """As a disk that fills up."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("share", [0.5, 0.999])
@pytest.mark.parametrize(("format", "name"), [("netcdf", "a.nc"), ("geotiff", "a.tif")])
def test_a_failed_write_leaves_the_earlier_export(tmp_path, format, name, share):
    result = made_result(tmp_path, wind_map=maps_by_case((1030, 200)))
    export_result(result, out := tmp_path / "out" / name, format=format)
    before = out.read_bytes()
    with pytest.raises(OSError, match="disk full"), files_of_at_most(int(share * len(before))):
        export_result(result, out, format=format)
    assert (list(out.parent.iterdir()), out.read_bytes()) == ([out], before)


def test_a_result_that_a_run_has_changed_is_not_exported(sites, tmp_path):
    manifest = tmp_path / "made/manifest.json"
    manifest.write_text(manifest.read_text().replace("key", "other"))
    with pytest.raises(InputError, match="another run has changed it"):
        export_result(sites, tmp_path, format="csv")


def test_pypsa_needs_a_dispatch(sites, tmp_path):
    with pytest.raises(InputError, match="Add the section `dispatch:`"):
        export_result(sites, tmp_path / "a.nc", format="pypsa")
