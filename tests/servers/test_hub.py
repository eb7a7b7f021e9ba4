"""A hub user's kernel runs studies on a real Dask Gateway, with inputs and results in a bucket."""

import itertools
import json
from pathlib import Path

import nbformat
import pytest
import yaml
from hub_server import USER
from nbclient import NotebookClient
from s3_server import KEY, SECRET
from same_results import assert_same_summary, files_in
from server_processes import wait_until
from small_study import STUDY, write_study

NOTEBOOK = Path(__file__).parents[2] / "examples/notebook.ipynb"
GENERATION = {"inputs": STUDY["inputs"], "generation": {}}
RUNNING = "[report.name for report in gateway.list_clusters()]"
EVER = "[report.options for report in gateway.list_clusters(['running', 'stopping', 'stopped'])]"


@pytest.fixture(scope="module")
def kernel(hub):
    with hub.kernel() as kernel:
        kernel.run("import dask_gateway, windshed; gateway = dask_gateway.Gateway()")
        yield kernel


@pytest.fixture
def run(kernel, s3_server, bucket, country):
    """The code that runs a short study on a cluster, each time into a new folder."""
    for name, study in (("study", GENERATION), ("dispatch", STUDY)):
        s3_server.fs.pipe_file(f"{bucket}/in/{name}.yaml", yaml.safe_dump(study).encode())
    for name in ("weather.zarr", "regions.geojson", "regions.csv", "load.csv"):
        s3_server.fs.put(str(country / name), f"{bucket}/in/{name}", recursive=True)
    outputs = (f"{bucket}/out-{number}" for number in itertools.count())

    def code(on, study="study"):
        return f"windshed.run('{bucket}/in/{study}.yaml', '{next(outputs)}', {on})"

    return code


def dashboard(cell):
    shown = json.dumps(cell.contents("stream", "display_data"))
    return shown[shown.index("/services/dask-gateway/") :].partition("/status")[0] + "/status"


def assert_no_secret(kernel, cell, out):
    token = kernel.value("__import__('os').environ['JUPYTERHUB_API_TOKEN']")
    texts = files_in(out) | {"the notebook": json.dumps(cell.messages).encode()}
    for secret in (token, KEY, SECRET, "PRIVATE KEY"):
        assert [name for name, text in texts.items() if secret.encode() in text] == []


def test_every_stage_gives_the_same_summary_in_a_bucket(kernel, s3_server, bucket, every_stage):
    study, summary = every_stage
    s3_server.fs.put(str(study.parent), f"{bucket}/in", recursive=True)
    command = f"windshed run {bucket}/in/study.yaml --out {bucket}/out --cluster gateway"
    cell = kernel.run(f"!{command} --workers 2")
    assert f"Report: {bucket}/out/report.html" in cell.printed, cell.printed
    assert_same_summary(s3_server.fs.cat(f"{bucket}/out/summary.json"), summary)
    assert kernel.value(RUNNING) == []
    assert_no_secret(kernel, cell, bucket)


def test_a_study_takes_the_gateways_options_and_shows_its_result(kernel, run, bucket):
    cluster = {"kind": "gateway", "workers": 1, "options": {"worker_memory": 3}}
    cell = kernel.run(run(cluster, "dispatch"))
    assert kernel.value(RUNNING) == []
    assert {"worker_cores": 1, "worker_memory": 3} in kernel.value(EVER)
    (shown,) = cell.contents("execute_result")
    assert "<table" in shown["data"]["text/html"]
    assert_no_secret(kernel, cell, f"{bucket}/out-0")


def test_a_range_of_workers_follows_the_load_and_gets_the_weather_from_the_users_home(
    kernel, bucket, country, tmp_path
):
    write_study(country, tmp_path)
    kernel.run(f"!cp -r {tmp_path} ~/mine")
    command = f"windshed run ~/mine/study.yaml --out {bucket}/out --cluster gateway"
    printed = kernel.run(f"!{command} --workers 1:2").printed
    assert "1 to 2 workers" in printed
    assert "mine/weather.zarr. Copying" in printed
    assert f"Report: {bucket}/out/report.html" in printed
    assert kernel.value(RUNNING) == []


def test_the_cluster_is_stopped_after_an_error(kernel):
    code = "with windshed.deploy.connect('gateway', 1) as c: c.submit(divmod, 1, 0).result()"
    assert "ZeroDivisionError" in kernel.run(f"import windshed.deploy\n{code}", may_fail=True).error
    assert kernel.value(RUNNING) == []


def test_interrupting_the_kernel_stops_a_cluster_that_is_starting(hub, kernel, run):
    with hub.kernel() as other:
        request = other.submit("import windshed\n" + run("'gateway'"))
        kernel.run("import time\nwhile not gateway.list_clusters(): time.sleep(0.1)")
        other.interrupt()
        assert "KeyboardInterrupt" in other.finish(request).error
        assert kernel.value(RUNNING) == []


def test_a_cluster_that_the_gateway_stops_ends_the_run_with_a_reason(kernel):
    code = """import time, windshed.deploy
with windshed.deploy.connect('gateway', 1) as client:
    task = client.submit(time.sleep, 600)
    gateway.stop_cluster(client.cluster.name)
    task.result()"""
    assert "The gateway stopped the cluster" in kernel.run(code, may_fail=True).error


def test_a_running_cluster_is_used_and_left_running(hub, kernel, run):
    kernel.run("mine = gateway.new_cluster(); mine.scale(1)")
    try:
        by_name = kernel.run(run("{'kind': 'gateway', 'options': {'name': mine.name}}, workers=2"))
        assert hub.request("GET", dashboard(by_name)).status_code == 200
        for code in (run("mine"), f"client = mine.get_client(); {run(None)}"):
            assert dashboard(kernel.run(code)) == dashboard(by_name)
        assert kernel.value(RUNNING) == [kernel.value("mine.name")]
        assert kernel.value("[client.submit(abs, -2).result(), len(client.nthreads())]") == [2, 1]
    finally:
        kernel.run("mine.shutdown()")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"worker_core": 2}, "Did you mean 'worker_cores'"),
        ({"worker_cores": 99}, "worker_cores must be <= 8"),
        ({"worker_cores": "hunter2"}, "worker_cores must be an integer."),
        ({"name": "gone"}, "runs no cluster 'gone'"),
        ({"auth": "basic"}, "refused the login"),
    ],
)
def test_what_the_gateway_refuses_is_explained(kernel, options, words):
    code = f"with windshed.deploy.connect({ {'kind': 'gateway', 'options': options} }): pass"
    error = kernel.run(f"import windshed.deploy\n{code}", may_fail=True).error
    assert error.startswith("InputError")
    assert words in error
    assert "hunter2" not in error
    assert kernel.value(RUNNING) == []


def test_a_local_clusters_dashboard_is_reached_through_the_hub(hub, kernel):
    kernel.run("import windshed.deploy; local = windshed.deploy.connect('local', 1)")
    kernel.run("link = local.__enter__().dashboard_link")
    try:
        link = kernel.value("link")
        assert link.startswith(f"/user/{USER}/proxy/")
        wait_until(lambda: hub.request("GET", link).status_code == 200, "the dashboard")
    finally:
        kernel.run("local.__exit__(None, None, None)")


def test_the_example_notebook_runs_on_the_gateway(hub, s3_server, bucket):
    sources = [c.source for c in nbformat.read(NOTEBOOK, 4).cells if c.cell_type == "code"]
    with hub.kernel() as kernel:
        kernel.run(f"%env SCRATCH_BUCKET={bucket}")
        _, study, _, report = map(kernel.run, sources)
    assert dashboard(study)
    assert s3_server.fs.exists(f"{bucket}/windshed-example/result/manifest.json")
    assert "windshed report" in report.contents("execute_result")[0]["data"]["text/html"]
    bars = study.contents("display_data", "update_display_data")
    assert any("<progress" in bar["data"].get("text/html", "") for bar in bars)


def test_the_example_notebook_runs_without_a_gateway(tmp_path, monkeypatch):
    monkeypatch.delenv("SCRATCH_BUCKET", raising=False)
    notebook = nbformat.read(NOTEBOOK, 4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    shown = json.dumps([output.get("data") for output in outputs])
    assert all(part in shown for part in ("<table", "image/png", "<iframe"))
    assert "<progress" not in shown  # each bar goes when its step is done
