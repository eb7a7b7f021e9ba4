"""Each atlas is written from known values, and positions are checked with pyproj or rasterio."""

import fsspec
import numpy as np
import pytest
import rasterio
import xarray as xr
from loopback import serve
from made_atlas import RANGES, UTM, degrees_of, made_atlas, parameters, raw_atlas, write_tiff

from windshed.catalogs.atlas import atlas_at, atlas_bounds, atlas_window, covers, open_atlas
from windshed.catalogs.atlas.parameters import in_tiles
from windshed.errors import InputError

SHAPE = (12, 16)
KAPPA, WEIBULL = parameters("kappa", SHAPE), parameters("weibull", SHAPE)
MEAN = parameters("mean_speed", SHAPE)["mean_speed"]


def assert_holds(atlas, kind):
    lat, lon = degrees_of(raw_atlas(kind))
    found = atlas_at(atlas, lat, lon).compute()
    assert atlas.attrs["kind"] == kind
    for name, values in parameters(kind, SHAPE).items():
        np.testing.assert_array_equal(found[name], values.ravel())


@pytest.mark.parametrize("kind", RANGES)
@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_stores_of_each_kind_in_any_order_of_axes(tmp_path, kind, suffix):
    raw, path = raw_atlas(kind).sortby("y").transpose("x", "y"), tmp_path / f"a.{suffix}"
    raw.to_netcdf(path) if suffix == "nc" else raw.to_zarr(path, zarr_format=2)
    atlas = open_atlas(path)
    assert_holds(atlas, kind)
    assert atlas.attrs["height_m"] == 100


def test_four_geotiffs_as_a_glob_a_list_or_a_mapping(tmp_path):
    files = {name: write_tiff(tmp_path / f"Kappa_{name}.TIF", v) for name, v in KAPPA.items()}
    for source in (tmp_path / "*.TIF", list(files.values())[::-1], files):
        assert_holds(open_atlas(source, height_m=10), "kappa")


def test_bands_by_name_or_in_order(tmp_path):
    named = write_tiff(tmp_path / "a.tif", *list(KAPPA.values())[::-1], names=list(KAPPA)[::-1])
    assert_holds(open_atlas(named, height_m=10), "kappa")
    unnamed = write_tiff(tmp_path / "b.tif", *WEIBULL.values())
    assert_holds(open_atlas(unnamed, kind="weibull", height_m=10), "weibull")


def test_a_folder_of_global_wind_atlas_downloads(tmp_path):
    layers = {"combined-Weibull-A": WEIBULL["scale"], "combined-Weibull-k": WEIBULL["shape"]}
    for name, values in (layers | {"wind-speed": MEAN, "air-density": MEAN / 6}).items():
        write_tiff(tmp_path / f"DEU_{name}_100m.tif", values)
        write_tiff(tmp_path / f"DEU_{name}_50.tif", values / 2)
    assert_holds(open_atlas(tmp_path / "*.tif", height_m=100), "weibull")
    assert_holds(open_atlas(tmp_path / "*.tif", height_m=100, kind="mean_speed"), "mean_speed")
    assert open_atlas(tmp_path / "DEU_wind-speed_50.tif").attrs["height_m"] == 50
    with pytest.raises(InputError, match=r"several rasters.*height_m"):
        open_atlas(tmp_path / "*.tif")
    with pytest.raises(InputError, match="air-density"):
        open_atlas(tmp_path / "DEU_air-density_100m.tif", kind="mean_speed")


def test_the_real_sample_agrees_with_rasterio(shared):
    path = shared / "data/samples/atlas/gwa_mean_100m.tif"
    lat, lon = np.random.default_rng(0).uniform((50, 5.5), (51.5, 7), (50, 2)).T
    with rasterio.open(path) as tiff:
        expected = [value for (value,) in tiff.sample(zip(lon, lat, strict=True))]
    atlas = open_atlas(path)
    np.testing.assert_array_equal(atlas_at(atlas, lat, lon)["mean_speed"], expected)
    assert atlas_bounds(atlas) == pytest.approx((5.5, 50, 7, 51.5))


def test_packed_values_and_no_data(tmp_path):
    path = write_tiff(tmp_path / "mean_100m.tif", np.array([[650, -999]], "i2"), nodata=-999)
    with rasterio.open(path, "r+") as tiff:
        tiff.scales = [0.01]
    np.testing.assert_allclose(open_atlas(path)["mean_speed"], [[6.5, np.nan]])


@pytest.mark.parametrize("name", ["mean_100m.tif", "a.nc", "a.zarr"])
def test_a_url_is_read_through_fsspec(tmp_path, name):
    raw, path = raw_atlas("mean_speed"), tmp_path / name
    writers = {".nc": raw.to_netcdf, ".zarr": lambda to: raw.to_zarr(to, zarr_format=2)}
    writers.get(path.suffix, lambda to: write_tiff(to, MEAN))(path)
    url = f"memory://{tmp_path.name}/{name}"
    fsspec.filesystem("memory").put(str(path), url, recursive=True)
    assert_holds(open_atlas(url), "mean_speed")


def test_a_geotiff_on_a_web_server(tmp_path):
    write_tiff(tmp_path / "mean_100m.tif", MEAN)
    with serve(tmp_path) as url:
        assert_holds(open_atlas(f"{url}/mean_100m.tif"), "mean_speed")


def test_only_the_tiles_with_a_site_are_read(tmp_path, no_compute):
    raw, path = raw_atlas("mean_speed", (4, 2100), cell_m=25), tmp_path / "a.zarr"
    raw.chunk(x=1024).to_zarr(path, zarr_format=2)
    (path / "mean_speed/0.1").write_bytes(b"damaged")
    lat, lon = (degrees[2, [3, 2090]] for degrees in degrees_of(raw))
    with no_compute():
        sites = atlas_at(open_atlas(path), lat, lon)
    np.testing.assert_array_equal(sites["mean_speed"], raw["mean_speed"][2, [3, 2090]])


def test_degrees_across_the_date_line():
    coords = {"lat": np.float32([-17.1, -17.2]), "lon": np.float32([179.85, 179.95, 180.05])}
    raw = xr.Dataset({"wind_speed": (("lat", "lon"), [[4.0, 5, 6], [7, 8, 9]])}, coords)
    atlas = open_atlas(raw, height_m=50)
    assert atlas_bounds(atlas) == pytest.approx((179.8, -17.25, -179.9, -17.05), abs=1e-4)
    assert atlas_at(atlas, -17.2, [179.84, -179.96])["mean_speed"].values.tolist() == [7, 9]
    assert atlas_window(atlas, (179.92, -18, -179, -17.16))["mean_speed"].values.tolist() == [
        [8, 9]
    ]


def test_places_outside_are_told_and_named():
    atlas = made_atlas()
    assert covers(atlas, [51.3, 40, np.nan], [7.8, 7.8, 7.8]).tolist() == [True, False, False]
    with pytest.raises(InputError, match=r"\(40, 7.8\) lie outside"):
        atlas_at(atlas, [51.3, 40], 7.8)
    with pytest.raises(InputError, match=r"box .* outside"):
        atlas_window(atlas, (51, 7, 52, 8))


def test_an_invalid_parameter_is_named_with_its_place():
    raw = raw_atlas()
    raw["scale"][3, 4] = -2
    lat, lon = degrees_of(raw)
    with pytest.raises(InputError, match=rf"`scale`.* -2 at lat {lat[3, 4]:.5f}"):
        atlas_at(open_atlas(raw), lat, lon).compute()


def test_a_missing_crs_or_height_is_asked_for(tmp_path):
    path = write_tiff(tmp_path / "mean_25m.tif", MEAN, crs=None)
    with pytest.raises(InputError, match=r"mean_25m\.tif: the atlas has no CRS"):
        open_atlas(path, height_m=100)
    with pytest.raises(InputError, match="does not state its height"):
        open_atlas(path, crs=UTM)
    with pytest.raises(InputError, match="no place on Earth"):
        open_atlas(path, height_m=100, crs=4326)
    assert_holds(open_atlas(path, height_m=100, crs=UTM), "mean_speed")


def test_an_option_that_contradicts_the_file_is_warned_of(caplog):
    assert open_atlas(raw_atlas(), height_m=10).attrs["height_m"] == 10
    assert "although it says 100 m" in caplog.text


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda raw: raw.drop_vars("h"), "kappa atlas needs loc, scale, k, h"),
        (lambda raw: raw.isel(x=[0, 1, 5]), "evenly spaced"),
        (lambda raw: raw.drop_vars("x"), "needs a coordinate `x`"),
        (lambda raw: raw.expand_dims(month=12), "no variable lies on"),
        (lambda raw: raw.assign(loc=raw["loc"].assign_attrs(units="km/h")), "is in km/h"),
    ],
)
def test_faults_are_named(spoil, message):
    with pytest.raises(InputError, match=message):
        open_atlas(spoil(raw_atlas()))


def test_rasters_on_different_grids_are_refused(tmp_path):
    scale = write_tiff(tmp_path / "a.tif", WEIBULL["scale"])
    shape = write_tiff(tmp_path / "k.tif", WEIBULL["shape"], corner=(401_000, 5_700_000))
    with pytest.raises(InputError, match="one grid"):
        open_atlas([scale, shape], height_m=10)


def test_damaged_files_are_named(tmp_path):
    (tmp_path / "page.tif").write_text("<html>Please sign in</html>")
    with pytest.raises(InputError, match=r"page\.tif: cannot be read"):
        open_atlas(tmp_path / "page.tif")
    path = write_tiff(tmp_path / "mean_100m.tif", np.full((200, 200), 5, "f4"))
    path.write_bytes(path.read_bytes()[:50_000])
    with pytest.raises(InputError, match=r"mean_100m\.tif: .*cannot be read"):
        open_atlas(path).load()


def test_the_fingerprint_follows_values_and_options(tmp_path):
    def digest(values, **options):
        return open_atlas(write_tiff(tmp_path / "mean.tif", values), **options).attrs["fingerprint"]

    first = digest(MEAN, height_m=10)
    assert first == digest(MEAN, height_m=10)
    assert len({first, digest(MEAN + 1, height_m=10), digest(MEAN, height_m=20)}) == 3


@pytest.mark.parametrize(
    ("layout", "tile"),
    [
        ({"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "deflate"}, (32, 32)),
        ({"blockysize": 1, "compress": "lzw"}, (8, 128)),
        ({"blockysize": 16}, (16, 64)),
        ({"blockysize": 40, "interleave": "band"}, (32, 32)),
    ],
)
def test_tiles_follow_the_strips_of_a_geotiff(tmp_path, layout, tile):
    bands = parameters("weibull", (40, 128))
    bands["shape"][3, 70:] = -999
    path = write_tiff(tmp_path / "a.tif", *bands.values(), names=list(bands), nodata=-999, **layout)
    tiles = in_tiles(open_atlas(path, height_m=100).isel(y=slice(1, None)), 32)
    assert tiles["scale"].data.chunksize == tile
    for name, values in bands.items():
        np.testing.assert_array_equal(tiles[name], np.where(values < 0, np.nan, values)[1:])


def test_tiles_follow_the_rows_of_a_store(tmp_path):
    raw_atlas(shape=(40, 128)).chunk(y=2).to_zarr(tmp_path / "a.zarr", zarr_format=2)
    assert in_tiles(open_atlas(tmp_path / "a.zarr"), 32)["k"].data.chunksize == (8, 128)


def test_interleaved_bands_are_decoded_once_and_never_from_an_older_file(tmp_path, monkeypatch):
    opened, real_open = [], rasterio.open
    monkeypatch.setattr(rasterio, "open", lambda *a, **k: opened.append(a) or real_open(*a, **k))
    for factor in (1, 2):
        bands = [factor * values for values in KAPPA.values()]
        path = write_tiff(tmp_path / "a.tif", *bands, names=list(KAPPA), interleave="pixel")
        atlas = open_atlas(path, height_m=100)
        opened.clear()
        np.testing.assert_array_equal([atlas[name] for name in KAPPA], bands)
        assert len(opened) == 1


def test_interleaved_bands_follow_a_sidecar_that_is_added(tmp_path):
    path = write_tiff(tmp_path / "a.tif", *KAPPA.values(), names=list(KAPPA), interleave="pixel")
    np.testing.assert_array_equal(open_atlas(path, height_m=100)["loc"], KAPPA["loc"])
    band = f'<PAMRasterBand band="{list(KAPPA).index("loc") + 1}"><Scale>2</Scale></PAMRasterBand>'
    (tmp_path / "a.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    np.testing.assert_array_equal(open_atlas(path, height_m=100)["loc"], 2 * KAPPA["loc"])


def test_a_geotiffs_own_mask_marks_no_data(tmp_path):
    path = write_tiff(tmp_path / "mean_100m.tif", MEAN)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), rasterio.open(path, "r+") as tiff:
        tiff.write_mask(MEAN > 5)
    np.testing.assert_array_equal(open_atlas(path)["mean_speed"], np.where(MEAN > 5, MEAN, np.nan))
