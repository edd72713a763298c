"""Imports point one way, and heavy libraries load only when they are used."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxdrw

PACKAGE = Path(jaxdrw.__file__).parent
# From the bottom up. The other top-level modules, such as errors.py, lie below them all.
ROOMS = (
    "lightcurve",
    "io",
    "statespace",
    "models",
    "results",
    "inference",
    "population",
    "plot",
    "survey",
    "cli",
)
HEAVY = {"jax", "numpy", "numpyro", "optax", "scipy", "pandas", "pyarrow", "xarray", "arviz"}
HEAVY |= {"matplotlib", "astropy", "dask", "distributed"}

SOURCE = jaxdrw.DRW(jitter=True, red_noise=True, offsets=True)
MODELS = (SOURCE, jaxdrw.DHO(), jaxdrw.CARMA(3, 2), jaxdrw.Lens(source=SOURCE))
MODELS += (jaxdrw.Reverberation(source=SOURCE, trends=True),)
# A delay and a lag are also the names of commands, and of the kinds of fit.
PARAMETERS = {name for model in MODELS for name in model.reported} - {"delay", "lag"}


def level(module):
    room = [*module.split("."), ""][1]
    room = jaxdrw._HOMES.get(room, room).partition(".")[0]  # `jaxdrw.fit` is a lazy import too
    return len(ROOMS) if room == "__main__" else ROOMS.index(room) if room in ROOMS else -1


def imports(node, inside=None):
    """Each dotted name that the code imports, anywhere, and the function that does so."""
    match node:
        case ast.Import(names=names):
            yield from ((alias.name, inside) for alias in names)
        case ast.ImportFrom(module=module, names=names, level=dots):
            assert dots == 0, "imports are absolute"
            yield from ((f"{module}.{alias.name}", inside) for alias in names)
        case ast.Attribute(value=ast.Name(id="jaxdrw"), attr=name):
            yield f"jaxdrw.{name}", inside
        case ast.Call(func=ast.Name(id="import_module"), args=[ast.Constant(value=name)]):
            yield name, inside
        case ast.FunctionDef(name=name):
            inside = name
    for child in ast.iter_child_nodes(node):
        yield from imports(child, inside)


def violations(module, source):
    for name, function in imports(ast.parse(source)):
        upward = name.startswith("jaxdrw.") and level(name) > level(module)
        fit_plot = function == "plot" and level(name) == level("jaxdrw.plot")
        labelled = module.startswith("jaxdrw.statespace") and name.startswith(
            ("numpyro", "jaxdrw.io", "jaxdrw.lightcurve")
        )
        loads = module == "jaxdrw.results.storage.load" and level(name) == level(
            "jaxdrw.population"
        )
        if (upward and not fit_plot and not loads) or labelled or name.startswith("jax._src"):
            yield f"{module} imports {name}"


def test_imports_point_one_way():
    found = []
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        found += violations(module, path.read_text("utf-8"))
    assert found == []


def test_every_folder_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/*.py")} <= set(ROOMS)


@pytest.mark.parametrize(
    "source",
    [
        "def f():\n from jaxdrw.results.fit import Fit",
        "from jaxdrw import survey",
        "import jaxdrw\njaxdrw.fit(lc)",
        "import_module('jaxdrw.cli.main')",
    ],
)
def test_the_check_sees_lazy_imports(source):
    assert list(violations("jaxdrw.models.source", source))


def named_parameters(source):
    """The parameters that code names in a string of its own, or as a summary row or an entry."""
    own = "|".join(PARAMETERS)
    pattern = re.compile(rf"(log10_)?({own})(_\w+)?(\[.*)?")
    tree = ast.parse(source)
    strings = (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant))
    found = {text for text in strings if isinstance(text, str) and pattern.fullmatch(text)}
    attributes = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    return found | attributes & {"mu", "sigma", "tau"}


def test_only_the_models_know_their_parameters():
    rooms = ("statespace", "results", "plot", "inference", "survey", "cli")
    paths = (path for room in rooms for path in (PACKAGE / room).rglob("*.py"))
    found = {
        f"{path.relative_to(PACKAGE).as_posix()}: {name}"
        for path in paths
        for name in named_parameters(path.read_text("utf-8"))
    }
    assert found == set()


@pytest.mark.parametrize("source", ['x["tau"]', 'f"log10_sigma[{b}]"', 'n == "rho"', "p.sigma"])
def test_the_check_sees_a_parameters_name(source):
    assert named_parameters(source)


def test_what_lies_under_fit_does_not_import_it():
    on_top = {"fit", "shift_fit", "search", "alignment", "compare", "load"}
    for path in (PACKAGE / "results").rglob("*.py"):
        if path.parent.name != "results" or path.stem not in on_top:
            names = {name for name, _ in imports(ast.parse(path.read_text("utf-8")))}
            assert not [name for name in names if [*name.split("."), "", ""][2] in on_top], path


@pytest.mark.parametrize("words", ["--help", "fit --help"])
def test_help_imports_no_heavy_library(words):
    command = [sys.executable, "-X", "importtime", "-m", "jaxdrw", *words.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & HEAVY


@pytest.mark.parametrize("name", jaxdrw.__all__)
def test_every_public_name_exists_and_is_documented(name):
    assert getattr(jaxdrw, name).__doc__
