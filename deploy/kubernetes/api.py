"""Requests to the API server, each with a time limit. A refusal names the right that is missing."""

import json
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import resources
from typing import Any, NamedTuple, TypeVar

import anyio
import httpx
import kr8s.asyncio
from anyio.from_thread import BlockingPortal, start_blocking_portal

from windshed.errors import InputError

Resource = dict[str, Any]
T = TypeVar("T")

DASK_GROUP = "kubernetes.dask.org"

_ANSWER_SECONDS = 30
_METHODS = {"get": "GET", "list": "GET", "create": "POST", "patch": "PATCH", "delete": "DELETE"}
_CHECK = "Check that `kubectl get daskclusters` works."


class Right(NamedTuple):
    verb: str
    resource: str

    @property
    def group(self) -> str:
        return DASK_GROUP if self.resource.startswith("dask") else ""

    def __str__(self) -> str:
        return f"{self.verb} {self.resource}"


TO_STORE_KEYS = Right("create", "secrets")

_OTHER_WAYS = {
    TO_STORE_KEYS: "The Secret is for the TLS keys: `security: false` does without.",
    Right("get", "secrets"): (
        "It leaves this one out, which only joining another run's cluster needs: "
        "delete that cluster, or choose another name."
    ),
}


class Namespace:
    """kr8s logs in and makes the requests, on the event loop of `portal`."""

    def __init__(self, portal: BlockingPortal, name: str | None) -> None:
        self.portal = portal
        try:
            self._api = self._call(log_in)
        except (InputError, ConnectionError):
            raise
        except Exception:  # a file or a login plugin fails in any way, and may be quoted
            raise InputError(
                f"Found no usable Kubernetes configuration. Set KUBECONFIG. {_CHECK}"
            ) from None
        self.name: str = name or self._api.namespace

    def get(self, resource: str, name: str) -> Resource | None:
        return self._request(Right("get", resource), name)

    def matching(self, resource: str, labels: Mapping[str, str]) -> list[Resource]:
        selector = ",".join(f"{key}={value}" for key, value in labels.items())
        found = self._request(Right("list", resource), params={"labelSelector": selector})
        return list(found["items"]) if found else []

    def create(self, resource: str, content: Resource) -> Resource:
        content = content | {"metadata": content["metadata"] | {"namespace": self.name}}
        if made := self._request(Right("create", resource), content=json.dumps(content)):
            return made
        raise InputError(
            f"Kubernetes knows no {content['kind']}, or no namespace {self.name}. "
            "Install the Dask operator, and check cluster.options.namespace."
        )

    def patch(self, resource: str, name: str, changes: Resource) -> Resource | None:
        headers = {"Content-Type": "application/merge-patch+json"}
        right = Right("patch", resource)
        return self._request(right, name, content=json.dumps(changes), headers=headers)

    def delete(self, resource: str, name: str, *, owned_first: bool = False) -> None:
        options = {"propagationPolicy": "Foreground" if owned_first else "Background"}
        self._request(Right("delete", resource), name, content=json.dumps(options))

    def require(self, rights: Iterable[Right]) -> None:
        if missing := [right for right in rights if self.is_denied(right)]:
            raise self._lacking(missing)

    def denial(self, rights: Iterable[Right]) -> str:
        role = resources.files(__package__) / "role.yaml"
        return (
            f"Your Kubernetes account may not {' or '.join(map(str, rights))} in the namespace "
            f"{self.name}. An administrator can grant the role in {role}."
        )

    def version(self) -> tuple[int, ...]:
        found = self._call(self._api.version)
        return tuple(int(found[part].rstrip("+") or 0) for part in ("major", "minor"))

    def is_denied(self, right: Right) -> bool:
        resource, _, part = right.resource.partition("/")
        wanted = {"namespace": self.name, "verb": right.verb, "group": right.group}
        wanted |= {"resource": resource, "subresource": part}
        review = json.dumps({"spec": {"resourceAttributes": wanted}})
        where = {"version": "authorization.k8s.io/v1", "url": "selfsubjectaccessreviews"}
        with suppress(InputError):  # where one may not ask, the request itself will tell
            answer = self._call(lambda: self._answer("POST", content=review, **where))
            return answer is not None and not answer["status"]["allowed"]
        return False

    def _request(self, right: Right, name: str = "", **options: Any) -> Resource | None:
        options["version"] = f"{right.group}/v1".lstrip("/")
        options |= {"namespace": self.name, "url": f"{right.resource}/{name}".rstrip("/")}
        return self._call(lambda: self._answer(_METHODS[right.verb], **options), right)

    async def _answer(self, method: str, **options: Any) -> Resource | None:
        """None if there is no such thing."""
        try:
            async with self._api.call_api(method, **options) as response:
                return dict(response.json())
        except kr8s.ServerError as error:
            if _status(error) != 404:
                raise
            return None

    def _call(self, request: Callable[[], Awaitable[T]], right: Right | None = None) -> T:
        async def in_time() -> T:
            with anyio.fail_after(_ANSWER_SECONDS):
                return await request()

        try:
            return self.portal.call(in_time)
        except (kr8s.ServerError, kr8s.APITimeoutError, httpx.HTTPError, TimeoutError) as error:
            raise self._explained(error, right) from None

    def _explained(self, error: Exception, right: Right | None) -> Exception:
        status = _status(error)
        if status == 401:
            return InputError(f"Kubernetes refused the login, which may have expired. {_CHECK}")
        if status == 403 and right and f"cannot {right.verb} resource" in str(error):  # no quota
            return self._lacking([right])
        if status and status < 500 and status != 429:
            return InputError(f"Kubernetes refused a request (status {status}): {error}")
        return ConnectionError(f"The Kubernetes API does not answer. {_CHECK}")

    def _lacking(self, rights: list[Right]) -> InputError:
        other_ways = filter(None, map(_OTHER_WAYS.get, rights))
        return InputError(" ".join([self.denial(rights), *other_ways]))


async def log_in() -> Any:
    """A session that is shared with nothing, since kr8s cuts its connections to log in again."""
    return await kr8s.asyncio.Api(bypass_factory=True)


@contextmanager
def opened(namespace: str | None) -> Iterator[Namespace]:
    """By default that of kubectl's context, or of the pod in which this runs."""
    with start_blocking_portal() as portal:
        yield Namespace(portal, namespace)


def _status(error: Exception) -> int | None:
    return getattr(getattr(error, "response", None), "status_code", None)
