"""Free transfer functions, against dense Gaussians that are built by numerical convolution."""

import json
from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.signal import fftconvolve

import jaxdrw
from jaxdrw.cli.main import main
from jaxdrw.io.write import save_csv
from jaxdrw.statespace.likelihood import log_marginal
from jaxdrw.tasks.lags.free import FILTERS, stage_rates
from tests import oracle
from tests.result_cases import known

pytestmark = pytest.mark.optimised

STEP = 0.02
DELAY = np.arange(0, 120, STEP)


def log_normal(median):
    delay = np.maximum(DELAY, 1e-9)
    shape = np.exp(-((np.log(delay / median) / 0.6) ** 2) / 2) / delay
    return shape / shape.sum()


def top_hat(low, high):
    return (inside := (low <= DELAY) & (high >= DELAY)) / inside.sum()


TAILED = 0.6 * log_normal(0.7) + 0.4 * log_normal(10)
RESPONSES = {"g": log_normal(1.0), "r": log_normal(2.0), "i": TAILED}


def campaign(responses=RESPONSES, seed=0, early=0.0):
    """A walk in u, and its echoes over a host of 2. `early` moves the echoes to earlier times."""
    rng, grid = np.random.default_rng(seed), np.arange(-125, 165, STEP)
    kept = np.exp(-STEP / 50)
    kicks = np.sqrt(1 - kept**2) * rng.normal(size=len(grid))
    walk = fftconvolve(kicks, kept ** np.arange(len(grid)))[: len(grid)]
    time = np.arange(126) * 1.2 + rng.uniform(0, 1, (1 + len(responses), 126))
    values = [10 + np.interp(time[0], grid, walk)]
    for at, response in zip(time[1:], responses.values(), strict=True):
        echo = fftconvolve(walk, response)[: len(grid)]
        values.append(2 + 0.5 * (10 + np.interp(at + early, grid, echo)))
    value = np.ravel(values) + rng.normal(0, 0.02, time.size)
    band = np.repeat(["u", *responses], 126)
    return jaxdrw.LightCurve(time.ravel(), value, np.full(time.size, 0.02), band=band, unit="flux")


def fit_free(lc, **options):
    return jaxdrw.fit_lags(lc, response="free", method="map", **options)


@pytest.fixture(scope="module")
def fit():
    return fit_free(campaign())


def dense_log_likelihood(values, lc, rates):
    """The covariance is the convolution of each pair's responses, done by Fourier transform."""
    count, step = 2**19, 0.005
    s = 2j * np.pi * np.fft.rfftfreq(count, step)
    slow, fast = 1 / values["tau"][0], 1 / values["tau"][0] + 1 / values["smoothing"]
    driver = values["sigma"][0] * fast / ((s + slow) * (s + fast))
    stages = np.vstack([np.ones(len(s)), np.cumprod(rates[:, None] / (s + rates[:, None]), axis=0)])
    echoes = values["response"].reshape(-1, len(stages)) @ stages
    echoes *= values["amplitude"][:, None] * np.exp(-s * values["onset"][:, None])
    responses, covariance = driver * np.vstack([np.ones(len(s)), echoes]), np.diag(lc.error**2)
    for j, m in np.ndindex(len(responses), len(responses)):
        rows, columns = np.flatnonzero(lc.band_index == j), np.flatnonzero(lc.band_index == m)
        gaps = np.rint((lc.time[rows, None] - lc.time[columns]) / step).astype(int)
        covariance[np.ix_(rows, columns)] += (
            np.fft.irfft(responses[j] * responses[m].conj())[gaps] / step
        )
    return float(oracle.log_density(lc.value, 0 * lc.value, covariance))


@pytest.mark.parametrize("meeting", [None, "tau", "smoothing"])
def test_the_likelihood_and_its_gradient_match_a_dense_gaussian(meeting):
    """Where a rate of the driver equals a stage's, that stage's is moved by 0.02%."""
    rng = np.random.default_rng(1)
    time, band = np.round(rng.uniform(0, 90, 60), 1), rng.choice(list("gri"), 60)
    lc = jaxdrw.LightCurve(time, rng.normal(0, 0.2, 60), np.full(60, 0.15), band=band, unit="flux")
    model = jaxdrw.Reverberation(response="free", red_noise=False)
    data = model.prepare(lc)
    rates = stage_rates(data, np)
    values = {"sigma": np.array([0.2]), "tau": np.array([17.0]), "smoothing": np.array(0.9)}
    values |= {"amplitude": np.array([0.7, 1.3]), "onset": np.array([0.2, 1.1])}
    values["response"] = rng.dirichlet(np.ones(1 + FILTERS), 2).ravel()
    if meeting == "tau":
        values["tau"] = 1 / rates[-2:-1]
    elif meeting:
        values["smoothing"] = 1 / (rates[5] - 1 / 17)

    def ours(values):
        system = model.system(values | {"jitter": np.zeros(3)}, data)
        return log_marginal(system.given(np.zeros(3)))

    value, gradient = jax.jit(jax.value_and_grad(ours))(values)
    tolerance = 2e-3 if meeting else 1e-6
    assert value == pytest.approx(dense_log_likelihood(values, lc, rates), abs=tolerance)
    step = {name: 1e-3 * part * rng.normal(size=np.shape(part)) for name, part in values.items()}
    ends = [{name: values[name] + way * step[name] for name in step} for way in (1, -1)]
    up, down = (dense_log_likelihood(end, lc, rates) for end in ends)
    found = sum(np.sum(gradient[name] * step[name]) for name in step)
    assert found == pytest.approx((up - down) / 2, rel=max(5 * tolerance, 1e-4))


@pytest.mark.slow
def test_the_lags_by_frequency_and_the_parts_are_found(fit):
    frequency, summary = np.array([0.01, 0.03, 0.1]), fit.summary()
    assert fit.reliable and fit.converged and not fit.concerns
    for band, response in RESPONSES.items():
        omega = 2 * np.pi * frequency
        true = -np.angle(np.exp(-1j * np.outer(omega, DELAY)) @ response) / omega
        table = fit.frequency_lag("u", band, frequency)
        assert (abs(table["median"] - true) < 3.5 * table["sd"]).all()
        assert table["sd"].iloc[1] < true[1] / 4
        lag = summary.loc[f"lag[{band}]"]
        assert abs(lag["median"] - DELAY[np.cumsum(response) > 0.5][0]) < 3.5 * lag["sd"]
    share = fit.fast_and_slow().loc["i", "fast_share"]
    assert abs(share["median"] - TAILED[DELAY < 5].sum()) < 3.5 * share["sd"] < 0.3
    coherence = fit.coherence("u", "r", [0.02, 2.0])["median"]
    assert coherence.iloc[0] > 0.9 > coherence.iloc[1]
    omega, (u, _, r, _), tau = 2 * np.pi * 0.02, fit.centre["red_rms"], fit.centre["red_tau"]
    driver, own = (
        fit.power_spectrum("u", 0.02)["median"].iloc[0],
        4 * tau / (1 + (omega * tau) ** 2),
    )
    echo = driver * abs(0.5 * np.exp(1j * omega * DELAY) @ RESPONSES["r"]) ** 2
    assert 1 - coherence.iloc[0] == pytest.approx(own * (u**2 / driver + r**2 / echo), rel=0.05)
    assert (abs(fit.predicted_centroids(20)["gap"].dropna()) < 3).sum() == 3


@pytest.mark.parametrize("kind", ["free", "gamma"])
@pytest.mark.slow
def test_every_table_describes_the_same_transfer_function(kind, fit):
    fit = fit if kind == "free" else known(kind, 5)
    one = replace(
        fit,
        draws={name: np.tile(at, (1, 8, *[1] * at.ndim)) for name, at in fit.centre.items()},
        method="nuts",
    )
    band, delay = fit.followers[-1], np.arange(-30, 300, 0.004) + 0.002
    lag, width = (fit.centre[name][-1] for name in ("lag", "width"))
    arrived = one.transfer_function(band, delay, cumulative=True)["median"].to_numpy()
    share, middle = np.diff(arrived), delay[1:] - 0.002
    mean = share @ middle
    assert share.min() > -1e-9 and share.sum() == pytest.approx(1)
    assert np.interp(lag, delay, arrived) == pytest.approx(0.5, abs=1e-3)
    assert np.sqrt(share @ (middle - mean) ** 2) == pytest.approx(width, rel=1e-3)
    at = np.searchsorted(middle, lag)
    density = one.transfer_function(band, middle[at])["median"].iloc[0]
    assert density == pytest.approx(share[at] / 0.004, rel=1e-3)
    phases = np.unwrap(
        np.angle([share @ np.exp(2j * np.pi * f * middle) for f in np.arange(21) / 100])
    )
    found = one.frequency_lag(fit.reference, band, [0, 0.2])["median"]
    assert list(found) == pytest.approx([mean, phases[-1] / (0.4 * np.pi)], abs=3e-3)
    assert one.frequency_lag(band, fit.reference, 0.2)["median"].iloc[0] == pytest.approx(
        -found[0.2]
    )
    early = middle < (split := round(lag + 1))
    expected = [
        share[early].sum(),
        *(np.average(middle[at], weights=share[at]) for at in (early, ~early)),
    ]
    assert list(one.fast_and_slow(split).loc[band, "median"]) == pytest.approx(expected, abs=5e-3)


def test_unequal_timescales_have_a_lag_by_frequency():
    fit, omega = known("walk", 5), 2 * np.pi * 0.01
    first, second = fit.described["tau"][:, :2].T
    expected = np.median(np.arctan(omega * second) - np.arctan(omega * first)) / omega
    found = fit.frequency_lag(*fit.lightcurve.bands[:2], 0.01)["median"].iloc[0]
    assert found == pytest.approx(expected)


@pytest.mark.slow
def test_the_spectrum_and_the_law(fit):
    table = fit.flux_flux()
    assert list(table["variable"] / table["variable"]["u"]) == pytest.approx(
        [1, 0.5, 0.5, 0.5], rel=0.1
    )
    assert table["host"]["u"] == pytest.approx(0, abs=1e-9)
    assert (abs(table["host"] - 2) < 3.5 * table["host_sd"]).iloc[1:].all()
    fast = fit.fast_and_slow().xs("fast_lag", level="quantity")
    law, unit = (
        fit.disc_law(bands=["g", "r"]),
        (table["wavelength"] / table["wavelength"]["u"]) ** (4 / 3) - 1,
    )
    each = (fast["median"] / unit)[["g", "r"]]
    assert each.min() - 0.1 < law["mean"]["lag_scale"] < each.max() + 0.1 and law.attrs["dof"] == 1
    assert fit.disc_law().attrs["chi_squared"] > 20  # the fast part of i is far too early for it
    with pytest.raises(jaxdrw.InputError, match="needs 3 wavelengths"):
        fit.disc_law(index=None, bands=["g", "r"])


@pytest.mark.slow
def test_a_band_that_leads_has_no_lag_or_is_unrelated_is_named():
    lc, other = campaign({"g": DELAY == 0, "r": DELAY == 0, "i": TAILED}), campaign(seed=5)
    early = campaign({"g": DELAY == 0, "r": DELAY == 0, "i": TAILED}, early=3.0)
    value = np.where(lc.band == "r", early.value, lc.value)
    value[lc.band == "i"] = other.value[other.band == "u"]
    doubts = {
        band: " ".join(found) for band, found in fit_free(lc.replace(value=value)).doubts.items()
    }
    assert doubts["g"].startswith("No lag of g") and "r seems to lead u" in doubts["r"]
    assert "no shared signal" in doubts["i"] and "shared signal" not in doubts["g"]


@pytest.mark.slow
def test_a_tail_that_the_window_cuts_off_is_named():
    found = fit_free(campaign(), window=(-5, 8))
    assert "response of i runs into the end of its range, at 8 days" in " ".join(found.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("lag", [12.0, 30.0, 45.0])
def test_a_late_echo_is_found(lag):
    found = fit_free(campaign({"i": top_hat(lag - 3, lag + 3)}))
    assert found.shift_statistics("i")["median"] == pytest.approx(lag, abs=1.5)


@pytest.mark.slow
def test_the_errors_allow_for_a_shape_with_no_tail():
    found = jaxdrw.fit_lags(campaign({"i": top_hat(0, 10)}), method="map")
    mean, bare = (
        fit.summary().loc["mean_lag[i]"] for fit in (found, replace(found, diagnostics={}))
    )
    assert 3 * bare["sd"] < abs(mean["median"] - 5) < 2 * mean["sd"] < 3


@pytest.mark.slow
def test_it_is_saved_drawn_and_run_as_a_command(fit, tmp_path, capsys):
    save_csv(campaign(), tmp_path / "curves.csv")
    words = ["lag", tmp_path / "curves.csv", "--response", "free", "--method", "map", "--json"]
    assert main([*map(str, words), "--out", str(tmp_path / "free.nc")]) == 0
    record, loaded = json.loads(capsys.readouterr().out), jaxdrw.load(tmp_path / "free.nc")
    assert record["frequency_lags"]["i"]["median"] == pytest.approx(
        fit.to_json()["frequency_lags"]["i"]["median"], rel=1e-3
    )
    assert record["frequency_lags"]["i"]["frequency"] == [0.03, 0.1]  # 150 days, every 1.2
    assert "at 0.03 a day" in repr(loaded) and len(repr(loaded).splitlines()) < 20
    assert len(loaded.plot().axes) == 5 + 2 and loaded.figure_size()[1] < 10
    tiny = (lc := fit.lightcurve).replace(value=1e-14 * lc.value, error=1e-14 * lc.error)
    assert "10^{-13}" in jaxdrw.plot.curves(tiny).axes[0].get_ylabel()
    assert loaded.plot("flux_flux").axes[1].get_xlabel() == "Wavelength (Å)"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"law": "disc"}, "takes no law or line"),
        ({"model": jaxdrw.DHO()}, "needs a DRW"),
        ({"window": (-9, -1)}, "is causal"),
        ({"model": jaxdrw.DRW(fixed={"lag[g]": 1})}, "cannot have its lag fixed"),
    ],
)
def test_what_a_free_response_cannot_do_is_refused(options, message):
    with pytest.raises(jaxdrw.InputError, match=message):
        fit_free(campaign(), **options)


@pytest.mark.slow
def test_the_default_goes_on_to_a_free_response_only_where_the_data_reject_the_narrow_one():
    disc = jaxdrw.fit_lags(campaign({"r": RESPONSES["r"]}), method="map", window=(-20, 40))
    assert disc.model.response == "biexponential" and disc.reliable

    lc = campaign({"i": TAILED})
    found = jaxdrw.fit_lags(lc, window=(-20, 40))
    assert found.is_free and found.method == "map" and "free_response" in found.flags
    mean = found.summary().loc["mean_lag[i]"]
    assert found.reliable and abs(mean["median"] - DELAY @ TAILED) < 2 * mean["sd"] < 4

    narrow = jaxdrw.fit_lags(lc, method="map", window=(-20, 40), response="biexponential")
    assert "wrong_shape" in narrow.concerns and not narrow.reliable
    table = jaxdrw.refit_variants(narrow, lc)
    rows = table.loc["lag[i]"]
    assert {"wide window", "response free", "trends", "no red noise", "no cleaning"} < set(
        rows.index
    )
    assert abs(rows["change"]["wide window"]) < rows["sd"]["as fitted"] / 4
    changes = rows["change"].iloc[1:][rows["reliable"]]
    assert table.attrs["spread"]["lag[i]"] == pytest.approx(np.sqrt(np.mean(changes**2)))


@pytest.mark.slow
def test_the_posterior_covers_the_truth():
    found = jaxdrw.fit_lags(campaign({"i": TAILED}), response="free", chains=2, draws=200)
    mean = found.summary().loc["mean_lag[i]"]
    assert abs(mean["median"] - DELAY @ TAILED) < 3 * mean["sd"] < 5 and mean["rhat"] < 1.1
    assert "response" in found.idata["posterior"]
