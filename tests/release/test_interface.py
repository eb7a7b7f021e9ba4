"""Every public name of a release still works as it did. Additions are free.

The expected interface was read from the release itself: see interface.py.
"""

import subprocess
import sys
from importlib import import_module

import pytest
import yaml
from release import interface
from release.archive import HERE, RELEASES

import windshed


@pytest.fixture(scope="module", params=RELEASES)
def folder(request):
    return HERE / request.param


@pytest.fixture(scope="module")
def pinned(folder):
    return yaml.safe_load((folder / interface.INTERFACE).read_text())


def test_functions_and_classes_take_what_they_took(pinned):
    faults = []
    for dotted, old in pinned["python"].items():
        module, _, name = dotted.rpartition(".")
        if name in import_module(module).__all__:
            faults += changes(dotted, old, interface.describe(interface.public_object(dotted)))
        else:
            faults.append(f"{dotted} is gone")
    assert not faults, "\n".join(faults)


def test_commands_take_what_they_took(pinned):
    commands, faults = interface.commands(), []
    for name, old in pinned["commands"].items():
        if (new := commands.get(name)) is None:
            faults.append(f"{name} is gone")
            continue
        faults += changes(name, old["arguments"], new["arguments"])
        faults += changes(name, *(flag_words(one["flags"]) for one in (old, new)))
    assert not faults, "\n".join(faults)


def test_study_keys_keep_their_defaults_and_choices(pinned):
    sections, faults = interface.study_keys(), []
    for path, old in pinned["study"].items():
        faults += losses(path, old, sections.get(path, []))
    assert not faults, "\n".join(faults)


def test_studies_that_set_every_key_are_accepted(pinned, folder):
    """And no value is dropped or changed on the way in."""
    load_study, used = interface.study_model_and_loader()[1], set()
    for study in yaml.safe_load_all((folder / "every_key.yaml").read_text()):
        loaded = load_study(study)
        stored = loaded.model_dump(mode="json") | {"cluster": dict(loaded.cluster)}
        given, kept = dict(settings_in(study)), dict(settings_in(stored))
        assert {path: kept.get(path) for path in given} == given
        used |= given.keys()
    keys = {f"{path}.{name_of(word)}" for path, words in pinned["study"].items() for word in words}
    assert keys - used == set()


def test_shipped_catalogs_keep_their_entries(pinned):
    found = interface.catalog_entries()
    for file, entries in pinned["catalogs"].items():
        for name, (_, *environment) in entries.items():
            assert set(found[file][name]) >= set(environment)


def test_drivers_stay_where_users_catalogs_name_them(pinned):
    for dotted, old in pinned["drivers"].items():
        assert changes(dotted, old, interface.arguments(interface.public_object(dotted))) == []


def test_the_package_runs_as_a_module():
    """Job scripts may start it so."""
    command = [sys.executable, "-m", "windshed", "--version"]
    assert subprocess.check_output(command, text=True) == f"windshed {windshed.__version__}\n"


@pytest.mark.parametrize(
    ("new", "passes"),
    [
        ("a b=1 * c=2 **rest", True),
        ("a b=1 d=0 * e=0 c=2 **rest", True),
        ("a=0 b=1 c=2 **rest", True),
        ("a * c=2 **rest", False),
        ("a b=1 **rest", False),
        ("a b=1 * c=2", False),
        ("x b=1 * c=2 **rest", False),
        ("a d=0 b=1 * c=2 **rest", False),
        ("a * b=1 c=2 **rest", False),
        ("a / b=1 * c=2 **rest", False),
        ("a b=3 * c=2 **rest", False),
        ("a b=1 * c=3 **rest", False),
        ("a b * c=2 **rest", False),
        ("a b=1 * c=2 d **rest", False),
    ],
)
def test_only_additions_to_a_signature_pass(new, passes):
    assert (changes("f", ["a", "b=1", "*", "c=2", "**rest"], new.split()) == []) == passes


def changes(name, old, new):
    """A line for each way in which code written for `old` would fail, or differ, with `new`."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [fault for key in old for fault in changes(f"{name}.{key}", old[key], new.get(key))]
    if not (isinstance(old, list) and isinstance(new, list)):
        return [] if old == new else [f"{name} is {new or 'gone'}, and was {old}"]
    before, after = positional(old), positional(new)
    has_moved = after[: len(before)] != before or ("/" in after and "/" not in before)
    moved = [f"{name} takes {after} by position, and took {before}"] if has_moved else []
    needed = [word for word in new if word not in old and not {"=", "*"} & set(word)]
    return moved + losses(name, old, new) + [f"{name} now requires {word}" for word in needed]


def losses(name, old, new):
    """What was required may gain a default."""
    kept = {"*", *new, *map(name_of, new)}
    return [f"{name} has lost {word}" for word in old if word not in kept]


def positional(words):
    end = next((i for i, word in enumerate(words) if word.startswith("*")), len(words))
    return [name_of(word) for word in words[:end]]


def name_of(word):
    return word.partition("=")[0].partition(": ")[0]


def flag_words(flags):
    return ["*", *(f"{flag} {takes}" for flag, takes in flags.items())]


def settings_in(section, path="study"):
    """Each key's dotted path and value. A list of sections stands for its first."""
    for key, value in section.items():
        is_listed = isinstance(value, list) and value and isinstance(value[0], dict)
        inner = value[0] if is_listed else value
        yield f"{path}.{key}", "section" if isinstance(inner, dict) else value
        if isinstance(inner, dict):
            yield from settings_in(inner, f"{path}.{key}")
