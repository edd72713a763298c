"""Many bands, a disc's law, and a line inside a band."""

import numpy as np
import pytest

import jaxdrw

pytestmark = pytest.mark.optimised

DRIVER = jaxdrw.Params(mu=10.0, sigma=0.3, tau=40.0, rho=1.0)
WAVELENGTHS = {"a": 2000.0, "b": 3500.0, "c": 4500.0, "d": 6000.0, "e": 8000.0}
LAGS = {band: 0.9 * ((at / 2000) ** (4 / 3) - 1) for band, at in WAVELENGTHS.items() if band != "a"}
LAGS["b"] += 2.5
QUICK = {"method": "map", "window": (-10, 20), "reference": "a"}


@pytest.fixture(scope="module")
def campaign():
    time, band = np.random.default_rng(0).uniform(0, 90, 380), np.repeat(list(WAVELENGTHS), 76)
    lc = jaxdrw.simulate_lags(DRIVER, time, band, 0.06, lags=LAGS, widths=dict.fromkeys(LAGS, 1.0))
    return lc.replace(wavelengths=WAVELENGTHS)


@pytest.mark.slow
def test_many_bands_are_refined_together_and_one_with_no_signal_is_set_apart(campaign):
    other = jaxdrw.simulate(DRIVER, campaign.time, "c", 0.06, seed=5).value
    lc = campaign.replace(value=np.where(campaign.band == "c", other, campaign.value))
    fit = jaxdrw.fit_lags(lc, **QUICK)
    assert fit.reliable_each == {f"lag[{band}]": band != "c" for band in "bcde"}
    for band in "bde":
        row = fit.shift_statistics(band)
        assert abs(row["median"] - LAGS[band]) < 3.5 * row["sd"] < 1.5
    assert fit.covariance().loc["lag[a,b]", "lag[a,d]"] > 0


@pytest.mark.slow
def test_a_law_is_recovered_and_a_band_departs_from_it(campaign, tmp_path):
    fit = jaxdrw.fit_lags(campaign, law="disc", departing=["b"], **QUICK)
    table = fit.summary()
    assert fit.reliable and "off_law" not in fit.flags
    for name, truth in {"lag_scale": 0.9, "lag_index": 4 / 3, "lag[b]": LAGS["b"]}.items():
        assert abs(table["mean"][name] - truth) < 3.5 * table["sd"][name] < truth, name
    scale, index = table["mean"][["lag_scale", "lag_index"]]
    assert table["mean"]["lag[e]"] == pytest.approx(scale * (4**index - 1), rel=1e-3)
    fit.save(tmp_path / "disc.nc")
    loaded = jaxdrw.load(tmp_path / "disc.nc")
    assert loaded.to_json() == fit.to_json()
    legend = loaded.plot("lags").axes[0].get_legend()
    assert {"disc", "centroid"} <= {text.get_text() for text in legend.get_texts()}


@pytest.mark.slow
def test_a_band_that_is_off_the_law_is_freed(campaign):
    model = jaxdrw.DRW(priors="quasar", fixed={"lag_index": 4 / 3})
    fit = jaxdrw.fit_lags(campaign, model, law="disc", **QUICK)
    assert fit.summary()["sd"]["lag_index"] == 0
    assert fit.model.departing == ("b",) and "departs" in fit.flags and fit.reliable
    for name, truth in {"lag_scale": 0.9, "lag[b]": LAGS["b"]}.items():
        assert abs(fit.summary()["mean"][name] - truth) < 3.5 * fit.summary()["sd"][name] < truth


@pytest.mark.parametrize(
    ("bands", "reference"),
    [("U B W1 W2 M2", "W2"), ("g r", "g"), ("continuum r", "r"), ("cont hbeta", "cont")],
)
def test_the_default_reference_is_the_bluest_band(bands, reference):
    band = np.resize(bands.split(), 40)
    lc = jaxdrw.LightCurve(np.arange(40.0), np.sin(np.arange(40.0)), np.full(40, 0.1), band=band)
    assert jaxdrw.Reverberation().suited_to(lc)[0].observation.reference_name(lc) == reference


@pytest.mark.parametrize("share", [0.25, 0.0])
@pytest.mark.slow
def test_a_line_in_a_band_is_found_only_if_it_is_there(share):
    time = np.arange(190.0) + np.random.default_rng(1).uniform(0, 0.2, 190)
    echoes = {"lags": {"r": 1.0, "line": 22.0}, "widths": {"r": 0.7, "line": 7.0}}
    parts = jaxdrw.simulate_lags(
        DRIVER, np.tile(time, 3), np.repeat(["g", "r", "line"], 190), 0.04, **echoes
    )
    value = parts.value.copy()
    value[parts.band == "r"] += share * (value[parts.band == "line"] - value[parts.band == "r"])
    fit = jaxdrw.fit_lags(
        parts.replace(value=value, keep=parts.band != "line"),
        line="r",
        method="map",
        window=(-20, 80),
    )
    assert fit.reliable == (share > 0) == (fit.diagnostics["log_odds_of_line"] > 3)
    if share:
        for name, truth in {"line_lag": 22, "line_share": share}.items():
            row = fit.summary().loc[name]
            assert abs(row["mean"] - truth) < 3.5 * row["sd"] < truth / 2, name
    else:
        assert "no line in r" in fit.reasons[0]


@pytest.mark.parametrize(
    ("bands", "options", "message"),
    [
        ("abc", {"law": "disc"}, "needs 4 different wavelengths"),
        ("abcd", {"law": "disc", "departing": ["b"]}, "needs 4 different wavelengths"),
        ("abcd", {"law": "disk"}, "law must be"),
        ("abcd", {"departing": ["b"]}, "only depart from a law"),
        ("abcde", {"law": "disc", "departing": ["a"]}, "A departing band must be"),
        ("abcd", {"law": "disc", "response": "shift"}, "a response with a width"),
        ("ab", {"line": "a"}, "The band with a line must be"),
        ("ab", {"line": "b", "model": jaxdrw.DHO()}, "needs a DRW"),
    ],
)
def test_bad_options_are_named(campaign, bands, options, message):
    with pytest.raises(jaxdrw.InputError, match=message):
        jaxdrw.fit_lags(campaign.select(bands=list(bands)), **options)


def test_a_law_needs_wavelengths(campaign):
    with pytest.raises(jaxdrw.InputError, match="--wavelengths a=5100"):
        jaxdrw.fit_lags(campaign.replace(wavelengths={}), law="disc")
