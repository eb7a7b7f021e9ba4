"""The rule of docs/releases.md: once a release is pinned here, the version moves on."""

import json
import re
import tarfile

import pytest
from packaging.version import Version
from release.archive import ARCHIVE, HERE, RELEASES

import windshed


def test_the_version_is_above_that_of_every_pinned_release():
    assert Version(windshed.__version__) > max(map(Version, RELEASES.values()))
    assert len(set(RELEASES.values())) == len(RELEASES)
    assert {path.parent.name for path in HERE.glob(f"*/{ARCHIVE}")} == set(RELEASES)


@pytest.mark.parametrize("commit", RELEASES)
def test_a_release_is_listed_under_the_number_that_it_wrote(commit):
    with tarfile.open(HERE / commit / ARCHIVE) as archive:
        manifest = json.load(archive.extractfile("result/manifest.json"))
    assert manifest["versions"]["windshed"] == RELEASES[commit]


def test_the_manual_lists_every_release_and_this_version():
    page = (HERE.parents[1] / "docs/releases.md").read_text()
    rows = dict(re.findall(r"(?m)^\| (\d[\d.]+) \| `?(\w+)", page))
    pinned = {version: commit for commit, version in RELEASES.items()}
    assert rows == pinned | {windshed.__version__: "main"}


def test_the_images_in_the_manifests_and_the_manual_have_this_version():
    root = HERE.parents[1]
    texts = [file.read_text() for file in (*root.glob("deploy/**/*.yaml"), *root.glob("docs/*.md"))]
    tags = re.findall(r"(?:/windshed:|\btag: )([\w.]*\w)", "\n".join(texts))
    assert set(tags) == {windshed.__version__}
