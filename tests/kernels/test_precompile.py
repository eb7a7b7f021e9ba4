"""The kernels that are compiled ahead of the demo are those that its stages call, type for type.

The expected signatures are recorded from a run of every stage. That happens in a process of its
own, since a kernel keeps the signatures that any earlier test gave it.
"""

import importlib
import json
import pkgutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import dask
import yaml
from numba.core.dispatcher import Dispatcher

import windshed.kernels
from windshed.kernels.dispatch import flows
from windshed.kernels.precompile import compile_kernels
from windshed.pipelines.shared.maps import overlay
from windshed.study.model import load_study
from windshed.study.planning import StudyPlan
from windshed.study.store import ResultStore

# Settings of the small study that call kernels which the demo does not need.
LIKE_THE_DEMO = {"downscale": {}, "generation": {"wind": {"source": "fleet"}, "pv": {}}}
# For hours that repeat, as they do in the small study's rounded weather but not in the demo's.
NOT_AHEAD = "subtract_cut_out("


def take_signatures():
    """Those that the kernels have been called with. Each kernel then starts afresh."""
    modules = pkgutil.walk_packages(windshed.kernels.__path__, "windshed.kernels.")
    found = set()
    for module in modules:
        for kernel in vars(importlib.import_module(module.name)).values():
            if isinstance(kernel, Dispatcher):
                found |= {f"{kernel.__name__}{types}" for types in kernel.signatures}
                kernel._reset_overloads()
    return sorted(found)


def run_stages(folder):
    """All steps, without the report, which calls no compiled code."""
    store = ResultStore(folder / "result")
    like_the_demos_atlas = mock.patch.object(overlay, "_FINE_M", 1e9)
    with dask.config.set(scheduler="synchronous"), like_the_demos_atlas:
        StudyPlan(load_study(folder / "study.yaml"), None, store.url).execute(store)
    # The study's four regions have no hour so hard that the first attempt fails.
    with mock.patch.object(flows, "_ATTEMPTS", flows._ATTEMPTS[1:]):
        flows.solve_flows([[2, -1]], [[0, 1]], [1], [1])


def record(folder):
    assert take_signatures() == []
    run_stages(folder)
    by_stages = take_signatures()
    compile_kernels()
    (folder / "signatures.json").write_text(json.dumps([by_stages, take_signatures()]))


def test_the_stages_call_exactly_what_is_compiled_ahead(tmp_path):
    from release.inputs import STUDY, write_inputs

    write_inputs(folder := tmp_path / "inputs")
    (folder / "study.yaml").write_text(yaml.safe_dump(yaml.safe_load(STUDY) | LIKE_THE_DEMO))
    subprocess.run([sys.executable, __file__, folder], check=True)
    by_stages, ahead = json.loads((folder / "signatures.json").read_text())
    assert len(ahead) > 20
    assert {call for call in by_stages if not call.startswith(NOT_AHEAD)} == set(ahead)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
