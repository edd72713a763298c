import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxdrw.results.quantities import laplace_intervals
from tests import cases


def test_the_summary_describes_the_draws_and_what_follows_from_them():
    fit = cases.fitted()
    sigma, tau = (fit.draws[name][..., 1].ravel() for name in ("sigma", "tau"))
    expected = {
        "mu[r]": fit.draws["mu"][..., 1].ravel(),
        "rho[g,r]": fit.draws["rho"][..., 0, 1].ravel(),
        "log10_tau[r]": np.log10(tau),
        "log10_rms[r]": np.log10(sigma * np.sqrt(tau / 2)),
        "log10_sf_inf[r]": np.log10(sigma * np.sqrt(tau)),
        "log10_tau_rest[r]": np.log10(tau / 2.5),
        "log10_sigma_rest[r]": np.log10(sigma * np.sqrt(2.5)),
    }
    for name, draws in expected.items():
        row = [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.5, 0.1585, 0.8415])]
        assert_allclose(fit.summary().loc[name, "mean":"upper"], row, rtol=1e-10)


def test_the_maps_errors_are_near_the_posteriors():
    mode, posterior = cases.fitted("map").summary(), cases.fitted().summary()
    assert_allclose(mode["sd"], (posterior["upper"] - posterior["lower"]) / 2, rtol=0.3)
    assert mode[["ess", "rhat"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("scale", "centre", "lowest", "highest"), [("correlation", 0.9, -1, 1), ("positive", 0.2, 0, 9)]
)
def test_an_optimums_interval_stays_in_range(scale, centre, lowest, highest):
    lower, upper = laplace_intervals([scale], np.array([centre]), np.array([0.3]))[:, 0]
    assert lowest < lower < centre < upper < highest
