"""Tell pods that are slow to start from pods that never will. Dask waits for ever for both."""

import time
from contextlib import suppress
from typing import Any

import httpx
import kr8s

API_ERRORS = (kr8s.ServerError, kr8s.APITimeoutError, httpx.HTTPError)

_POLL_SECONDS = 5
_CHECK_IMAGE = "Check the image's name, and that the nodes may pull it."
_REMEDIES = {
    **dict.fromkeys(("ErrImagePull", "ImagePullBackOff", "InvalidImageName"), _CHECK_IMAGE),
    "CreateContainerConfigError": "Check that its Secret exists in this namespace.",
    "CrashLoopBackOff": "Check that the image holds windshed, and the pod has enough memory.",
}


class Pods:
    """The scheduler's or the workers' pods of one cluster."""

    def __init__(self, cluster: Any, component: str, timeout_s: float) -> None:
        self._cluster, self._component, self._timeout_s = cluster, component, timeout_s
        self._polled_at = self._unblocked_at = time.monotonic()

    def wait_until_ready(self) -> None:
        """A pod that waits for a node is waited for, as a job in a queue is."""
        while not any(map(_is_ready, pods := self._poll())):
            if message := self._diagnose(pods):
                raise ChildProcessError(message)
            time.sleep(1)

    def fault(self) -> str | None:
        """Why no pod can run, once that has lasted longer than the timeout."""
        if time.monotonic() - self._polled_at >= min(_POLL_SECONDS, self._timeout_s):
            with suppress(*API_ERRORS):  # running workers do not need the API server
                return self._diagnose(self._poll())
        return None

    def _poll(self) -> list[Any]:
        self._polled_at = time.monotonic()
        api, name, namespace = self._cluster.api, self._cluster.name, self._cluster.namespace
        labels = {"dask.org/cluster-name": name, "dask.org/component": self._component}
        found = api.get(kr8s.objects.Pod, namespace=namespace, label_selector=labels)
        return [pod.raw for pod in found]

    def _diagnose(self, pods: list[Any]) -> str | None:
        reasons = [_obstacle(pod) for pod in pods]
        if None in reasons:
            self._unblocked_at = self._polled_at
        if self._polled_at - self._unblocked_at <= self._timeout_s:
            return None
        subject = f"The DaskCluster {self._cluster.name} in {self._cluster.namespace}"
        if not reasons:
            return (
                f"{subject} has had no {self._component} pod for {self._timeout_s:g} s. Check that "
                "the Dask operator runs, and that the namespace's quota leaves room."
            )
        reason = str(reasons[0])
        return f"{subject} cannot start its {self._component} ({reason}). {_REMEDIES[reason]}"


def _is_ready(pod: Any) -> bool:
    conditions = pod.get("status", {}).get("conditions", [])
    return any(each["type"] == "Ready" and each["status"] == "True" for each in conditions)


def _obstacle(pod: Any) -> str | None:
    containers = pod.get("status", {}).get("containerStatuses", [])
    reasons = (each.get("state", {}).get("waiting", {}).get("reason") for each in containers)
    return next((reason for reason in reasons if reason in _REMEDIES), None)
