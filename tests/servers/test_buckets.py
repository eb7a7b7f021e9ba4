"""A real S3 server, and workers that share no disk with the client. Local files give the answer."""

import gzip
import json
import shutil
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import geopandas
import pytest
import s3fs
import xarray as xr
from dask_processes import cluster_in, command, started
from distributed import Client
from flaky_proxy import flaky
from gated_run import BLOCKS, waiting, written
from made_atlas import parameters, raw_atlas, weather_over_atlas, write_tiff
from s3_server import KEY, SECRET, free_ports
from same_results import assert_same_result, files_in
from server_processes import wait_until
from small_study import windshed_command, write_study
from weather_files import era5, hours, write_grib

import windshed
from windshed import api
from windshed.catalogs import open_atlas, open_weather, read_fleet, read_regions, read_series
from windshed.catalogs.ingest import ingest
from windshed.catalogs.weather import formats
from windshed.core.runtime.copies import Copies
from windshed.core.runtime.sources import noting_sources
from windshed.core.storage import retries
from windshed.export import export_result
from windshed.pipelines.downscale.stored import open_mapping
from windshed.study.store import ResultStore


@pytest.fixture(scope="module")
def far(s3_server, tmp_path_factory):
    """The address of a cluster whose workers find the tests' folders empty."""
    base = tmp_path_factory.getbasetemp()
    with (
        cluster_in(tmp_path_factory.mktemp("cluster")) as cluster,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setenv("TMPDIR", str(tmp_path_factory.mktemp("client")))
        patch.setattr(tempfile, "tempdir", None)
        formats._scratch.cache_clear()
        cluster.add_worker(hidden=base, **s3_server.environment)
        yield cluster.address


@pytest.fixture(scope="module")
def inputs(country, s3_server, tmp_path_factory):
    """A folder with every kind of input, and its copy in the bucket."""
    folder = tmp_path_factory.mktemp("inputs")
    write_study(country, folder)
    _write_weather(folder)
    _write_atlases(folder)
    (folder / "shapes").mkdir()
    geopandas.read_file(folder / "regions.geojson").to_file(folder / "shapes/regions.shp")
    shutil.make_archive(folder / "shapes", "zip", folder / "shapes")
    s3_server.fs.put(f"{folder}/", url := "s3://windshed/inputs/", recursive=True)
    return str(folder), url.rstrip("/")


def _write_weather(folder):
    (folder / "days").mkdir()
    raw = era5()
    raw.to_netcdf(folder / "4.nc")
    raw.to_netcdf(folder / "3.nc", format="NETCDF3_64BIT")
    raw.to_zarr(folder / "3.zarr", zarr_format=3, consolidated=False)
    for day in (0, 1):
        raw.isel(valid_time=slice(24 * day, 24 * day + 24)).to_netcdf(folder / f"days/{day}.nc")
    shutil.make_archive(folder / "days", "zip", folder / "days")
    (folder / "4.nc.gz").write_bytes(gzip.compress((folder / "4.nc").read_bytes()))
    winds = [(t, {"paramId": code}, t.hour) for t in hours(6) for code in (228246, 228247)]
    write_grib(folder / "wind.grib", winds)
    entry = "{driver: netcdf, args: {urlpath: '{{ CATALOG_DIR }}/%s'}}"
    entries = f"a: {entry % '3.nc'}, b: {entry % '4.nc'}, c: {entry % 'days/*.nc'}"
    (folder / "nc.yaml").write_text(f"sources: {{{entries}}}")


def _write_atlases(folder):
    raw_atlas().to_netcdf(folder / "atlas4.nc")
    raw_atlas().to_netcdf(folder / "atlas3.nc", format="NETCDF3_64BIT")
    for name, values in parameters("kappa", (12, 16)).items():
        write_tiff(folder / f"kappa_{name}.tif", values)
    weather_over_atlas(1000).map(lambda v: v.assign_attrs(units="m/s")).to_netcdf(folder / "w.nc")
    (folder / "map.yaml").write_text("{inputs: {weather: w.nc, atlas: atlas4.nc}, wind_map: {}}")
    mapping = windshed.run(folder / "map.yaml", folder / "mapped", "threads")["mapping"]
    mapping.drop_encoding().to_netcdf(folder / "mapping.nc")


def _entry(name, catalog):
    return lambda at: open_weather(f"catalog:{name}", catalog=f"{at}/{catalog}")


def _reader(read, name, **options):
    return lambda at: read(f"{at}/{name}", **options)


_WEATHER = "weather.zarr 3.zarr 4.nc 3.nc 4.nc.gz wind.grib days days/*.nc days.zip"
_SHAPES = "regions.geojson shapes/regions.shp shapes.zip shapes"
READERS = {
    **{name: _reader(open_weather, name) for name in _WEATHER.split()},
    "entry of Zarr": _entry("demo_weather", "catalog.yaml"),
    "entry of NetCDF-3": _entry("a", "nc.yaml"),
    "entry of NetCDF-4": _entry("b", "nc.yaml"),
    "entry of a NetCDF glob": _entry("c", "nc.yaml"),
    **{name: _reader(open_atlas, name) for name in ("atlas.zarr", "atlas4.nc", "atlas3.nc")},
    "GeoTIFFs": _reader(open_atlas, "kappa_*.tif", height_m=100),
    **{name: _reader(open_mapping, name) for name in ("mapped", "mapping.nc")},
    **{
        name: lambda at, name=name: read_regions(f"{at}/{name}", table=f"{at}/regions.csv")
        for name in _SHAPES.split()
    },
    "load.csv": lambda at: read_series(f"{at}/load.csv").to_xarray().to_dataset(name="load"),
    "turbines.csv": lambda at: read_fleet(f"{at}/turbines.csv").to_xarray(),
}


@pytest.mark.parametrize("kind", READERS)
def test_every_kind_of_input_is_read_from_a_bucket_by_far_workers(kind, inputs, bucket, far):
    local, remote = map(READERS[kind], inputs)
    with Client(far, set_as_default=False) as client:
        remote = (remote if remote.chunks else remote.chunk()).compute(scheduler=client)
    xr.testing.assert_equal(remote, local.compute())


@pytest.mark.parametrize("kind", READERS)
def test_every_kind_of_local_input_reaches_far_workers_through_a_copy(kind, inputs, bucket, far):
    with noting_sources() as sources, Client(far):
        lazy = READERS[kind](inputs[0])
        lazy = lazy if lazy.chunks else lazy.chunk()
        sent = Copies(bucket, sources, lambda: lazy, lambda: None, print).sent_for(lazy.compute)
    xr.testing.assert_identical(sent, READERS[kind](inputs[0]).compute())


@pytest.fixture
def each_request_fails_once(bucket, s3_server, monkeypatch):
    """With the retries of botocore off, so that each failure reaches windshed."""

    @contextmanager
    def failing():
        seen = set()

        def fault(request):
            is_unlocking = request.startswith("DELETE") and "lock" in request  # it has one try
            is_new = request not in seen and not is_unlocking
            seen.add(request)
            return "busy" if is_new else None

        with flaky(s3_server.endpoint, fault) as endpoint, monkeypatch.context() as patch:
            patch.setenv("AWS_ENDPOINT_URL", endpoint)
            patch.setenv("AWS_MAX_ATTEMPTS", "1")
            patch.setattr(retries, "PAUSES_S", (0,) * 300)
            s3fs.S3FileSystem.clear_instance_cache()
            yield
        s3fs.S3FileSystem.clear_instance_cache()
        assert seen

    return failing


@pytest.mark.parametrize("kind", READERS)
def test_no_reader_takes_a_busy_bucket_for_a_bad_file(kind, inputs, each_request_fails_once):
    with each_request_fails_once():
        remote = retries.retry(lambda: READERS[kind](inputs[1]).compute())
    xr.testing.assert_equal(remote, READERS[kind](inputs[0]).compute())


def test_a_run_and_an_ingest_outlast_a_failure_of_each_request(
    inputs, bucket, each_request_fails_once, tmp_path, monkeypatch
):
    monkeypatch.setattr(
        "windshed.report.page.render_report", lambda result: str(result["mapping"].compute().sizes)
    )
    with each_request_fails_once():
        windshed.run(f"{inputs[1]}/map.yaml", f"{bucket}/out", "threads")
        ingest(f"{inputs[1]}/days/0.nc", f"{bucket}/a.zarr")
        ingest(f"{inputs[1]}/days/1.nc", f"{bucket}/a.zarr")
    assert_same_result(f"{bucket}/out", f"{inputs[0]}/mapped")
    xr.testing.assert_equal(open_weather(f"{bucket}/a.zarr"), open_weather(f"{inputs[0]}/4.nc"))


def test_a_run_waits_out_an_outage(inputs, bucket, s3_server, tmp_path):
    """Thirty seconds, which is longer than the S3 libraries wait by themselves."""
    (gate := tmp_path / "gate").mkdir()
    (gate / "closed").touch()
    state = {"fault": None}
    study, out = f"{inputs[1]}/study.yaml", f"{bucket}/out"
    with (
        flaky(s3_server.endpoint, lambda request: state["fault"]) as proxy,
        started(
            gate, "run", study, "--out", out, module="gated_run", AWS_ENDPOINT_URL=proxy
        ) as run,
    ):
        wait_until(lambda: waiting(gate) or run.poll() is not None, "the dispatch", 300)
        for state["fault"] in ("cut", "busy", "busy"):
            (gate / "closed").unlink(missing_ok=True)
            time.sleep(10)
        assert run.poll() is None, run.stdout.read()
        assert len(written(gate)) < BLOCKS
        state["fault"] = None
        printed, _ = run.communicate(timeout=300)
    assert run.returncode == 0, printed
    clean = gate, "run", f"{inputs[0]}/study.yaml", "--out", tmp_path / "clean"
    command(*clean, "--cluster", "threads", module="gated_run")
    assert_same_result(out, tmp_path / "clean")


def test_a_result_in_a_bucket_gives_its_cube_and_exports(inputs, bucket, far, tmp_path):
    windshed.run(f"{inputs[1]}/map.yaml", f"{bucket}/out", far)
    assert_same_result(f"{bucket}/out", f"{inputs[0]}/mapped")
    remote, local = map(windshed.open_result, (f"{bucket}/out", f"{inputs[0]}/mapped"))
    window = {"y": slice(2), "x": slice(2)}
    xr.testing.assert_equal(*(windshed.open_cube(one).isel(window) for one in (remote, local)))
    export_result(remote, f"{bucket}/maps", format="geotiff")
    export_result(local, tmp_path, format="geotiff")
    assert files_in(f"{bucket}/maps").keys() == files_in(tmp_path).keys()


@pytest.mark.usefixtures("no_report")
def test_the_demo_writes_its_inputs_to_a_bucket_and_reads_them_there(bucket, monkeypatch, capsys):
    """All stages open their inputs, and the first one runs."""
    run = api.run
    monkeypatch.setattr(api, "run", lambda *args, **_: run(*args, only="downscale"))
    assert windshed_command("demo", "--out", bucket, "--cluster", "threads") == 0
    assert f"Report: {bucket}/report.html" in capsys.readouterr().out
    assert windshed.open_result(bucket).stages == ("downscale",)


def test_ingest_writes_and_extends_a_store_in_a_bucket(inputs, bucket, far):
    catalog = f"{bucket}/catalog.yaml"
    for day in (0, 1):
        source, out = f"{inputs[1]}/days/{day}.nc", f"{bucket}/a.zarr"
        with Client(far):
            ingest(source, out, catalog=catalog)
    stored = open_weather("catalog:a", catalog=catalog)
    xr.testing.assert_equal(stored, open_weather(f"{inputs[0]}/4.nc"))


def test_a_changed_object_is_noticed_in_the_same_process(inputs, bucket, s3_server):
    for day in (0, 1):
        s3_server.fs.copy(f"{inputs[1]}/days/{day}.nc", f"{bucket}/{day}.nc")
        assert open_weather(f"{bucket}/*.nc").sizes["time"] == 24 * (day + 1)


def test_a_prefix_that_is_not_a_result_is_left_alone(bucket, s3_server):
    s3_server.fs.pipe_file(f"{bucket}/thesis/draft.txt", b"mine")
    for out in (bucket, f"{bucket}/thesis/draft.txt"):
        with pytest.raises(windshed.InputError, match="not a windshed result"):
            windshed.run({"generation": {}}, out, "threads")
    assert files_in(bucket) == {"/thesis/draft.txt": b"mine"}
    s3_server.fs.rm(bucket, recursive=True)  # the server still lists the folder
    assert ResultStore(bucket).url == bucket


NO_LOGIN = {"AWS_ACCESS_KEY_ID": None, "AWS_SECRET_ACCESS_KEY": None}


@pytest.mark.parametrize("way", ["profile", "fsspec"])
def test_credentials_come_from_a_profile_or_fsspecs_configuration(
    way, inputs, bucket, s3_server, tmp_path
):
    (tmp_path / "aws").write_text(
        f"[profile mine]\naws_access_key_id = {KEY}\naws_secret_access_key = {SECRET}\n"
    )
    (tmp_path / "s3.json").write_text(json.dumps({"s3": {"key": KEY, "secret": SECRET}}))
    ways = {
        "profile": {"AWS_CONFIG_FILE": tmp_path / "aws", "AWS_PROFILE": "mine"},
        "fsspec": {"FSSPEC_CONFIG_DIR": tmp_path},
    }
    arguments = f"{inputs[1]}/4.nc", "--out", f"{bucket}/a.zarr", "--workers", 1
    done = command("ingest", *arguments, **NO_LOGIN, **ways[way])
    assert done.returncode == 0, done.stdout
    xr.testing.assert_equal(open_weather(f"{bucket}/a.zarr"), open_weather(f"{inputs[0]}/4.nc"))


def _faults(tmp_path):
    no_files = {"AWS_CONFIG_FILE": tmp_path / "no", "AWS_SHARED_CREDENTIALS_FILE": tmp_path / "no"}
    dead = f"http://127.0.0.1:{free_ports(1)[0]}"
    return {
        "access was refused. Check": {"AWS_SECRET_ACCESS_KEY": "synthetic-wrong-secret"},
        "no credentials were found": NO_LOGIN | no_files,
        "does not answer. Check the address": {"AWS_ENDPOINT_URL": dead, "AWS_MAX_ATTEMPTS": "1"},
        "profile (nobody) could not be found": {"AWS_PROFILE": "nobody"} | no_files,
    }


FAULTS = list(_faults(Path()))


@pytest.mark.parametrize("said", FAULTS)
@pytest.mark.parametrize("where", ["input", "output"])
def test_a_bucket_that_the_client_cannot_use_is_named(
    said, where, inputs, bucket, tmp_path, monkeypatch
):
    monkeypatch.setattr(windshed.core.storage.faults, "_servers_reached", set())
    for name, value in _faults(tmp_path)[said].items():
        monkeypatch.delenv(name) if value is None else monkeypatch.setenv(name, str(value))
    weather, out = (inputs[1], tmp_path / "out") if where == "input" else (inputs[0], bucket)
    study = {"inputs": {"weather": f"{weather}/w.nc"}, "downscale": {}}
    with pytest.raises(windshed.InputError) as raised:
        windshed.run(study, out, "threads")
    assert str(raised.value).startswith("s3://windshed/")
    assert said in str(raised.value)
    assert not (tmp_path / "out").exists()


def test_a_missing_bucket_is_named_and_not_created(inputs, bucket, s3_server):
    uses = (
        lambda url: windshed.run(f"{inputs[0]}/study.yaml", url, "threads"),
        lambda url: ingest(f"{inputs[0]}/4.nc", url),
        *(open_weather, open_atlas, read_series, read_regions, windshed.open_result),
    )
    for use in uses:
        with pytest.raises(windshed.InputError, match=r"s3://absent/a.*there is no such bucket"):
            use("s3://absent/a")
    assert not s3_server.fs.exists("absent")


@pytest.mark.parametrize("said", FAULTS[:3])
def test_a_bucket_that_a_worker_cannot_use_is_named_at_the_start(said, inputs, bucket, tmp_path):
    with cluster_in(tmp_path) as cluster:
        cluster.add_worker(**_faults(tmp_path)[said])
        for at, verb in zip(inputs, ("write to", "read"), strict=True):
            with pytest.raises(windshed.InputError, match=f"worker tcp.* {verb} s3://") as raised:
                windshed.run(f"{at}/study.yaml", bucket, cluster.address)
            assert said in str(raised.value)
    assert files_in(bucket) == {}
