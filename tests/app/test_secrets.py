"""Marked secrets go in wherever a user may put one, and no byte that comes out may hold one."""

import traceback

import pytest
import yaml
from loopback import serve
from made_atlas import raw_atlas, weather_over_atlas
from small_study import windshed_command

import windshed
from windshed.core.storage import redaction, retries
from windshed.core.storage.redaction import hide, redact

MARK = "S3CR3T"


@pytest.fixture(autouse=True)
def _nothing_known(monkeypatch):
    monkeypatch.setattr(redaction, "_known", set())


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        (f"at https://me:{MARK}@host/a.nc.", "at https://***@host/a.nc."),
        (f"s3://key:{MARK}/x+{MARK}@bucket/a", "s3://***@bucket/a"),
        (f"sftp://me@work:p@{MARK}@host:22/a", "sftp://***@host:22/a"),
        (f"'https://host/a.nc?X-Amz-Signature={MARK}&b=1'", "'https://host/a.nc?***'"),
        (f"https://host/a.nc?{MARK}", "https://host/a.nc?***"),
        ("https://host:8443/me@work/a.nc", None),
        ("s3://bucket/era5_20??.nc, /data/me@work/a.nc", None),
    ],
)
def test_a_url_loses_its_login_and_query_and_no_more(text, shown):
    assert redact(text) == (shown or text)


def test_secrets_are_known_by_the_names_of_variables_and_options(monkeypatch, tmp_path):
    monkeypatch.setenv("MY_API_TOKEN", f"{MARK}-one\n")
    monkeypatch.setenv("SSH_KEY", str(tmp_path))
    hide({"headers": {"Authorization": f"Bearer {MARK}-two"}, "queue": "overnight"})
    hide({"job_script_prologue": [f"export A_SECRET='{MARK} three'; export B=overnight"]})
    text = f"{MARK}-one {MARK}-two {MARK} three overnight {tmp_path}"
    assert redact(text) == f"*** *** *** overnight {tmp_path}"


def write_study(folder, url, **sections):
    signed, login = f"?sig={MARK}-query", url.replace("//", f"//me:{MARK}-password@")
    args = {
        "urlpath": url + "/{{ env(DATA_TOKEN) }}/weather.zarr",
        "storage_options": {"headers": {"Authorization": f"Bearer {MARK}-header"}},
    }
    catalog = {"sources": {"w": {"driver": "zarr", "args": args}}}
    (folder / "catalog.yaml").write_text(yaml.safe_dump(catalog))
    inputs = {
        "weather": {"path": "catalog:w", "catalog": "catalog.yaml"},
        "reference": f"{login}/reference.nc{signed}",
        "atlas": f"{login}/{MARK}-token/atlas.zarr",
        "fleet": {"path": f"{url}/turbines.csv{signed}", "missing_hub_height": "drop"},
    }
    options = {"cores": 1, "memory": "1GB", "job_script_prologue": [f"export A={MARK}-prologue"]}
    study = {"inputs": inputs, "downscale": {}, "cluster": {"kind": "slurm", "options": options}}
    (folder / "study.yaml").write_text(yaml.safe_dump(study | sections))
    return folder / "study.yaml"


@pytest.fixture
def served(tmp_path, monkeypatch):
    monkeypatch.setenv("DATA_TOKEN", f"{MARK}-token")
    folder = tmp_path / "served"
    folder.mkdir()
    (folder / f"{MARK}-token").symlink_to(folder)
    raw_atlas().to_zarr(folder / "atlas.zarr", zarr_format=2)
    weather = weather_over_atlas(1000).map(lambda wind: wind.assign_attrs(units="m/s"))
    weather.to_zarr(folder / "weather.zarr", zarr_format=2)
    weather.to_netcdf(folder / "reference.nc")
    (folder / "turbines.csv").write_text(
        "lat,lon,power_kw,hub_height_m,rotor_diameter_m,commissioned\n"
        "51.3,7.9,2000,100,80,2010-01-01\n51.3,7.9,2000,,80,2011-01-01\n"
    )
    return folder


def test_none_reaches_a_result_a_store_or_the_terminal(served, tmp_path, capfd):
    out = tmp_path / "out"
    with serve(served) as url:
        study, threads = write_study(tmp_path, url), ("--cluster", "threads")
        assert windshed_command("run", study, "--out", out / "result", *threads) == 0
        source = yaml.safe_load(study.read_text())["inputs"]["reference"]
        listed = "--catalog", out / "catalog.yaml"
        assert windshed_command("ingest", source, "--out", out / "a.zarr", *listed, *threads) == 0
    assert MARK not in "".join(capfd.readouterr())
    assert "***" in (out / "result/manifest.json").read_text()
    files = [file for file in out.rglob("*") if file.is_file()]
    assert [file for file in files if MARK.encode() in file.read_bytes()] == []


@pytest.mark.parametrize("status", [403, 418, 503])
@pytest.mark.parametrize("failing", ["weather.zarr", "reference.nc", "atlas.zarr", "turbines.csv"])
def test_none_reaches_an_error_or_a_log(served, tmp_path, failing, status, caplog, monkeypatch):
    monkeypatch.setattr(retries, "PAUSES_S", (0,))
    caplog.set_level("INFO")
    with (
        serve(served, lambda request: status if failing in request.path else None) as url,
        pytest.raises((windshed.InputError, OSError)) as raised,
    ):
        windshed.run(write_study(tmp_path, url), tmp_path / "out", "threads")
    told = traceback.format_exception(raised.value)
    assert MARK not in "".join(told) + caplog.text


@pytest.mark.parametrize(
    "cluster",
    [
        {"kind": "slurm", "options": f"export A={MARK}"},
        {"kind": "slurm", "options": [f"export A={MARK}"]},
        {"kind": "slurm", "job_script_prologue": [f"export A={MARK}"]},
        {"kind": "threads", "options": {"env": {"A": MARK}}},
        [f"export A={MARK}"],
    ],
)
def test_a_faulty_cluster_section_is_not_quoted(cluster, tmp_path):
    with pytest.raises(windshed.InputError) as raised:
        windshed.run({"cluster": cluster, "generation": {}}, tmp_path)
    assert MARK not in str(raised.value)
