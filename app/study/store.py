"""The folder of a result, for writing. The manifest goes first on a change, and returns last."""

import json
import logging
from collections.abc import Mapping
from typing import Any

import xarray as xr
import yaml

from windshed.core.runtime.writer import finished_key, invalidate, is_corrupted, write_blocks
from windshed.core.storage.files import Location, is_web, redact
from windshed.core.storage.lock import require_lock
from windshed.core.storage.outputs import PARTIAL, contents, read_file, remove, replace_file
from windshed.errors import InputError
from windshed.source_code import described
from windshed.study.result import (
    MANIFEST,
    REPORT,
    STUDY,
    SUMMARY,
    Result,
    open_step,
    result_url,
    step_url,
)

# Marks the folder as ours, and lists the steps that may be in it with their keys.
_CLAIM = ".windshed.json"
_CODE = "made by"  # the entry there that no step's name can be

log = logging.getLogger(__name__)


class ResultStore:
    """Opening one writes nothing, and refuses a folder that holds anything but a result."""

    def __init__(self, location: Location) -> None:
        self.url = result_url(location)
        if is_web(self.url):
            raise InputError(f"{redact(self.url)}: cannot be written over HTTP. Name a folder.")
        self._is_claimed()

    def claim(self) -> None:
        """Create the folder and mark it as a result."""
        if not self._is_claimed():
            self._write(_CLAIM, "{}")

    def begin(self, keys: Mapping[str, str], code: Mapping[str, str] | None = None) -> None:
        """Withdraw what was published, and remove every step that does not belong to `keys`."""
        require_lock(self.url)
        self.claim()
        made_by = {name: described(name, digest) for name, digest in (code or {}).items()}
        self._tell_of_other_code(made_by)
        # The study stays until it is replaced: it may be the file that this run was started from.
        for name in (MANIFEST, SUMMARY, REPORT):
            remove(f"{self.url}/{name}")
        # Later steps go first, or a dead run's task could build one on half of an earlier one.
        for name in reversed(self._stale(keys)):
            invalidate(step_url(self.url, name))
            remove(step_url(self.url, name))
        self._write(_CLAIM, json.dumps({**keys, _CODE: made_by}))

    def holds(self, name: str, key: str) -> bool:
        return finished_key(step_url(self.url, name)) == key

    def write(self, name: str, dataset: xr.Dataset, key: str) -> None:
        write_blocks(dataset, step_url(self.url, name), key, label=name)

    def open(self, name: str) -> xr.Dataset:
        return open_step(self.url, name)

    def publish(self, result: Result, report: str) -> None:
        require_lock(self.url)
        self._write(STUDY, yaml.safe_dump(result.study, sort_keys=False, allow_unicode=True))
        self._write(SUMMARY, json.dumps(result.summary, indent=2, allow_nan=False))
        self._write(REPORT, report)
        require_lock(self.url)
        self._write(MANIFEST, json.dumps(result.manifest, indent=2))

    def _is_claimed(self) -> bool:
        found = contents(self.url) - {_CLAIM + PARTIAL}
        if found and _CLAIM not in found:
            raise InputError(
                f"{redact(self.url)} exists and is not a windshed result, so it is left as it is. "
                "Give a new or empty folder for the output."
            )
        return bool(found)

    def _stale(self, keys: Mapping[str, str]) -> list[str]:
        """In the order of their making. What follows a corrupted step may have been built on it."""
        stale, is_suspect = [], False
        for name, key in self._claimed().items():
            is_changed = keys.get(name) != key
            is_suspect = is_suspect or (not is_changed and is_corrupted(step_url(self.url, name)))
            if is_changed or is_suspect:
                stale.append(name)
        return stale

    def _tell_of_other_code(self, made_by: Mapping[str, str]) -> None:
        claim = self._read_claim()
        earlier = claim.get(_CODE, {"windshed": "windshed 0.1.0"} if claim else {})
        for name, now in made_by.items():
            if (before := earlier.get(name, now)) != now:
                log.info("The steps that %s stored here are made again, by %s.", before, now)

    def _claimed(self) -> dict[str, str]:
        return {name: key for name, key in self._read_claim().items() if name.isidentifier()}

    def _read_claim(self) -> dict[str, Any]:
        try:
            return dict(json.loads(read_file(f"{self.url}/{_CLAIM}") or ""))
        except json.JSONDecodeError:  # each store still carries its own key
            return {}

    def _write(self, name: str, text: str) -> None:
        replace_file(f"{self.url}/{name}", text.encode())
