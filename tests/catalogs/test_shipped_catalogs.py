"""Every shipped entry, on a small synthetic replica of its layout. No real store is contacted."""

import base64
import importlib.util
import os
import shlex
import sys

import intake
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from era5_replica import canonical, era5
from loopback import serve
from typer.testing import CliRunner

from windshed.catalogs.ingest import ingest
from windshed.catalogs.listings import SHIPPED, find_entry, list_entries
from windshed.catalogs.weather import open_weather
from windshed.cli import app
from windshed.core.storage import retries
from windshed.errors import InputError

SECRET = "synthetic-secret-0123"
GLOBE = era5(72, lat=np.arange(90, -91, -15), lon=np.arange(0, 360, 15), full=True)
CUT = {"bbox": (-15, 45, 15, 60), "start": "2020-01-02", "end": "2020-01-02"}
EXPECTED = canonical(GLOBE).sel(time="2020-01-02", lat=[45, 60], lon=[-15, 0, 15])
LONG_NAMES = {
    **{f"{c}{h}": f"{h}m_{c}_component_of_wind" for c in "uv" for h in (10, 100)},
    "t2m": "2m_temperature",
    "ssrd": "surface_solar_radiation_downwards",
    "fdir": "total_sky_direct_solar_radiation_at_surface",
    "sp": "surface_pressure",
    "msl": "mean_sea_level_pressure",
}


@pytest.fixture(autouse=True)
def _no_real_store(monkeypatch, tmp_path):
    for store in ("ARCO", "ECMWF", "EDH", "EARTHMOVER"):
        monkeypatch.setenv(f"WINDSHED_ERA5_{store}_URL", str(tmp_path / "era5.zarr"))
    for variable in ("CDSAPI_KEY", "EDH_TOKEN", "WINDSHED_DATA", "WINDSHED_CATALOGS"):
        monkeypatch.delenv(variable, raising=False)


def assert_reads_era5(name):
    weather = open_weather(f"catalog:{name}", **CUT)
    assert set(weather) >= set(find_entry(name).metadata["variables"])
    xr.testing.assert_allclose(weather[list(EXPECTED)], EXPECTED)


def save(raw, folder, time, space):
    chunks = {name: {"chunks": (time, space, space)} for name in raw}
    raw.to_zarr(folder / "era5.zarr", zarr_format=2, encoding=chunks)


def test_plain_intake_lists_every_entry_and_each_declares_its_facts():
    names = [name for file in SHIPPED for name in intake.open_catalog(file)]
    assert names == [listing.name for listing in list_entries()]
    assert len(names) == 10
    for listing in list_entries():
        assert {"variables", "accumulation", "licence", "citation"} <= set(listing.metadata)


def test_arco_with_its_long_names_and_padded_time_axis(tmp_path):
    padded = pd.date_range("2019-12-30", "2020-01-05", freq="h")
    raw = GLOBE.rename(LONG_NAMES | {"valid_time": "time"}).reindex(time=padded)
    raw.attrs = {"valid_time_start": "2020-01-01", "valid_time_stop": "2020-01-03"}
    raw["temperature"] = raw["2m_temperature"].expand_dims(level=[500, 1000], axis=1) - 30
    raw.chunk(time=24).to_zarr(tmp_path / "era5.zarr", zarr_format=2)
    assert_reads_era5("era5-arco")
    assert open_weather("catalog:era5-arco").sizes["time"] == 72
    xr.testing.assert_equal(intake.open_catalog(SHIPPED[0])["era5-arco"].to_dask(), raw)


def ecmwf_layout():
    raw = GLOBE.rename(valid_time="time").assign_coords(
        longitude=(GLOBE.longitude + 180) % 360 - 180
    )
    return raw.sortby(["latitude", "longitude"])


BASIC = "Basic " + base64.b64encode(f"edh:{SECRET}".encode()).decode()
WEB_STORES = {
    "ecmwf": ("CDSAPI_KEY", f"Bearer {SECRET}", ecmwf_layout()),
    "edh": ("EDH_TOKEN", BASIC, GLOBE),
}


@pytest.mark.parametrize("store", WEB_STORES)
def test_a_web_store_gets_the_credential_and_no_message_does(store, tmp_path, monkeypatch):
    variable, header, raw = WEB_STORES[store]
    save(raw, tmp_path, 72, 12)
    with serve(tmp_path, lambda r: None if r.headers["Authorization"] == header else 401) as url:
        monkeypatch.setenv(f"WINDSHED_ERA5_{store.upper()}_URL", f"{url}/era5.zarr")
        with pytest.raises(InputError, match=f"set the environment variable {variable}"):
            open_weather(f"catalog:era5-{store}")
        monkeypatch.setenv(variable, f"wrong-{SECRET}")
        with pytest.raises(InputError, match=f"refused. Check {variable}") as raised:
            open_weather(f"catalog:era5-{store}")
        assert SECRET not in str(raised.value)
        monkeypatch.setenv(variable, f"{SECRET}\n")
        assert_reads_era5(f"era5-{store}")


def test_ingest_outlasts_a_busy_server_and_stores_no_secret(tmp_path, monkeypatch, caplog):
    save(GLOBE, tmp_path, 72, 24)
    busy = {"/era5.zarr/t2m/0.0.0": [503, 429]}
    monkeypatch.setattr(retries, "PAUSES_S", (0, 0))
    caplog.set_level("INFO")
    with serve(tmp_path, lambda r: busy[r.path].pop() if busy.get(r.path) else None) as url:
        monkeypatch.setenv("WINDSHED_ERA5_ECMWF_URL", f"{url}/era5.zarr")
        monkeypatch.setenv("CDSAPI_KEY", SECRET)
        out = ingest(
            "catalog:era5-ecmwf", tmp_path / "out.zarr", catalog=tmp_path / "c.yaml", **CUT
        )
    assert not any(busy.values())
    xr.testing.assert_allclose(open_weather(out)[list(EXPECTED)], EXPECTED)
    assert SECRET not in caplog.text
    assert not any(SECRET.encode() in f.read_bytes() for f in tmp_path.rglob("*") if f.is_file())


def test_earthmover_as_an_icechunk_repository(tmp_path):
    if sys.version_info < (3, 12) or not importlib.util.find_spec("icechunk"):
        with pytest.raises(InputError, match=r"Python 3\.12 .*pip install icechunk pcodec"):
            open_weather("catalog:era5-earthmover")
        return
    import icechunk
    from zarr.codecs.numcodecs import PCodec

    storage = icechunk.local_filesystem_storage(str(tmp_path / "era5.zarr"))
    session = icechunk.Repository.create(storage).writable_session("main")
    encoding = {name: {"chunks": (48, 12, 12), "serializer": PCodec()} for name in GLOBE}
    GLOBE.to_zarr(session.store, group="single/temporal", consolidated=False, encoding=encoding)
    session.commit("replica")
    assert_reads_era5("era5-earthmover")


TIMES = pd.date_range("2004-12-30", periods=8, freq="3h")
GAUSSIAN = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(6)[0]))[::-1]
# The wind is 3 m/s eastwards and 4 northwards.
TRUTH = {"wind_speed_10m": 5, "temperature": 280, "pressure_msl": 101300}


def write_fields(file, fields, coords, dims=None):
    data = xr.Dataset(coords=coords)
    dims = dims or tuple(coords)
    for name, (value, unit) in fields.items():
        data[name] = dims, np.full([data.sizes[d] for d in dims], value, "f4"), {"units": unit}
    data.to_netcdf(file)


def noaa(folder, lat, with_pressure):
    files = {"uwnd.10m": (3, "m/s"), "vwnd.10m": (4, "m/s"), "air.2m": (280, "degK")}
    files |= {"prmsl": (101300, "Pa")} if with_pressure else {}
    coords = {"time": TIMES, "lat": lat, "lon": np.arange(0.0, 360, 30)}
    for name, field in files.items():
        write_fields(folder / f"{name}.2004.nc", {name.split(".")[0]: field}, coords)


def era_20c(folder):
    eccodes = pytest.importorskip("eccodes")
    for name, value in (("10u", 3), ("10v", 4), ("msl", 101300)):
        with open(folder / f"e20c.oper.an.sfc.3hr.{name}.grb", "wb") as file:
            for time in TIMES:
                field = eccodes.codes_grib_new_from_samples("regular_gg_sfc_grib1")
                keys = {"shortName": name, "dataDate": int(f"{time:%Y%m%d}")}
                eccodes.codes_set_key_vals(field, keys | {"dataTime": 100 * time.hour})
                count = eccodes.codes_get_size(field, "values")
                eccodes.codes_set_values(field, np.full(count, float(value)))
                eccodes.codes_write(field, file)
                eccodes.codes_release(field)


def cera_20c(folder):
    fields = {"u10": (3, "m s**-1"), "v10": (4, "m s**-1"), "t2m": (280, "K")}
    coords = {"time": TIMES, "number": range(10), "latitude": [51.25, 50], "longitude": [0, 1.25]}
    write_fields(folder / "2004.nc", fields, coords)


def uerra(folder):
    y, x = np.indices((4, 5))
    places = {"latitude": 50 + y / 10 + x / 90, "longitude": (359.8 + x / 7 - y / 80) % 360}
    coords = {"valid_time": TIMES[::2]} | {name: (("y", "x"), v) for name, v in places.items()}
    fields = {"si10": (5, "m s**-1"), "t2m": (280, "K")}
    write_fields(folder / "2004.nc", fields, coords, ("valid_time", "y", "x"))


def hadslp2(folder):
    months = pd.date_range("2004-01", periods=24, freq="MS")
    coords = {"time": months, "lat": np.arange(90.0, -91, -5), "lon": np.arange(0.0, 360, 5)}
    write_fields(folder / "slp.mnmean.real.nc", {"slp": (1013, "mb")}, coords)


REPLICAS = {
    "20crv3": lambda folder: noaa(folder, np.arange(-90.0, 91, 30), with_pressure=True),
    "20crv2c": lambda folder: noaa(folder, GAUSSIAN, with_pressure=False),
    "era-20c": era_20c,
    "cera-20c": cera_20c,
    "uerra": uerra,
    "hadslp2": hadslp2,
}


@pytest.mark.parametrize("name", REPLICAS)
def test_the_command_in_the_error_makes_the_store(name, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="set the environment variable WINDSHED_DATA"):
        open_weather(f"catalog:{name}")
    monkeypatch.setenv("WINDSHED_DATA", f"{'memory://' if '20cr' in name else ''}{tmp_path}/data")
    with pytest.raises(InputError, match=f"no store at .*{name}.zarr.* fetch ") as raised:
        open_weather(f"catalog:{name}")
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).mkdir()
    REPLICAS[name](tmp_path / name)
    command = shlex.split(os.path.expandvars(str(raised.value).partition("run: windshed ")[2]))
    CliRunner().invoke(app, [*command, "--cluster", "threads"], catch_exceptions=False)
    weather = open_weather(f"catalog:{name}")
    assert set(weather) == set(find_entry(name).metadata["variables"])
    assert weather.get_index("time")[-1].year == 2004
    for variable in weather:
        np.testing.assert_allclose(weather[variable], TRUTH[variable], rtol=1e-6)
