"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxdrw
from jaxdrw.cli.main import main
from jaxdrw.examples import EXAMPLES
from jaxdrw.io.write import save_csv
from tests.survey_cases import curve

pytestmark = pytest.mark.optimised

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
WITH_EXAMPLES = [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))]


@pytest.fixture(scope="module")
def stand_ins(tmp_path_factory):
    """A small simulation in place of each file that `download` gives."""
    folder = tmp_path_factory.mktemp("examples")
    paths = {name: folder / Path(example.path).name for name, example in EXAMPLES.items()}
    paths["sample"].mkdir()
    ids, rng = range(70, 86), np.random.default_rng(0)
    for id in ids:
        lc = curve(id, points=40)
        save_csv(lc.replace(time=lc.time - 5600), paths["sample"] / str(id))
    with tarfile.open(paths["stripe82"], "w:gz") as archive:
        archive.add(paths["sample"], "quasars")
    columns = {name: rng.uniform(0.1, 2, len(ids)) for name in ("z", "M_i", "log_mass")}
    pd.DataFrame({"id": ids, **columns}).to_csv(paths["catalogue"], index=False)
    save_csv(curve(0, points=40), paths["quasar"])
    save_csv(curve(1, "g", 100), paths["periodic"])
    source, nights = jaxdrw.Params(19.0, 0.02, 100.0, 1.0), rng.uniform(55000, 55400, 90)
    paths["lens"] = paths["lens"].with_suffix(".csv")
    save_csv(jaxdrw.simulate_lens(source, nights, "r", 0.01, delays={"B": 31.4}), paths["lens"])
    return paths


def run_shell(block):
    """jaxdrw's commands run in this process, so that they share its compiled programs."""
    block = re.sub(r"\$\(jaxdrw download (\w+)\)", lambda at: str(jaxdrw.download(at[1])), block)
    for line in block.replace("\\\n", "").splitlines():
        program, *words = shlex.split(line, comments=True)
        if program == "jaxdrw":
            assert main(words) == 0, line
        elif program != "make":  # that is what runs these tests
            subprocess.run(line, shell=True, check=True)


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
# LSDB and nested-pandas use an option and a keyword that pandas has deprecated.
@pytest.mark.filterwarnings("ignore:The 'mode.chained_assignment'", "ignore:The inplace keyword in")
@pytest.mark.slow
def test_the_examples_run(page, stand_ins, tmp_path, monkeypatch):
    """In order, in one namespace, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(jaxdrw, "download", stand_ins.__getitem__)
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    try:
        for block in BLOCK.finditer(text):
            above = "\n" * text.count("\n", 0, block.start(2))  # so tracebacks show the page's line
            if block[1] == "sh":
                run_shell(block[2])
            else:
                exec(compile(above + block[2], page, "exec"), namespace)
    finally:
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_example_is_fenced_so_that_it_does_not_run(page):
    assert not re.search(r"^```(py|bash|shell)$", page.read_text("utf-8"), re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_local_links_exist(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
