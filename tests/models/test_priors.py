import json

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import constraints, transforms
from scipy import stats

import jaxdrw
from jaxdrw import DRW, InputError, Priors
from tests import cases

PAIR = np.array([4.0, 5.0])
KINDS = {
    "log-normal": lambda: dist.LogNormal(5.7, 1.0),
    "for each band": lambda: dist.LogNormal(PAIR, 1.0),
    "expanded": lambda: dist.LogNormal(5.7, 1.0).expand([2]),
    "as an event": lambda: dist.LogNormal(PAIR, 1.0).to_event(1),
    "uniform": lambda: dist.Uniform(1, 1000),
    "log-uniform": lambda: dist.LogUniform(1.0, 1e4),
    "gamma": lambda: dist.Gamma(2.0, 0.01),
    "inverse gamma": lambda: dist.InverseGamma(2.0, 100.0),
    "exponential": lambda: dist.Exponential(0.01),
    "half-normal": lambda: dist.HalfNormal(300.0),
    "half-Cauchy": lambda: dist.HalfCauchy(300.0),
    "Pareto": lambda: dist.Pareto(10.0, 1.0),
    "Weibull": lambda: dist.Weibull(100.0, 2.0),
    "truncated below": lambda: dist.TruncatedNormal(100.0, 50.0, low=0.0),
    "truncated twice": lambda: dist.TruncatedNormal(100.0, 50.0, low=1.0, high=500.0),
    "improper": lambda: dist.ImproperUniform(constraints.positive, (), ()),
    "folded": lambda: dist.FoldedDistribution(dist.StudentT(3.0, 0.0, 100.0)),
    "transformed": lambda: dist.TransformedDistribution(
        dist.Normal(2.0, 0.5), [transforms.AffineTransform(0.0, 2.3), transforms.ExpTransform()]
    ),
    "multivariate": lambda: dist.TransformedDistribution(
        dist.MultivariateNormal(PAIR, 0.5 + 0.5 * np.eye(2)), transforms.ExpTransform()
    ),
    "mixture": lambda: dist.MixtureSameFamily(
        dist.Categorical(np.array([0.3, 0.7])), dist.LogNormal(PAIR, 1.0)
    ),
}


class Mine(dist.LogNormal):
    pass


def through_json(priors):
    return Priors.from_json(json.loads(json.dumps(priors.to_json())))


@pytest.mark.parametrize("kind", KINDS)
def test_numpyros_distributions_survive_saving(kind):
    priors = Priors(tau=KINDS[kind]())
    DRW(priors=priors).check(cases.curve())
    loaded, tau = through_json(priors), np.array([80.0, 200.0])
    assert_allclose(loaded.tau.log_prob(tau), priors.tau.log_prob(tau), rtol=1e-12)
    assert loaded == priors == Priors(tau=KINDS[kind]())
    assert hash(loaded) == hash(priors)


def test_priors_that_differ_never_share_compiled_code():
    every = [Priors(tau=make()) for make in KINDS.values()]
    every += [Priors(tau=dist.LogNormal(5.7, 1.1)), Priors(sigma=dist.LogNormal(5.7, 1.0))]
    every += [
        Priors(tau=Mine(5.7, 1.0)),
        Priors(tau=Mine(1.0, 1.0)),
        Priors(),
        Priors(base="quasar"),
    ]
    every += [Priors(sigma2_scale=1e-4), Priors(rho=dist.LKJCholesky(2, 2.0))]
    every += [Priors(rho=dist.LKJCholesky(2, 3.0))]
    assert len({DRW(priors=priors) for priors in every}) == len(every)


def test_a_class_of_ones_own_is_saved_by_name_and_cannot_be_fitted_again():
    loaded = through_json(Priors(tau=Mine(5.7, 1.0)))
    assert loaded.name == "pooled with tau ~ Mine"
    with pytest.raises(InputError, match="Mine is not one of NumPyro's own"):
        jaxdrw.fit(cases.curve(), DRW(priors=loaded), method="map")


def test_the_named_sets_are_as_documented():
    one, at = np.ones(1), np.array([0.02])
    paper, quasar = Priors(base="paper"), Priors(base="quasar")
    expected = [
        (paper.timescale(), stats.invgamma(1)),
        (paper.variability(one)[1], stats.invgamma(1, scale=1e-7)),
        (Priors(sigma2_scale=2.5e-4).variability(one)[1], stats.invgamma(1, scale=2.5e-4)),
        (quasar.timescale(), stats.lognorm(0.65 * np.log(10), scale=300)),
        (quasar.variability(one)[1], stats.lognorm(0.5 * np.log(10), scale=0.01)),
    ]
    for ours, theirs in expected:
        assert_allclose(ours.log_prob(at), theirs.logpdf(at), rtol=1e-10)
    assert [paper.variability(one)[0], quasar.variability(one)[0]] == ["sigma2", "sigma"]


def test_a_fit_obeys_priors_of_its_own_and_saves_them(tmp_path):
    priors = Priors(
        mu=dist.Uniform(np.array([20.3, 0.0]), 30.0),  # excludes the starting guess
        tau=dist.Uniform(100, 110),
        sigma=dist.HalfNormal(0.1),
        rho=dist.LKJCholesky(2, 2.0),
    )
    fit = jaxdrw.fit(cases.curve(), DRW(priors=priors), method="map")
    assert fit.converged
    assert fit.params.mu[0] > 20.3
    assert ((fit.params.tau > 100) & (fit.params.tau < 110)).all()
    (leaning,) = [notice.message for notice in fit.notices if notice.flag == "prior_sensitive"]
    assert "log10_tau[g], log10_tau[r]" in leaning
    fit.save(tmp_path / "fit.nc")
    loaded = jaxdrw.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    assert loaded.priors == fit.priors


def test_priors_can_hold_the_traced_values_of_a_larger_model():
    def density(centre):
        tau = dist.Uniform(centre / 2, centre * 2)
        return DRW(priors=Priors(tau=tau)).priors.timescale().log_prob(centre)

    assert_allclose(jax.jit(density)(100.0), -np.log(150))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": 300}, "must be a NumPyro distribution"),
        ({"tau": stats.lognorm(1)}, "must be a NumPyro distribution"),
        ({"tau": dist.Normal(300, 10)}, "allows negative values"),
        ({"sigma": dist.Uniform(-1, 1)}, "allows negative values"),
        ({"tau": dist.Poisson(3.0)}, "must be continuous"),
        ({"mu": dist.Delta(20.0)}, "single value"),
        ({"rho": dist.LKJ(2)}, "Cholesky factor"),
        ({"sigma": dist.HalfNormal(), "sigma2": dist.HalfNormal()}, "only one"),
        ({"sigma2_scale": 0}, "must be positive"),
    ],
)
def test_bad_priors_are_named(options, message):
    with pytest.raises(InputError, match=message):
        Priors(**options)


@pytest.mark.parametrize(
    "options",
    [
        {"tau": dist.LogNormal(np.ones(3))},
        {"tau": dist.LogNormal(np.ones(1)).to_event(1)},
        {"jitter": dist.LogNormal(np.ones(3))},
        {"rho": dist.LKJCholesky(3)},
    ],
)
def test_a_prior_must_suit_the_number_of_bands(options):
    with pytest.raises(InputError, match="there are 2 bands"):
        jaxdrw.fit(cases.curve(), DRW(priors=Priors(**options), jitter=True))
