"""A `GaussianProcess` gives the right density under NumPyro's handlers, or none at all."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro.infer import MCMC, NUTS, SVI, Trace_ELBO, autoguide, init_to_median
from numpyro.infer.util import log_density

import jaxdrw
from jaxdrw import GaussianProcess, Params
from jaxdrw.results.storage.arviz_data import _arviz, psis_loo
from tests import cases, oracle

LC, TRUTH = cases.curve(points=8), cases.TRUTH
KEPT = np.arange(16) % 3 > 0


def process(params=TRUTH, error=LC.error, **options):
    return GaussianProcess(params, LC.time, LC.band_index, error, **options)


@jax.jit
def density(changes):
    given = TRUTH.values | {"jitter": np.zeros(2), "error": LC.error} | changes
    error = given.pop("error")
    return process(Params(**given), error).log_prob(LC.value)


@pytest.mark.parametrize(
    "changes",
    [
        {"tau": np.array([-5e4, 80.0])},
        {"sigma": np.array([0.02, -0.015])},
        {"jitter": np.array([-0.01, 0.0])},
        {"error": -LC.error},
        {"rho": np.array([[1, 1.05], [1.05, 1]])},
        {"rho": np.linalg.cholesky(TRUTH.rho)},
    ],
)
def test_a_traced_value_outside_its_range_has_no_density(changes):
    assert np.isnan(density(changes))


@pytest.mark.parametrize("rho", [0.8, 1.0, -1.0])
def test_one_number_stands_for_the_correlation_of_two_bands(rho):
    params = Params(TRUTH.mu, TRUTH.sigma, TRUTH.tau, [[1, rho], [rho, 1]])
    expected, short = (
        oracle.log_likelihood(params, LC),
        Params(TRUTH.mu, TRUTH.sigma, TRUTH.tau, rho),
    )
    assert_allclose(process(short, validate_args=True).log_prob(LC.value), expected)
    assert_allclose(jaxdrw.log_likelihood(short, LC), expected)
    assert_allclose(density({"rho": rho}), expected)


@pytest.mark.parametrize("plate_first", [False, True])
def test_numpyros_mask_leaves_out_points_or_objects(plate_first):
    def model(mask, value):
        outer, inner = numpyro.plate("objects", len(value)), numpyro.handlers.mask(mask=mask)
        with outer if plate_first else inner, inner if plate_first else outer:
            numpyro.sample("y", process(), obs=value)

    values, without = np.tile(LC.value, (3, 1)), oracle.log_likelihood(TRUTH, LC.replace(keep=KEPT))
    assert_allclose(process().mask(KEPT).log_prob(np.where(KEPT, LC.value, np.nan)), without)
    for mask, expected in [
        (KEPT, 3 * without),
        (np.array([True, False, True]), 2 * oracle.log_likelihood(TRUTH, LC)),
    ]:
        assert_allclose(log_density(model, (mask, values), {}, {})[0], expected)


def test_a_plate_over_the_points_is_refused():
    def model():
        with numpyro.plate("points", len(LC)):
            numpyro.sample("y", process(), obs=LC.value)

    with pytest.raises(jaxdrw.InputError, match="several times"):
        log_density(model, (), {}, {})


@pytest.mark.parametrize("run", [lambda f: f, jax.jit])
@pytest.mark.parametrize(("own", "asked"), [(0, 2400000.5), (2400000.5, 0)])
def test_julian_dates_and_mjds_may_be_mixed(own, asked, run):
    gp, times = GaussianProcess(TRUTH, LC.time + own, LC.band_index, LC.error), LC.time[:3] + 1
    found = run(lambda time: gp.predict(LC.value, time, 0))(times + asked)
    assert_allclose(found, process().predict(LC.value, times, 0), rtol=1e-6)


def test_a_mean_that_depends_on_the_other_times_is_refused():
    class Trend(jaxdrw.Mean):
        parameters = (jaxdrw.Parameter("slope", 0.0, 1e-3, scale="real"),)

        def curve(self, values, time, band):
            return values["slope"] * (time - time.mean())

    with pytest.raises(jaxdrw.InputError, match="depends on the other rows"):
        jaxdrw.fit(LC, jaxdrw.DRW(mean=Trend()), method="map")


def hierarchy(batch):
    with numpyro.plate("objects", len(batch)):
        mu = numpyro.sample("mu", dist.Normal(20.0, 1.0))
        gp = GaussianProcess(
            Params(mu[:, None], 0.02, 60.0, 1.0), batch.time, 0, batch.error, mask=batch.mask
        )
        numpyro.sample("value", gp, obs=batch.value)


def test_stacked_curves_go_to_arviz_without_their_padding():
    curves = [cases.curve(seed, points=n).select(bands="g") for seed, n in ((0, 30), (1, 18))]
    mcmc = MCMC(NUTS(hierarchy), num_warmup=100, num_samples=300, progress_bar=False)
    mcmc.run(jax.random.key(0), batch := jaxdrw.stack(curves))
    idata = jaxdrw.to_arviz(mcmc, batch)
    assert_allclose(idata.observed_data["value"], np.concatenate([lc.value for lc in curves]))
    assert list(idata.observed_data["point_object"]) == [0] * 30 + [1] * 18
    second, mu = curves[1], float(mcmc.get_samples()["mu"][0, 1])
    params = Params([mu], [0.02], [60.0], [[1.0]])
    expected = oracle.log_likelihood(params, second)
    expected -= oracle.log_likelihood(params, second.replace(keep=np.arange(18) != 4))
    assert_allclose(idata.log_likelihood["value"][0, 0, 34], expected)
    drawn = idata.posterior_predictive["value"].values[0]
    z = (idata.observed_data["value"].values - drawn.mean(axis=0)) / drawn.std(axis=0)
    assert 0.7 < z.std() < 1.3 and len(psis_loo(idata).pointwise) == 48
    arviz = _arviz()
    pit = (
        arviz.loo_pit(idata, y="value")
        if hasattr(arviz, "plot_ppc")
        else arviz.loo_pit(idata)["value"]
    )
    assert np.shape(pit) == (48,)


def test_svi_finds_the_means_from_the_priors_medians():
    batch = jaxdrw.stack([cases.curve(seed).select(bands="g") for seed in (0, 1)])
    guide = autoguide.AutoNormal(hierarchy, init_loc_fn=init_to_median)
    svi = SVI(hierarchy, guide, numpyro.optim.Adam(0.02), Trace_ELBO())
    found = svi.run(jax.random.key(0), 400, batch, progress_bar=False)
    assert_allclose(guide.median(found.params)["mu"], 20, atol=0.15)
