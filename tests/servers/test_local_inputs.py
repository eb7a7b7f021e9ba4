"""Inputs on the client's disk, and workers that see only the output.

The expected values are those of a run on threads. Sizes are counted by hand, at 4 bytes a value.
"""

import logging
import shlex
import sys
from importlib import metadata
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from dask_processes import cluster_in
from distributed import Client
from made_atlas import degrees_of, raw_atlas, weather_over_atlas, write_tiff
from same_results import assert_same_result
from small_study import STUDY, windshed_command, write_study
from weather_files import era5

import windshed
from windshed.catalogs import open_atlas, open_weather
from windshed.core.runtime import copies
from windshed.core.runtime.blocks import compute_in_blocks
from windshed.core.runtime.sources import noting_sources
from windshed.pipelines import Settings, Stage, Step
from windshed.study import registry
from windshed.study.store import ResultStore

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture(scope="module")
def private(tmp_path_factory):
    return tmp_path_factory.mktemp("private")


@pytest.fixture(scope="module")
def far(private, tmp_path_factory):
    with cluster_in(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.add_worker(hidden=private)
        yield cluster.address


@pytest.fixture
def folder(private, tmp_path, caplog):
    """One that the workers do not see."""
    caplog.set_level(logging.INFO, "windshed")
    (folder := private / tmp_path.name).mkdir()
    return folder


def interrupted(study, out, cluster):
    """The time of writing of each file of the copy, after a run that stops at its first step."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ResultStore, "write", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            windshed.run(study, out, cluster)
    return {file.name: file.stat().st_mtime_ns for file in out.glob(".inputs/*")}


def test_a_copy_is_made_once_replaced_after_a_change_and_removed_at_the_end(
    country, folder, far, tmp_path, caplog
):
    study, out = write_study(country, folder), tmp_path / "out"
    first = interrupted(study, out, far)
    assert f"cannot see {folder}/weather.zarr. Copying " in caplog.text
    (out / ".inputs" / (lost := min(first))).unlink()
    second = interrupted(study, out, far)
    assert [name for name in first if second[name] != first[name]] == [lost]

    weather = xr.load_dataset(folder / "weather.zarr", engine="zarr")
    warmer = (weather[["temperature"]] + 1).assign_attrs(weather.attrs).drop_vars(weather.coords)
    warmer.to_zarr(folder / "weather.zarr", mode="r+")
    third = interrupted(study, out, far)
    assert (len(third), third.keys() & first.keys()) == (len(first), set())

    result = windshed.run(study, out, far)
    assert f"Its copy is already in {out}/.inputs." in caplog.text
    clean = windshed.run(study, tmp_path / "clean", "threads")
    assert_same_result(out, clean.url)
    assert result.study == clean.study
    for part in ("inputs", "stages", "warnings"):
        assert result.manifest[part] == clean.manifest[part]

    caplog.clear()  # only the dispatch changes, which reads no weather
    study.write_text(study.read_text().replace("0.2", "0.3"))
    windshed.run(study, out, far)
    assert ("dispatch: stored" in caplog.text, "cannot see" in caplog.text) == (True, False)


def test_large_weather_is_refused_with_a_command_that_works(
    country, folder, far, tmp_path, monkeypatch
):
    monkeypatch.setattr(copies, "MOST_BYTES", 10**6)
    left_out = {"path": "catalog:demo_weather", "catalog": "catalog.yaml", "timezone": "UTC"}
    period = {"start": "2021-01-02", "end": "2021-01-12"}
    study = write_study(
        country, folder, inputs=STUDY["inputs"] | {"weather": left_out}, period=period
    )
    with pytest.raises(windshed.InputError, match=r"the limit is 1\.0 MB") as refusal:
        windshed.run(study, out := tmp_path / "out", far)
    assert not out.exists()
    _, *words = shlex.split(str(refusal.value).splitlines()[-1])
    assert words[:3] == ["ingest", "catalog:demo_weather", "--out"]
    assert (words[4], *words[9:13]) == ("--bbox", "--start", "2021-01-02", "--end", "2021-01-12")
    clean = windshed.run(study, tmp_path / "clean", "threads")

    assert windshed_command(*words, "--cluster", far) == 0  # which reads it in this process
    study = write_study(
        country, folder, inputs=STUDY["inputs"] | {"weather": words[3]}, period=period
    )
    assert windshed.run(study, out, far).summary == clean.summary


def test_kubernetes_is_refused_before_its_api_is_asked(country, folder, tmp_path, monkeypatch):
    monkeypatch.setattr(copies, "MOST_BYTES_READ", 10**6)
    monkeypatch.setattr("windshed.deploy.kubernetes.start", lambda _: pytest.fail("It started"))
    cluster = {"kind": "kubernetes", "options": {"image": "windshed:1"}}
    with pytest.raises(windshed.InputError, match=r"would read .*\n.*\n  windshed ingest /"):
        windshed.run(write_study(country, folder), tmp_path / "out", cluster)


def test_of_a_large_atlas_only_the_tiles_in_use_are_copied(
    folder, far, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(copies, "MOST_BYTES", 10**7)
    atlas = raw_atlas("mean_speed", shape=(1200, 3200), cell_m=12.5)
    atlas.to_zarr(folder / "atlas.zarr", zarr_format=2)
    weather_over_atlas(1000).map(lambda v: v.assign_attrs(units="m/s")).to_netcdf(folder / "w.nc")
    inputs = {"weather": str(folder / "w.nc"), "atlas": str(folder / "atlas.zarr")}
    with pytest.raises(windshed.InputError, match=rf"smaller `bbox`.*\n  rsync .*{folder}/atlas"):
        windshed.run({"inputs": inputs, "wind_map": {}}, tmp_path / "out", far)

    lat, lon = degrees_of(open_atlas(atlas).isel(y=slice(400, 450), x=slice(1500, 1550)))
    box = [float(edge) for edge in (lon.min(), lat.min(), lon.max(), lat.max())]
    study = {"inputs": inputs, "wind_map": {"bbox": box}}
    windshed.run(study, tmp_path / "out", far)
    assert "atlas.zarr. Copying 4.2 MB of it" in caplog.text  # one tile of 1024 by 1024
    assert_same_result(tmp_path / "out", windshed.run(study, tmp_path / "clean", "threads").url)


def computed(open_input, out, cluster):
    """As a run would, for a step that no plan has foreseen."""
    with noting_sources() as sources, Client(cluster):
        dataset = open_input()
        copied = copies.Copies(str(out), sources, list, lambda: None, print)
        return copied.sent_for(lambda: compute_in_blocks(dataset.chunk(), "input"))


def test_a_geotiff_comes_with_what_its_sidecar_says(folder, far, tmp_path):
    write_tiff(tiff := folder / "speed.tif", np.array([[5, 6], [7, 8]], "f4"))
    before = open_atlas(tiff, height_m=100).attrs["fingerprint"]
    band = '<PAMRasterBand band="1"><NoDataValue>7</NoDataValue></PAMRasterBand>'
    (folder / "speed.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    atlas = computed(lambda: open_atlas(tiff, height_m=100), tmp_path, far)
    np.testing.assert_equal(atlas["mean_speed"].values, [[5, 6], [np.nan, 8]])
    assert atlas.attrs["fingerprint"] != before


def test_a_bad_variable_matters_only_to_a_step_that_reads_it(folder, far, tmp_path):
    raw = era5()
    raw["t2m"] = xr.full_like(raw["u100"], 5000).assign_attrs(units="K")
    raw.to_netcdf(path := folder / "era5.nc")
    wind = computed(lambda: open_weather(path)[["wind_speed_100m"]], tmp_path, far)
    xr.testing.assert_equal(wind, open_weather(path)[["wind_speed_100m"]].compute())
    with pytest.raises(windshed.InputError, match=r"era5.nc, variable 't2m': reads as 5000 K"):
        computed(lambda: open_weather(path), tmp_path, far)


class DoubleSettings(Settings):
    """Twice the values."""


@pytest.mark.parametrize("name", ["own.zarr", "own.nc"])
def test_files_that_an_outside_stage_opens_with_xarray_are_copied_too(
    name, folder, far, tmp_path, monkeypatch
):
    own = xr.Dataset({"depth": (("a", "b"), np.arange(12.0).reshape(3, 4))})
    own.coords["place"] = "a", ["north", "middle", "south"]
    own.to_zarr(folder / name, zarr_format=2) if "zarr" in name else own.to_netcdf(folder / name)

    def steps(settings, context):
        (given,) = context.inputs.files("own")
        file = f"{given}/{name}" if given == str(folder) else given
        return [Step("double", lambda: 2 * xr.open_dataset(file, chunks={}))]

    stage = Stage(
        name="double", settings=DoubleSettings, inputs=("own",), steps=steps, summarise=lambda _: {}
    )
    monkeypatch.setitem(sys.modules, "made_up", SimpleNamespace(STAGE=stage))
    entries = [*registry._entry_points(), metadata.EntryPoint("double", "made_up:STAGE", "")]
    monkeypatch.setattr(registry, "_entry_points", lambda: metadata.EntryPoints(entries))
    path = folder / name if "zarr" in name else folder
    result = windshed.run({"inputs": {"own": str(path)}, "double": {}}, tmp_path, far)
    xr.testing.assert_equal(result["double"].compute(), 2 * own)
