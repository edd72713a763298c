"""`fit.params` gives the fit's results, or is refused with the remedy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdrw
from jaxdrw import DHO, DRW, InputError
from jaxdrw.models.params import params_of
from tests import cases

TIMES = np.array([58100.0, 58500.0, 59300.0])


@pytest.mark.parametrize("model", [DRW(priors="quasar", jitter=True), DHO(jitter=True)])
@pytest.mark.slow
def test_jitter_is_kept(model):
    time = np.repeat(cases.curve().time[::4], 4)  # repeated exposures show the true noise
    lc = jaxdrw.simulate(cases.TRUTH, time, list("gr") * 32, 0.08).replace(error=np.full(64, 0.02))
    fit = jaxdrw.fit(lc, model, method="map")
    assert fit.params.jitter.min() > 0.02
    assert jaxdrw.log_likelihood(fit.params, lc) == pytest.approx(fit.log_likelihood)
    assert jaxdrw.log_likelihood(fit.source_params, lc) < fit.log_likelihood - 3
    options = {"error": 0.01, "draws": 2, "seed": 4}
    ours = jaxdrw.predict(fit.params, lc, TIMES, **options)
    its = replace(fit, spread={}).predict(TIMES, **options)  # with the parameters as known
    for name in ("mean", "sd", "draws"):
        assert_allclose(getattr(ours, name), getattr(its, name), rtol=1e-7)
    repeats = jaxdrw.simulate(fit.params, np.zeros(2000), "g", 0.02)
    noise = np.hypot(0.02 * fit.params.error_scale[0], fit.params.jitter[0])
    assert repeats.value.std() == pytest.approx(noise, rel=0.07)


@pytest.mark.parametrize(
    ("model", "named"),
    [
        (DRW(noise="student"), "StudentT"),
        (DRW(offsets=True), "zero_point"),
        (DHO(red_noise=True), "red_rms, red_tau"),
        (DRW(intercalibrate=True), "instrument_scale"),
        (jaxdrw.Lens(source=DRW(), window=(-9, 9)), "delay"),
        (jaxdrw.Reverberation(source=DRW(), window=(-9, 9)), "lag"),
    ],
)
def test_any_other_part_is_refused(model, named):
    lc = cases.curve().replace(instrument=np.resize(["a", "a", "b"], 64))
    fitted = lc.replace(image=np.resize(list("AABB"), 64)) if named == "delay" else lc
    params = params_of(model, dict.fromkeys(model.parameters, np.ones(2)), fitted)
    for call in (
        lambda: jaxdrw.log_likelihood(params, lc),
        lambda: jaxdrw.simulate(params, TIMES, "g", 0.02),
        lambda: jaxdrw.predict(params, lc, TIMES),
        lambda: jaxdrw.GaussianProcess(params, TIMES, 0, 0.02),
    ):
        with pytest.raises(InputError, match=f"{named}.*fit.source_params"):
            call()


def test_lenses_and_echoes_are_simulated_with_the_jitter():
    source = jaxdrw.Params([20.0], [0.01], [100.0], [[1.0]], ["c"], jitter=[0.3])
    lens = jaxdrw.simulate_lens(source, np.zeros(500), "c", 0.01, delays={"B": 5.0})
    assert lens.value[lens.image == "B"].std() == pytest.approx(0.3, rel=0.15)
    echo = jaxdrw.simulate_lags(source, np.zeros(1000), ["c", "l"] * 500, 0.01, lags={"l": 5.0})
    assert_allclose([echo.value[echo.band == b].std() for b in "cl"], [0.3, 0.01], rtol=0.15)
    with pytest.raises(InputError, match="jitter must be 0 or more"):
        jaxdrw.simulate(replace(source, jitter=[-1.0]), TIMES, "c", 0.01)


def test_errors_of_times_are_never_taken_for_errors_of_bands():
    lc, errors = cases.curve(), np.array([0.1, 0.3])

    def added(times, error):
        with_noise, without = (
            jaxdrw.predict(cases.TRUTH, lc, times, error=e) for e in (error, None)
        )
        return np.sqrt(with_noise.sd**2 - without.sd**2)

    with pytest.raises(InputError, match="2 times or for the 2 bands"):
        added(TIMES[:2], errors)
    assert_allclose(added(TIMES[:2], errors[:, None]), [[0.1, 0.1], [0.3, 0.3]])
    assert_allclose(added(TIMES[:2], errors[None]), [errors] * 2)
    assert_allclose(added(TIMES, errors), [errors] * 3)
