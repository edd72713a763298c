import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import jaxdrw

ROOT = Path(__file__).parent.parent
REFERENCE = (ROOT / "docs" / "api.md").read_text("utf-8")


def referenced():
    """Each function, class and method that the API reference shows."""
    for name, members in re.findall(r":: jaxdrw\.(\w+).*\n(?: +:members: (.+))?", REFERENCE):
        thing = getattr(jaxdrw, name)
        if inspect.ismodule(thing):
            yield from (getattr(thing, own) for own in thing.__all__)
        elif f"{name}()" not in REFERENCE:  # results, which users do not build
            yield thing
        yield from (getattr(thing, own) for own in members.split(", ") if own)


def test_the_reference_has_every_public_name():
    shown = set(re.findall(r":: jaxdrw\.(\w+)", REFERENCE))
    assert shown == {*jaxdrw.__all__, "plot", "survey"}


def test_every_argument_in_the_reference_has_its_meaning():
    missing = []
    for thing in filter(callable, referenced()):
        family = getattr(thing, "__mro__", [thing])
        if BaseException not in family:
            text = "\n".join(inspect.getdoc(one) or "" for one in family)
            told = re.findall(r"\w+", " ".join(re.findall(r"^ {4}([\w*, ]+):", text, re.MULTILINE)))
            untold = inspect.signature(thing).parameters.keys() - {"self", *told}
            missing += [f"{thing.__qualname__}: {name}" for name in untold]
    assert missing == []


def test_type_checkers_see_the_names_that_load_lazily():
    source = ast.parse(Path(jaxdrw.__file__).read_text("utf-8"))
    block = next(node for node in source.body if isinstance(node, ast.If))
    declared = {alias.name: line.module for line in block.body for alias in line.names}
    actual = {name: getattr(jaxdrw, name).__module__ for name in jaxdrw.__all__}
    assert declared == actual | {"plot": "jaxdrw", "survey": "jaxdrw"}


def test_every_name_loads_after_arviz():
    """ArviZ 1.x imports NumPyro lazily, which leaves its submodules out of its attributes."""
    code = "import arviz, jaxdrw; [getattr(jaxdrw, name) for name in jaxdrw.__all__]"
    subprocess.run([sys.executable, "-c", code], check=True)
