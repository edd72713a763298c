import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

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


@pytest.mark.parametrize("package", ["plot", "survey"])
def test_each_name_in_a_stub_is_the_function_or_class_of_that_name(package):
    module = getattr(jaxdrw, package)
    for name in module.__all__:
        thing = getattr(module, name)
        assert callable(thing) and thing.__name__ == name and thing.__module__.startswith("jaxdrw.")


def test_importing_every_name_needs_no_extra():
    code = "import sys; sys.modules['jaxdrw.plot'] = None; from jaxdrw import *; fit"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_name_loads_after_arviz():
    """ArviZ 1.x imports NumPyro lazily, which leaves its submodules out of its attributes."""
    code = "import arviz, jaxdrw; [getattr(jaxdrw, name) for name in jaxdrw.__all__]"
    subprocess.run([sys.executable, "-c", code], check=True)
