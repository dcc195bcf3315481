"""The release's executables, verbs, flags, launch files and config files are still there."""

import argparse
import ast
import importlib
import re

import pytest
from release import FOLDER, ROOT, lost, released

from kf_estimation.cli import main


def test_the_executables_have_entry_points():
    setup = (ROOT / "setup.py").read_text()
    entries = re.findall(r'"(\w+) = \{NAME\}\.([\w.]+):(\w+)"', setup)
    working = [
        name
        for name, module, function in entries
        if callable(getattr(importlib.import_module(f"kf_estimation.{module}"), function))
    ]
    assert {"kf_estimation", "ekf_node", "ukf_node", "model_node"} <= set(working)


@pytest.fixture
def verbs(monkeypatch):
    """Each verb's arguments, from the parser that the command builds."""
    pytest.importorskip("rosbags")  # `sample` needs it, and main() catches the ImportError

    class BuiltError(Exception):
        pass

    def stop(parser, *_):
        raise BuiltError(parser)

    def parsers(*arguments):
        with pytest.raises(BuiltError) as built:
            main(arguments)
        return next(a.choices for a in built.value.args[0]._actions if isinstance(a.choices, dict))

    monkeypatch.setattr(argparse.ArgumentParser, "parse_args", stop)
    return {verb: parsers(verb)[verb]._actions for verb in parsers()}


def named(verbs):
    for verb, actions in verbs.items():
        positional = [action for action in actions if not action.option_strings]
        for action in actions:
            for name in action.option_strings or [f"argument {positional.index(action) + 1}"]:
                yield f"{verb} {name}", action


def test_every_flag_takes_what_it_took(verbs):
    facts = list(verbs)
    for name, action in named(verbs):
        facts.append(f"{name} takes {'no' if action.nargs == 0 else 'a'} value")
        facts += [f"{name} takes {choice}" for choice in action.choices or ()]
        if action.nargs in ("+", "*"):
            facts.append(f"{name} takes several values")
        if isinstance(action, argparse._AppendAction):
            facts.append(f"{name} may be repeated")
    assert lost("flags", facts) == []


def test_no_released_verb_requires_more(verbs):
    required = [name for name, action in named(verbs) if action.required]
    before = released("required", lambda: required)
    old_verbs = (FOLDER / "flags.txt").read_text().splitlines()
    assert [name for name in required if name.split()[0] in old_verbs and name not in before] == []


def declared(path):
    """A launch file's arguments. They are read as text, since `launch` comes only with ROS."""
    for node in ast.walk(ast.parse(path.read_text())):
        match node:
            case ast.Call(func=ast.Name("DeclareLaunchArgument"), args=[ast.Constant(name), *_]):
                yield name
            case ast.Assign(targets=[ast.Name("ARGUMENTS")], value=ast.Dict(keys)):
                yield from (key.value for key in keys)


def test_the_launch_files_keep_their_arguments_and_the_config_files_their_names():
    facts = [f"config/{path.name}" for path in (ROOT / "config").iterdir()]
    for path in (ROOT / "launch").glob("*.launch.py"):
        facts += [f"launch/{path.name} {name}" for name in declared(path)]
    assert lost("shipped", facts) == []
