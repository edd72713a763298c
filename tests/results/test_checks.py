"""Each warning appears when it should, and a good fit has none."""

import logging
import re
from dataclasses import replace

import numpy as np
import pytest

import jaxdrw
from jaxdrw.models.kernels.base import Fitted, timescale_notices
from jaxdrw.results.checks.warnings import with_warnings
from tests import cases


def reassessed(fit, **changes):
    fit = replace(fit, notices=(), **changes)
    return with_warnings(fit, fit.model.prepare(fit.lightcurve))


def message(fit, flag):
    (text,) = [notice.message for notice in fit.notices if notice.flag == flag]
    return text


@pytest.mark.parametrize("method", ["nuts", "map", "mle"])
def test_a_good_fit_has_no_warning(method):
    assert cases.well_measured(method).warnings == []


def test_divergences():
    fit = cases.fitted()
    diverging = np.arange(np.prod(fit.shape)).reshape(fit.shape) < 7
    fit = reassessed(fit, sample_stats=fit.sample_stats | {"diverging": diverging})
    assert re.match(
        r"7 of \d+ transitions diverged, even with smaller steps", message(fit, "divergences")
    )


def test_a_band_with_no_name_is_not_named():
    fit = cases.fitted("map")
    data, is_long = fit.model.prepare(fit.lightcurve), np.array([1e9])
    for band, place in (("value", "In this light curve,"), ("g", "In band g,")):
        fitted = Fitted({}, (band,), data, None, 1, False)
        (notice,) = timescale_notices("tau", is_long, fitted)
        assert notice.message.startswith(place)


def test_a_fit_that_clips_is_not_told_to_clip():
    fit = cases.fitted("map")
    left_out = fit.residuals["left_out"] + 20 * (np.arange(len(fit.lightcurve)) == 9)
    fit = replace(fit, residuals=fit.residuals | {"left_out": left_out})
    assert "--clip" in message(reassessed(fit), "outliers")
    assert "--clip" not in message(
        reassessed(fit, model=jaxdrw.DRW(priors="paper", clip=True)), "outliers"
    )
    assert jaxdrw.Lens.of(None).drops_outliers
    assert not jaxdrw.Lens.of(None, plain=True).drops_outliers


def test_chains_that_disagree_are_not_converged():
    fit = cases.fitted()
    mu = fit.draws["mu"].copy()
    mu[0, :, 1] += 0.1
    fit = reassessed(fit, draws=fit.draws | {"mu": mu})
    assert "mu[r]" in message(fit, "high_rhat")
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)


def test_a_short_run_has_a_low_ess_and_logs_it(caplog):
    with caplog.at_level(logging.WARNING, "jaxdrw"):
        fit = jaxdrw.fit(cases.curve(), cases.PAPER, chains=2, draws=50)
    assert "--draws" in message(fit, "low_ess")
    assert message(fit, "low_ess") in caplog.text


def test_an_optimiser_that_stopped_short_is_not_converged():
    fit = cases.fitted("map")
    fit = reassessed(fit, diagnostics=fit.diagnostics | {"converged": False})
    assert fit.flags == ["not_converged"]
    assert not fit.converged


def test_identical_bands_put_the_mle_on_a_boundary():
    lc = cases.curve()
    fit = jaxdrw.fit(lc.replace(value=np.repeat(lc.value[::2], 2)), cases.PAPER, method="mle")
    assert "rho has rank 1 of 2" in message(fit, "boundary")
    assert fit.to_json()["parameters"]["rho[g,r]"]["sd"] is None


@pytest.mark.parametrize(("factor", "flag"), [(10, "tau_long"), (0.1, "tau_short")])
@pytest.mark.parametrize("method", ["nuts", "map"])
def test_a_timescale_that_the_sampling_cannot_measure(method, factor, flag):
    # Scaling τ changes what is derived from it, so its R-hat needs more than the fewest draws.
    fit = cases.well_measured(method, **{"draws": 1500} if method == "nuts" else {})
    scaled = {"tau": [1, factor]}
    changes = {
        field: {name: part * scaled.get(name, 1) for name, part in getattr(fit, field).items()}
        for field in ("draws", "spread")
    }
    fit = reassessed(fit, **changes)
    assert fit.flags == [flag]
    assert "In band r," in message(fit, flag)


def test_a_band_of_pure_noise_sits_at_the_floor():
    truth = replace(cases.TRUTH, sigma=np.array([0.02, 1e-6]))
    fit = jaxdrw.fit(cases.curve(truth=truth), cases.PAPER, method="map")
    assert "In band r," in message(fit, "sigma_floor")
    assert "tau_short" not in fit.flags


def test_a_barely_variable_band_has_two_modes():
    fits = (
        jaxdrw.fit(
            cases.curve(truth=replace(cases.TRUTH, sigma=np.array([0.02, s]))),
            cases.PAPER,
            method="map",
        )
        for s in np.geomspace(1e-3, 1e-2, 12)
    )
    flags = ["two_modes" in fit.flags for fit in fits]
    assert any(flags)
    assert not flags[-1]


def test_few_points_lean_on_the_prior():
    fit = jaxdrw.fit(cases.curve(points=4), cases.PAPER, chains=2, draws=500)
    assert "log10_" in message(fit, "prior_sensitive")


def test_dropped_points_and_unused_instruments():
    lc = cases.curve().replace(instrument=np.resize(["a", "b", "b"], 64), dropped={"flagged": 3})
    fit = jaxdrw.fit(lc, cases.PAPER, method="map")
    assert "flagged: 3" in message(fit, "dropped")
    assert "--offsets" in message(fit, "unused_instrument")


def test_a_correlation_that_leans_on_its_prior_is_flagged_and_the_remedy_is_named():
    truth = replace(cases.TRUTH, rho=np.array([[1, 0.995], [0.995, 1]]))
    fit = jaxdrw.fit(cases.curve(truth=truth, error=0.04), cases.PAPER, method="map")
    (message,) = [notice.message for notice in fit.notices if notice.flag == "prior_sensitive"]
    assert "rho[g,r]" in message
    assert "--priors pooled" in message
