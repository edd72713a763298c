"""Student-t errors and jitter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdrw
from jaxdrw import DRW, LightCurve
from tests import cases

STUDENT, JITTER = DRW(priors="quasar", noise="student").plain(), DRW(priors="quasar", clip=False)
# Few enough points to integrate by brute force. The third may be an outlier, or may not.
TINY = LightCurve(
    time=[0, 3, 5, 9, 200, 1, 6, 90, 210],
    value=[20.0, 20.02, 20.17, 19.99, 20.15, 19.5, 19.53, 19.55, 19.62],
    error=np.full(9, 0.03),
    band=[*"gggggrrrr"],
)


def importance_sample(model, lc, size=200_000):
    """Draws of the `quasar` priors, and their posterior weights from a dense likelihood."""
    rng, short = np.random.default_rng(0), np.log10(300 / np.ptp(lc.time))  # it moves the priors
    draws = {
        "sigma": 0.01 * 10 ** rng.normal(short / 2, np.hypot(0.5, 0.2 * short), (size, 2)),
        "tau": 300 * 10 ** rng.normal(-short, np.hypot(0.65, 0.4 * short), (size, 2)),
        "rho": rng.uniform(-1, 1, size),
    }
    if model.jitter:
        draws["jitter"] = 0.3 * 0.03 * 10 ** rng.normal(0, 0.7, (size, 2))
        draws["error_scale"] = 10 ** rng.normal(0, 0.1, (size, 2))
        draws["jitter"] *= draws["error_scale"]
        noise = ((0.03 * draws["error_scale"]) ** 2 + draws["jitter"] ** 2)[:, lc.band_index]
    else:
        draws["weight"] = rng.gamma(2, 1 / 2, (size, len(lc)))
        noise = lc.error**2 / draws["weight"]
    signal = cases.covariance(draws["sigma"], draws["tau"], draws["rho"], lc)
    covariance = signal + noise[..., None] * np.eye(len(lc))
    density, mean, spread = cases.integrate_means(lc.value, covariance, np.eye(2)[lc.band_index])
    draws["mu"] = mean + (np.linalg.cholesky(spread) @ rng.normal(size=(size, 2, 1)))[..., 0]
    return draws, np.exp(density - density.max())


@pytest.mark.parametrize("model", [STUDENT, JITTER], ids=["student", "jitter"])
@pytest.mark.slow
def test_the_posterior_is_exact(model):
    expected, weight = importance_sample(model, TINY)
    assert weight.sum() ** 2 / np.sum(weight**2) > 3000
    found = jaxdrw.fit(TINY, model, chains=2, draws=3000).described
    found = found | {"rho": found["rho"][:, 0, 1]}
    for name, draws in expected.items():
        for level in (0.1, 0.5, 0.9):
            below = draws < np.quantile(found[name], level, axis=0)
            assert_allclose(np.average(below, 0, weight), level, atol=0.04, err_msg=name)


@pytest.mark.parametrize("method", ["nuts", "map"])
@pytest.mark.slow
def test_student_errors_resist_outliers_and_name_them(method):
    clean = cases.curve(days=300)
    rows = np.array([11, 40])
    dirty = clean.replace(value=clean.value + 0.4 * np.isin(np.arange(len(clean)), rows))
    before, after = (
        jaxdrw.fit(lc, STUDENT, **cases.by(method, chains=2, draws=500)) for lc in (clean, dirty)
    )
    shift = abs(after.summary()["mean"] - before.summary()["mean"]) / before.summary()["sd"]
    assert shift.filter(regex="sigma|tau").max() < 0.7
    assert after.downweighted.tolist() == rows.tolist()
    assert "downweighted" in after.flags
    assert after.log_likelihood is None
    assert [point["time"] for point in after.to_json()["downweighted"]] == [*dirty.time[rows]]


@pytest.mark.slow
def test_jitter_recovers_sigma_where_errors_are_understated_by_half():
    with_jitter, without, noise = [], [], []
    for seed in range(30):
        lc = cases.curve(seed, days=200, error=0.06)
        lc = lc.replace(error=lc.error / 2)
        fit = jaxdrw.fit(lc, JITTER, method="map")
        with_jitter.append(fit.params.sigma)
        noise.append(np.hypot(fit.params.jitter, 0.03 * fit.params.error_scale))
        without.append(jaxdrw.fit(lc, cases.PAPER, method="map").params.sigma)
    assert_allclose(np.median(noise), 0.06, rtol=0.1)
    assert abs(np.median(np.log10(with_jitter / cases.TRUTH.sigma))) < 0.15
    assert np.median(np.log10(without / cases.TRUTH.sigma)) > 0.3
