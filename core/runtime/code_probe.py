"""What a scheduler or a worker runs to say which code it has.

It travels as text, and so works with any windshed or none, and under any Python.
"""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

from distributed import WorkerPlugin

NO_WINDSHED = {"windshed": "no windshed"}


def answer(source_code: str, outside: Sequence[str]) -> dict[str, str]:
    """`source_code` is the text of the client's module, for release 0.1.0, which has none."""
    try:
        if find_spec("windshed") is None:
            return NO_WINDSHED
        if find_spec("windshed.source_code"):
            from windshed.source_code import installed

            return installed(outside)
        scope: dict[str, Any] = {}
        exec(source_code, scope)
        return dict(scope["installed"](outside))
    except Exception as error:
        return {"windshed": f"a windshed that does not load ({error!r})"}


class Reporter(WorkerPlugin):
    """Tells the client of a worker with other code, before that takes a task."""

    def __init__(self, topic: str, needed: dict[str, str], *question: Any) -> None:
        self._topic, self._needed, self._question = topic, needed, question

    async def setup(self, worker: Any) -> None:
        if (found := answer(*self._question)) != self._needed:
            # It may die on its first task, and a batched message would die with it.
            await worker.scheduler.log_event(topic=self._topic, msg=[worker.address, found])
