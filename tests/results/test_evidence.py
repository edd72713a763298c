from dataclasses import replace
from functools import cache

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

import jaxdrw
from jaxdrw import DRW, InputError, Priors
from jaxdrw.notices import Notice
from jaxdrw.results.evidence import bridge
from tests import cases


@cache
def with_tau_free():
    fixed = {"sigma": cases.TRUTH.sigma, "rho": 0.8}
    return jaxdrw.fit(cases.curve(), DRW(priors="quasar", fixed=fixed).plain())


def quadrature(tau, rho, log_weight):
    """Over a grid of (τ_g, τ_r) and ρ, with each mean uniform within ±30."""
    lc = cases.curve()
    covariance = cases.covariance(cases.TRUTH.sigma, tau, rho, lc) + np.diag(lc.error**2)
    likelihood = cases.integrate_means(lc.value, covariance, np.eye(2)[lc.band_index])[0]
    constant = -(len(lc) - 2) / 2 * np.log(2 * np.pi) - 2 * np.log(60)
    return special.logsumexp(likelihood + log_weight) + constant


def test_the_evidence_matches_quadrature():
    grid = np.linspace(0.5, 5, 46)
    each = stats.norm(np.log10(300), 0.65).logpdf(grid) + np.log(grid[1] - grid[0])
    tau = 10 ** np.stack(np.meshgrid(grid, grid), axis=-1)
    found = with_tau_free().log_evidence()
    assert abs(found.value - quadrature(tau, 0.8, each[:, None] + each)) < 4 * found.error < 0.1
    assert found.improper == ("mu[g]", "mu[r]")


def test_the_error_is_the_scatter_of_the_estimate():
    rng, found = np.random.default_rng(0), []
    target, proposal = stats.norm(0, 1), stats.norm(0.7, 1.8)
    for _ in range(200):
        chains = np.repeat(target.rvs((4, 100), rng), 3, axis=1)  # each draw is worth a third
        ratios = (
            5 + target.logpdf(x) - proposal.logpdf(x) for x in (chains, proposal.rvs(900, rng))
        )
        found.append(bridge(*ratios))
    values, errors = np.transpose(found)
    assert abs(values.mean() - 5) < 0.005
    assert values.std() == pytest.approx(errors.mean(), rel=0.2)


def test_compare_ranks_by_the_bayes_factor():
    wrong = DRW(priors="quasar", fixed={"sigma": cases.TRUTH.sigma, "rho": -0.8}).plain()
    fits = {"wrong": jaxdrw.fit(cases.curve(), wrong), "right": with_tau_free()}
    ranking = jaxdrw.compare(fits, criterion="evidence")
    factor = fits["right"].log_evidence().value - fits["wrong"].log_evidence().value
    assert ranking.table["difference"].to_dict() == {"right": 0, "wrong": pytest.approx(factor)}
    assert ranking.tied == ("right",)
    assert "The evidence prefers right" in repr(ranking)
    assert len(jaxdrw.compare([with_tau_free()] * 2, criterion="evidence").tied) == 2


@pytest.mark.parametrize(
    ("priors", "name"),
    [
        (Priors(mu=dist.Normal(20, 1), base="paper"), r"mu\[g\], mu\[r\]"),
        (Priors(tau=dist.ImproperUniform(dist.constraints.positive, (), ()), base="paper"), "tau"),
    ],
)
def test_a_comparison_that_an_improper_prior_would_decide_is_refused(priors, name):
    other = replace(cases.fitted(), model=DRW(priors=priors))
    with pytest.raises(InputError, match=f"improper prior would decide this comparison: {name}"):
        jaxdrw.compare([cases.fitted(), other], criterion="evidence")


def test_the_evidence_needs_a_converged_posterior_with_gaussian_errors():
    with pytest.raises(InputError, match="needs a posterior"):
        cases.fitted("map").log_evidence()
    with pytest.raises(InputError, match="Student-t"):
        replace(cases.fitted(), model=DRW(noise="student", priors="paper")).log_evidence()
    with pytest.warns(jaxdrw.JaxdrwWarning, match="did not converge"):
        with_tau_free().with_notices(Notice("high_rhat", "")).log_evidence()
