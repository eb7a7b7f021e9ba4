"""The warning before credentials cross a network in the clear. The addresses are only text."""

from types import SimpleNamespace

import fsspec.config
import pytest
from distributed import Client
from era5_replica import era5
from loopback import serve

from windshed.catalogs.ingest import ingest
from windshed.core.runtime import exposure

SECRET = "synthetic-secret-0123"
OPEN = "tcp://scheduler.example:8786"
LOGIN = {"s3://data/era5.zarr": {"key": "me", "secret": SECRET}}


def warning(caplog, stores, scheduler=OPEN, *workers):
    client = SimpleNamespace(scheduler=SimpleNamespace(address=scheduler), nthreads=lambda: workers)
    exposure.warn_of_exposure(client, stores)
    assert SECRET not in caplog.text
    return caplog.text


@pytest.mark.parametrize(
    ("addresses", "is_open"),
    [
        (["tcp://127.0.0.1:1", "tcp://[::1]:2", "tcp://localhost:3", "inproc://192.0.2.1/4/1"], 0),
        (["tls://192.0.2.1:1", "tls://192.0.2.2:2"], 0),
        (["gateway://hub.example:80/mine", "tls://192.0.2.2:2"], 0),
        (["tcp://127.0.0.1:1", "tcp://192.0.2.2:2"], 1),  # through a forwarded port
        (["192.0.2.1:1", "tcp://127.0.0.1:2"], 1),
        (["ws://scheduler.example:1"], 1),
    ],
)
def test_only_a_connection_that_is_neither_local_nor_encrypted_counts(caplog, addresses, is_open):
    assert warning(caplog, LOGIN, *addresses).count("the login for s3://data/era5.zarr") == is_open


@pytest.mark.parametrize(
    ("stores", "is_secret"),
    [
        ({f"https://me:{SECRET}@data.example/a.nc": {}}, True),
        ({f"https://data.example/a.nc?signature={SECRET}": {}}, True),
        ({"sftp://data.example/a.nc": {"password": "short"}}, True),
        ({"gs://data/a.zarr": {"token": "anon"}, "s3://data/a.zarr": {"anon": True}}, False),
        ({"gs://data/a.zarr": {"token": __file__}, "/data/a.nc": {}}, False),
    ],
)
def test_a_login_counts_wherever_it_stands(caplog, monkeypatch, stores, is_secret):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "one-that-stays-on-this-machine")
    assert ("the login for" in warning(caplog, stores)) == is_secret == bool(caplog.text)


def test_fsspecs_configuration_counts(caplog, monkeypatch):
    monkeypatch.setitem(fsspec.config.conf, "s3", {"secret": SECRET})
    assert "the login for s3://data/a.zarr" in warning(caplog, {"s3://data/a.zarr": {}})


@pytest.mark.parametrize(("store", "variable"), [("ecmwf", "CDSAPI_KEY"), ("edh", "EDH_TOKEN")])
def test_a_catalogs_variable_is_named(store, variable, tmp_path, monkeypatch, caplog):
    era5(full=True).to_zarr(tmp_path / "era5.zarr", zarr_format=2)
    monkeypatch.setenv(variable, f"{SECRET}\n")
    monkeypatch.setattr(exposure, "_addresses", lambda client: [OPEN])
    here = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with serve(tmp_path) as url, Client(processes=False, local_directory=tmp_path, **here):
        monkeypatch.setenv(f"WINDSHED_ERA5_{store.upper()}_URL", f"{url}/era5.zarr")
        ingest(f"catalog:era5-{store}", tmp_path / "out.zarr")
    assert f"The tasks carry {variable}, and" in caplog.text
    assert SECRET not in caplog.text
