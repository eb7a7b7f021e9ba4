"""Ingest. Expected values are the source's, converted with plain xarray in `era5_replica`."""

import logging
import signal
import subprocess
import sys

import dask
import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from era5_replica import canonical, era5

from windshed.catalogs.ingest import chunking, ingest
from windshed.catalogs.weather import open_weather
from windshed.core.runtime import partition, writer
from windshed.core.storage.outputs import replace_file
from windshed.errors import InputError

RAW = era5(hours=100, lat=np.arange(54, 47, -0.5), lon=np.arange(6, 13, 0.5))


@pytest.fixture(autouse=True)
def _short_chunks(monkeypatch):
    """So that a hundred hours fill several chunks."""
    monkeypatch.setattr(chunking, "YEAR", 40)
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(chunking, "BLOCK_BYTES", 40 * 12 * 12 * 4)


@pytest.fixture
def out(tmp_path):
    return f"{tmp_path}/weather.zarr"


@pytest.fixture
def save(tmp_path):
    def save(name, first=0, last=None, raw=RAW):
        raw.isel(valid_time=slice(first, last)).to_netcdf(tmp_path / name)
        return str(tmp_path / name)

    return save


def stored(url):
    return xr.open_zarr(url, consolidated=True).load()


def files(url):
    fs, path = fsspec.url_to_fs(url)
    return {name: fs.cat_file(name) for name in fs.find(path)}


def watch_writes(monkeypatch, fail_at=None):
    """The list of written blocks, which ends in an error at the given count."""
    written, write = [], writer._write_block

    def watched(target, *rest):
        if len(written) == fail_at:
            written.append(None)
            raise ValueError("stop")
        write(target, *rest)
        written.append(target.url)

    monkeypatch.setattr(writer, "_write_block", watched)
    monkeypatch.setattr(partition, "BLOCK_S", 0)
    return written


@pytest.mark.parametrize("scheme", ["", "memory://"])
def test_the_store_is_canonical_and_chunked_for_time_series(save, out, scheme):
    url = ingest(save("a.nc"), scheme + out)
    xr.testing.assert_allclose(stored(url), canonical(RAW))
    assert stored(url).ghi.encoding["chunks"] == (40, 12, 12)
    assert stored(url).ghi.dtype == "float32"
    assert stored(url).windshed_weather_format == 1
    xr.testing.assert_equal(open_weather(url), stored(url))


def test_maps_that_outgrow_memory_pass_through_a_copy(save, out, little_memory, monkeypatch):
    written = watch_writes(monkeypatch)
    ingest(save("a.nc"), out)
    assert any(".scratch" in url for url in written)
    assert not any(".scratch" in name or ".blocks" in name for name in files(out))
    xr.testing.assert_allclose(stored(out), canonical(RAW))


def test_box_period_and_variables_are_cut(save, out):
    cut = {"bbox": (7, 50, 8, 51), "start": "2020-01-02", "end": "2020-01-03"}
    ingest(save("a.nc"), out, keep=["ghi"], **cut)
    days = slice("2020-01-02", "2020-01-03")
    expected = canonical(RAW)[["ghi"]].sel(time=days, lat=slice(50, 51), lon=slice(7, 8))
    xr.testing.assert_allclose(stored(out), expected)
    with pytest.raises(InputError, match="Did you mean 'temperature'"):
        ingest(save("b.nc"), out, keep=["temperatur"])


def test_a_dry_run_says_the_bytes_and_writes_nothing(save, out, tmp_path, caplog):
    with caplog.at_level(logging.INFO):
        ingest(save("a.nc"), out, keep=["temperature"], catalog=tmp_path / "c.yaml", dry_run=True)
    assert f"To read: {100 * 14 * 14 * 4 / 1024:.2f} kiB" in caplog.text
    assert [file.name for file in tmp_path.iterdir()] == ["a.nc"]


def test_a_rerun_changes_nothing_even_from_a_fresh_download(save, out):
    ingest(source := save("a.nc"), out)
    before = files(out)
    ingest(source, out)
    ingest(save("b.nc", raw=RAW.assign_attrs(history="fetched again")), out)
    assert files(out) == before


@pytest.mark.parametrize("fail_at", [1, -2])
def test_a_failed_ingest_resumes(save, out, little_memory, monkeypatch, fail_at):
    source = save("a.nc")
    with monkeypatch.context() as patch:
        whole = watch_writes(patch)
        ingest(source, out + "2")
    written = watch_writes(monkeypatch, fail_at % len(whole))
    with pytest.raises(ValueError, match="stop"):
        ingest(source, out)
    with pytest.raises(InputError):
        open_weather(out)
    ingest(source, out)
    assert len(written) == len(whole) + 1
    xr.testing.assert_identical(stored(out), stored(out + "2"))


def test_a_killed_ingest_resumes(save, out):
    script = (
        "import os, sys, dask; from windshed.core.runtime import partition\n"
        "from windshed.catalogs.ingest import ingest\n"
        "move, partition.BLOCK_S = os.replace, 0\n"
        "def die(old, new): os.kill(os.getpid(), 9) if new.endswith('/1-1') else move(old, new)\n"
        "os.replace = die; ingest(*sys.argv[1:])"
    )
    run = subprocess.run([sys.executable, "-c", script, source := save("a.nc"), out], check=False)
    assert run.returncode == -signal.SIGKILL
    xr.testing.assert_allclose(stored(ingest(source, out)), canonical(RAW))


def test_an_unfinished_store_with_other_settings_is_begun_anew(save, out, monkeypatch):
    watch_writes(monkeypatch, fail_at=2)
    with pytest.raises(ValueError, match="stop"):
        ingest(save("a.nc", raw=RAW * 0.9), out)
    xr.testing.assert_allclose(stored(ingest(save("b.nc"), out)), canonical(RAW))


@pytest.mark.parametrize(("split", "again"), [(24, 24), (40, 40), (41, 41), (50, 0)])
def test_an_extended_store_equals_one_made_in_one_go(save, out, split, again):
    ingest(early := save("a.nc", last=split), out)
    ingest(late := save("b.nc", first=again), out)
    xr.testing.assert_equal(stored(out), open_weather(save("all.nc")))
    before = files(out)
    ingest(early, out)
    ingest(late, out)
    assert files(out) == before


def test_a_store_grows_by_moving_the_end_date(save, out, little_memory):
    source, url = save("a.nc"), f"memory://{out}"
    for end in ("2020-01-01", "2020-01-03", None):
        ingest(source, url, end=end)
    xr.testing.assert_allclose(stored(url), canonical(RAW))


@pytest.mark.parametrize("fail_at", [1, 7])
def test_a_failed_extension_leaves_the_store_as_it_was(save, out, monkeypatch, fail_at):
    source = save("a.nc")
    before = stored(ingest(source, out, end="2020-01-02"))
    watch_writes(monkeypatch, fail_at)
    with pytest.raises(ValueError, match="stop"):
        ingest(source, out, start="2020-01-03")
    xr.testing.assert_identical(stored(out), before)
    xr.testing.assert_allclose(stored(ingest(source, out, start="2020-01-03")), canonical(RAW))


def test_a_damaged_later_file_leaves_the_store_as_it_was(save, out, tmp_path):
    before = stored(ingest(save("a.nc", last=50), out))
    RAW.isel(valid_time=slice(50, None)).to_zarr(later := tmp_path / "b.zarr", zarr_format=2)
    (later / "t2m/0.0.0").write_bytes(b"cut off")
    with pytest.raises(InputError, match=r"b\.zarr"):
        ingest(later, out)
    xr.testing.assert_identical(stored(out), before)


@pytest.fixture(scope="module")
def two_days(tmp_path_factory):
    """A store for the tests that must leave it unchanged."""
    url = tmp_path_factory.mktemp("two_days") / "weather.zarr"
    return ingest(RAW, url, start="2020-01-02", end="2020-01-03")


def one_value_changed(raw):
    raw = raw.copy(deep=True)
    raw.t2m[30, 3, 3] += 0.01
    return raw


@pytest.mark.parametrize(
    ("raw", "options", "message"),
    [
        (RAW, {"start": "2020-01-02", "bbox": (7, 50, 9, 52)}, "other places"),
        (RAW.assign_coords(longitude=RAW.longitude + 0.25), {}, "other places"),
        (RAW, {"start": "2020-01-02", "keep": ["ghi"]}, "but the source gives ghi"),
        (RAW, {}, "only grows at its end"),
        (RAW, {"start": "2020-01-02", "end": "2020-01-02"}, "only grows at its end"),
        (RAW, {"start": "2020-01-05"}, "leaves a gap"),
        (RAW.isel(valid_time=slice(72, None, 3)), {"accumulation": "3h"}, "changes the time step"),
        (one_value_changed(RAW), {"start": "2020-01-02"}, "temperature .* 2020-01-02 06:00"),
        (one_value_changed(RAW), {"start": "2020-01-02", "end": "2020-01-03"}, "other values"),
    ],
)
def test_what_does_not_continue_the_store_is_refused(save, two_days, raw, options, message):
    before = files(two_days)
    with pytest.raises(InputError, match=message):
        ingest(save("b.nc", raw=raw), two_days, **options)
    assert files(two_days) == before


@pytest.mark.parametrize("kind", ["folder", "file", "zarr"])
def test_what_is_not_our_store_is_never_overwritten(save, tmp_path, kind):
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder/thesis.txt").write_text("mine")
    (tmp_path / "file").write_text("mine")
    RAW.to_zarr(tmp_path / "zarr", zarr_format=2)
    source = save("a.nc")
    before = files(str(tmp_path))
    with pytest.raises(InputError, match="not written by `windshed ingest`"):
        ingest(source, tmp_path / kind)
    assert files(str(tmp_path)) == before


def test_a_later_format_is_refused(save, out):
    ingest(source := save("a.nc"), out)
    for name in (f"{out}/.zmetadata", f"{out}/.zattrs"):
        replace_file(name, files(out)[name].replace(b'r_format": 1', b'r_format": 2'))
    with pytest.raises(InputError, match=r"[Uu]pgrade"):
        ingest(source, out)
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        open_weather(out)


def test_a_station_with_no_position_can_be_extended(out):
    station = RAW[["t2m"]].isel(latitude=0, longitude=0, drop=True)
    for part in (slice(30), slice(30, None)):
        ingest(station.isel(valid_time=part), out)
    np.testing.assert_array_equal(stored(out).temperature[:, 0], station.t2m)


def test_the_store_can_join_a_catalog_and_be_a_source(save, out, tmp_path):
    catalog = tmp_path / "catalog.yaml"
    ingest(save("a.nc"), out, catalog=catalog)
    ingest("catalog:weather", tmp_path / "sun.zarr", keep=["ghi"], catalog=catalog)
    xr.testing.assert_equal(open_weather("catalog:sun", catalog=catalog), stored(out)[["ghi"]])
    with pytest.raises(InputError, match="would hide its source"):
        ingest("catalog:weather", tmp_path / "x.zarr", catalog=catalog, name="weather")


def layouts():
    lat, lon = np.meshgrid([50.0, 51, 52], [7.0, 8], indexing="ij")
    yield ("y", "x"), (3, 2), {"lat": (("y", "x"), lat + lon / 9), "lon": (("y", "x"), lon)}
    places = {"lat": ("point", [50.0, 53]), "lon": ("point", [7.0, 9]), "point": ["Au", "Öd"]}
    yield ("point",), (2,), places
    yield ("member", "lat", "lon"), (2, 3, 2), {"member": [0, 1], "lat": lat[:, 0], "lon": lon[0]}


@pytest.mark.parametrize(("step", "layout"), list(zip(["6h", "D", "MS"], layouts(), strict=True)))
def test_every_layout_and_step_can_be_stored_and_extended(out, step, layout):
    dims, shape, coords = layout
    times = pd.date_range("1901-01-01", periods=50, freq=step, unit="ns")
    speeds = np.random.default_rng(0).uniform(0, 20, (50, *shape)).astype("float32")
    variables = {"wind_speed_10m": (("time", *dims), speeds, {"units": "m s-1"})}
    weather = xr.Dataset(variables, {"time": times, **coords})
    ingest(weather.isel(time=slice(30)), out)
    ingest(weather.isel(time=slice(30, None)), out)
    xr.testing.assert_equal(open_weather(out), weather)
