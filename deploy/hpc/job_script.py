"""From the user's options and Dask's `jobqueue` configuration to the keywords of one job."""

import os
import re
import shlex
import sys
from typing import Any

import dask
from dask.utils import parse_bytes, parse_timedelta
from dask_jobqueue.core import Job

from windshed.deploy.backend import WORKER_ENVIRONMENT, Request, keywords, refuse_unknown
from windshed.deploy.hpc.jobs import SYSTEMS
from windshed.deploy.hpc.options import ClusterOptions, directive_word, shell_word
from windshed.deploy.hpc.security import WORKER_PORTS
from windshed.errors import InputError

CLUSTER_OPTIONS = {"interface", "scheduler_options", "security", "shared_temp_directory"}

_BYTES_PER_CORE = 3 * 10**9  # a thread is sized to stay under 2 GB, and Dask pauses at 80 %
_OLD_NAMES = {
    "name": "job_name",
    "extra": "worker_extra_args",
    "env_extra": "job_script_prologue",
    "job_extra": "job_extra_directives",
    "header_skip": "job_directives_skip",
}
_NOT_FOR_USERS = {"self", "scheduler", "name", "protocol", "config_name"}
_DIRECTIVE_WORDS = ("job_name", "queue", "account", "project", "job_mem")
_COUNTS = ("job_cpu", "ncpus", "mem")
# dask-jobqueue's own lines for the logs, which cannot take a folder with a space in its name.
_PLAIN_LOGS = (" -e ./", " -o ./")
# Even in quotes, Grid Engine takes these for a quote, a comment, a host, a list and a variable.
_SPECIAL_TO_SGE = re.compile(r"['#:,$]")
_SLURM_MEMORY = re.compile(r"""--mem(-per-cpu)?[= ]+["']?(\d+)([kmgt]?)""")

_UNIT_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
# Each letter stands for a number in that unit. A bare "30" is minutes for some, seconds for others.
_WALLTIME_SPELLINGS = {
    "slurm": ("m", "m:s", "h:m:s", "d-h", "d-h:m", "d-h:m:s"),
    "pbs": ("s", "m:s", "h:m:s", "d:h:m:s"),
    "lsf": ("m", "h:m"),
    "sge": ("s", "h:m:s"),
}
_ENDLESS_WALLTIMES = {"slurm": ("0", "-1", "infinite", "unlimited"), "sge": ("infinity",)}
_WITH_UNIT = re.compile(r"[0-9]{1,9}(\.[0-9]+)? *(s|sec|m|min|h|d|(second|minute|hour|day)s?)")
_SHORTEST_WALLTIME = 60
_LEAST_BASE_60 = 600  # what YAML makes of an unquoted 10:00


def settings(request: Request) -> ClusterOptions:
    """The options over Dask's configuration, with neither empty values nor old names."""
    kind = request.kind
    known = (keywords(Job, SYSTEMS[kind].job) - _NOT_FOR_USERS) | CLUSTER_OPTIONS
    refuse_unknown(request.options, known, kind)
    renamed = _OLD_NAMES | ({"project": "account"} if "account" in known else {})
    configured = {k.replace("-", "_"): v for k, v in dask.config.get(f"jobqueue.{kind}").items()}
    given = [*configured.items(), *request.options.items()]
    merged = {renamed.get(key, key): value for key, value in given if value not in (None, [], "")}
    return ClusterOptions({key: value for key, value in merged.items() if key in known})


def job_keywords(kind: str, options: ClusterOptions, folder: str, tls: list[str]) -> dict[str, Any]:
    """`folder` is the run's private one, and `tls` the worker's arguments that name its keys."""
    job = {key: value for key, value in options.items() if key not in CLUSTER_OPTIONS}
    logs = options.folder("log_directory", folder)
    job |= _size(kind, options) | _header(kind, options, logs)
    job["walltime"], seconds = read_walltime(_walltime(kind, job), kind)
    job |= _command(options, seconds, tls)
    exports = [f"export {name}={value}" for name, value in WORKER_ENVIRONMENT.items()]
    return job | {"job_script_prologue": [*_redirection(kind, logs), *exports, *_prologue(options)]}


def _size(kind: str, options: ClusterOptions) -> dict[str, Any]:
    processes = options.count("processes", 1)
    cores = options.count("cores", processes)
    if processes > cores:
        raise InputError(f"cluster.options: {processes} processes need more than {cores} cores.")
    asked = _asked_of_slurm(options, options.count("job_cpu", cores)) if kind == "slurm" else 0
    memory = options.memory_bytes(asked or cores * _BYTES_PER_CORE)
    counts = {name: options.count(name) for name in _COUNTS if name in options}
    return {"cores": cores, "processes": processes, "memory": memory} | counts


def _asked_of_slurm(options: ClusterOptions, cpus: int) -> int:
    """The bytes that `job_mem` or a directive asks for, which the workers must keep to, or 0."""
    lines = [f"--mem={options.line('job_mem', 0)}", *options.lines("job_extra_directives")]
    found = _SLURM_MEMORY.findall(" ".join(lines).lower())
    per_cpu, number, unit = found[-1] if found else ("", 0, "")
    return parse_bytes(f"{number}{unit or 'm'}iB") * (cpus if per_cpu else 1)


def _header(kind: str, options: ClusterOptions, logs: str) -> dict[str, Any]:
    given = [name for name in _DIRECTIVE_WORDS if name in options]
    header = {name: directive_word(options[name], name) for name in given}
    if header.get("job_name") == "dask-worker":
        header["job_name"] = "windshed"
    if kind == "sge" and "job_name" in header:  # qsub refuses these, a space without saying why
        header["job_name"] = re.sub(
            r"^(?=\d)|[^\w.-]", "_", header["job_name"].strip('"'), flags=re.ASCII
        )
    if kind == "lsf" and "project" in header:
        header["project"] = header["project"].strip('"')  # dask-jobqueue quotes this one
    for name in {"resource_spec", "shebang", "lsf_units"} & options.keys():
        header[name] = options.line(name)
    if not header.get("shebang", "#!").startswith("#!"):
        raise InputError("cluster.options.shebang: should start with #!, as in #!/bin/bash.")
    skipped = options.lines("job_directives_skip")
    theirs = options.lines("job_extra_directives")
    if kind == "slurm" and any("--mem-per-" in each for each in theirs):
        skipped.append("--mem=")  # sbatch takes only one way to ask for memory
    ours = [*_log_directives(kind, logs), *_shell_directive(kind, header.get("shebang", ""))]
    ours = [each for each in ours if not any(text in each for text in skipped)]
    return header | {
        "log_directory": ".",
        "job_directives_skip": [*_PLAIN_LOGS, *skipped],
        "job_extra_directives": [*ours, *theirs],
    }


def _log_directives(kind: str, logs: str) -> list[str]:
    if _redirection(kind, logs):
        return ["-o /dev/null"]
    system = SYSTEMS[kind]
    place = system.log_place.format(logs.replace("%", "%%") if kind == "slurm" else logs)
    return [each.format(directive_word(place, "log_directory")) for each in system.logs]


def _redirection(kind: str, logs: str) -> list[str]:
    """Where no directive can name the logs' folder, the script opens its log itself."""
    if kind != "sge" or not _SPECIAL_TO_SGE.search(logs):
        return []
    return [f'exec >>{shlex.quote(logs)}/windshed.o"$JOB_ID" 2>&1']


def _shell_directive(kind: str, shebang: str) -> list[str]:
    """Grid Engine ignores a script's first line, and runs the queue's shell, often csh."""
    if kind != "sge":
        return []
    shell, *arguments = shebang.removeprefix("#!").split() or ["/bin/bash"]
    if os.path.basename(shell) == "env":
        shell = "/bin/" + next((word for word in arguments if not word.startswith("-")), "bash")
    return [f"-S {directive_word(shell, 'shebang')}"]


def _walltime(kind: str, job: dict[str, Any]) -> Any:
    """One among the user's directives wins, as it does with the batch system."""
    directives = [job.get("resource_spec", ""), *job["job_extra_directives"]]
    found = [text for each in directives for text in re.findall(SYSTEMS[kind].walltime, each)]
    return found[-1] if found else job.get("walltime", "00:30:00")


def _prologue(options: ClusterOptions) -> list[str]:
    """The one option that is meant as shell code."""
    commands = options.as_list("job_script_prologue")
    if not all(isinstance(command, str) for command in commands):
        raise InputError(
            "cluster.options.job_script_prologue: should be a list of shell commands. "
            "Put one that holds ': ' in quotes."
        )
    return [command.replace("\r\n", "\n") for command in commands]


def _command(options: ClusterOptions, walltime: int | None, tls: list[str]) -> dict[str, Any]:
    theirs = options.arguments("worker_extra_args")
    if "interface" in options:
        theirs += ["--interface", options.line("interface")]
    ours = [*WORKER_PORTS, *tls, *_lifetime_arguments(walltime, theirs)]
    command: dict[str, Any] = {
        "python": shlex.quote(sys.executable),
        "worker_extra_args": [*map(shlex.quote, ours), *map(shell_word, theirs)],
    }
    for name in {"python", "worker_command"} & options.keys():
        command[name] = " ".join(map(shell_word, options.command(name)))
    for name in {"local_directory", "death_timeout"} & options.keys():
        command[name] = shell_word(os.path.expanduser(options.line(name)))
    return command


def _lifetime_arguments(walltime: int | None, theirs: list[str]) -> list[str]:
    if walltime is None:
        return []
    seconds, stagger = lifetime(walltime)
    if (own := _seconds_after("--lifetime", theirs)) is not None:
        seconds, stagger = own, own // 20
    if (own := _seconds_after("--lifetime-stagger", theirs)) is not None:
        stagger = own
    if not stagger < seconds < walltime - stagger:
        raise InputError(
            f"cluster.options.worker_extra_args: a lifetime of {seconds} +/- {stagger} s does not "
            f"fit inside the walltime of {walltime} s. Leave it out, and it is set for you."
        )
    return ["--lifetime", f"{seconds}s", "--lifetime-stagger", f"{stagger}s"]


def _seconds_after(flag: str, arguments: list[str]) -> int | None:
    found = re.findall(rf"(?:^|\n){flag}[=\n](.*)", "\n".join(arguments))
    try:
        return int(parse_timedelta(found[-1])) if found else None
    except (ValueError, KeyError, IndexError):
        problem = f"cluster.options.worker_extra_args: {flag} needs a time like 55m."
        raise InputError(problem) from None


def read_walltime(given: Any, kind: str) -> tuple[str, int | None]:
    """The text for the job script, and its seconds, which are None for no limit."""
    if kind == "slurm" and isinstance(given, int) and given >= _LEAST_BASE_60:
        raise InputError(
            f"walltime: {given} may be minutes, or what YAML makes of an unquoted "
            f"{_clock(given)}. Write it in quotes, as hours:minutes:seconds."
        )
    text = str(given).strip()
    if text.lower() in _ENDLESS_WALLTIMES.get(kind, ()):
        return text, None
    seconds = _as_spelt_by(kind, text)
    if seconds is None:
        seconds = _as_spelt_anywhere(text, kind)
        text = _clock(seconds)[:-3] if kind == "lsf" else _clock(seconds)
    if seconds < _SHORTEST_WALLTIME:
        raise InputError(
            f"walltime: {kind} takes '{given}' for {seconds} seconds, too few to start a worker. "
            "Write it as hours:minutes:seconds."
        )
    return text, seconds - seconds % 60 if kind == "lsf" else seconds


def lifetime(walltime: int) -> tuple[int, int]:
    """A lifetime and its stagger in seconds. Dask draws within lifetime +/- stagger.

    The margin covers the job's start, which comes before the worker's clock, and its handover.
    """
    margin = min(max(walltime // 10, 60), walltime // 3, 600)
    stagger = min(walltime // 20, 240)
    return walltime - margin - stagger, stagger


def _as_spelt_by(kind: str, text: str) -> int | None:
    if kind == "pbs":
        text = re.sub(r"(?<=:\d\d)\.\d+$", "", text)  # milliseconds
    if kind == "lsf":
        text = re.sub(r"/[\w.-]+$", "", text)  # the host whose speed the limit refers to
    field = "([0-9]{0,9})" if kind == "sge" else "([0-9]{1,9})"  # SGE takes 1::30
    for spelling in _WALLTIME_SPELLINGS[kind]:
        if found := re.fullmatch(field.join(re.split("[dhms]", spelling)), text):
            fields = zip(found.groups(), re.findall("[dhms]", spelling), strict=True)
            return sum(int(number or 0) * _UNIT_SECONDS[unit] for number, unit in fields)
    return None


def _as_spelt_anywhere(text: str, kind: str) -> int:
    """2h, 02:00:00 and 1-00:00:00 mean the same everywhere, so a study can move between systems."""
    if text.count(":") == 2 and (seconds := _as_spelt_by("slurm", text)) is not None:
        return seconds
    if _WITH_UNIT.fullmatch(text.lower()):
        return int(parse_timedelta(re.sub(r" *([smhd])[a-z]*", r"\1", text.lower())))
    raise InputError(
        f"walltime: {text[:40]!r} is no duration that {kind} takes. Write it like 02:00:00 or 2h."
    )


def _clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
