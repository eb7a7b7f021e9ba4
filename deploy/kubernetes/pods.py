"""Tell pods that are slow to start from pods that never will. Dask waits for ever for both."""

import time
from concurrent.futures import CancelledError
from contextlib import suppress

from windshed.deploy.kubernetes.api import Namespace, Resource
from windshed.errors import InputError

_POLL_SECONDS = 5
_RUNNING = "Running"
_RUNNING_TIMEOUTS = 5  # a container may install packages before it starts Dask
_CHECK_IMAGE = "Check the image's name, and that the nodes may pull it."
_REMEDIES = {
    **dict.fromkeys(("ErrImagePull", "ImagePullBackOff", "InvalidImageName"), _CHECK_IMAGE),
    "CreateContainerConfigError": "Check that its Secret exists in this namespace.",
    "CrashLoopBackOff": "Check that the image holds windshed, and the pod has enough memory.",
}


class Pods:
    """The scheduler's or the workers' pods of one cluster."""

    def __init__(
        self, namespace: Namespace, cluster: str, component: str, timeout_s: float
    ) -> None:
        self._namespace, self._cluster, self._component = namespace, cluster, component
        self._timeout_s = timeout_s
        self._polled_at = self._unblocked_at = self._pending_at = time.monotonic()

    def first_ready(self) -> Resource:
        """A pod that waits for a node is waited for, as a job in a queue is."""
        while not (ready := list(filter(_is_ready, pods := self._poll()))):
            if message := self._diagnose(pods):
                raise ChildProcessError(message)
            time.sleep(0.5)
        return ready[0]

    def fault(self, any_at_work: bool) -> str | None:
        """Why no pod can work, once that has lasted longer than the timeout."""
        if any_at_work:
            self._unblocked_at = self._pending_at = time.monotonic()
        elif time.monotonic() - self._polled_at >= min(_POLL_SECONDS, self._timeout_s):
            # Workers do not need the API server to come.
            with suppress(InputError, ConnectionError, CancelledError):
                return self._diagnose(self._poll())
        return None

    def _poll(self) -> list[Resource]:
        self._polled_at = time.monotonic()
        labels = {"dask.org/cluster-name": self._cluster, "dask.org/component": self._component}
        pods = self._namespace.matching("pods", labels)
        return [pod for pod in pods if "deletionTimestamp" not in pod["metadata"]]

    def _diagnose(self, pods: list[Resource]) -> str | None:
        states, now = [_state(pod) for pod in pods], self._polled_at
        if None in states or _RUNNING in states:
            self._unblocked_at = now
        if _RUNNING not in states:
            self._pending_at = now
        subject = f"The DaskCluster {self._cluster} in {self._namespace.name}"
        if now - self._pending_at > (patience_s := _RUNNING_TIMEOUTS * self._timeout_s):
            pod = pods[states.index(_RUNNING)]["metadata"]["name"]
            return (
                f"{subject} has had a {self._component} pod running for {patience_s:g} s, and Dask "
                "does not answer from it. Check that no NetworkPolicy keeps the pods apart, and "
                f"read `kubectl logs {pod}` during another try."
            )
        if now - self._unblocked_at <= self._timeout_s:
            return None
        if not states:
            return (
                f"{subject} has had no {self._component} pod for {self._timeout_s:g} s. Check that "
                "the Dask operator runs, that the namespace's quota leaves room, and that the "
                "service account exists."
            )
        reason = str(states[0])
        return f"{subject} cannot start its {self._component} ({reason}). {_REMEDIES[reason]}"


def _is_ready(pod: Resource) -> bool:
    conditions = pod.get("status", {}).get("conditions", [])
    return any(each["type"] == "Ready" and each["status"] == "True" for each in conditions)


def _state(pod: Resource) -> str | None:
    """Why it cannot start, or else that it runs. None while it waits for a node or its image."""
    status = pod.get("status", {})
    containers = status.get("containerStatuses", [])
    reasons = (each.get("state", {}).get("waiting", {}).get("reason") for each in containers)
    otherwise = _RUNNING if status.get("phase") == _RUNNING else None
    return next((reason for reason in reasons if reason in _REMEDIES), otherwise)
