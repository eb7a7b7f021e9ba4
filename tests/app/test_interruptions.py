"""A rerun with other settings, cut off at one write or deletion after another."""

import itertools
import os
import shutil

import dask
import dask.array as da
import pytest
import xarray as xr

import windshed
from windshed.core.storage.lock import locked
from windshed.pipelines.steps import Step
from windshed.study.plan import Plan
from windshed.study.result import FORMAT_VERSION, Result
from windshed.study.store import ResultStore


class Cut(BaseException):
    """Stands for a kill: nothing catches it."""


def run(out, value):
    """Two steps of two blocks, the second built on the first."""
    values = xr.Dataset({"v": ("x", da.full(2, float(value), chunks=1))})
    steps = [Step("a", lambda: values, depends_on=(value,)), Step("b", lambda a: a * 10, ("a",))]
    plan, store = Plan({"both": steps}), ResultStore(out)
    with locked(store.url):
        plan.execute(store)
        manifest = {"format_version": FORMAT_VERSION, "stages": plan.finished_stages(store)}
        store.publish(Result(store.url, manifest, {}, {"value": value}), "")


def assert_of_one_run(result):
    value = result.summary["value"]
    assert [result[name].v.values.tolist() for name in "ab"] == [[value] * 2, [10 * value] * 2]


def cut_off(out, value, after):
    """Run until so many files have been changed. True if that was the whole run."""
    changes = itertools.count()

    def counted(change):
        def until_cut(*args, **kwargs):
            if next(changes) >= after:
                raise Cut
            return change(*args, **kwargs)

        return until_cut

    with pytest.MonkeyPatch.context() as patch:
        for name in ("replace", "rename", "unlink", "remove"):  # deleting can stop half way
            patch.setattr(os, name, counted(getattr(os, name)))
        try:
            run(out, value)
        except Cut:
            return False
    return True


@pytest.mark.parametrize(("was_finished", "stride"), [(False, 1), (True, 4)])
def test_old_and_new_blocks_never_pass_as_one_result(tmp_path, was_finished, stride):
    with dask.config.set(scheduler="synchronous"):
        cut_off(old := tmp_path / "old", 1, after=1000 if was_finished else 4)
        for after in itertools.count(step=stride):
            out = shutil.copytree(old, tmp_path / str(after))
            is_whole = cut_off(out, 2, after)
            if (out / "manifest.json").exists():
                assert_of_one_run(windshed.open_result(out))
            run(out, 1)  # going back to the old settings must not trust what is left of them
            assert_of_one_run(windshed.open_result(out))
            if is_whole:
                break
    assert after > 20
