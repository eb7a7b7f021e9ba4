"""Run a study: plan it, fill the store on a cluster, and publish the result."""

import bisect
import contextlib
import datetime
import logging
from collections.abc import Iterator
from functools import partial
from importlib import metadata
from typing import Any

import dask

from windshed.core.runtime.copies import Copies
from windshed.core.runtime.cut_off import without_cut_off_workers
from windshed.core.runtime.side_by_side import rank
from windshed.core.runtime.sources import noting_sources
from windshed.core.runtime.workers import checked_workers
from windshed.core.storage.files import Location, redact
from windshed.core.storage.lock import locked
from windshed.core.storage.redaction import hide
from windshed.core.storage.retries import retry
from windshed.deploy.backend import notify
from windshed.deploy.clusters import ClusterSpec, WorkersSpec, choose, connect, sees_no_local_files
from windshed.study.model import StudySource, load_study
from windshed.study.planning import StudyPlan, summarise
from windshed.study.registry import outside_versions
from windshed.study.result import FORMAT_VERSION, Result
from windshed.study.store import ResultStore
from windshed.version import VERSION

_RECORDED_PACKAGES = (
    *("numpy", "scipy", "pandas", "xarray", "dask", "zarr", "numba"),
    *("shapely", "windpowerlib", "clarabel"),
)
# A cluster's own way of rechunking could not be cut into blocks.
_RECHUNKING = {"array.rechunk.method": "tasks"}


def run(
    study: StudySource,
    out: Location,
    cluster: ClusterSpec = None,
    *,
    workers: WorkersSpec = None,
    only: str | None = None,
) -> Result:
    """Run a study, and return its result.

    Parameters
    ----------
    study
        A YAML file, or a mapping with the same keys.
    out
        A folder or fsspec URL. What an earlier run finished there under the same settings and
        inputs is kept.
    cluster
        A kind such as "local", "threads" or "slurm", a scheduler's address, a Dask client or
        cluster, or a mapping like the study's `cluster` section. Default: the active client, or
        else that section, Dask's configured scheduler or a local cluster.
    workers
        A number, or a pair (least, most) to follow the load.
    only
        One stage to run, with those that it needs.

    Returns
    -------
    The finished `Result`.

    Examples
    --------
    >>> import windshed
    >>> study = {
    ...     "period": {"start": "2021-01-01", "end": "2021-01-07"},
    ...     "inputs": {"weather": "windshed-demo/inputs/weather.zarr"},
    ...     "downscale": {},
    ... }
    >>> windshed.run(study, "week", cluster="threads").keys()
    ['mapping']
    """
    store = ResultStore(out)
    with _recorded_warnings() as warnings:
        settings = retry(lambda: load_study(study))
        hide([settings.cluster.options, cluster])
        # Before the lock, since all but the first copy that an srun starts end here.
        on_cluster = connect(cluster, workers, dict(settings.cluster))
        with dask.config.set(_RECHUNKING), locked(store.url), noting_sources() as sources:
            plan = retry(lambda: StudyPlan(settings, only, store.url))
            readers = partial(_builders, plan, store)
            copies = Copies(store.url, sources, readers, store.claim, notify)
            if not plan.pending(store):  # a finished study should not wait in a queue
                on_cluster = connect("threads")
            elif sees_no_local_files(choose(cluster, workers, dict(settings.cluster))):
                copies.require_small()
            with on_cluster, checked_workers(store.url, plan.packages):
                fill = partial(copies.sent_for, partial(_filled, plan, store, warnings))
                result = without_cut_off_workers(fill)
            copies.remove()
            _publish(result, plan, store)
    return result


def _builders(plan: StudyPlan, store: ResultStore) -> list[object]:
    return [step.build for step in plan.pending(store)]


def _filled(plan: StudyPlan, store: ResultStore, warnings: list[str]) -> Result:
    plan.execute(store)
    return retry(lambda: _result(plan, store, warnings))


def _publish(result: Result, plan: StudyPlan, store: ResultStore) -> None:
    from windshed.report.page import render_report  # matplotlib is slow to import

    with connect("threads"):  # the report makes many small reads, which a cluster only delays
        report = retry(lambda: render_report(store.unpublished(result)))
    plan.require_stored(store)
    store.publish(result, report)


def _result(plan: StudyPlan, store: ResultStore, warnings: list[str]) -> Result:
    stages = plan.finished_stages(store)
    summary = summarise(stages, store.open)
    versions = {package: metadata.version(package) for package in _RECORDED_PACKAGES}
    manifest = {
        "format_version": FORMAT_VERSION,
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "versions": {"windshed": VERSION} | versions | outside_versions(stages),
        "code": plan.code,
        "inputs": plan.inputs.provenance,
        "stages": stages,
        "warnings": list(dict.fromkeys(warnings)),
    }
    return Result(store.url, manifest, _without_secrets(plan.resolved_study()), summary)


def _without_secrets(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _without_secrets(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_without_secrets(value) for value in data]
    return redact(data) if isinstance(data, str) else data


class _Recorder(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []
        self._ranks: list[tuple[int, int]] = []

    def emit(self, record: logging.LogRecord) -> None:
        position = bisect.bisect(self._ranks, now := rank())
        self._ranks.insert(position, now)
        self.messages.insert(position, redact(record.getMessage()))


@contextlib.contextmanager
def _recorded_warnings() -> Iterator[list[str]]:
    """Keep the warnings for the report, and still show them where logging is not set up."""
    logger, recorder = logging.getLogger("windshed"), _Recorder()
    handlers = [recorder] if logger.hasHandlers() else [recorder, logging.StreamHandler()]
    for handler in handlers:
        logger.addHandler(handler)
    try:
        yield recorder.messages
    finally:
        for handler in handlers:
            logger.removeHandler(handler)
