import re

import numpy as np
import pytest

import jaxdrw
from jaxdrw.results.band_tables import _with_interval
from jaxdrw.results.display import as_text
from tests import cases


def numbers_of(text, start):
    """The numbers on each line that starts with this word."""
    lines = (line.split(maxsplit=1) for line in text.splitlines() if " " in line)
    found = (re.findall(r"-?\d[\d.]*(?:e[+-]\d+)?", rest) for word, rest in lines if word == start)
    return [list(map(float, row)) for row in found]


@pytest.mark.parametrize("method", ["nuts", "map"])
def test_a_bands_row_is_the_summary_in_linear_units(method):
    fit = cases.well_measured(method, redshift=1.5)
    summary, text = fit.summary(), repr(fit)
    for band in "gr":
        rows = [f"log10_{name}[{band}]" for name in ("sigma", "tau", "sf_inf")]
        expected = 10 ** summary.loc[rows, ["median", "lower", "upper"]].to_numpy().ravel()
        assert fit.verdicts["measured_tau"]
        np.testing.assert_allclose(numbers_of(text, band)[0], expected, rtol=6e-3)
    rho = summary.loc["rho[g,r]", ["mean", "sd"]]
    np.testing.assert_allclose(numbers_of(text, "r")[-1][:2], rho, atol=0.0051)
    assert "log10_" not in text.partition("For all")[0]
    assert fit._repr_html_().count("<table>") == 3  # with one for the rest frame


def test_the_verbose_form_has_every_row():
    fit = cases.fitted("map")
    listed = [line.split()[0] for line in as_text(fit, verbose=True).splitlines() if line]
    assert set(fit.summary().index) <= set(listed)


def test_what_the_options_asked_for_is_still_shown():
    model = jaxdrw.DRW(fixed={"tau": 200.0})
    text = as_text(jaxdrw.fit(cases.curve(), model, method="map", redshift=1.0), warnings=False)
    assert "noise/errors" in text and "sigma_scatter" not in text
    assert "200 (fixed)" in text and "100 (fixed)" in text  # observed, and in the rest frame


@pytest.mark.parametrize(
    ("logs", "shown"),
    [
        ((2.0, np.nan, np.nan), "100 (no error)"),
        ((-15.0, -15.5, -14.5), "1.00e-15 (3.16e-16 to 3.16e-15)"),
        ((2.0, 1.9999, 2.0001), "100.00 (99.977 to 100.02)"),
    ],
)
def test_extreme_values_stay_readable(logs, shown):
    assert _with_interval(np.array(logs), "") == shown
