"""Every public name of each release is still there, and the version has risen past theirs."""

import json
import re
import tomllib

import pytest
from packaging.version import Version

from shiftwatch.settings import Settings
from tests.support import released
from tests.support.process import ROOT

VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
PUBLIC_NAMES = """
import dataclasses, inspect, typing
import typer
import shiftwatch, shiftwatch.errors
from shiftwatch.cli.app import app
from shiftwatch.settings import Settings

def members(path, kind):
    yield path
    yield from (f"{path} is a {base.__name__}" for base in kind.__mro__ if issubclass(base, Exception))
    for name, member in vars(kind).items():
        if name == "__init__" or not name.startswith("_"):
            yield f"{path}.{name}"
            if inspect.isfunction(function := getattr(member, "__func__", member)):
                yield from (f"{path}.{name}({one})" for one in inspect.signature(function).parameters)
    if dataclasses.is_dataclass(kind):
        yield from fields(path, kind)
    yield from (f"{path}.{name}" for name in getattr(kind, "model_fields", ()))

def fields(path, kind):
    for inner in typing.get_args(kind):
        yield from fields(path, inner)
    if dataclasses.is_dataclass(kind) or typing.is_typeddict(kind) or hasattr(kind, "_fields"):
        for name, hint in typing.get_type_hints(kind).items():
            yield f"{path}.{name}"
            yield from fields(f"{path}.{name}", hint)

def flags(path, command):
    yield path
    for one in command.params:
        yield from (f"{path} {word}" for word in (*one.opts, *one.secondary_opts) if word.startswith("-"))
    for name, inner in getattr(command, "commands", {}).items():
        yield from flags(f"{path} {name}", inner)

classes = {name: getattr(shiftwatch, name) for name in shiftwatch.__all__}
classes |= dict(inspect.getmembers(shiftwatch.errors, inspect.isclass))
result = {name for path, kind in classes.items() for name in members(path, kind)}
result |= set(flags("shiftwatch", typer.main.get_command(app)))
result |= {f"setting {name}" for name in Settings.model_fields}
"""
DEFAULTS = "from shiftwatch.settings import Settings; result = Settings().model_dump(mode='json')"


@pytest.mark.parametrize("commit", released.COMMITS)
def test_no_class_method_field_command_flag_or_setting_has_gone(commit):
    then, now = released.run(commit, PUBLIC_NAMES, None), {}
    exec(PUBLIC_NAMES, now)
    assert {"Monitor.update(names)", "Alarm.metrics.z", "shiftwatch run --window", "setting arl"} < then
    assert sorted(then - now["result"]) == []


def test_the_second_releases_defaults_hold():
    then, now = released.run(released.SECOND, DEFAULTS, None), Settings().model_dump(mode="json")
    # What is critical is now judged by meaning. The old value is still taken, and keeps the old rule.
    assert (Settings(severity_by=then.pop("severity_by")).monitor.severity_rule, now["severity_by"]) == (
        "impact",
        "harm",
    )
    assert set(now["signals"]) == {*then.pop("signals"), "spike"}
    assert {name: now[name] for name in then} == then


def schema_words(schema, path=""):
    """Each field, and each value that one may have."""
    if isinstance(schema, list):
        return {word for one in schema for word in schema_words(one, path)}
    if not isinstance(schema, dict):
        return set()
    words = {f"{path}={value}" for value in schema.get("enum", ())}
    for name, inner in schema.get("properties", {}).items():
        words |= {f"{path}.{name}"} | schema_words(inner, f"{path}.{name}")
    return words | schema_words([inner for key, inner in schema.items() if key != "properties"], path)


@pytest.mark.parametrize(
    ("commit", "message"),
    [*((c, m) for c in released.COMMITS for m in ("alarm", "input")), (released.SECOND, "steering")],
)
def test_no_field_of_a_message_has_gone(commit, message):
    path = f"schemas/{message}.schema.json"
    then = schema_words(json.loads(released.read(commit, path)))
    assert len(then) > 2
    assert sorted(then - schema_words(json.loads((ROOT / path).read_text()))) == []


@pytest.mark.parametrize("commit", released.COMMITS)
def test_the_version_is_higher_than_that_of_each_release(commit):
    """Or `pip install --upgrade` would keep the old code."""
    then = tomllib.loads(released.read(commit, "pyproject.toml"))["project"]["version"]
    assert Version(VERSION) > Version(then)


def test_image_tags_and_the_changelog_give_the_version():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md"), *(ROOT / "deploy").rglob("*.y*ml")]
    text = "".join(path.read_text() for path in [*pages, ROOT / "deploy/Dockerfile"])
    assert set(re.findall(r"(?:shiftwatch:|newTag: )(\d+\.\d+\.\d+)", text)) == {VERSION}
    assert re.search(r"^## (\S+)", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)[1] == VERSION
