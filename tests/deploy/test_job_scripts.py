"""Job scripts as text. The spellings of walltimes are those in each batch system's manual."""

import json
import re
import subprocess

import dask
import pytest
import yaml
from small_study import windshed_command

from windshed import InputError
from windshed.deploy.backend import QUEUES
from windshed.deploy.clusters import choose
from windshed.deploy.hpc.job_script import lifetime, read_walltime
from windshed.deploy.hpc.queues import job_script

HOUR = 3600


def script(kind, **options):
    return job_script(choose({"kind": kind, "options": options}))


def latest_retirement(text):
    return sum(map(int, re.search(r"--lifetime (\d+)s --lifetime-stagger (\d+)s", text).groups()))


@pytest.mark.parametrize(
    ("kind", "given", "seconds"),
    [
        ("slurm", 90, 90 * 60),
        ("slurm", "30:15", 30 * 60 + 15),
        ("slurm", "12:00:00", 12 * HOUR),
        ("slurm", "2-3", 51 * HOUR),
        ("slurm", "2-3:30", 51.5 * HOUR),
        ("slurm", "1-00:00:30", 24 * HOUR + 30),
        ("slurm", "UNLIMITED", None),
        ("slurm", 0, None),
        ("pbs", 7200, 2 * HOUR),
        ("pbs", "30:00", 1800),
        ("pbs", "100:00:00.5", 100 * HOUR),
        ("pbs", "1:02:00:00", 26 * HOUR),
        ("lsf", 90, 90 * 60),
        ("lsf", "01:30", 1.5 * HOUR),
        ("lsf", "2:00/hostA", 2 * HOUR),
        ("sge", 7200, 2 * HOUR),
        ("sge", "1::30", HOUR + 30),
        ("sge", "INFINITY", None),
    ],
)
def test_each_systems_own_spellings_are_understood_and_kept(kind, given, seconds):
    assert read_walltime(given, kind) == (str(given), seconds)


@pytest.mark.parametrize(
    ("kind", "given", "text"),
    [
        ("slurm", "1.5 hours", "01:30:00"),
        ("lsf", "90min", "01:30"),
        ("lsf", "02:00:00", "02:00"),
        ("pbs", "1-12:00:00", "36:00:00"),
        ("sge", "2d", "48:00:00"),
    ],
)
def test_a_spelling_with_one_meaning_is_translated(kind, given, text):
    assert read_walltime(given, kind)[0] == text


@pytest.mark.parametrize(
    ("kind", "given"),
    [("pbs", 30), ("slurm", "00:30"), ("sge", "1:30"), ("slurm", "soon"), ("lsf", 1.5)],
)
def test_a_walltime_that_is_too_short_or_no_duration_is_refused(kind, given):
    with pytest.raises(InputError, match="walltime"):
        read_walltime(given, kind)


def test_an_unquoted_walltime_is_never_taken_for_a_month(tmp_path, capsys):
    (tmp_path / "study.yaml").write_text("cluster: {kind: slurm, options: {walltime: 12:00:00}}")
    assert windshed_command("job-script", tmp_path / "study.yaml") == 0
    assert "#SBATCH -t 12:00:00\n" in capsys.readouterr().out
    as_dask_reads_it = yaml.safe_load("jobqueue.slurm.walltime: 12:00:00")
    with dask.config.set(as_dask_reads_it), pytest.raises(InputError, match="unquoted 12:00:00"):
        script("slurm")


@pytest.mark.parametrize("walltime", [60, 300, 1800, 24 * HOUR, 1000 * HOUR])
def test_workers_use_most_of_the_walltime_and_retire_inside_it(walltime):
    seconds, stagger = lifetime(walltime)
    assert walltime / 2 < seconds - stagger < seconds + stagger <= walltime - 20


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("slurm", {"job_extra_directives": ["--time=10"]}),
        ("pbs", {"resource_spec": "nodes=1,walltime=00:10:00"}),
        ("lsf", {"job_extra_directives": "-W 10"}),
        ("sge", {"job_extra_directives": ["-l h_rt=600"]}),
    ],
)
def test_a_walltime_among_the_directives_sets_the_lifetime(kind, options):
    assert latest_retirement(script(kind, **options)) == 540


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("slurm", ["-p short", "--cpus-per-task=4", "--mem=8G", "-t 02:00:00"]),
        ("pbs", ["-q short", "-l select=1:ncpus=4:mem=8192MB", "-l walltime=02:00:00"]),
        ("lsf", ["-q short", "-n 4", "-W 02:00"]),
        ("sge", ["-q short", "-l h_rt=02:00:00"]),
    ],
)
def test_options_stand_over_dasks_configuration(kind, lines):
    with dask.config.set({f"jobqueue.{kind}.queue": "short", f"jobqueue.{kind}.cores": 64}):
        text = script(kind, cores=4, memory="8GiB", walltime="2h")
    assert set(lines) <= {line.partition(" ")[2] for line in text.splitlines() if line[:1] == "#"}
    assert "tls://" in text
    assert latest_retirement(text) == 2 * HOUR - 600


@pytest.mark.parametrize(
    ("options", "limit", "requests"),
    [
        ({"job_mem": "2G"}, "2.00GiB", ["--mem=2G"]),
        ({"job_extra_directives": ["--mem 1024"]}, "1.00GiB", ["--mem=1G", "--mem 1024"]),
        ({"job_extra_directives": ["--mem-per-cpu=1G"]}, "2.00GiB", ["--mem-per-cpu=1G"]),
        ({"job_mem": "4G", "memory": "3GiB"}, "3.00GiB", ["--mem=4G"]),
    ],
)
def test_a_worker_keeps_to_the_memory_that_slurm_is_asked_for(options, limit, requests):
    text = script("slurm", cores=2, **options)
    assert f"--memory-limit {limit} " in text
    assert re.findall(r"#SBATCH (--mem.*)", text) == requests


def test_tls_is_off_only_on_request():
    assert "tls" not in script("slurm", security=False)


@pytest.mark.parametrize("kind", QUEUES)
def test_text_reaches_the_worker_as_text(kind, tmp_path):
    awkward = 'it\'s a "b"; touch made `touch made` $(touch made) *'
    python = tmp_path / "my env" / "python"
    python.parent.mkdir()
    python.write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    python.chmod(0o755)
    text = script(
        kind,
        python=str(python),
        local_directory=f"$SCRATCH/{awkward}",
        worker_extra_args=["--resources GPU=1", "--preload", awkward],
        shared_temp_directory=str(tmp_path / "o'brien x"),
        job_script_prologue="SCRATCH='/fast disk'",
    )
    (folder := tmp_path / "o'brien x/.windshed-XXXXXXXX").mkdir(parents=True)
    run = subprocess.run(["bash"], input=text, cwd=tmp_path, capture_output=True, text=True)
    if kind == "sge":  # which would drop the apostrophe from a directive
        printed = next(folder.glob("windshed.o*")).read_text()
    else:
        printed = run.stdout
        assert f'-o "{folder}/' in text
    words = {f"/fast disk/{awkward}", "GPU=1", awkward, f"{folder}/tls.pem"}
    assert words <= set(printed.splitlines())
    assert {path.name for path in tmp_path.iterdir()} == {"my env", "o'brien x"}


@pytest.mark.parametrize(
    ("options", "shells"),
    [
        ({}, ["/bin/bash"]),
        ({"shebang": "#!/opt/bin/bash -l"}, ["/opt/bin/bash"]),
        ({"shebang": "#!/usr/bin/env zsh"}, ["/bin/zsh"]),
        ({"job_extra_directives": ["-S /bin/ksh"]}, ["/bin/bash", "/bin/ksh"]),  # the last wins
        ({"job_directives_skip": ["-S"]}, []),
    ],
)
def test_grid_engine_is_told_the_shell(options, shells):
    assert re.findall(r"(?m)^#\$ -S (.*)", script("sge", **options)) == shells


@pytest.mark.parametrize(
    "options",
    [
        *({name: "a\nb"} for name in ("queue", "account", "job_name", "log_directory", "python")),
        *({name: ["a\rb"]} for name in ("job_extra_directives", "worker_extra_args", "queue")),
        {"job_name": 'a"b'},
        {"shebang": "bash"},
        {"memory": 16},
        {"cores": 0},
        {"cores": 2, "processes": 4},
        {"security": "maybe"},
        {"scheduler_options": {"hots": "x"}},
        {"job_script_prologue": [{"echo a": "b"}]},
        {"worker_extra_args": ["--lifetime", "1h"]},
    ],
    ids=json.dumps,
)
def test_a_bad_option_is_refused(options):
    with pytest.raises(InputError, match=r"cluster\.options"):
        script("slurm", **options)


def test_the_printed_script_hides_secrets_and_needs_a_batch_system(tmp_path, capsys):
    options = {"job_script_prologue": ["export AWS_SECRET_ACCESS_KEY=hunter2hunter2"]}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump({"cluster": {"options": options}}))
    assert windshed_command("job-script", tmp_path / "study.yaml", "--cluster", "pbs") == 0
    assert "export AWS_SECRET_ACCESS_KEY=***\n" in capsys.readouterr().out
    assert windshed_command("job-script", tmp_path / "study.yaml") == 2
