from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpyro import handlers

import jaxdrw
from jaxdrw.notices import Notice
from jaxdrw.tasks.fit.compare import count_parameters
from tests.cases import PAPER, TRUTH, curve, fitted, well_measured
from tests.result_cases import known


@cache
def rivals(rho):
    truth = replace(TRUTH, rho=np.array([[1, rho], [rho, 1]]))
    lc = curve(truth=truth, error=0.005)
    return [
        jaxdrw.fit(lc, jaxdrw.DRW(correlation=name, priors="paper"), method="mle")
        for name in ("independent", "free")
    ]


def test_a_clear_winner_by_aic_and_bic():
    apart, joint = rivals(0.97)
    found = jaxdrw.compare({"apart": apart, "joint": joint})
    assert (found.criterion, found.tied, found.choice) == ("aic", ("joint",), "joint")
    assert list(found.table["verdict"]) == ["best", "worse"]
    row = found.table.loc["joint"]
    assert row["aic"] == pytest.approx(2 * 7 - 2 * joint.log_likelihood)
    assert row["bic"] == pytest.approx(7 * np.log(64) - 2 * joint.log_likelihood)
    gain = 2 * (joint.log_likelihood - apart.log_likelihood)
    assert found.table.loc["apart", "difference"] == pytest.approx(gain - 2)
    by_bic = jaxdrw.compare({"apart": apart, "joint": joint}, criterion="bic")
    assert by_bic.table.loc["apart", "difference"] == pytest.approx(gain - np.log(64))
    assert "AIC prefers joint" in repr(found)


def test_fits_that_clipped_different_points_are_compared_on_the_same_ones():
    lc = curve(error=0.005, days=200.0)
    wild = lc.replace(value=lc.value + 2.0 * (np.arange(64) == 21))
    clipping = jaxdrw.fit(wild, jaxdrw.DRW(priors="paper", clip=True), method="mle")
    assert list(clipping.outliers["value"]) == [wild.value[21]]
    found = jaxdrw.compare({"clipped": clipping, "whole": jaxdrw.fit(wild, PAPER, method="mle")})
    assert found.table["difference"].max() < 0.01
    assert "whole had to be fitted again on the 63" in found.notes[0]


def test_a_tie_goes_to_the_simpler_model():
    found = jaxdrw.compare(rivals(0.3))
    assert set(found.tied) == {"correlation=free", "correlation=independent"}
    assert found.choice == "correlation=independent"
    assert "tie" in found._repr_html_()


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # pandas 3.1, of ArviZ 0.23's own code
def test_posteriors_are_ranked_as_arviz_ranks_them():
    good = well_measured()
    wide = replace(good, draws=good.draws | {"sigma": 3 * good.draws["sigma"]})
    found = jaxdrw.compare({"wide": wide, "good": good})
    import arviz

    unrounded = {} if arviz.__version__.startswith("0.") else {"round_to": "none"}
    theirs = arviz.compare({"wide": wide.idata, "good": good.idata}, **unrounded)
    assert (found.criterion, found.tied) == ("loo", ("good",))
    assert list(theirs.index) == list(found.table.index)
    for ours, name in (("difference", "elpd_diff"), ("se", "dse")):
        wanted = abs(float(theirs.loc["wide", name]))
        assert found.table.loc["wide", ours] == pytest.approx(wanted, rel=0.005)  # n or n - 1


def test_a_doubtful_fit_is_noted():
    apart, joint = rivals(0.97)
    stuck = replace(apart, notices=(Notice("not_converged", ""),))
    found = jaxdrw.compare({"<a>": stuck, "b": joint})
    assert "<a> did not converge" in found.notes[0]
    assert "<a>" not in found._repr_html_()


def test_identical_fits_tie_under_distinct_names():
    assert jaxdrw.compare([fitted("mle")] * 2).tied == ("#1", "#2")


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({}, 25),
        ({"timescale": "shared", "correlation": "perfect"}, 11),
        ({"timescale": "wavelength", "correlation": "wavelength"}, 13),
        ({"correlation": "independent", "jitter": True, "noise": "student"}, 25),
    ],
)
def test_parameters_are_counted(options, count):
    lc = jaxdrw.LightCurve(np.arange(20), np.ones(20), np.ones(20), band=list("ugriz") * 4)
    blank = jaxdrw.Fit(
        lightcurve=lc, model=jaxdrw.DRW(priors="paper", **options), method="mle", seed=0
    )
    assert count_parameters(blank) == count


def test_undefined_comparisons_say_why():
    mle, student = fitted("mle"), replace(known("student"), method="mle")
    cases = [
        ([mle], None, "two or more fits"),
        (mle, None, "two or more fits"),
        ([mle, rivals(0.3)[0]], None, "different data"),
        ([mle, fitted()], None, "No criterion is defined"),
        ([known("walk")] * 2, None, "No criterion is defined"),
        ([mle, mle], "loo", "LOO is undefined"),
        ([mle, mle], "waic", "criterion must be one of"),
        ([fitted()] * 2, "aic", "AIC is undefined for a posterior"),
        ([student] * 2, None, "undefined .* Student-t"),
    ]
    for fits, criterion, message in cases:
        with pytest.raises(jaxdrw.InputError, match=message):
            jaxdrw.compare(fits, criterion=criterion)


def test_counting_neither_sees_nor_disturbs_another_threads_trace():
    fit = known("walk")
    with ThreadPoolExecutor(1) as pool, handlers.trace() as others:
        assert (pool.submit(count_parameters, fit).result(), dict(others)) == (7, {})
