"""The commands that work on a study: demo, init, check, run and job-script."""

from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from windshed.commands.options import ClusterOption, WorkersOption
from windshed.commands.warm_up import kernels_compiling
from windshed.errors import InputError, listed

StudyArgument = Annotated[str, typer.Argument(metavar="STUDY", help="The study file.")]

_VALIDATED_BYTES = 4 * 10**9  # past this, reading the data would not be a quick check


def demo(
    out: Annotated[str, typer.Option(metavar="DIR", help="Where to write.")] = "windshed-demo",
    cluster: ClusterOption = None,
    workers: WorkersOption = None,
) -> None:
    """Run every stage on a synthetic country. It needs no data and no network."""
    with kernels_compiling():  # first, so that it also has the time of the imports
        _demo(out, cluster, workers)


def _demo(out: str, cluster: ClusterOption, workers: WorkersOption) -> None:
    from windshed.catalogs.synthetic import write_country
    from windshed.catalogs.synthetic.century import write_reanalyses
    from windshed.core.storage.lock import locked
    from windshed.core.storage.outputs import replace_file
    from windshed.core.storage.retries import retry
    from windshed.deploy import connect
    from windshed.study.store import ResultStore

    connect(cluster, workers)  # which starts nothing yet, and refuses bad flags at once
    store = ResultStore(out)
    inputs = f"{store.url}/inputs"
    with locked(store.url):
        store.claim()
        typer.echo("Making a synthetic country and its weather", err=True)
        retry(lambda: write_country(inputs))
        retry(lambda: write_reanalyses(inputs))
        replace_file(f"{inputs}/study.yaml", _template("demo.yaml"))
        run(f"{inputs}/study.yaml", store.url, cluster, workers)


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write.")] = Path(),
) -> None:
    """Write a commented study.yaml to start from."""
    path = folder / "study.yaml"
    if path.exists():
        raise InputError(f"{path} exists already, and is left as it is. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(_template("starter.yaml"))
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
    typer.echo(f"Wrote {path}. Point its inputs at your data, then: windshed check {path}")


def check(study: StudyArgument) -> None:
    """Validate a study and its inputs, and print its cost."""
    from windshed.commands.printing import print_costs
    from windshed.deploy import connect
    from windshed.study.cost import step_costs
    from windshed.study.model import load_study
    from windshed.study.plan import validate
    from windshed.study.planning import StudyPlan

    settings = load_study(study)
    connect(section=dict(settings.cluster))  # which checks the section, and starts nothing
    plan = StudyPlan(settings)
    print_costs(list(step_costs(plan.steps)), plan.inputs.bytes_to_read)
    if plan.inputs.bytes_to_read > _VALIDATED_BYTES:
        typer.echo("The study is valid. Its weather is too large to search for gaps here.")
        return
    validate(plan.steps)
    typer.echo("The study and its inputs are valid.")


def run(
    study: StudyArgument,
    out: Annotated[str, typer.Option(metavar="URL", help="The result's folder or URL.")],
    cluster: ClusterOption = None,
    workers: WorkersOption = None,
    only: Annotated[
        str | None, typer.Option(metavar="STAGE", help="Run one stage, and those that it needs.")
    ] = None,
) -> None:
    """Run a study. Running it again skips what is finished and redoes what changed."""
    from windshed import api
    from windshed.commands.printing import print_result

    print_result(api.run(study, out, cluster, workers=workers, only=only))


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
    from windshed.core.storage.redaction import hide, redact
    from windshed.deploy.backend import QUEUES, backend
    from windshed.deploy.clusters import choose
    from windshed.study.model import load_study

    request = choose(cluster, section=dict(load_study(study or {}).cluster))
    if request.kind not in QUEUES:
        raise InputError(
            f"The cluster '{request.kind}' has no job script. Name one of {listed(QUEUES)}, "
            "with --cluster or in the study's `cluster` section."
        )
    hide(request.options)
    typer.echo(redact(backend(request.kind).job_script(request)), nl=False)


def _template(name: str) -> bytes:
    return resources.files("windshed.commands").joinpath(name).read_bytes()
