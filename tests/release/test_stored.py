"""What a release stored stays usable, and is made again with the same values.

Every expected value was written by the release itself: see record_stored.py. Later code may add
Datasets, variables, columns and summary entries. Only the public interface is used.
"""

import json
import re
import shutil
import tarfile
from functools import cache
from html import escape

import intake
import numpy as np
import pytest
import xarray as xr
import yaml
from release.archive import (
    ARCHIVE,
    EXPORTS,
    HERE,
    INPUTS,
    RELEASES,
    checksum,
    dataset_checksums,
    export_checksums,
    mounted,
)

import windshed
from windshed.catalogs import open_weather
from windshed.catalogs.ingest import ingest

# Most values are single precision, and another processor rounds their sums differently.
TOLERANCE = 1e-5

CHUNKS = "[!.]*/[0-9]*"  # the files of values in a Zarr store

# The attributes that name a run and its sources, which some tests change.
MAY_CHANGE = {"windshed_key", "windshed_ingests", "source", "fingerprint"}

USERS_FILES = {
    "notes.txt": "what I found",
    "figures/map.png": "a figure",
    "network.nc": "an export",
    "land.zarr/.zgroup": '{"zarr_format": 2}',  # a name that a later stage may take
}


@pytest.fixture(scope="module", params=RELEASES)
def stored(request, tmp_path_factory):
    """The folder of a release's archive, to be read only."""
    folder = tmp_path_factory.mktemp(request.param)
    with tarfile.open(HERE / request.param / ARCHIVE) as archive:
        archive.extractall(folder, filter="data")
    with mounted(folder / "inputs"):
        yield folder


@pytest.fixture(scope="module")
def recorded(stored):
    return read_json(stored / "checksums.json")


def test_the_result_opens_whole(stored, recorded):
    result = windshed.open_result(stored / "result")
    assert result.stages == tuple(read_json(stored / "result/manifest.json")["stages"])
    assert result.keys() == list(recorded["datasets"])
    assert result.study["name"] == "A small invented island"
    assert_holds(result.summary, read_json(stored / "result/summary.json"))
    found = {name: dataset_checksums(result[name]) for name in recorded["datasets"]}
    assert_holds(found, recorded["datasets"])


def test_the_result_shows_its_report(stored):
    result = windshed.open_result(stored / "result")
    page = (stored / "result/report.html").read_text(encoding="utf-8")
    assert result.report == str(stored / "result/report.html")
    assert escape(page.partition("<body")[2]) in result.show_report()._repr_html_()
    assert "A small invented island" in result._repr_html_()


def test_the_result_opens_its_cube(stored, recorded):
    cube = windshed.open_cube(windshed.open_result(stored / "result"))
    assert checksum(cube.isel(time=0).round(1)) == recorded["cube"]


@pytest.mark.parametrize("export", EXPORTS)
def test_the_result_exports(stored, recorded, export, tmp_path):
    windshed.export_result(stored / "result", tmp_path, **EXPORTS[export])
    assert_holds(export_checksums(tmp_path), recorded["exports"][export])


def test_a_rerun_under_other_keys_makes_every_value_again(stored, tmp_path):
    """As after a new version. It starts from the study that the release stored."""
    out = shutil.copytree(stored / "result", tmp_path / "out")
    change_keys(out, step_keys(out).values())
    for chunk in out.glob(f"*.zarr/{CHUNKS}"):  # so that no old value can pass for a new one
        chunk.unlink()
    add_users_files(out)

    result = windshed.run(out / "study.yaml", out, "threads")

    assert_is_the_releases(result, stored / "result")
    assert_has_users_files(out)


def test_a_rerun_finishes_a_half_done_result(stored, tmp_path, caplog):
    """Keys may change between versions. A step whose key has not must be kept, or resumed."""
    out = shutil.copytree(stored / "half_result", tmp_path / "out")
    assert list(out.glob(f"dispatch.zarr/{CHUNKS}"))
    assert not (out / "siting.zarr").exists()
    with pytest.raises(windshed.InputError, match="no finished result"):
        windshed.open_result(out)
    written = {chunk: chunk.stat().st_mtime_ns for chunk in out.glob(f"*.zarr/{CHUNKS}")}
    add_users_files(out)
    caplog.set_level("INFO", "windshed")

    result = windshed.run(f"{INPUTS}/study.yaml", out, "threads")

    version = read_json(stored / "result/manifest.json")["versions"]["windshed"]
    assert re.search(f"that windshed {version} .* are made again", caplog.text)
    assert_is_the_releases(result, stored / "result")
    assert_has_users_files(out)
    same_keys = dict(step_keys(out).items() & step_keys(stored / "result").items())
    kept = {chunk: time for chunk, time in written.items() if chunk.parents[1].stem in same_keys}
    assert [chunk for chunk, time in kept.items() if chunk.stat().st_mtime_ns != time] == []


@pytest.mark.parametrize("state", ["store", "extended"])
def test_a_store_opens_whole(stored, recorded, state):
    store, catalog = stored / state / "era5.zarr", stored / state / "catalog.yaml"
    for weather in (open_weather(store), open_weather("catalog:era5", catalog=catalog)):
        assert_holds(dataset_checksums(weather), recorded[state])
    assert intake.open_catalog(str(catalog))["era5"].read().sizes == weather.sizes


def test_a_half_extended_store_opens_as_it_was(stored):
    """But for its last hour, whose irradiance may be filled early (docs/data.md)."""
    found = open_weather(stored / "half_extended/era5.zarr").compute()
    expected = released(stored / "store/era5.zarr").drop_attrs(deep=False)
    assert differences(*(one.isel(time=slice(-1)) for one in (found, expected))) == []


def test_a_half_done_store_does_not_open(stored):
    assert list(stored.glob(f"half_store/era5.zarr/{CHUNKS}"))
    with pytest.raises(windshed.InputError):
        open_weather(stored / "half_store/era5.zarr")


@pytest.mark.parametrize("keys", ["same keys", "other keys"])
@pytest.mark.parametrize(
    ("state", "month", "becomes"),
    [
        ("store", "january", "store"),
        ("half_store", "january", "store"),
        ("store", "february", "extended"),
        ("half_extended", "february", "extended"),
    ],
)
def test_ingesting_again_ends_with_the_releases_store(
    stored, state, month, becomes, keys, tmp_path
):
    out = shutil.copytree(stored / state, tmp_path / "out")
    store, catalog, source = out / "era5.zarr", out / "catalog.yaml", f"{INPUTS}/{month}.nc"
    if keys == "other keys":  # the same values, downloaded again
        source = tmp_path / "again.nc"
        xr.load_dataset(stored / f"inputs/{month}.nc").assign_attrs(history="new").to_netcdf(source)
    entries = yaml.safe_load(catalog.read_text()) if catalog.exists() else {"sources": {}}
    entries["sources"]["mine"] = {"driver": "zarr", "args": {"urlpath": "mine.zarr"}}
    catalog.write_text(yaml.safe_dump(entries))
    add_users_files(out)

    ingest(source, store, catalog=catalog)

    expected = released(stored / becomes / "era5.zarr")
    assert differences(load(store), expected) == []
    opened = open_weather("catalog:era5", catalog=catalog).compute()
    assert differences(opened, expected.drop_attrs(deep=False)) == []  # those are the store's own
    assert yaml.safe_load(catalog.read_text())["sources"]["mine"] == entries["sources"]["mine"]
    assert_has_users_files(out)


def read_json(path):
    return json.loads(path.read_text())


def load(store):
    return xr.open_zarr(store, chunks=None).load()


released = cache(load)  # for the archive's stores, which never change


def step_keys(result):
    stages = read_json(result / "manifest.json")["stages"]
    return {step: key for steps in stages.values() for step, key in steps.items()}


def change_keys(result, keys):
    pattern = re.compile("|".join(keys))
    for file in [*result.glob("*.json"), *result.glob("*.zarr/.z*")]:
        file.write_text(pattern.sub(lambda key: key[0][::-1], file.read_text()))


def add_users_files(folder):
    for name, text in USERS_FILES.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


def assert_has_users_files(folder):
    assert {name: (folder / name).read_text() for name in USERS_FILES} == USERS_FILES


def assert_is_the_releases(result, release):
    result = windshed.open_result(result.url)
    found = {
        name: differences(result[name].load(scheduler="sync"), released(release / f"{name}.zarr"))
        for name in step_keys(release)
    }
    faults = [f"{name}.{fault}" for name, faults in found.items() for fault in faults]
    assert not faults, "\n".join(faults)
    assert_holds(result.summary, read_json(release / "summary.json"))
    assert_holds(result.study, yaml.safe_load((release / "study.yaml").read_text()))
    assert set(result.stages) >= set(read_json(release / "manifest.json")["stages"])
    figures = (release / "report.html").read_text(encoding="utf-8").count("<figure")
    assert result.show_report()._repr_html_().count(escape("<figure")) >= figures > 0


def differences(found, expected):
    """A line for each of the expected variables that is absent, or has changed."""
    return _lost_attrs(found, expected) + [
        f"{name}: {fault}"
        for name, array in expected.variables.items()
        if (fault := _difference(found.variables.get(name), array))
    ]


def _lost_attrs(found, expected):
    return [
        f"attribute {key} is {found.attrs.get(key)!r}, and was {old!r}"
        for key, old in expected.attrs.items()
        if key not in MAY_CHANGE and not _is_close(found.attrs.get(key), old)
    ]


def _difference(found, expected):
    if found is None:
        return "is missing"
    forms = [(one.dims, one.shape, one.attrs.get("units")) for one in (found, expected)]
    if forms[0] != forms[1]:
        return f"is {forms[0]}, and was {forms[1]}"
    if lost := _lost_attrs(found, expected):
        return lost[0]
    new, old = found.values, expected.values
    if old.dtype.kind == "f":
        scale = np.abs(old[np.isfinite(old)]).max(initial=0)
        is_same = np.isclose(new, old, TOLERANCE, 0.1 * TOLERANCE * scale, equal_nan=True)
    else:
        is_same = (new == old) | ((new != new) & (old != old))  # NaT is unequal to itself
    if np.all(is_same):
        return None
    return f"{np.sum(~is_same)} values differ: {new[~is_same][:3]} were {old[~is_same][:3]}"


def assert_holds(found, expected):
    """`found` has all of the nested data `expected`. Its mappings may have more keys."""
    found = dict(_leaves(found))
    faults = [
        f"{path}: is {new!r}, and was {old!r}"
        for path, old in _leaves(expected)
        if not _is_close(new := found.get(path, "missing"), old)
    ]
    assert not faults, "\n".join(faults)


def _is_close(new, old):
    return new == (pytest.approx(old, rel=TOLERANCE, abs=1e-7) if isinstance(old, float) else old)


def _leaves(data, path=""):
    if isinstance(data, dict | list):
        yield path, "a mapping" if isinstance(data, dict) else f"a list of {len(data)}"
        for key, item in data.items() if isinstance(data, dict) else enumerate(data):
            yield from _leaves(item, f"{path}/{key}")
    else:
        yield path, data
