"""The folder of a result, for writing. The manifest goes first on a change, and returns last."""

import json
import logging
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile
from posixpath import basename
from typing import Any

import xarray as xr
import yaml

from windshed.core.runtime.writer import (
    CORRUPTED,
    finished_keys,
    remove_markers,
    remove_stores,
    write_blocks,
)
from windshed.core.storage import fence
from windshed.core.storage.files import Location, is_web, redact
from windshed.core.storage.lock import locked
from windshed.core.storage.outputs import (
    PARTIAL,
    contents,
    is_bucket,
    names_in,
    read_file,
    read_files,
)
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
_KEPT_BYTES = 2**22  # of a file that this process has written, and would have to read back

log = logging.getLogger(__name__)


class ResultStore:
    """Opening one writes nothing, and refuses a folder that holds anything but a result."""

    def __init__(self, location: Location) -> None:
        self.url = result_url(location)
        if is_web(self.url):
            raise InputError(f"{redact(self.url)}: cannot be written over HTTP. Name a folder.")
        self._is_claimed()
        self._written: dict[str, Mapping[str, bytes]] = {}
        self._opened: dict[str, xr.Dataset] = {}
        self._opening: dict[str, threading.Lock] = {}

    def claim(self) -> None:
        """Create the folder and mark it as a result."""
        if not self._is_claimed():
            self._write({_CLAIM: "{}"})

    def begin(self, keys: Mapping[str, str], code: Mapping[str, str] | None = None) -> None:
        """Withdraw what was published, and remove every step that does not belong to `keys`."""
        made_by = {name: described(name, digest) for name, digest in (code or {}).items()}
        with locked(self.url) as lock:
            if self._is_claimed():
                self._tell_of_other_code(made_by)
                # The study stays: it may be the file that this run was started from.
                for names in ([MANIFEST], [SUMMARY, REPORT]):
                    fence.discard(lock, [f"{self.url}/{name}" for name in names])
                for names in self._stale(keys):
                    self.remove(names)
            self._write({_CLAIM: json.dumps({**keys, _CODE: made_by})})

    def held(self, keys: Mapping[str, str]) -> set[str]:
        """The steps that are finished under these keys."""
        found = names_in(self.url)
        urls = {name: step_url(self.url, name) for name in keys}
        finished = finished_keys([url for url in urls.values() if basename(url) in found])
        return {name for name, url in urls.items() if finished.get(url) == keys[name]}

    def write(self, name: str, dataset: xr.Dataset, key: str) -> None:
        self._opened.pop(name, None)
        url = step_url(self.url, name)
        # In a bucket, the next step would wait three round trips for the markers to go.
        files = write_blocks(dataset, url, key, label=name, leave_markers=is_bucket(url))
        self._written[name] = {file: one for file, one in files.items() if len(one) <= _KEPT_BYTES}

    def remove(self, names: Sequence[str]) -> None:
        with locked(self.url) as lock:
            remove_stores(lock, [step_url(self.url, name) for name in names])
        for name in names:
            self._opened.pop(name, None)
            self._written.pop(name, None)

    def open(self, name: str) -> xr.Dataset:
        """Each step is opened once, and the small arrays of a bucket are then read from memory."""
        with self._opening.setdefault(name, threading.Lock()):
            if name not in self._opened:
                self._opened[name] = open_step(self.url, name, self._written.pop(name, {}))
            return self._opened[name].copy()

    def unpublished(self, result: Result) -> Result:
        """The result for its report, which then shares the steps that are open."""
        return _Unpublished(result.url, result.manifest, result.study, result.summary, self)

    def publish(self, result: Result, report: str) -> None:
        study = yaml.safe_dump(result.study, sort_keys=False, allow_unicode=True)
        summary = json.dumps(result.summary, indent=2, allow_nan=False)
        manifest = json.dumps(result.manifest, indent=2)
        with locked(self.url) as lock:
            remove_markers(lock, [step_url(self.url, name) for name in result.keys()])  # noqa: SIM118
        self._write({STUDY: study, SUMMARY: summary, REPORT: report}, {MANIFEST: manifest})

    def _is_claimed(self) -> bool:
        found = contents(self.url) - {_CLAIM + PARTIAL}
        if found and _CLAIM not in found:
            raise InputError(
                f"{redact(self.url)} exists and is not a windshed result, so it is left as it is. "
                "Give a new or empty folder for the output."
            )
        return bool(found)

    def _stale(self, keys: Mapping[str, str]) -> tuple[list[str], list[str]]:
        """To remove first, and last. What follows a corrupted step may have been built on it."""
        claimed = self._claimed()
        kept = [name for name, key in claimed.items() if keys.get(name) == key]
        marks = read_files(f"{step_url(self.url, name)}/{CORRUPTED}" for name in kept).values()
        corrupted = [name for name, mark in zip(kept, marks, strict=True) if mark is not None]
        sound = takewhile(lambda name: name not in corrupted, kept)
        return sorted(claimed.keys() - {*sound, *corrupted[:1]}), corrupted[:1]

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

    def _write(self, *rounds: Mapping[str, str]) -> None:
        files = ({f"{self.url}/{name}": one[name].encode() for name in one} for one in rounds)
        with locked(self.url) as lock:
            fence.commit(lock, *files)


@dataclass(frozen=True)
class _Unpublished(Result):
    store: ResultStore

    def _open(self, name: str) -> xr.Dataset:
        return self.store.open(name)
