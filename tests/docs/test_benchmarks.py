"""No suite runs the benchmarks, so this at least finds a rename that would break one."""

import ast

import pytest
from manual import ROOT


@pytest.mark.parametrize("script", sorted(ROOT.glob("benchmarks/*.py")), ids=lambda file: file.name)
def test_what_a_benchmark_imports_of_windshed_exists(script):
    missing = []
    for node in ast.walk(ast.parse(script.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("windshed"):
            names = [alias.name for alias in node.names]
            module = __import__(node.module, fromlist=names)
            missing += [name for name in names if not hasattr(module, name)]
    assert missing == []
