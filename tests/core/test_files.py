"""Addresses that cannot be used end in a message from every reader, without their secrets."""

import fsspec
import pytest
import s3fs
from era5_replica import era5
from loopback import serve

from windshed.catalogs import open_weather, read_fleet, read_regions, read_series
from windshed.catalogs.ingest import ingest
from windshed.catalogs.listings import list_entries
from windshed.core.storage import retries
from windshed.errors import InputError


def ingest_into(url):
    ingest(era5(2), url)


USES = [open_weather, read_series, read_fleet, read_regions, list_entries, ingest_into]


@pytest.mark.parametrize("use", USES)
def test_an_unknown_protocol_is_named(use):
    with pytest.raises(InputError, match=r"^s4://\*\*\*@bucket/a: cannot use this address"):
        use("s4://me:synthetic-secret@bucket/a")


@pytest.mark.parametrize("use", USES)
def test_a_bucket_without_credentials_is_named(use, tmp_path, monkeypatch):
    monkeypatch.setattr(s3fs.S3FileSystem, "cachable", False)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    with serve(tmp_path, lambda request: 403) as url:
        monkeypatch.setenv("AWS_ENDPOINT_URL", url)
        with pytest.raises(InputError, match="s3://bucket/a: access was refused"):
            use("s3://bucket/a")


@pytest.mark.parametrize("use", USES[:-1])
def test_a_refusal_or_a_busy_server_is_not_called_a_missing_file(use, tmp_path, monkeypatch):
    monkeypatch.setattr(retries, "PAUSES_S", (0,))
    with serve(tmp_path, lambda request: int(request.path[1:4])) as url:
        with pytest.raises(InputError, match="access was refused"):
            use(f"{url}/403.csv")
        with pytest.raises(OSError, match="HTTP status 503"):
            use(f"{url}/503.csv")
        with pytest.raises(InputError, match="no such file"):
            use(f"{url}/404.csv")


def test_a_download_from_a_busy_server_is_tried_again(tmp_path, monkeypatch):
    monkeypatch.setattr(retries, "PAUSES_S", (0,) * 5)
    (raw := era5(2)).to_netcdf(tmp_path / "a.nc")
    answers = iter([502] * 4)
    with serve(tmp_path, lambda request: next(answers, None)) as url:
        assert open_weather(f"{url}/a.nc").temperature.max() == raw.t2m.max()


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_64BIT"])
def test_an_entry_may_be_netcdf_in_a_bucket(tmp_path, kind):
    (raw := era5(2)).to_netcdf(tmp_path / "a.nc", format=kind)
    fsspec.filesystem("memory").put_file(tmp_path / "a.nc", f"/{kind}/a.nc")
    entry = f"{{driver: netcdf, args: {{urlpath: 'memory://{kind}/a.nc'}}}}"
    (catalog := tmp_path / "catalog.yaml").write_text(f"sources: {{a: {entry}}}")
    assert open_weather("catalog:a", catalog=catalog).temperature.max() == raw.t2m.max()
