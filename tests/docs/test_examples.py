"""The examples in the public docstrings give what they show: `make test-docs`."""

import doctest
import runpy

import pytest
from manual import ROOT

MAKER = runpy.run_path(str(ROOT / "docs/make_api_page.py"))
PUBLIC = {
    f"{package}.{name}": value
    for package in MAKER["PACKAGES"]
    for name, value in MAKER["public"](package).items()
}


@pytest.mark.parametrize("name", PUBLIC)
def test_an_example_runs(name, demo, tmp_path, monkeypatch):
    (tmp_path / "windshed-demo").symlink_to(demo)
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(example)
    assert attempted > 0
    assert failed == 0
