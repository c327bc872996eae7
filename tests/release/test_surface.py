"""All that surface.json lists is still there. More may be added; nothing may go or change."""

import shlex
from collections.abc import Mapping

import pytest

import planner
from tests.release import pins, surface
from tests.release.tour import COMMANDS, Tour

RELEASED = pins.read_json(surface.LISTING)
# What was required may become optional, which breaks no call. A plan can name its own outcomes.
RELEASED["python"]["analyze"]["arguments"]["outcome"] += ", default ()"
RELEASED["commands"]["analyze"]["--outcome"]["required"] = False


@pytest.fixture(scope="module")
def tour(tmp_path_factory, blank_figures):
    return Tour(tmp_path_factory.mktemp("tour"))


def test_every_name_keeps_its_members_arguments_and_bases():
    assert pins.differences(RELEASED["python"], surface.python_names()) == []


def test_every_added_argument_is_optional():
    current = surface.python_names()
    for name, released in RELEASED["python"].items():
        if not isinstance(released, dict):
            continue
        signatures = [(released.get("arguments", {}), current[name].get("arguments", {}))]
        for member, arguments in released.get("members", {}).items():
            signatures.append((arguments, current[name]["members"][member]))
        for before, after in signatures:
            if before != "property":
                added = [facts for argument, facts in after.items() if argument not in before]
                assert all("default" in facts or "variadic" in facts for facts in added), name


def test_every_command_keeps_its_arguments_options_and_defaults():
    current = surface.commands()
    assert pins.differences(RELEASED["commands"], current) == []
    for name, released in RELEASED["commands"].items():
        required = {key for key, facts in current[name].items() if facts["required"]}
        assert required <= set(released), name


def test_the_version_is_printed():
    assert surface.command("--version") == (0, f"spillover-planner {planner.__version__}\n")


@pytest.mark.parametrize("name", sorted(set(RELEASED["commands"]) - {"planner"}))
def test_the_tour_uses_every_option(name):
    used = {"--json", "--help", "--scheduler"}
    for words in map(shlex.split, COMMANDS.values()):
        if words[0] == name:
            used.update(words)
    assert {key for key in RELEASED["commands"][name] if key.startswith("--")} <= used


def not_attributes(document, value, path):
    """List the fields of a document that the object does not give as attributes."""
    lines = []
    if isinstance(document, dict) and not isinstance(value, Mapping):
        for key, inner in document.items():
            if hasattr(value, key):
                lines += not_attributes(inner, getattr(value, key), f"{path}.{key}")
            else:
                lines.append(f"{path}.{key}")
    elif isinstance(document, list):
        for inner, item in zip(document, value, strict=True):
            lines += not_attributes(inner, item, f"{path}[]")
    elif document != value:
        lines.append(path)
    return lines


@pytest.mark.manual
def test_every_field_column_and_file_is_still_given(tour):
    # One test, because each process that takes a test of the tour must make the whole tour.
    lost = {name: set(names) - tour.seen[name] for name, names in RELEASED["outputs"].items()}
    assert {name: names for name, names in lost.items() if names} == {}
    for result in tour.results:
        assert not_attributes(result.to_dict(), result, type(result).__name__) == []
        assert "</" in result._repr_html_()
        with pytest.raises(AttributeError):
            result.warnings = ()
