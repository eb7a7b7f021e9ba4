"""The `job-script` command: what a run would submit to a batch system."""

from typing import Annotated

import typer

from windshed.errors import InputError, listed


def job_script(
    study: Annotated[
        str | None, typer.Argument(metavar="[STUDY]", help="A study with a `cluster` section.")
    ] = None,
    cluster: Annotated[
        str | None,
        typer.Option(metavar="KIND", help="slurm, pbs, lsf or sge.", show_default="the study's"),
    ] = None,
) -> None:
    """Print the script of a worker's job, and submit nothing."""
    from windshed.core.storage.files import redact
    from windshed.core.storage.redaction import hide
    from windshed.deploy.backend import backend
    from windshed.deploy.request import QUEUES, choose
    from windshed.study.model import load_study

    request = choose(cluster, section=dict(load_study(study or {}).cluster))
    if request.kind not in QUEUES:
        raise InputError(
            f"The cluster '{request.kind}' has no job script. Name one of {listed(QUEUES)}, "
            "with --cluster or in the study's `cluster` section."
        )
    hide(request.options)
    typer.echo(redact(backend(request.kind).job_script(request)), nl=False)
