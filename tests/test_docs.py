"""The manual's examples run, and its links lead somewhere."""

import re
import sys
from pathlib import Path

import pytest

import jaxdrw
from jaxdrw.io.write import save_csv

pytestmark = pytest.mark.optimised

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
WITH_EXAMPLES = [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
@pytest.mark.slow
def test_the_examples_run(page, tmp_path, monkeypatch):
    """In order, in one namespace, in an empty folder. A block fenced as `py` is not run."""
    monkeypatch.chdir(tmp_path)
    save_csv(jaxdrw.example().lightcurve, stand_in := tmp_path / "downloaded.csv")
    monkeypatch.setattr(jaxdrw, "download", lambda name: stand_in)
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    try:
        for block in BLOCK.finditer(text):
            above = "\n" * text.count("\n", 0, block.start(1))  # so tracebacks show the page's line
            exec(compile(above + block[1], page, "exec"), namespace)
    finally:
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_local_links_exist(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
