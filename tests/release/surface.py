"""List what the planner offers, as a user finds it: by names, help texts and error messages."""

import ast
import contextlib
import inspect
import io
import json
import re
import runpy
import sys
from unittest import mock

import planner
from tests.release import pins

LISTING = pins.ROOT / "tests/release/surface.json"
SPECIAL_METHODS = ("__bool__", "__getitem__", "_repr_html_")
REPEATED_TABLES = ("effects", "compare")
TABLES = (
    "units",
    "treatment_units",
    "network",
    "effects",
    "effects.policy",
    "effects.versus_policy",
    "model",
    "limits",
    "costs",
    "design",
    "compare",
    "analysis",
    "spillover_test",
)


def arguments(function):
    """Give each argument's kind, its position if it has one, and its default if it has one."""
    listed = {}
    parameters = inspect.signature(function).parameters.values()
    for position, argument in enumerate(each for each in parameters if each.name != "self"):
        facts = [argument.kind.description]
        if argument.kind in (argument.POSITIONAL_ONLY, argument.POSITIONAL_OR_KEYWORD):
            facts.append(f"position {position}")
        if argument.default is not argument.empty:
            facts.append(f"default {argument.default!r}")
        listed[argument.name] = ", ".join(facts)
    return listed


def _members(kind):
    members = {}
    for name in dir(kind):
        if name in SPECIAL_METHODS or not name.startswith("_"):
            member = getattr(kind, name)
            members[name] = arguments(member) if callable(member) else "property"
    return members


def _public_bases(error):
    names = [base.__name__ for base in error.__mro__[1:]]
    return [name for name in names if name in ("Exception", *planner.__all__)]


def python_names():
    names = {}
    for name in planner.__all__:
        value = getattr(planner, name)
        if isinstance(value, str):
            names[name] = "text"
        elif not inspect.isclass(value):
            names[name] = {"arguments": arguments(value)}
        elif issubclass(value, Exception):
            names[name] = {"derives_from": dict.fromkeys(_public_bases(value), True)}
        else:
            names[name] = {"members": _members(value)}
    # Results are made by the verbs, so only a study's constructor is public.
    names["Study"]["arguments"] = arguments(planner.Study)
    return names


def command(*words):
    """Run `planner` in this process, and give its exit code and standard output."""
    output = io.StringIO()
    with mock.patch.object(sys, "argv", ["planner", *words]), contextlib.redirect_stdout(output):
        try:
            runpy.run_module("planner", run_name="__main__")
        except SystemExit as stop:
            return stop.code or 0, output.getvalue()
    return 0, output.getvalue()


def document(*words, code=0):
    given, output = command(*words, "--json")
    assert given == code, output
    return json.loads(output)


def _help_entries(text, heading):
    section = re.search(rf"^{heading}:\n(.*?)(\n\n|\Z)", text, re.DOTALL | re.MULTILINE)
    if section is None:
        return []
    return re.split(r"\n  (?=\S)", section[1].strip())


def _parameter(entry):
    first_column = re.split(r"\s{2,}", entry)[0].split()
    words = " ".join(entry.split())
    default = re.search(r"\[default: ([^;\]]*)", words)
    facts = {
        "takes_value": len(first_column) > 1,
        "required": "[required]" in words,
        "default": default[1] if default else None,
    }
    if "|" in first_column[-1]:
        facts["choices"] = dict.fromkeys(re.findall(r"\w+", first_column[-1]), True)
    return first_column[0], facts


def _parameters(*words):
    text = command(*words, "--help")[1]
    parameters = {}
    for position, entry in enumerate(_help_entries(text, "Arguments")):
        parameters[f"argument {position + 1}"] = {"required": "[required]" in entry}
    return parameters | dict(map(_parameter, _help_entries(text, "Options")))


def commands():
    names = [entry.split()[0] for entry in _help_entries(command("--help")[1], "Commands")]
    return {"planner": _parameters()} | {name: _parameters(name) for name in names}


def _refusal(path, value):
    """Give the message with which a study that states only this key is refused."""
    for part in reversed(path.split(".")):
        if part == "effects":
            value = {"name": "effect", "kind": "direct"} | value
        value = {part: [value] if part in REPEATED_TABLES else value}
    try:
        planner.Study(**value)
    except planner.InputError as error:
        return str(error)
    raise AssertionError(f"A study of only {path} was accepted.")


def _allowed_values(path):
    for line in _refusal(path, "?").splitlines():
        literals = re.search(r"This should be (['\d].*), not '\?'", line)
        if literals:
            return ast.literal_eval(f"[{literals[1].replace(' or ', ', ')}]")
        named = re.search(r"'\?' is unknown. Use one of (.*)\.", line)
        if named:
            return named[1].split(", ")
    return []


def study_keys():
    """Give each key, with its allowed values if they are few. Only the recorder reads messages."""
    keys = {"name": []}
    for table in TABLES:
        listed = re.search(r"The keys are (.*)\.", _refusal(f"{table}.?", 0))[1]
        for key in listed.split(", "):
            path = f"{table}.{key}"
            if path not in TABLES:
                keys[path] = _allowed_values(path)
    return keys
