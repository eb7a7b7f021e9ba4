"""Formats, several files, damage, chunks and fingerprints, on synthetic files."""

import gc
import gzip
import pickle
import shutil
import subprocess
import sys
import zipfile

import fsspec
import numpy as np
import pytest
import xarray as xr
import yaml
import zarr
from dask.tokenize import tokenize
from fsspec.implementations.local import LocalFileOpener
from loopback import serve
from numpy.testing import assert_allclose, assert_array_equal
from weather_files import (
    era5,
    first_cell,
    hourly_totals,
    hours,
    packed,
    saved,
    sunshine,
    write_grib,
)

from windshed.catalogs.weather import assembly, bytes_to_read, formats, open_weather, sources
from windshed.core.runtime.writer import write_blocks
from windshed.errors import InputError

TIME = hours(48)
SPEED = np.linspace(1, 20, 48)


def download(time=TIME, **options):
    return era5(time, si100=SPEED[: len(time)], ssrd=hourly_totals(time), **options)


def assert_download(weather):
    assert_array_equal(weather.time, TIME)
    assert_allclose(first_cell(weather.wind_speed_100m), SPEED, atol=1e-3)
    assert_allclose(first_cell(weather.ghi)[:-1], sunshine(TIME)[:-1], atol=0.02)


def cds_zip(folder, name="download.nc"):
    with zipfile.ZipFile(folder / name, "w", zipfile.ZIP_DEFLATED) as archive:
        for variable, kind in (("si100", "instant"), ("ssrd", "accum")):
            file = saved(
                download()[[variable]], folder / f"parts/data_stream-oper_stepType-{kind}.nc"
            )
            archive.write(file, file.name)
    return folder / name


def test_old_and_new_downloads_join_despite_their_packing_names_and_overlap(tmp_path):
    old = download(time_name="time").isel(time=slice(30))
    saved(old, tmp_path / "z_old.nc", format="NETCDF3_64BIT", encoding=packed(old))
    saved(download().isel(valid_time=slice(24, None)), tmp_path / "a_new.nc")
    (tmp_path / "README.txt").write_text("notes")
    (tmp_path / "output.zarr/.blocks").mkdir(parents=True)
    for source in (tmp_path, tmp_path / "*.nc", sorted(tmp_path.glob("*.nc"))):
        assert_download(open_weather(source))


def test_a_saved_copy_does_not_inherit_the_first_files_packing(tmp_path):
    for number, part in enumerate([slice(5), slice(5, None)]):
        dataset = download().isel(valid_time=part)
        saved(dataset, tmp_path / f"in/{number}.nc", encoding=packed(dataset))
    weather = open_weather(tmp_path / "in")
    for name in ("copy.nc", "copy.zarr"):
        with xr.open_dataset(saved(weather, tmp_path / name)) as copy:
            assert copy.wind_speed_100m.encoding["dtype"] == np.float32
            assert_download(copy)


def test_packed_gaps_stay_missing(tmp_path):
    dataset = era5(hours(3), si10=[1, np.nan, 3])
    weather = open_weather(saved(dataset, tmp_path / "a.nc", encoding=packed(dataset)))
    assert_allclose(first_cell(weather.wind_speed_10m), [1, np.nan, 3], atol=1e-4)


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_final_data_come_first_and_era5t_fills_the_rest(order):
    final, early = era5(hours(3), si10=[1, 2, np.nan]), era5(hours(3), si10=[np.nan, 7, 8])
    source = xr.concat([final, early], "expver").assign_coords(expver=[1, 5]).isel(expver=order)
    assert_array_equal(first_cell(open_weather(source).wind_speed_10m), [1, 2, 8])


def test_a_later_final_download_replaces_era5t(tmp_path):
    early = era5(hours(3), si10=[1, 7, 8])
    saved(early.assign_coords(expver=("valid_time", ["0001", "0005", "0005"])), tmp_path / "a.nc")
    saved(era5(hours(2), si10=[1, 2]).assign_coords(expver="0001"), tmp_path / "b.nc")
    assert_array_equal(first_cell(open_weather(tmp_path).wind_speed_10m), [1, 2, 8])


def test_files_that_disagree_on_a_stamp_are_named(tmp_path):
    saved(era5(hours(3), si10=[1, 2, 3]), tmp_path / "a.nc")
    saved(era5(hours(3), si10=[1, 5, 3]), tmp_path / "b.nc")
    with pytest.raises(InputError, match=r"b\.nc.*a\.nc.* both hold 2020-06-01 01:00"):
        open_weather(tmp_path).compute()


def test_a_period_that_has_only_components_is_not_dropped(tmp_path):
    saved(era5(TIME, si100=5), tmp_path / "a.nc")
    saved(era5(hours(48, "2020-06-03")), tmp_path / "b.nc")
    with pytest.raises(InputError, match="Open them apart"):
        open_weather(tmp_path)


def test_a_zip_is_known_by_its_content(tmp_path):
    assert_download(open_weather(cds_zip(tmp_path)))


def test_a_gzipped_file_opens(tmp_path):
    content = saved(download(), tmp_path / "a.nc").read_bytes()
    (tmp_path / "a.nc.gz").write_bytes(gzip.compress(content))
    assert_download(open_weather(tmp_path / "a.nc.gz"))


def test_a_zip_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="more than the limit"):
        open_weather(cds_zip(tmp_path))


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_zarr_opens_in_both_formats(tmp_path, zarr_format):
    dataset = download()
    options = {"zarr_format": zarr_format, "consolidated": False, "encoding": packed(dataset)}
    assert_download(open_weather(saved(dataset, tmp_path / "a.zarr", **options)))


@pytest.mark.parametrize("chunks", [None, {"valid_time": 7}])
def test_a_dataset_that_xarray_decoded_opens(tmp_path, chunks):
    path = saved(download(), tmp_path / "a.nc", encoding=packed(download()))
    with xr.open_dataset(path, chunks=chunks) as dataset:
        assert_download(open_weather(dataset))


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_64BIT"])
def test_netcdf_opens_through_fsspec(tmp_path, kind):
    content = saved(download(), tmp_path / "a.nc", format=kind).read_bytes()
    fsspec.filesystem("memory").pipe(f"/{tmp_path.name}/a.nc", content)
    assert_download(pickle.loads(pickle.dumps(open_weather(f"memory://{tmp_path.name}"))))


@pytest.mark.parametrize("name", ["a.nc?token=secret", "a.zarr", "download.zip"])
def test_a_web_server_without_ranges_will_do(tmp_path, name):
    saved(download(), tmp_path / "a.nc")
    saved(download(), tmp_path / "a.zarr")
    cds_zip(tmp_path, "download.zip")
    with serve(tmp_path) as url:
        weather = open_weather(f"{url}/{name}")
        assert_download(weather)
    assert "secret" not in repr(weather.attrs)


def test_a_busy_server_is_an_os_error_that_a_retry_gets_past(tmp_path):
    saved(download(), tmp_path / "a.zarr")
    refusals = []
    with serve(tmp_path, lambda request: refusals.pop() if refusals else None) as url:
        weather = open_weather(f"{url}/a.zarr")
        refusals.append(503)
        with pytest.raises(OSError, match="503"):
            weather.wind_speed_100m.compute()
        assert_download(weather)


def era5_grib(path):
    """Analyses every hour, and radiation as steps of the forecasts from 06 and 18 UTC."""
    messages = []
    for stamp, speed, total in zip(TIME, SPEED, hourly_totals(TIME), strict=True):
        lead = (stamp.hour - 7) % 12 + 1
        radiation = {"paramId": 169, "stepType": "accum", "stepRange": f"{lead - 1}-{lead}"}
        messages.append((stamp - np.timedelta64(lead, "h"), radiation, total))
        messages.append((stamp, {"paramId": 228246}, 0.6 * speed))
        messages.append((stamp, {"paramId": 228247}, 0.8 * speed))
    return write_grib(path, messages)


def test_grib_with_analyses_and_forecasts_opens_and_leaves_no_index(tmp_path):
    assert_download(open_weather(era5_grib(tmp_path / "download")))
    assert [file.name for file in tmp_path.iterdir()] == ["download"]


def test_grib_without_cfgrib_says_how_to_install_it(tmp_path, monkeypatch):
    (tmp_path / "a.grib").write_bytes(b"GRIB\0\0\0\1")
    monkeypatch.setitem(sys.modules, "cfgrib.xarray_store", None)
    with pytest.raises(InputError, match="pip install cfgrib eccodes"):
        open_weather(tmp_path / "a.grib")


def test_graphs_run_in_another_process_that_lacks_our_temporary_files(tmp_path):
    files = [
        cds_zip(tmp_path),
        saved(download(), tmp_path / "a.nc"),
        era5_grib(tmp_path / "a.grib"),
    ]
    graphs = pickle.dumps([open_weather(file).wind_speed_100m.data for file in files])
    for copy in fsspec.filesystem("file").ls(formats.scratch_path().rpartition("/")[0]):
        shutil.move(copy, tmp_path / "parts")
    code = "import pickle, sys; print(*(a.max().compute() for a in pickle.load(sys.stdin.buffer)))"
    done = subprocess.run(
        [sys.executable, "-c", code], input=graphs, capture_output=True, check=True
    )
    assert_allclose([float(word) for word in done.stdout.split()], [20] * 3, rtol=1e-5)


def test_open_files_keep_no_chunks_that_were_read(tmp_path):
    """By default each would keep 64 MB a variable, and years of monthly files fill a worker."""
    file = saved(download(), tmp_path / "a.nc", encoding={"si100": {"zlib": True}})
    code = (
        "import pickle, sys, xarray; (a := pickle.load(sys.stdin.buffer)).compute()\n"
        "(file,) = xarray.backends.file_manager.FILE_CACHE.values()\n"
        "print(file['si100'].get_var_chunk_cache()[0])"
    )
    graph = pickle.dumps(open_weather(file).wind_speed_100m.data)
    done = subprocess.run([sys.executable, "-c", code], input=graph, capture_output=True)
    assert int(done.stdout) < 2**20, done.stderr


WRITERS = {
    kind: lambda folder, kind=kind: saved(download(), folder / "a.nc", format=kind)
    for kind in ("NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA", "NETCDF4")
}
WRITERS["records"] = lambda folder: saved(
    download(), folder / "a.nc", format="NETCDF3_64BIT", unlimited_dims=["valid_time"]
)
WRITERS["zip"] = lambda folder: cds_zip(folder, "a.nc")
WRITERS["grib"] = lambda folder: era5_grib(folder / "a.nc")


@pytest.mark.parametrize("kind", WRITERS)
def test_a_cut_off_file_is_refused_on_opening(tmp_path, kind):
    path = WRITERS[kind](tmp_path)
    assert open_weather(path).sizes["time"] == 48
    content = path.read_bytes()
    for kept in (len(content) - 30, len(content) // 2 + 1, 50, 0):
        cut = tmp_path / f"cut{kept}.nc"
        cut.write_bytes(content[:kept])
        with pytest.raises(InputError, match=rf"cut{kept}\.nc.*[Dd]ownload it again"):
            open_weather(cut)


def test_an_error_page_saved_as_netcdf_is_refused(tmp_path):
    (tmp_path / "a.nc").write_text("<html>502 Bad Gateway</html>")
    with pytest.raises(InputError, match=r"neither NetCDF nor GRIB.*Bad Gateway"):
        open_weather(tmp_path)


def test_a_corrupt_chunk_is_named_when_it_is_read(tmp_path):
    store = saved(download(), tmp_path / "a.zarr")
    (store / "si100/0.0.0").write_bytes(b"damaged")
    with pytest.raises(InputError, match=r"a\.zarr, variable 'si100'.*corrupt"):
        open_weather(store).compute()


def test_our_own_store_opens_unchanged_whatever_its_source_declared(tmp_path):
    weather = open_weather(download())
    write_blocks(weather.drop_attrs(deep=False), str(tmp_path / "a.zarr"), "key", "writing")
    options = {"accumulation": "1h", "variables": {"ghi": "ssrd"}, "timezone": "Asia/Tokyo"}
    for source in (tmp_path / "a.zarr", weather):
        again = open_weather(source, **options)
        xr.testing.assert_identical(again.drop_attrs(deep=False), weather.drop_attrs(deep=False))


def test_an_unfinished_store_is_refused(tmp_path):
    (saved(download(), tmp_path / "a.zarr") / ".blocks").mkdir()
    with pytest.raises(InputError, match="left unfinished"):
        open_weather(tmp_path / "a.zarr")


def test_a_catalog_entry_brings_its_options_and_the_callers_win(tmp_path):
    store = saved(download().rename(si100="a", ssrd="b"), tmp_path / "a.zarr")
    metadata = {"variables": {"wind_speed_80m": "a", "ghi": "b"}, "accumulation": "3h"}
    entry = {"driver": "zarr", "args": {"urlpath": str(store)}, "metadata": metadata}
    (catalog := tmp_path / "catalog.yaml").write_text(yaml.safe_dump({"sources": {"mine": entry}}))
    weather = open_weather("catalog:mine", catalog=catalog, accumulation="1h")
    assert_download(weather.rename(wind_speed_80m="wind_speed_100m"))
    assert weather.attrs["source"] == "catalog:mine"


def test_the_fingerprint_follows_content_and_options_and_not_the_path(tmp_path):
    def fingerprint(dataset, name, **options):
        return open_weather(saved(dataset, tmp_path / name), **options).attrs["fingerprint"]

    same = fingerprint(download(), "a.nc")
    assert fingerprint(download(), "b.nc") == same
    others = [
        fingerprint(download(t2m=280), "a.nc"),
        fingerprint(download().assign(si100=lambda d: d.si100 + 1), "a.nc"),
        fingerprint(download(), "a.nc", bbox=(6, 50, 6.5, 51)),
        fingerprint(download(), "a.nc", end="2020-06-01"),
        fingerprint(download(), "a.nc", accumulation="starting"),
    ]
    assert len({same, *others}) == 6


@pytest.fixture
def archive(tmp_path):
    """ARCO's layout at a fifth of its length: one global map a chunk, and none of them written."""
    time = hours(260_000, "1990-01-01")
    coords = {"time": time, "latitude": np.linspace(90, -90, 721), "longitude": np.arange(1440) / 4}
    store = saved(xr.Dataset(coords=coords), tmp_path / "arco.zarr", consolidated=False)
    for name in ("100m_u_component_of_wind", "100m_v_component_of_wind", "total_precipitation"):
        layout = {"shape": (len(time), 721, 1440), "chunks": (1, 721, 1440), "dtype": "f4"}
        attrs = {"_ARRAY_DIMENSIONS": list(coords), "units": "m s**-1"}
        zarr.open_group(store).create_array(name, **layout, fill_value=np.nan, attributes=attrs)
    return store


def test_an_archive_is_cut_before_dask_sees_it(archive, no_compute):
    with no_compute():
        weather = open_weather(archive, bbox=(-5, 47, 15, 55), start="2018", end="2018")
    assert bytes_to_read(weather) == 2 * 8760 * 721 * 1440 * 4
    assert (
        len(weather.wind_speed_100m.data.dask) == weather.wind_speed_100m.data.npartitions + 1 < 80
    )
    assert len(pickle.dumps(weather.wind_speed_100m.data)) < 50_000


def test_chunks_are_whole_stored_chunks_and_each_is_counted_once(tmp_path, monkeypatch):
    monkeypatch.setattr(assembly, "CHUNK_BYTES", 25 * 3 * 2 * 4)
    dataset = era5(si100=SPEED, t2m=280).astype("float32")
    encoding = {name: {"chunks": (10, 3, 2)} for name in dataset}
    weather = open_weather(saved(dataset, tmp_path / "a.zarr", encoding=encoding), start=TIME[13])
    assert dict(weather.chunks) == {"time": (17, 18), "lat": (3,), "lon": (2, 2)}
    assert_allclose(first_cell(weather.wind_speed_100m), SPEED[13:], rtol=1e-6)
    assert bytes_to_read(weather) == 2 * bytes_to_read(weather[["temperature"]]) == 2 * 38 * 12 * 4
    assert bytes_to_read(dataset) == 2 * 48 * 12 * 4


def test_hadslp2_text_is_read_north_first_from_the_date_line(tmp_path):
    grid = 100_000 + 100 * np.arange(37)[:, None] + np.arange(72)
    rows = "".join("".join(f"{value:8}" for value in row) + "\n" for row in grid)
    text = "".join(f"{1850:7}{month:7}\n{rows}" for month in (1, 2))
    (tmp_path / "hadslp2r.asc.gz").write_bytes(gzip.compress(text.encode()))
    pressure = open_weather(tmp_path / "hadslp2r.asc.gz").pressure_msl
    assert pressure.sel(time="1850-02-01", lat=80, lon=-165) == 100_203
    (tmp_path / "cut.asc").write_text(text[:-100])
    with pytest.raises(InputError, match="37 rows of 72"):
        open_weather(tmp_path / "cut.asc")


def test_naming_the_tasks_reads_no_values(tmp_path):
    """A cluster's client tokenizes the graph. Reading there would fetch a whole archive."""
    download().to_zarr(tmp_path / "era5.zarr", zarr_format=2)
    raw = xr.open_dataset(tmp_path / "era5.zarr", engine="zarr")
    graph = dict(open_weather(raw).wind_speed_100m.data.dask)
    assert tokenize(graph) == tokenize(pickle.loads(pickle.dumps(graph)))
    assert not raw.si100.variable._in_memory


def test_no_garbage_is_collected_while_hdf5_waits_for_a_remote_read(tmp_path, monkeypatch):
    """A bucket's own thread would need h5py's lock for it, and hang."""
    download().to_netcdf(tmp_path / "a.nc")
    could_collect = set()

    def readinto(file, buffer):
        could_collect.add(gc.isenabled())
        return file.f.readinto(buffer)

    monkeypatch.setattr(LocalFileOpener, "readinto", readinto, raising=False)
    assert_allclose(formats.open_netcdf(f"file://{tmp_path}/a.nc").si100[:, 0, 0], SPEED, 1e-6)
    assert (could_collect, gc.isenabled()) == ({False}, True)


def test_a_file_that_is_opened_twice_has_one_handle(tmp_path):
    """With two on a file that holds strings, HDF5 can crash: netcdf-c's issue 2510."""
    era5().to_netcdf(path := tmp_path / "twice.nc")
    both = [open_weather(path), open_weather(path, end="2020-06-01")]
    for weather in both:
        weather.compute()
    assert sum(str(path) in str(key) for key in xr.backends.file_manager.FILE_CACHE) == 1
