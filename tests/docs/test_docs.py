"""The manual stays true to the product. test_newcomer.py runs its examples."""

import inspect
import re
import runpy

import pytest
import yaml
from manual import PAGES, ROOT, blocks

from windshed.study.model import load_study

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return re.sub(r"(?ms)^```.*?^```$", "", page.read_text())


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.+)", prose(page))
    return {"", *(re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings)}


@pytest.mark.parametrize("program", ["make_study_reference.py", "make_api_page.py"])
def test_a_generated_page_is_current(program):
    maker = runpy.run_path(str(ROOT / "docs" / program))
    assert maker["PAGE"].read_text() == maker["page"](), "run `make docs`"


def test_public_docstrings_describe_every_argument_and_give_an_example():
    maker, faults = runpy.run_path(str(ROOT / "docs/make_api_page.py")), []
    for package in maker["PACKAGES"]:
        for name, value in maker["public"](package).items():
            sections = maker["sections"](inspect.getdoc(value))
            returns = inspect.isfunction(value) and value.__annotations__["return"] is not None
            wanted = ["Examples", "Returns"] if returns else ["Examples"]
            faults += [f"{name}: no {part}" for part in wanted if part not in sections]
            if inspect.isfunction(value) or "Parameters" in sections:
                lines = re.findall(r"(?m)^\S.*", sections.get("Parameters", ""))
                described = set(re.findall(r"\w+", " ".join(lines)))
                wrong = described ^ inspect.signature(value).parameters.keys()
                faults += [f"{name}: argument {argument}" for argument in wrong]
    assert faults == []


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
    assert {block.language for block in blocks(page)} <= {"bash", "python", "pycon", "yaml", "text"}
    assert page.read_text().count("```") == 2 * len(blocks(page))


@each_page
def test_yaml_blocks_are_valid_studies(page):
    for block in blocks(page):
        if block.language == "yaml" and block.file_name != "catalog.yaml":
            load_study(yaml.safe_load(block.code))
