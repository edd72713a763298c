"""The registry holds every flag that is raised, and the manual and the surveys follow it."""

import ast
from pathlib import Path

import pytest

import jaxdrw
from docs import flag_page
from jaxdrw import flags
from jaxdrw.survey.table import make_schema
from jaxdrw.tasks.registry import registry, survey_tasks

DEFINED = {flag.name for task in registry().values() for flag in (*flags.COMMON, *task.flags)}


def raised_in(source):
    """The flags of `Notice("flag", ...)`, of `Raised(at, "flag", ...)`, and of a kernel."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Call(func=ast.Name(id="Notice"), args=[ast.Constant(value=name), *_]):
                yield name
            case ast.Call(func=ast.Name(id="Raised"), args=[_, ast.Constant(value=name), *_]):
                yield name
            case ast.Yield(value=ast.Tuple(elts=[ast.Constant(value=str(name)), _])):
                yield from [name] if name.isidentifier() else []  # others say why rows are dropped


def test_the_flags_that_are_raised_are_those_that_are_defined():
    paths = Path(jaxdrw.__file__).parent.rglob("*.py")
    assert {name for path in paths for name in raised_in(path.read_text("utf-8"))} == DEFINED


def test_the_manual_is_what_the_registry_writes():
    assert flag_page.PAGE.read_text("utf-8") == flag_page.page(), "run python -m docs.flag_page"


@pytest.mark.parametrize("task", survey_tasks().values(), ids=survey_tasks())
def test_a_survey_has_a_column_for_each_flag_that_its_task_can_raise(task):
    names = make_schema([], task, integer_ids=True).names
    wanted = [f"flag_{flag.name}" for flag in (*flags.COMMON, *task.flags)]
    assert [name for name in names if name.startswith("flag_")] == wanted


def test_a_name_has_one_meaning():
    with pytest.raises(ValueError, match="tau_long already has another meaning"):
        flags.define("tau_long", flags.Kind.INFORMATION, "Something else.", "Nothing.")
