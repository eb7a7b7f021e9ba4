"""Refuse a scheduler or a worker whose code differs from the client's.

Those that are there are asked at the start, and a worker that joins later reports as it does.
"""

from __future__ import annotations

import inspect
import logging
import threading
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from windshed import source_code
from windshed.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

_CANCELLING_SECONDS = 0.2

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ClientCode:
    """What the client has of windshed, and of the packages that hold the run's outside stages."""

    needed: dict[str, str]

    @classmethod
    def here(cls, outside: Iterable[str] = ()) -> ClientCode:
        return cls(source_code.installed(outside))

    @property
    def outside(self) -> list[str]:
        return [name for name in self.needed if name != "windshed"]

    def require_same(self) -> None:
        """On a worker, before a task: the client may not have heard of this one yet."""
        if problem := self.problem(_this_worker(), source_code.installed(self.outside)):
            raise InputError(problem)

    def problem(self, who: str, found: Mapping[str, str]) -> str | None:
        """A worker may lack an outside package, whose tasks need not call any of its code."""
        for name, needed in self.needed.items():
            if (other := found.get(name, needed)) != needed:
                return f"{who} has {other}, and this run needs {needed}. {_remedy(other, needed)}"
        return None


@contextmanager
def same_code(client: Client, code: ClientCode) -> Iterator[None]:
    """Check the cluster now, and end the computations in here if other code joins it."""
    _ask(client, code)
    with _Newcomers(client, code).watched():
        yield


def _this_worker() -> str:
    from distributed import get_worker

    try:
        return f"The worker {get_worker().address}"
    except ValueError:  # not inside a task, and so the client knows whom it has asked
        return "A worker"


def _remedy(found: str, needed: str) -> str:
    if source_code.CHANGED in needed:
        return "Its files have changed since this Python process loaded them: restart it."
    if source_code.CHANGED in found:
        return "Its files have changed since it loaded them: restart it."
    return "Install the same code in the cluster's environment or image, and restart the cluster."


def _ask(client: Client, code: ClientCode) -> None:
    question = eval, *_probe_call("answer", *_question(code))
    answers: dict[str, object] = {}
    with suppress(OSError):  # the cluster has gone, which its next use will say
        answers["The scheduler"] = client.run_on_scheduler(*question)
        replies = client.run(*question, on_error="return")
        answers = {f"The worker {address}": reply for address, reply in replies.items()} | answers
    for who, found in answers.items():
        if isinstance(found, dict) and (problem := code.problem(who, found)):
            raise InputError(problem)


def _question(code: ClientCode) -> tuple[str, list[str]]:
    return inspect.getsource(source_code), code.outside


def _probe_call(name: str, *arguments: object) -> tuple[str, dict[str, Any]]:
    """What `eval` needs to call a name of code_probe.py, where that cannot be imported."""
    from windshed.core.runtime import code_probe

    given = {"text": inspect.getsource(code_probe), "scope": {}, "arguments": arguments}
    return f"exec(text, scope) or scope[{name!r}](*arguments)", given


class _Newcomers:
    """A worker with other code may die on its first task, and Dask would then only wait."""

    def __init__(self, client: Client, code: ClientCode) -> None:
        self._client, self._code = client, code
        self._topic = f"windshed-code-{uuid.uuid4().hex}"  # runs may share a cluster
        self._users_keys = set(client.futures)
        self._refusal: str | None = None
        self._ended = threading.Event()
        self._canceller = threading.Thread(target=self._cancel_until_ended, daemon=True)

    @contextmanager
    def watched(self) -> Iterator[None]:
        self._client.subscribe_topic(self._topic, self._hear)
        try:
            with suppress(OSError):  # a worker has left meanwhile
                self._client.register_plugin(self._reporter(), name=self._topic)
            yield
        except BaseException as error:  # a cancelled future raises no ordinary exception
            if self._refusal and not isinstance(error, KeyboardInterrupt | SystemExit):
                raise InputError(self._refusal) from None
            raise
        finally:
            self._end()
        if self._refusal:
            raise InputError(self._refusal)

    def _reporter(self) -> Any:
        from distributed import WorkerPlugin

        call = _probe_call("Reporter", self._topic, self._code.needed, *_question(self._code))
        return type("Reporter", (WorkerPlugin,), {"__reduce__": lambda _: (eval, call)})()

    def _hear(self, event: tuple[float, tuple[str, dict[str, str]]]) -> None:
        from windshed.core.runtime.code_probe import NO_WINDSHED

        address, found = event[1]
        problem = self._code.problem(f"The worker {address}", found)
        if found == NO_WINDSHED:  # it can compute nothing, so the others may go on
            log.warning("%s", problem)
        elif problem and not self._refusal:
            self._refusal = problem
            self._canceller.start()

    def _cancel_until_ended(self) -> None:
        """Again and again, since the run may be between two steps."""
        from distributed import Future

        while not self._ended.wait(_CANCELLING_SECONDS) and self._client.status == "running":
            ours = set(self._client.futures) - self._users_keys
            self._client.cancel([Future(key, self._client) for key in ours])

    def _end(self) -> None:
        self._ended.set()
        if self._canceller.is_alive():
            self._canceller.join()
        if self._client.status == "running":
            with suppress(Exception):  # a worker that is just joining or leaving fails in odd ways
                self._client.unsubscribe_topic(self._topic)
                self._client.unregister_worker_plugin(self._topic)
