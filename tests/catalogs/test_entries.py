"""Users' catalogs: both of Intake's forms, adding entries, and what messages may show."""

import shutil

import intake
import pytest
import xarray as xr
import yaml
import zarr
from era5_replica import era5
from intake.readers import XArrayDatasetReader
from intake.readers.datatypes import Zarr
from intake.readers.entry import Catalog
from loopback import serve

from windshed.catalogs.entries import add_entry, open_entry
from windshed.errors import InputError

RAW = era5(hours=6)
SECRET = "hunter2-synthetic"


@pytest.fixture
def store(tmp_path):
    RAW.to_zarr(path := tmp_path / "data/site.zarr", zarr_format=2)
    return path


def catalog_of(folder, encoding="utf-8", **sources):
    text = yaml.safe_dump({"sources": sources}, allow_unicode=True)
    (file := folder / "catalog.yaml").write_text(text, encoding)
    return file


def zarr_entry(url="{{ CATALOG_DIR }}/data/site.zarr", metadata=None, **args):
    args = {"urlpath": url, **args}
    return {"description": "Köln", "driver": "zarr", "args": args, "metadata": metadata or {}}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_an_entry_opens_without_dask_and_declares_options(store, tmp_path, encoding):
    options = {"variables": {"temperature": "t2m"}, "timezone": "Europe/Berlin"}
    site = zarr_entry(metadata=options | {"licence": "CC0"}, chunks={})
    entry = open_entry("site", catalog_of(tmp_path, encoding, site=site))
    xr.testing.assert_equal(entry.dataset, RAW)
    assert not entry.dataset.chunks
    assert entry.options == options


def test_a_catalog_that_intake_wrote_in_its_second_form(store, tmp_path):
    catalog = Catalog()
    metadata = {"timezone": "Europe/Berlin"}
    catalog["site"] = XArrayDatasetReader(Zarr("{CATALOG_DIR}/data/site.zarr"), metadata=metadata)
    catalog.to_yaml_file(str(file := tmp_path / "two.yaml"))
    entry = open_entry("site", file)
    xr.testing.assert_equal(entry.dataset, RAW)
    assert entry.options == metadata
    with pytest.raises(InputError, match="version 2"):
        add_entry(file, "more", store)


def test_an_entry_takes_the_parameters_that_its_catalog_shares(store, tmp_path):
    shared = {"parameters": {"place": {"type": "str", "description": "", "default": "site"}}}
    sources = {"site": zarr_entry("{{ CATALOG_DIR }}/data/{{ place }}.zarr"), "bad": {"args": {}}}
    (file := tmp_path / "a.yaml").write_text(yaml.dump({"metadata": shared, "sources": sources}))
    xr.testing.assert_equal(open_entry("site", file).dataset, RAW)
    with pytest.raises(InputError, match=r"\(ValidationError\). Check its driver"):
        open_entry("bad", file)


def test_a_netcdf_entry(tmp_path):
    RAW.to_netcdf(tmp_path / "a.nc")
    site = {"driver": "netcdf", "args": {"urlpath": "{{ CATALOG_DIR }}/a.nc"}}
    xr.testing.assert_equal(open_entry("site", catalog_of(tmp_path, site=site)).dataset, RAW)


def test_the_environment_names_catalogs_that_hide_shipped_entries(store, tmp_path, monkeypatch):
    add_entry(first := f"memory://{tmp_path}/first.yaml", "other", store)
    add_entry(second := tmp_path / "second.yaml", "hadslp2", store)
    monkeypatch.setenv("WINDSHED_CATALOGS", f"{first}:{second}")
    for name in ("other", "hadslp2"):
        xr.testing.assert_equal(open_entry(name).dataset, RAW)


def test_the_fingerprint_follows_the_store(store, tmp_path):
    catalog = catalog_of(tmp_path, site=zarr_entry())
    before = open_entry("site", catalog).fingerprint
    assert open_entry("site", catalog).fingerprint == before
    (RAW[["t2m"]] + 1).to_zarr(store, mode="r+")
    assert open_entry("site", catalog).fingerprint != before


def test_an_archive_is_never_listed(tmp_path, monkeypatch):
    group = zarr.open_group(tmp_path / "data/site.zarr", zarr_format=2)
    group.create_array(
        "t2m", shape=(10**6,), chunks=(1,), dtype="f4", attributes={"_ARRAY_DIMENSIONS": ["time"]}
    )
    zarr.consolidate_metadata(group.store)
    catalog = catalog_of(tmp_path, site=zarr_entry())
    monkeypatch.setattr("fsspec.implementations.local.LocalFileSystem.find", pytest.fail)
    assert open_entry("site", catalog).dataset.sizes["time"] == 10**6


def test_added_entries_keep_the_others_and_move_with_the_catalog(store, tmp_path_factory, tmp_path):
    other = zarr_entry("s3://bucket/{{ env(FOLDER) }}/a.zarr", {"licence": "CC0"})
    catalog = catalog_of(tmp_path, other=other, site=zarr_entry("outdated.zarr"))
    add_entry(catalog, "site", store)
    assert yaml.safe_load(catalog.read_text())["sources"]["other"] == other
    moved = shutil.move(tmp_path, tmp_path_factory.mktemp("moved") / "project")
    xr.testing.assert_equal(intake.open_catalog(f"{moved}/catalog.yaml").site.to_dask(), RAW)


def test_adding_the_same_store_again_keeps_the_users_notes(store, tmp_path):
    catalog = catalog_of(tmp_path, site=zarr_entry(metadata={"licence": "CC0"}))
    add_entry(catalog, "site", store, description="longer")
    expected = zarr_entry(metadata={"licence": "CC0"}) | {"description": "longer"}
    assert yaml.safe_load(catalog.read_text())["sources"]["site"] == expected


def test_an_unknown_name_suggests_the_nearest():
    with pytest.raises(InputError, match="Did you mean '20crv3'"):
        open_entry("20CR-v3")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name: a study", "not an Intake catalog"),
        ("sources: [a, b]", "not an Intake catalog"),
        ("sources: {a: {driver: zarr}, a: {driver: zarr}}", "given twice"),
        ("sources: " + "[" * 200 + "]" * 200, "nesting"),
        ("sources: {a: {driver: zar, args: {urlpath: x}}}", "Check its driver"),
        (f"sources: {{a: {{args: {{storage_options: {{secret: {SECRET}}}}}}}}}", "its driver"),
        ("sources: {a: {driver: csv, args: {urlpath: x.csv}}}", "catalog:a"),
        ("sources: {a: {driver: zarr, args: {urlpath: absent.zarr}}}", "no store at absent.zarr"),
    ],
)
def test_a_bad_catalog_is_named(tmp_path, text, message):
    (file := tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(InputError, match=message) as raised:
        open_entry("a", file)
    assert "bad.yaml" in str(raised.value)
    assert SECRET not in str(raised.value)


@pytest.mark.parametrize("status", [401, 404, 400])
def test_errors_hold_no_secret(tmp_path, status):
    with serve(tmp_path, lambda request: status) as url:
        header = zarr_entry(f"{url}/a.zarr", storage_options={"headers": {"X-Key": SECRET}})
        login = zarr_entry(url.replace("://", f"://me:{SECRET}@") + "/a.zarr")
        catalog = catalog_of(tmp_path, header=header, login=login)
        for name in ("header", "login"):
            with pytest.raises(InputError, match=r"a\.zarr") as raised:
                open_entry(name, catalog)
            assert SECRET not in str(raised.value)
            assert raised.value.__suppress_context__
