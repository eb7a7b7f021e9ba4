"""Nothing of a run that has lost its lock arrives: the files are those of an undisturbed run."""

import itertools
import os

import pytest
from fsspec.implementations.local import LocalFileSystem
from late_run import clean_files, hold, overtaken
from same_results import files_in


@pytest.mark.parametrize("when", ["before", "after"])
def test_in_a_folder_wherever_it_stalls(tmp_path, when, monkeypatch):
    def stalling(change):
        def stalled(*arguments):
            if released := hold(f"{change.__name__} {arguments[1]}"):
                released.wait(60)
            return change(*arguments)

        return stalled

    for owner, name in ((os, "replace"), (os, "rename"), (LocalFileSystem, "pipe_file")):
        monkeypatch.setattr(owner, name, stalling(getattr(owner, name)))
    clean, late = clean_files(str(tmp_path / "clean")), []
    for nth in itertools.count():
        held = overtaken(out := str(tmp_path / str(nth)), nth, when)
        assert files_in(out) == clean, held
        assert sorted(os.listdir(out)) == sorted(os.listdir(tmp_path / "clean"))
        if not held:
            break
        late.append(held[0].replace(out, ""))
    ends = ("v/1", "x/0", ".zmetadata")
    assert {"replace /manifest.json", *(f"replace /a.zarr/{end}" for end in ends)} <= set(late)
