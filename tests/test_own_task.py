"""A new task is one file: it then surveys, resumes, saves and loads."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import jaxdrw
from jaxdrw import flags
from jaxdrw.cli.main import main
from jaxdrw.inference.fitting import by_method
from jaxdrw.inference.nuts import Settings
from jaxdrw.inference.running import thread_pool
from jaxdrw.io.write import save_csv
from jaxdrw.notices import Notice
from jaxdrw.survey import read_table
from jaxdrw.survey.driver import Driver, driver_of
from jaxdrw.task import Task
from jaxdrw.tasks.registry import register, registry
from tests.cases import curve

BRIGHT = 19.6  # magnitudes
measured = []


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Brightest(jaxdrw.Fit):
    """When the reconstructed curve of the first band is at its brightest."""

    stored_as = "brightest"
    time: float = np.nan
    at_an_end: bool = False

    def further_columns(self):
        return {"brightest_time": self.time, "at_an_end": self.at_an_end}

    def further_contents(self):
        return {"brightest": self.further_columns()}, {}

    @classmethod
    def restored(cls, saved):
        time, at_an_end = saved.record["brightest"].values()
        return cls(**saved.fit_fields(), time=time, at_an_end=at_an_end)


class BrightestDriver(Driver):
    result = Brightest

    def measure(self, unfitted, sampler, pool):
        lc = unfitted.lightcurve
        measured.append(lc)
        fit = by_method(unfitted, unfitted.model.prepare(lc), sampler, pool, False)
        magnitudes = fit.predict(lc.time).mean[:, 0]
        at = magnitudes.argmin()
        notices = [Notice("bright", "It may saturate.")] if magnitudes[at] < BRIGHT else []
        found = {"time": float(lc.time[at]), "at_an_end": bool(lc.time[at] in lc.time[[0, -1]])}
        return replace(fit, **found).with_notices(*fit.notices, *notices)


TASK = Task(
    name="brightest",
    stored_as="brightest",
    driven_by=BrightestDriver,
    flags=(flags.define("bright", flags.Kind.CONCERN, "The source may saturate.", "Check it."),),
)


@pytest.fixture(autouse=True)
def registered():
    register(TASK)
    measured.clear()
    yield
    del registry()[TASK.name]


def brightened(seed, row):
    lc = curve(seed)
    return lc.replace(value=lc.value - 1.0 * (lc.time == lc.time[row]))


def test_it_surveys_and_resumes(tmp_path):
    curves, out = {"a": brightened(0, 20), "b": brightened(1, 0)}, tmp_path / "table.parquet"
    table = jaxdrw.fit_many(curves, task="brightest", out=out, workers=1)
    assert table["brightest_time"].tolist() == [curves["a"].time[20], curves["b"].time[0]]
    assert table["at_an_end"].dtype == bool and table["at_an_end"].tolist() == [False, True]
    assert table["flag_bright"].all() and "bright" in table["concerns"][0].split()

    faint = curve(2).replace(value=curve(2).value + 2)
    more = jaxdrw.fit_many(curves | {"c": faint}, task="brightest", out=out, workers=1)
    assert len(measured) == 3 and more[:2].equals(table) and not more["flag_bright"][2]
    with pytest.raises(jaxdrw.InputError, match='task was "brightest"'):
        jaxdrw.fit_many(curves, out=out, workers=1)


def test_the_command_line_offers_it(tmp_path):
    (folder := tmp_path / "curves").mkdir()
    save_csv(lc := brightened(0, 20), folder / "a.csv")
    out = tmp_path / "table.csv"
    main(["survey", str(folder), "--task", "brightest", "--out", str(out), "--workers", "1"])
    assert read_table(out)["brightest_time"].tolist() == [pytest.approx(lc.time[20], abs=1e-5)]


def test_it_saves_and_loads(tmp_path):
    lc, driver = brightened(0, 20), driver_of(TASK)
    unfitted = driver.unfitted(lightcurve=lc, model=driver.build(None, "map"), method="map", seed=0)
    with thread_pool() as pool:
        result = driver.measure(unfitted, Settings(), pool)
    result.save(path := tmp_path / "result.nc")
    loaded = jaxdrw.load(path)
    assert type(loaded) is Brightest and loaded.time == lc.time[20]
    assert loaded.summary().equals(result.summary()) and loaded.flags == result.flags
