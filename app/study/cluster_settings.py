"""The study's `cluster` section. It enters no step's key, and is not stored with the result."""

from typing import Any

from pydantic import ValidationInfo, field_validator, model_validator

from windshed.errors import suggestion
from windshed.pipelines.settings import Settings, beside_study

_PATH_ENDINGS = ("directory", "file", "cluster_spec")


class ClusterSettings(Settings):
    """Where the study runs. A bare word stands for `{kind: ...}`."""

    kind: str | None = None
    """`local`, `threads`, `slurm`, `pbs`, `lsf`, `sge`, `allocation`, `kubernetes`, `gateway`, or
    a scheduler's address."""
    workers: Any = None
    """A number of workers, or `[least, most]` to follow the load."""
    options: dict[str, Any] = {}  # noqa: RUF012  (pydantic copies it)
    """Keywords for the kind's Dask class, such as `cores`, `memory` and `queue`."""

    @model_validator(mode="before")
    @classmethod
    def _bare_kind(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                hint = suggestion(str(key), cls.model_fields)
                raise ValueError(f"unknown key '{key}'. {hint} Dask's keywords go under `options`.")
        return {"kind": given} if isinstance(given, str) else given

    @field_validator("options", mode="before")
    @classmethod
    def _paths_beside_study(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, dict):
            return {} if given is None else given
        return {
            key: beside_study(value, info) if _is_path(key, value) else value
            for key, value in given.items()
        }


def _is_path(key: object, value: object) -> bool:
    """A path that starts with a variable, such as $TMPDIR, is for the worker to resolve."""
    return str(key).endswith(_PATH_ENDINGS) and not str(value).startswith("$")
