"""Each kernel function without a leading underscore describes its arguments and its result."""

import ast
import re
from pathlib import Path

import pytest

KERNELS = Path(__file__).parents[2] / "kernels"


def functions_in(scope):
    for node in scope.body:
        is_exposed = re.match(r"[^_]|__call__", getattr(node, "name", "_"))
        if is_exposed and isinstance(node, ast.ClassDef):
            yield from functions_in(node)
        elif is_exposed:
            yield node


def section(docstring, title):
    """The headings of its entries, which are the lines that are not indented."""
    found = re.search(rf"(?ms)^{title}\n-+\n(.*?)(?:\n\n|\Z)", docstring)
    return re.findall(r"(?m)^(\S.*)\n    \S", found[1]) if found else []


def faults(function):
    docstring = ast.get_docstring(function)
    if not docstring:
        return ["no docstring"]
    arguments = [node.arg for node in ast.walk(function.args) if isinstance(node, ast.arg)]
    described = [name for line in section(docstring, "Parameters") for name in line.split(", ")]
    is_property = "property" in map(ast.unparse, function.decorator_list)
    has_result = ast.unparse(function.returns) != "None" and not is_property
    checks = {
        "Parameters": sorted(described) == sorted(set(arguments) - {"self"}),
        "Returns": bool(section(docstring, "Returns")) == has_result,
    }
    return [name for name, holds in checks.items() if not holds]


def test_every_docstring_describes_exactly_the_arguments():
    found = {
        f"{path.relative_to(KERNELS)}: {function.name}": faults(function)
        for path in KERNELS.rglob("*.py")
        for function in functions_in(ast.parse(path.read_text()))
    }
    assert len(found) > 100
    assert {name: wrong for name, wrong in found.items() if wrong} == {}


@pytest.mark.parametrize(
    ("signature", "expected"),
    [
        ("(a, *, b) -> None", []),
        ("(a) -> None", ["Parameters"]),
        ("(a, b, c) -> None", ["Parameters"]),
        ("(a, b) -> int", ["Returns"]),
    ],
)
def test_a_docstring_that_does_not_fit_is_found(signature, expected):
    docstring = "Summary.\n\nParameters\n----------\na, b\n    In m."
    assert faults(ast.parse(f"def f{signature}: {docstring!r}").body[0]) == expected
