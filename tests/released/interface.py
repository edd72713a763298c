"""The public names with their arguments, and the commands with their flags, as plain data."""

import argparse
import inspect
import io
import json
import re
import runpy
import sys
from contextlib import redirect_stdout
from functools import reduce
from unittest.mock import patch

import jaxdrw


def find(name):
    return reduce(getattr, name.split(".")[1:], jaxdrw)


def arguments(function):
    """Each argument's kind and default, in order."""
    return {
        name: [p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for name, p in inspect.signature(function).parameters.items()
        if name != "self"
    }


def documented(reference):
    """What docs/api.md promises: each name's arguments, or None if users do not call it."""
    names = {}
    pattern = r"auto(\w+):: (jaxdrw\.\w+)(\(\))?\n(?: +:members: (.+))?"
    for kind, name, is_result, members in re.findall(pattern, reference):
        if kind != "module":
            names[name] = None if is_result or kind == "exception" else arguments(find(name))
        inside = find(name).__all__ if kind == "module" else filter(None, members.split(", "))
        for short in inside:
            member = getattr(find(name), short)
            names[f"{name}.{short}"] = arguments(member) if callable(member) else None
    for short in ("__call__", "meta"):
        name = f"jaxdrw.survey.PartitionFitter.{short}"
        names[name] = arguments(find(name))
    return names


def attributes(instance):
    """The attributes that the docstring of an object's class lists."""
    listed = inspect.getdoc(type(instance)).partition("Attributes:\n")[2]
    lines = re.findall(r"^ {4}(\w[\w, ]*): ", listed, re.MULTILINE)
    return [name for line in lines for name in line.split(", ")]


def run(*words):
    """What `python -m jaxdrw WORDS --json` prints, without the cost of a new process."""
    with (
        patch.object(sys, "argv", ["jaxdrw", *map(str, words), "--json"]),
        redirect_stdout(io.StringIO()) as printed,
    ):
        try:
            runpy.run_module("jaxdrw", run_name="__main__")
        except SystemExit as stop:
            assert not stop.code, f"jaxdrw {words[0]} ended with status {stop.code}"
    return json.loads(printed.getvalue())


def parsers():
    """The parser of `jaxdrw` and of each command, caught as the program starts to use it."""

    class Caught(Exception):
        pass

    def catch(parser, *_):
        raise Caught(parser)

    try:
        with patch.object(argparse.ArgumentParser, "parse_known_args", catch):
            run()
    except Caught as caught:
        (top,) = caught.args
    (commands,) = (action.choices for action in top._actions if action.nargs == argparse.PARSER)
    return {"jaxdrw": top, **commands}


def flags(parser):
    """A command's flags by name, and its positional arguments by number."""
    positional = [action for action in parser._actions if not action.option_strings]
    actions = {str(number): action for number, action in enumerate(positional, 1)}
    actions |= {flag: action for action in parser._actions for flag in action.option_strings}
    return {
        name: {
            "nargs": action.nargs,
            "required": action.required,
            "type": action.type.__name__ if action.type in (int, float) else None,
            "choices": action.choices and list(action.choices),
            "default": repr(action.default),
        }
        for name, action in actions.items()
    }
