"""What docs/architecture.md says is true. Each check is also shown code that it must refuse."""

import ast
import inspect
import re
import subprocess
import sys
from dataclasses import make_dataclass
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import jaxdrw
from jaxdrw.survey.driver import driver_of
from jaxdrw.tasks.registry import registry

PACKAGE = Path(jaxdrw.__file__).parent
PAGE = (PACKAGE.parent / "docs" / "architecture.md").read_text("utf-8")
# From the bottom up. The top-level modules, such as errors.py, lie below them all.
FOLDERS = re.findall(r"^\| `(\w+)/` \|", PAGE, re.MULTILINE)[::-1]
SOURCES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    ): path.read_text("utf-8")
    for path in PACKAGE.rglob("*.py")
}
# The public names `fit.plot`, `jaxdrw.plot` and `jaxdrw.survey` offer what lies above them.
UPWARD = {("jaxdrw.results.fit", "jaxdrw.plot")}
UPWARD |= {(f"jaxdrw.{name}._tasks", "jaxdrw.tasks") for name in ("plot", "survey")}
OVER_TASKS = {"registry", "many", "loading"}  # the modules of tasks/ that belong to no one task
HEAVY = {"jax", "numpy", "numpyro", "optax", "scipy", "pandas", "pyarrow", "xarray", "arviz"}
HEAVY |= {"matplotlib", "astropy", "dask", "distributed"}
COMMANDS = ("terminal", "cli")

SOURCE = jaxdrw.DRW(jitter=True, red_noise=True, intercalibrate=True)
MODELS = (SOURCE, jaxdrw.DHO(), jaxdrw.CARMA(3, 2), jaxdrw.Lens(source=SOURCE))
MODELS += (jaxdrw.Reverberation(source=SOURCE, trends=True, line=("g",), response="biexponential"),)
MODELS += (jaxdrw.Reverberation(source=SOURCE, law="disc"),)
MODELS += tuple(driver_of(task).build(None, "map") for task in registry().values())
# `lag` is also the axis of a cross-correlation.
PARAMETERS = {name for model in MODELS for name in model.reported} - {"lag"}


def folder_of(module):
    name = [*module.split("."), ""][1]
    if name in jaxdrw.__all__:  # `jaxdrw.fit` is a lazy import too
        return getattr(jaxdrw, name).__module__.split(".")[1]
    return name


def level(module):
    folder = folder_of(module)
    return (
        len(FOLDERS) if folder == "__main__" else FOLDERS.index(folder) if folder in FOLDERS else -1
    )


def imports(node):
    """Each dotted name that the code imports, in any function or for any annotation."""
    match node:
        case ast.Import(names=names):
            yield from (alias.name for alias in names)
        case ast.ImportFrom(module=module, names=names, level=dots):
            assert dots == 0, "imports are absolute"
            yield from (f"{module}.{alias.name}" for alias in names)
        case ast.Attribute(value=ast.Name(id="jaxdrw"), attr=name):
            yield f"jaxdrw.{name}"
        case ast.Call(func=ast.Name(id="import_module"), args=[ast.Constant(value=name)]):
            yield name
    for child in ast.iter_child_nodes(node):
        yield from imports(child)


def is_allowed_upward(module, name):
    return any(module == low and f"{name}.".startswith(f"{high}.") for low, high in UPWARD)


def wrong_imports(module, source):
    for name in imports(ast.parse(source)):
        upward = name.startswith("jaxdrw.") and level(name) > level(module)
        labelled = module.startswith("jaxdrw.statespace") and name.startswith(
            ("numpyro", "jaxdrw.io", "jaxdrw.lightcurve")
        )
        tasks = {one.split(".")[2] for one in (module, name) if one.startswith("jaxdrw.tasks.")}
        across = len(tasks - OVER_TASKS) > 1 and not name.startswith("jaxdrw.tasks.shifts")
        if labelled or across or name.startswith("jax._src"):
            yield f"{module} imports {name}"
        elif upward and not is_allowed_upward(module, name):
            yield f"{module} imports {name}, which is above it"


def test_imports_point_one_way():
    found = [
        text for item in SOURCES.items() if item[0] != "jaxdrw" for text in wrong_imports(*item)
    ]
    assert found == []


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("models.source", "def f():\n from jaxdrw.results.fit import Fit"),
        ("models.source", "if TYPE_CHECKING:\n from jaxdrw.results.fit import Fit"),
        ("models.source", "from jaxdrw import survey"),
        ("models.source", "import jaxdrw\njaxdrw.fit(lc)"),
        ("models.source", "import_module('jaxdrw.cli.main')"),
        ("survey.run", "from jaxdrw.tasks.lags import TASK"),
        ("tasks.delays.fit", "from jaxdrw.tasks.lags import TASK"),
    ],
)
def test_the_check_sees_a_wrong_import(module, source):
    assert list(wrong_imports(f"jaxdrw.{module}", source))


def sort_by_imports(sources):
    graph = {}
    for module, source in sources.items():
        names = (name for name in imports(ast.parse(source)) if not is_allowed_upward(module, name))
        homes = (name if name in sources else name.rpartition(".")[0] for name in names)
        graph[module] = {home for home in homes if home in sources} - {module}
    return list(TopologicalSorter(graph).static_order())


def test_there_is_no_circle_of_imports():
    assert sorted(sort_by_imports(SOURCES)) == sorted(SOURCES)
    with pytest.raises(CycleError):
        sort_by_imports({"a": "from b import x", "b": "def f():\n import a"})


def test_the_page_has_every_folder_and_names_only_files_that_exist():
    assert {path.parent.name for path in PACKAGE.glob("*/*.py")} == set(FOLDERS)
    files = [
        path.as_posix()
        for top in ("jaxdrw", "tests")
        for path in (PACKAGE.parent / top).rglob("*.py")
    ] + [path.as_posix() for path in PACKAGE.parent.glob("*.py")]
    named = re.findall(r"`([\w/]+\.py)`", PAGE)
    assert (
        named and [name for name in named if not any(f.endswith(f"/{name}") for f in files)] == []
    )


@cache
def strings_in(source):
    nodes = ast.walk(ast.parse(source))
    return {
        node.value
        for node in nodes
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    }


def named_parameters(source):
    """The parameters that code names in a string of its own, or as a summary row or an entry."""
    pattern = re.compile(rf"(log10_)?({'|'.join(PARAMETERS)})(_\w+)?(\[.*)?")
    nodes = ast.walk(ast.parse(source))
    attributes = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    flags = set(re.findall(r'(?:"--|Option\(")(\w+)"', source))
    return set(filter(pattern.fullmatch, strings_in(source) - flags)) | attributes & {
        "mu",
        "sigma",
        "tau",
    }


def named_tasks(source):
    """Any task but the default, which `fit_many`'s signature and the base result must name."""
    names = {name for task in list(registry().values())[1:] for name in (task.name, task.stored_as)}
    is_correlation = "def structure_function(" in source  # where `lag` is an axis
    return strings_in(source) & names - ({"lag"} if is_correlation else set())


def asked_classes(source):
    """The kinds of model or of result that code asks about with `isinstance`."""
    kinds = {"Lens", "Reverberation", "SearchModel", "DRW", "ShiftFit", "Search", "Population"}
    calls = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call))
    asked = (ast.unparse(call.args[1]) for call in calls if ast.unparse(call.func) == "isinstance")
    return kinds.intersection(re.findall(r"\w+", " ".join(asked)))


@pytest.mark.parametrize(
    ("check", "folders"),
    [
        (named_parameters, {"statespace", "results", "plot", "inference", "survey", *COMMANDS}),
        (named_tasks, {"results", "survey", *COMMANDS}),
        (asked_classes, {"models", "results", "plot", "inference", "survey", *COMMANDS}),
    ],
)
def test_shared_code_names_no_parameter_and_no_task(check, folders):
    inside = {module: text for module, text in SOURCES.items() if folder_of(module) in folders}
    assert {f"{module}: {name}" for module, text in inside.items() for name in check(text)} == set()


@pytest.mark.parametrize(
    ("check", "source"),
    [
        (named_parameters, 'x["tau"]'),
        (named_parameters, 'f"log10_sigma[{b}]"'),
        (named_parameters, '"line_lag" in draws'),
        (named_parameters, 'n == "lag_scale"'),
        (named_parameters, "p.sigma"),
        (named_tasks, 'task == "delay"'),
        (asked_classes, "isinstance(model, Source | Lens)"),
    ],
)
def test_those_checks_can_fail(check, source):
    assert check(source)


@pytest.mark.parametrize("words", ["--help", "fit --help"])
def test_help_imports_no_heavy_library(words):
    command = [sys.executable, "-X", "importtime", "-m", "jaxdrw", *words.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & HEAVY


def is_documented(thing):
    """A dataclass or a named tuple with no docstring is given its signature as one."""
    text = vars(thing).get("__doc__") if inspect.isclass(thing) else thing.__doc__
    return bool(text) and not text.startswith(f"{getattr(thing, '__name__', '')}(")


@pytest.mark.parametrize("name", jaxdrw.__all__)
def test_every_public_name_exists_and_is_documented(name):
    assert is_documented(getattr(jaxdrw, name))


def test_a_generated_docstring_does_not_count():
    assert not is_documented(make_dataclass("Bare", ["x"]))
