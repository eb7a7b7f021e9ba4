"""Install windshed outside the checkout, run the demo, and follow every page: `make test-docs`."""

import json

import manual
import pytest
from wheels import WHERE, copy_sources, install, printed_by

from windshed.study.registry import stage_names


def test_the_demo_runs_every_stage(demo):
    assert set(json.loads((demo / "manifest.json").read_text())["stages"]) == set(stage_names())


@pytest.mark.parametrize(
    "page",
    [page for page in manual.PAGES if any(block.runs for block in manual.blocks(page))],
    ids=lambda page: page.name,
)
def test_a_page_can_be_followed(page, demo, from_wheel, tmp_path):
    (tmp_path / "windshed-demo").symlink_to(demo)
    printed = printed_by(["python", manual.__file__, page], tmp_path, from_wheel)
    assert "Traceback" not in printed


def test_an_install_from_a_git_url_runs_commands(demo, tmp_path):
    repository = copy_sources(tmp_path / "repository")
    author = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "Copy"]):
        printed_by(["git", *author, *arguments], repository)
    environment = install(f"git+{repository.as_uri()}", tmp_path / "environment")

    assert printed_by(WHERE, tmp_path, environment).startswith(str(tmp_path / "environment"))
    assert "era5-ecmwf" in printed_by(["windshed", "catalog", "list"], tmp_path, environment)
    export = ["windshed", "export", demo, "--format", "csv", "--out", "sites.csv"]
    printed_by(export, tmp_path, environment)
    assert "usable_capacity_factor" in (tmp_path / "sites.csv").read_text()
