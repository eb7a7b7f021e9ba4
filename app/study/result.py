"""A finished result, for reading."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import xarray as xr
import yaml

from windshed.core.runtime.reader import CorruptedError, open_store
from windshed.core.storage.files import Location, is_url, read_bytes, redact
from windshed.core.storage.outputs import read_file
from windshed.errors import InputError, suggestion
from windshed.study.notebook import InlineReport, overview
from windshed.study.registry import headlines

FORMAT_VERSION = 1

MANIFEST = "manifest.json"
STUDY = "study.yaml"
SUMMARY = "summary.json"
REPORT = "report.html"

_MOST_REPORT_BYTES = 2**26  # a notebook keeps what it shows in its own file


@dataclass(frozen=True)
class Result:
    """What a run stored. `result["dispatch"]` opens `dispatch.zarr` as a lazy Dataset.

    `keys()` lists the stored Datasets, and `show_report()` shows the report in a notebook.

    Attributes
    ----------
    url
        Its folder or bucket.
    manifest
        The format version, package versions, code digests, input fingerprints, step keys and
        warnings.
    study
        The study, with its defaults filled in.
    summary
        The main figures, as in summary.json.
    stages
        The names of the stages that it holds.
    report
        The location of the HTML report.

    Examples
    --------
    >>> import windshed
    >>> factors = windshed.open_result("windshed-demo")["capacity_factors"]
    >>> factors.effective_capacity_factor.sel(scenario="upscaled", technology="wind").dims
    ('grid_strength', 'region')
    """

    url: str
    manifest: dict[str, Any] = field(repr=False)
    study: dict[str, Any] = field(repr=False)
    summary: dict[str, Any] = field(repr=False)

    @property
    def stages(self) -> tuple[str, ...]:
        return tuple(self.manifest["stages"])

    @property
    def report(self) -> str:
        """The location of the HTML report."""
        return f"{self.url}/{REPORT}"

    def show_report(self) -> InlineReport:
        """The report, for a notebook to show below the cell."""
        page = read_bytes(self.report, _MOST_REPORT_BYTES)
        return InlineReport(redact(self.report), page.decode())

    def keys(self) -> list[str]:
        """The names of the stored Datasets."""
        return [step for steps in self.manifest["stages"].values() for step in steps]

    def __contains__(self, name: object) -> bool:
        return name in self.keys()

    def __getitem__(self, name: str) -> xr.Dataset:
        if name not in self:
            raise KeyError(f"The result holds no '{name}'. {suggestion(name, self.keys())}")
        return self._open(name)

    def _open(self, name: str) -> xr.Dataset:
        return open_step(self.url, name)

    def __repr__(self) -> str:
        return f"<Result at {redact(self.url)}: {', '.join(self.keys())}>"

    def _repr_html_(self) -> str:
        title = self.study.get("name") or "windshed result"
        figures = headlines(self.stages, self.summary)
        return overview(title, redact(self.url), figures, self.manifest["warnings"], self.keys())


def result_url(location: Location) -> str:
    """One spelling of a result's location, absolute so that workers agree on it."""
    text = os.fspath(location)
    return text.rstrip("/") if is_url(text) else os.path.abspath(os.path.expanduser(text))


def step_url(url: str, name: str) -> str:
    return f"{url}/{name}.zarr"


def open_step(url: str, name: str, written: Mapping[str, bytes] | None = None) -> xr.Dataset:
    try:
        return open_store(step_url(url, name), written)
    except CorruptedError:
        raise InputError(
            f"{redact(url)}: a worker of an interrupted run wrote into {name}.zarr later. Run the "
            "study again, which makes it anew."
        ) from None


def open_result(url: Location) -> Result:
    """Open a finished result, of this version of windshed or an earlier one.

    Parameters
    ----------
    url
        Its folder or fsspec URL.

    Returns
    -------
    A `Result`, which reads no Dataset until it is asked for one.

    Examples
    --------
    >>> import windshed
    >>> row = windshed.open_result("windshed-demo").summary["dispatch"][0]
    >>> row["scenario"], row["grid_strength"]
    ('upscaled', None)
    """
    url = result_url(url)
    manifest = _read(url, MANIFEST)
    if manifest.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{redact(url)}: the result has format version {manifest.get('format_version')}, and "
            f"this windshed reads version {FORMAT_VERSION}. Upgrade windshed."
        )
    return Result(url, manifest, _read(url, STUDY), _read(url, SUMMARY))


def _read(url: str, name: str) -> dict[str, Any]:
    content = read_file(f"{url}/{name}")
    parse = json.loads if name.endswith(".json") else yaml.safe_load
    try:
        return dict(parse(content or b""))
    except (TypeError, ValueError, yaml.YAMLError):
        raise InputError(
            f"{redact(url)} holds no finished result: {name} is missing or damaged. "
            "If a run was interrupted, run it again and it will resume."
        ) from None
