"""A result and its progress, as a notebook gets them."""

import dataclasses
import json
import sys
from html.parser import HTMLParser
from pathlib import Path
from unittest import mock

import fsspec
import pytest
from small_study import write_study

import windshed
from windshed.core.runtime.progress import progress_bar

MARKUP = '<b onclick="x">R&D</b>'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def result(country, tmp_path_factory):
    study = write_study(country, tmp_path_factory.mktemp("inputs"), name=MARKUP)
    return windshed.run(study, tmp_path_factory.mktemp("result"), "threads")


def test_a_result_shows_its_main_figures_and_datasets(result):
    texts = Page(result._repr_html_()).texts
    for row in result.summary["dispatch"]:
        assert f"{100 * row['curtailed']:.1f}%" in texts
    assert 'result["dispatch"]' in texts


def test_users_text_stays_text_and_a_password_is_hidden(result):
    rows = [row | {"scenario": MARKUP} for row in result.summary["dispatch"]]
    marked = dataclasses.replace(
        result,
        url="https://me:hunter2@host/<i>",
        summary=result.summary | {"dispatch": rows},
        manifest=result.manifest | {"warnings": [MARKUP]},
    )
    page = Page(marked._repr_html_())
    assert page.texts.count(MARKUP) == 2 + len(rows)  # with the title and the warning
    assert "https://***@host/<i>" in page.texts


def test_the_report_of_a_result_in_a_bucket_is_embedded_in_a_sandbox(result):
    memory = fsspec.filesystem("memory")
    memory.put(result.url, "/notebook-result", recursive=True)
    shown = windshed.open_result("memory://notebook-result").show_report()
    memory.rm("/notebook-result", recursive=True)
    ((tag, attributes),) = Page(shown._repr_html_()).tags
    assert (tag, attributes["sandbox"]) == ("iframe", None)
    embedded = attributes["srcdoc"].replace('<base href="about:srcdoc">', "")
    assert embedded == Path(result.report).read_text()
    assert len(repr(shown)) < 200


def test_a_notebooks_bar_sends_few_messages_and_goes_after_an_error(monkeypatch):
    display = mock.Mock()
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)

    def work():
        with progress_bar(MARKUP, 50_000) as advance:
            for _ in range(25_000):
                advance()
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        work()
    *bars, last = (call.args[0] for call in display.DisplayHandle().update.call_args_list)
    assert (len(bars), last) == (50, {})
    page = Page(bars[-1]["text/html"])
    assert page.tags == [("progress", {"value": "25000", "max": "50000"})]
    assert page.texts == [f" {MARKUP}"]


def test_the_example_notebook_is_stored_without_outputs():
    notebook = json.loads((Path(__file__).parents[2] / "examples/notebook.ipynb").read_text())
    assert [cell["id"] for cell in notebook["cells"] if cell.get("outputs")] == []
