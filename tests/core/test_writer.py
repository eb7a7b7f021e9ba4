"""The block writer. The expected store is the Dataset itself, read back by plain xarray."""

import errno
import os

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import Client
from numcodecs import Shuffle

from windshed.core.runtime.writer import finished_key, write_blocks
from windshed.core.storage import retries
from windshed.core.storage.outputs import write_file
from windshed.errors import InputError

pytestmark = pytest.mark.usefixtures("one_task_at_a_time")


@pytest.fixture
def one_task_at_a_time(monkeypatch):
    monkeypatch.setattr(retries, "PAUSES_S", (0, 0, 0))
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(params=["folder", "memory"])
def url(request, tmp_path):
    return f"{'memory://' if request.param == 'memory' else ''}{tmp_path}/out.zarr"


class Source:
    """Counts 0, 1, 2, ... in chunks of 4, notes each read, and fails where it is told to."""

    def __init__(self, size=10, faults=None):
        self.size, self.faults, self.reads = size, faults or {}, []

    def read(self, chunk):
        first = int(chunk[0])
        if self.faults.get(first):
            raise self.faults[first].pop()
        self.reads.append(first)
        return chunk

    def dataset(self):
        counts = da.arange(self.size, chunks=4, dtype=float)
        return xr.Dataset({"a": ("time", counts.map_blocks(self.read, meta=np.empty(0)))})


def stored(url):
    return xr.open_zarr(url, consolidated=True).load()


def test_every_kind_of_variable_comes_back(url):
    grid = np.arange(35.0).reshape(7, 5)
    dataset = xr.Dataset(
        {
            "floats": (("time", "x"), da.from_array(grid, (3, 2)), {"units": "MW"}),
            "turned": (("x", "time"), da.from_array(grid.T.astype("int32"), (2, 3))),
            "flags": ("time", da.from_array(grid[:, 0] > 9, 3)),
            "total": ((), da.from_array(grid).sum()),
            "name": ("x", np.array(list("abcdé"), dtype=object)),
        },
        {"time": np.arange(7).astype("datetime64[h]").astype("datetime64[ns]")},
    )
    write_blocks(dataset, url, "k", "test")
    xr.testing.assert_equal(stored(url), dataset)
    xr.testing.assert_identical(xr.open_zarr(url, consolidated=False), stored(url))
    assert stored(url).floats.units == "MW"
    assert finished_key(url) == "k"


def test_a_finished_store_is_left_alone(url):
    write_blocks(Source().dataset(), url, "k", "test")
    write_blocks((again := Source()).dataset(), url, "k", "test")
    assert again.reads == []


def test_an_unfinished_store_does_not_open_and_resumes(url):
    first = Source(size=20, faults={8: [ValueError("stop")]})
    with pytest.raises(ValueError, match="stop"):
        write_blocks(first.dataset(), url, "k", "test")
    assert finished_key(url) is None
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(url)
    write_blocks((second := Source(size=20)).dataset(), url, "k", "test")
    assert first.reads
    assert sorted(first.reads + second.reads) == [0, 4, 8, 12, 16]
    np.testing.assert_array_equal(stored(url).a, np.arange(20))


def test_another_key_keeps_nothing_of_the_old_store(url):
    write_blocks(Source().dataset().assign(old=lambda d: d.a), url, "k", "test")
    write_blocks(Source().dataset() * np.nan, url, "other", "test")
    assert list(xr.open_zarr(url, consolidated=False)) == ["a"]
    assert stored(url).a.isnull().all()


def test_stored_chunks_may_divide_the_blocks_but_not_straddle_them(url):
    write_blocks(Source().dataset(), url, "k", "test", encoding={"a": {"chunks": (2,)}})
    assert zarr.open_array(url, path="a").chunks == (2,)
    np.testing.assert_array_equal(stored(url).a, np.arange(10))
    with pytest.raises(ValueError, match="overlap"):
        write_blocks(Source().dataset(), url, "k3", "test", encoding={"a": {"chunks": (3,)}})
    assert finished_key(url) == "k"


def test_a_growing_store_shows_its_old_self_until_the_end(url):
    write_blocks(Source(size=10).dataset(), url, "short", "test")
    failing = Source(size=19, faults={12: [ValueError("stop")]})
    with pytest.raises(ValueError, match="stop"):
        write_blocks(failing.dataset(), url, "long", "test", changed_from={"time": 10})
    np.testing.assert_array_equal(stored(url).a, np.arange(10))
    rest = Source(size=19)
    write_blocks(rest.dataset(), url, "long", "test", changed_from={"time": 10})
    assert sorted(failing.reads + rest.reads) == [8, 12, 16]
    np.testing.assert_array_equal(stored(url).a, np.arange(19))


@pytest.mark.parametrize("fault", [ConnectionResetError(), TimeoutError(), OSError(errno.EIO, "")])
def test_a_transient_fault_is_retried(url, fault):
    write_blocks(Source(faults={4: [fault] * 3}).dataset(), url, "k", "test")
    np.testing.assert_array_equal(stored(url).a, np.arange(10))


def test_retries_pause_ever_longer_and_then_give_up(url, monkeypatch):
    pauses = []
    monkeypatch.setattr(retries, "PAUSES_S", (1, 2, 4))
    monkeypatch.setattr(retries.time, "sleep", pauses.append)
    with pytest.raises(OSError, match=r"failed \(TimeoutError\). Gave up after"):
        write_blocks(Source(faults={4: [TimeoutError()] * 4}).dataset(), url, "k", "test")
    assert pauses == [1, 2, 4]


@pytest.mark.parametrize("fault", [PermissionError(), OSError(errno.ENOSPC, ""), InputError()])
def test_a_permanent_fault_is_not_retried(url, fault):
    with pytest.raises(type(fault)):
        write_blocks(Source(faults={4: [fault]}).dataset(), url, "k", "test")


def test_workers_write_a_shared_folder_and_storage_of_their_own_is_noticed(tmp_path):
    dataset = xr.Dataset({"a": ("time", da.arange(10, chunks=4))})
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with Client(**options, worker_dashboard_address=None):
        write_blocks(dataset, f"{tmp_path}/a.zarr", "k", "test")
        with pytest.raises(InputError, match="every worker reaches"):
            write_blocks(dataset, f"memory://{tmp_path}/b.zarr", "k", "test")
    np.testing.assert_array_equal(stored(f"{tmp_path}/a.zarr").a, np.arange(10))
    assert sorted(os.listdir(tmp_path / "a.zarr")) == [".zattrs", ".zgroup", ".zmetadata", "a"]


def test_blocks_of_another_size_are_not_resumed(url):
    with pytest.raises(ValueError, match="stop"):
        write_blocks(Source(faults={8: [ValueError("stop")]}).dataset(), url, "k", "test")
    write_blocks(Source().dataset().chunk(time=3), url, "k", "test")
    np.testing.assert_array_equal(stored(url).a, np.arange(10))


def test_a_store_that_a_task_of_version_0_1_has_spoilt_is_made_anew(url):
    write_blocks(Source().dataset() + 1, url, "k", "test")
    write_file(f"{url}/.spoilt")
    assert finished_key(url) is None
    write_blocks(Source().dataset(), url, "k", "test")
    np.testing.assert_array_equal(stored(url).a, np.arange(10))
    assert finished_key(url) == "k"


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2", "u1", "bool", "c8", "U3"])
@pytest.mark.parametrize("codec", [{}, {"compressors": None}, {"filters": [Shuffle(1)]}])
def test_the_chunks_are_those_that_xarray_writes(dtype, codec, tmp_path):
    values = np.arange(35).reshape(5, 7).astype(dtype).T  # in Fortran's order
    values[:4, :2] = np.nan if values.dtype.kind == "f" else 0
    dataset = xr.Dataset({"a": (("y", "x"), values)}).chunk(y=4, x=2)
    dataset["one"] = dataset.a[-1, -1]
    encoding = {"a": {"chunks": (2, 2), **codec}}
    write_blocks(dataset, str(ours := tmp_path / "ours"), "k", "test", encoding=encoding)
    dataset.to_zarr(theirs := tmp_path / "theirs", zarr_format=2, encoding=encoding)
    chunks = [
        {file.relative_to(store): file.read_bytes() for file in store.glob("*/[0-9]*")}
        for store in (ours, theirs)
    ]
    assert chunks[0] == chunks[1]
