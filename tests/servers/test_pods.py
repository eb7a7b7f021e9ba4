"""Each container's command as a local process, with the environment that the operator gives it."""

import subprocess
from contextlib import ExitStack, contextmanager

import requests
from dask_kubernetes.operator.controller import controller
from distributed import Client
from kubernetes_schemas import manifest
from s3_server import SECRET
from same_results import assert_same_summary
from small_study import write_study

from windshed.deploy.backend import WORKER_ENVIRONMENT
from windshed.deploy.clusters import choose
from windshed.deploy.kubernetes.spec import cluster_resource

DASHBOARD = "http://127.0.0.1:8787"


@contextmanager
def cluster_pods(image, spec, secret, logs):
    """A scheduler and two workers, each with a /tmp of its own."""
    with ExitStack() as stack:
        stack.enter_context(image.pod(spec["scheduler"]["spec"], secret, logs / "scheduler.log"))
        for number in "12":
            made = controller.build_worker_deployment_spec(
                "group", "wind", "windshed", number, spec["worker"]["spec"], {}, {}
            )
            pod = made["spec"]["template"]["spec"]
            stack.enter_context(image.pod(pod, secret, logs / f"worker-{number}.log"))
        yield


def job_pod(image, job, bucket, secret, log):
    (container,) = job["spec"]["containers"]
    container["args"] = [arg.replace("s3://my-bucket", bucket) for arg in container["args"]]
    made = controller.build_job_pod_spec("job", "windshed-job", "wind", job["spec"], {}, {})
    return image.pod(made["spec"], secret, log)


def test_the_images_default_command_runs_with_nothing_writable(image):
    environment = image.environment | {"HOME": str(image.root)}
    printed = subprocess.check_output(image.command(), env=environment, cwd=image.root, text=True)
    assert "Usage: windshed" in printed


def test_the_job_runs_the_study_on_its_pods(
    image, s3_server, bucket, country, small_summary, tmp_path
):
    study = write_study(country, tmp_path / "inputs")
    s3_server.fs.put(str(study.parent), f"{bucket}/inputs", recursive=True)
    spec, secret = manifest("kubernetes/job.yaml")["spec"], s3_server.environment
    with (  # the job first, as when the scheduler's pod is slow to start
        job_pod(image, spec["job"], bucket, secret, tmp_path / "job.log") as job,
        cluster_pods(image, spec["cluster"]["spec"], secret, tmp_path),
    ):
        assert job.wait(1200) == 0, (tmp_path / "job.log").read_text()
        with Client("tcp://127.0.0.1:8786") as client:
            client.wait_for_workers(2, timeout=120)
            executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) > 20
    assert_same_summary(s3_server.fs.cat(f"{bucket}/result/summary.json"), small_summary)
    assert [log.name for log in tmp_path.glob("*.log") if SECRET in log.read_text()] == []


def test_the_generated_cluster_is_as_the_operator_needs_it(image, tmp_path):
    size = {"requests": {"cpu": 1.5}, "limits": {"memory": "3Gi"}}
    options = {"image": "windshed:1.0", "resources": size}
    spec = cluster_resource(choose({"kind": "kubernetes", "options": options}), "windshed")["spec"]

    def describe(dask_worker):
        import os

        import windshed

        return {
            "size": (dask_worker.state.nthreads, dask_worker.memory_manager.memory_limit),
            "user": os.getuid(),
            "allocator": {name: x for name, x in os.environ.items() if "MALLOC" in name},
            "install": windshed.__file__.partition("/lib/")[0],
            "may_change_it": os.access(windshed.__path__[0], os.W_OK),
        }

    with cluster_pods(image, spec, {}, tmp_path), Client("127.0.0.1:8786", timeout=120) as client:
        client.wait_for_workers(2, timeout=120)
        expected = {
            "size": (2, 3 * 2**30),
            "user": 1000,
            "allocator": WORKER_ENVIRONMENT,
            "install": f"{image.root}/opt/windshed",
            "may_change_it": False,
        }
        assert list(client.run(describe).values()) == [expected] * 2
        probe = spec["scheduler"]["spec"]["containers"][0]["readinessProbe"]["httpGet"]["path"]
        for path in (probe, "/status", "/api/v1/adaptive_target", "/api/v1/check_idle"):
            assert requests.get(DASHBOARD + path, timeout=60).status_code == 200, path
        retired = requests.post(f"{DASHBOARD}/api/v1/retire_workers", json={"n": 1}, timeout=60)
        (name,) = (worker["name"] for worker in retired.json().values())
        assert name in ("group-worker-1", "group-worker-2")  # the operator deletes this Deployment
