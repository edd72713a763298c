"""A kernel that a user writes, through public names alone, goes everywhere that ours do."""

import subprocess
import sys
from functools import cache

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxdrw
from tests import oracle


class Matern32(jaxdrw.Kernel):
    parameters = (
        jaxdrw.Parameter("size", 0.1, 0.5, amplitude=True),
        jaxdrw.Parameter("length", 50.0, 0.6, days=1, symbol=r"\ell"),
    )

    def equation(self, values):
        rate = jnp.sqrt(3) / values["length"]
        drift = rate * jnp.array([[0, 1], [-1, -2]])
        return jaxdrw.Equation(drift, [0, 1], [1, 0]).with_rms(values["size"])

    def derived(self, values):
        speed = jaxdrw.Parameter("speed", days=-1, amplitude=True)
        return {speed: np.sqrt(3) * values["size"] / values["length"]}

    def warnings(self, values, bands):
        return {"too_smooth": f"{bands[0]} is smooth."} if values["length"][0] > 10 else {}


TRUTH = jaxdrw.KernelParams(Matern32(), {"mu": 19.0, "size": 0.2, "length": 40.0, "rho": 0.8}, "gr")
TIME = np.random.default_rng(0).uniform(0, 600, 90)


@cache
def fitted():
    lc = jaxdrw.simulate(TRUTH, TIME, np.resize(["g", "r"], len(TIME)), 0.01)
    return jaxdrw.fit(lc, Matern32(), method="map", redshift=1.0)


@cache
def lensed():
    source = jaxdrw.KernelParams(Matern32(), {"mu": 19.0, "size": 0.2, "length": 40.0})
    lc = jaxdrw.simulate_lens(source, TIME[:48], "r", 0.01, delays={"B": 22.0})
    return jaxdrw.fit_delays(lc, Matern32(), window=(0, 60), method="map")


def test_its_likelihood_is_the_matern_gaussians():
    lc = fitted().lightcurve.select(bands=["g"])
    params = jaxdrw.KernelParams(Matern32(), {"mu": 19.0, "size": 0.2, "length": 40.0})
    covariance = oracle.matern_covariance(0.2, 40.0, lc.time) + np.diag(lc.error**2)
    expected = stats.multivariate_normal(np.full(len(lc), 19.0), covariance).logpdf(lc.value)
    assert jaxdrw.log_likelihood(params, lc) == pytest.approx(expected, rel=1e-10)


def test_a_fit_recovers_it_and_reports_all_that_it_declares():
    fit, rows = fitted(), fitted().summary()
    assert fit.converged
    for name, true in (("size[g]", 0.2), ("length[r]", 40.0), ("speed[g]", 0.2 * 3**0.5 / 40)):
        row = rows.loc[f"log10_{name}"]
        assert abs(row["mean"] - np.log10(true)) < 3 * row["sd"] < 0.5
    change = rows["mean"]["log10_length_rest[g]"] - rows["mean"]["log10_length[g]"]
    assert change == pytest.approx(-np.log10(2))
    assert "too_smooth" in fit.flags
    assert "kernel: Matern32()" in repr(fit)
    assert jaxdrw.log_likelihood(fit.params, fit.lightcurve) == pytest.approx(fit.log_likelihood)


def test_its_correlation_and_spectrum_are_the_materns():
    fit = fitted()
    size, length, lags, f = fit.params.size[0], fit.params.length[0], np.array([0.0, 30.0]), 0.01
    expected = oracle.matern_covariance(1.0, length, lags)[0]
    assert_allclose(fit.cross_correlation("g", "g", lags)["median"], expected)
    rate = 3**0.5 / length
    power = 8 * size**2 * rate**3 / (rate**2 + (2 * np.pi * f) ** 2) ** 2
    assert_allclose(fit.power_spectrum("g", f)["median"], power)
    assert_allclose(fit.coherence("g", "r")["median"], fit.params.rho[0, 1] ** 2)


@pytest.mark.slow
def test_it_can_be_a_lenss_source():
    row = lensed().summary().loc["delay[B]"]
    assert abs(row["mean"] - 22) < 3 * row["sd"] < 6
    assert lensed().reliable


@pytest.mark.parametrize(
    ("result", "kinds"),
    [(fitted, ["overview", "parameters", "power_spectrum", "coherence"]), (lensed, ["overview"])],
)
@pytest.mark.slow
def test_it_predicts_plots_saves_and_reloads(result, kinds, tmp_path):
    fit = result()
    fit.save(tmp_path / "fit.nc")
    loaded = jaxdrw.load(tmp_path / "fit.nc", kernels=[Matern32()])
    assert loaded.model == fit.model
    assert loaded.summary().equals(fit.summary())
    lc = fit.lightcurve
    own = (lc.band_index == 0) & (lc.image_index == 0)
    assert abs(loaded.predict(lc.time[own]).mean[:, 0] - lc.value[own]).max() < 0.04
    for kind in kinds:
        assert any(panel.has_data() for panel in loaded.plot(kind).axes)
    plt.close("all")


def test_loading_runs_nothing_that_a_file_names(tmp_path):
    """Not even a class that this process has defined, and not a module of that name."""
    fitted().save(tmp_path / "fit.nc")
    with pytest.raises(jaxdrw.InputError, match=r"load\(path, kernels=\[Matern32\(\)\]\)"):
        jaxdrw.load(tmp_path / "fit.nc")
    (tmp_path / "Matern32.py").write_text("open('ran', 'w')")
    code = "import jaxdrw; jaxdrw.load('fit.nc')"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=False
    )
    assert b"a kernel of your own" in done.stderr
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": ("length",)}, "tuple of jaxdrw.Parameter"),
        ({"equation": lambda *_: (1, 2, 3)}, "must return a jaxdrw.Equation"),
        ({"equation": lambda *_: jaxdrw.Equation([[-1.0]], [1, 0], [1])}, "needs a drift of shape"),
        ({"equation": lambda *_: jaxdrw.Equation([[1.0]], [1], [1])}, "not stationary"),
        (
            {"parameters": (*Matern32.parameters, jaxdrw.Parameter("mu"))},
            "another use for the name",
        ),
    ],
)
def test_a_faulty_kernel_is_refused_with_the_reason(changes, message):
    with pytest.raises(jaxdrw.InputError, match=message):
        jaxdrw.fit(fitted().lightcurve, type("Faulty", (Matern32,), changes)())
