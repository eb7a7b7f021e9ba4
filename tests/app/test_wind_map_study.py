"""From a study to its result, report, cube and GeoTIFF. rasterio says where the maps lie."""

import fsspec
import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from made_atlas import UTM, plain_cube, raw_atlas, weather_over_atlas
from made_result import made_result

import windshed
from windshed.catalogs.atlas import open_atlas
from windshed.commands.export import export
from windshed.cube import open_cube
from windshed.errors import InputError
from windshed.export import export_result
from windshed.export.geotiff import write_raster


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, raw = tmp_path_factory.mktemp("inputs"), raw_atlas().sortby("y")
    raw["loc"][0, :2] = np.nan
    raw.to_netcdf(folder / "atlas.nc")
    weather = weather_over_atlas(1000)
    weather.map(lambda v: v.assign_attrs(units="m s-1")).to_netcdf(folder / "weather.nc")
    inputs = {name: str(folder / f"{name}.nc") for name in ("weather", "atlas")}
    return {"inputs": inputs, "wind_map": {"hub_height_m": 120}}


@pytest.fixture(scope="module")
def result(study, tmp_path_factory):
    return windshed.run(study, tmp_path_factory.mktemp("result"), "threads")


def test_summary_and_report_count_the_cells_and_give_the_means(result):
    summary, factor = result.summary["wind_map"], result["wind_map"]["capacity_factor"].compute()
    assert (summary["cells"], summary["no_data_cells"], summary["no_weather_cells"]) == (192, 2, 0)
    expected = {"min": factor.min(), "mean": factor.mean(), "max": factor.max()}
    assert summary["capacity_factor"] == pytest.approx({k: float(v) for k, v in expected.items()})
    with open(result.report, encoding="utf-8") as report:
        page = report.read()
    assert "no data in 2 of 192 cells" in page
    assert 'alt="Wind at 120 m: Capacity factor"' in page


def test_the_cube_of_a_result_or_a_study_is_the_hourly_calculation(study, result):
    window = {"y": slice(3, 5), "x": slice(6, 9)}
    atlas = open_atlas(study["inputs"]["atlas"]).isel(window)
    exact = plain_cube(weather_over_atlas(1000), atlas, 120)
    for source in (result, study):
        np.testing.assert_allclose(open_cube(source, height_m=120).isel(window), exact, atol=0.02)


def test_geotiff_puts_each_value_in_its_place(result, tmp_path):
    export(result.url, "GeoTIFF", str(tmp_path / "maps.tif"))
    maps = result["wind_map"].compute()
    places = list(zip(*(grid.ravel() for grid in np.meshgrid(maps.x, maps.y)), strict=True))
    with rasterio.open(tmp_path / "maps.tif") as tiff:
        assert (tiff.crs.to_string(), tiff.transform.e) == (UTM, -2500)
        assert tuple(tiff.bounds) == (400_000, 5_670_000, 440_000, 5_700_000)
        assert tiff.descriptions == ("mean_speed", "power_density", "capacity_factor")
        assert np.isnan(tiff.nodata)
        for name, values in zip(tiff.descriptions, np.array([*tiff.sample(places)]).T, strict=True):
            np.testing.assert_array_equal(values, maps[name].values.ravel())


def test_a_folder_in_a_bucket_gets_a_file_for_each_map(result):
    files = export_result(result, "memory://exported", format="geotiff")
    assert files[2] == "memory://exported/capacity_factor.tif"
    with fsspec.open(files[2]) as file, rasterio.open(file) as tiff:
        np.testing.assert_array_equal(tiff.read(1)[::-1], result["wind_map"]["capacity_factor"])


def test_a_raster_of_several_windows_is_whole_and_has_overviews(tmp_path):
    atlas = open_atlas(raw_atlas("mean_speed", (1100, 7), cell_m=25))
    write_raster(atlas.sortby("y").chunk(300), str(tmp_path / "tall.tif"))
    with rasterio.open(tmp_path / "tall.tif") as tiff:
        np.testing.assert_array_equal(tiff.read(1), atlas["mean_speed"])
        assert tiff.overviews(1) == [2]


@pytest.mark.parametrize(
    ("crs", "x", "lon"),
    [("EPSG:4326", 253, -107), ("+proj=ob_tran +o_proj=longlat +o_lat_p=40 +lon_0=10", 0, 10)],
)
def test_geotiff_in_degrees_past_180_or_with_a_rotated_pole(crs, x, lon, tmp_path):
    raw = raw_atlas("mean_speed", (3, 3)).assign_coords(x=x + np.arange(-1.0, 2), y=[1.0, 0, -1])
    speed = open_atlas(raw, crs=crs)["mean_speed"]
    maps = xr.Dataset(dict.fromkeys(("mean_speed", "power_density", "capacity_factor"), speed))
    (tmp_path / "maps.tif.aux.xml").write_text("<PAMDataset><SRS>EPSG:3857</SRS></PAMDataset>")
    export_result(made_result(tmp_path, wind_map=maps), tmp_path / "maps.tif", format="geotiff")
    with rasterio.open(tmp_path / "maps.tif") as tiff:
        to_degrees = pyproj.Transformer.from_crs(tiff.crs.to_wkt(), 4326, always_xy=True)
        assert to_degrees.transform(*tiff.xy(1, 1))[0] == pytest.approx(lon)


def test_an_undeclared_no_data_value_is_named_before_anything_is_written(study, tmp_path):
    raw = raw_atlas("mean_speed")
    raw["mean_speed"][0, 0] = -999
    raw.to_netcdf(tmp_path / "atlas.nc")
    inputs = study["inputs"] | {"atlas": tmp_path / "atlas.nc"}
    with pytest.raises(InputError, match="is -999 at x 401250, y 5698750"):
        windshed.run(study | {"inputs": inputs}, tmp_path / "out", "threads")
    assert not (tmp_path / "out").exists()


def test_what_is_missing_is_named(study, result, tmp_path):
    with pytest.raises(InputError, match="Did you mean 'geotiff'"):
        export_result(result, tmp_path, format="geotif")
    with pytest.raises(InputError, match=r"needs inputs\.atlas"):
        windshed.run(study | {"inputs": {"weather": study["inputs"]["weather"]}}, tmp_path / "a")
    trained = windshed.run(study, tmp_path / "b", "threads", only="downscale")
    with pytest.raises(InputError, match="Add the section `wind_map:`"):
        export_result(trained, tmp_path / "maps.tif", format="geotiff")


def test_the_shared_study_is_near_its_hourly_cube(shared, tmp_path, monkeypatch):
    monkeypatch.setattr("windshed.report.page.render_report", lambda result: "")
    result = windshed.run(shared / "studies/wind-map.yaml", tmp_path, "threads")
    maps = result["wind_map"].isel(y=slice(0, None, 7), x=slice(0, None, 7))
    hourly = open_cube(result, height_m=120).sel(y=maps.y, x=maps.x).values
    output = np.clip((hourly**3 - 3.5**3) / (12**3 - 3.5**3), 0, 1) * (hourly <= 25)
    assert result["wind_map"].sizes == {"y": 50, "x": 90}
    np.testing.assert_allclose(maps["mean_speed"], hourly.mean(axis=0), atol=0.02)
    np.testing.assert_allclose(maps["capacity_factor"], output.mean(axis=0), atol=0.002)
