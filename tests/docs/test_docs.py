"""The manual stays true to the product. test_newcomer.py runs its examples."""

import re
import runpy
from importlib import import_module

import pytest
import yaml
from manual import PAGES, ROOT, blocks

from windshed.study.model import load_study
from windshed.study.registry import stage_names

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return re.sub(r"(?ms)^```.*?^```$", "", page.read_text())


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.+)", prose(page))
    return {"", *(re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings)}


def test_the_study_reference_is_the_models():
    maker = runpy.run_path(ROOT / "docs/make_study_reference.py")
    assert maker["PAGE"].read_text() == maker["page"](), "run docs/make_study_reference.py"


def test_the_api_page_lists_exactly_the_public_names():
    sections = re.findall(r"(?ms)^## `([\w.]+)`$(.*?)(?=^## |\Z)", prose(ROOT / "docs/api.md"))
    listed = {module: set(re.findall(r"(?m)^\| `(\w+)", text)) for module, text in sections}
    modules = ["windshed", "windshed.catalogs", "windshed.kernels"]
    modules += ["windshed.catalogs.ingest", "windshed.catalogs.synthetic"]
    modules += [f"windshed.pipelines.{stage}" for stage in stage_names()]
    assert listed == {module: set(import_module(module).__all__) for module in modules}


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{target.name} has no #{anchor}"


@each_page
def test_no_block_escapes_the_checks(page):
    assert {block.language for block in blocks(page)} <= {"bash", "python", "yaml", "text"}
    assert page.read_text().count("```") == 2 * len(blocks(page))


@each_page
def test_yaml_blocks_are_valid_studies(page):
    for block in blocks(page):
        if block.language == "yaml" and block.file_name != "catalog.yaml":
            load_study(yaml.safe_load(block.code))
