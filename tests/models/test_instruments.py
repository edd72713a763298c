import json

import jax
import numpy as np
import pytest

import jaxdrw
from jaxdrw.cli.main import main
from jaxdrw.io.write import save_csv
from jaxdrw.statespace.likelihood import log_marginal
from tests import oracle

MODEL = jaxdrw.DRW(priors="quasar", intercalibrate=True)
SCALES, OFFSETS = np.array([1.0, 1.3, 0.8]), np.array([0.0, 0.4, -0.25])


def observe(n=240):
    """What the anchor would have seen, and what three telescopes report."""
    rng, source = np.random.default_rng(0), jaxdrw.Params(mu=10.0, sigma=0.1, tau=60.0, rho=1.0)
    true = jaxdrw.simulate(source, rng.uniform(0, 300, n), "B", 0.03, unit="flux")
    unit = rng.choice(3, n, p=[0.5, 0.25, 0.25])
    level = true.value.mean()
    value = level + SCALES[unit] * (true.value - level) + OFFSETS[unit]
    return true, true.replace(value=value, instrument=np.array(list("abc"))[unit])


def test_the_likelihood_matches_a_dense_gaussian():
    lc = observe(50)[1]
    values = {"sigma": np.array([0.1]), "tau": np.array([50.0]), "jitter": np.array([0.01])}
    values |= {"rho": np.ones((1, 1)), "error_scale": np.array([0.9])}
    values |= {"instrument_scale": SCALES[1:], "instrument_jitter": np.array([0.02, 0.05])}
    unit, level = lc.instrument_index, lc.value.mean()
    walk = oracle.walk_covariance([0.1], [50.0], [[1.0]], lc.time, lc.band_index)
    covariance = SCALES[unit, None] * walk * SCALES[unit]
    covariance += np.diag(
        (np.where(unit, 1, 0.9) * lc.error) ** 2 + np.array([0.01, 0.02, 0.05])[unit] ** 2
    )
    design = np.column_stack([SCALES[unit], unit == 1, unit == 2])
    precision = np.array([0, 1, 1]) / (np.ptp(lc.value) + 0.03) ** 2
    expected = oracle.log_marginal(lc.value - level, covariance, design, np.zeros(3), precision)
    found = jax.jit(lambda *own: log_marginal(MODEL.system(*own)))(values, MODEL.prepare(lc))
    assert found == pytest.approx(float(expected), rel=1e-8)


def test_the_command_recovers_scales_and_offsets_and_merges_the_curve(tmp_path, capsys):
    true, lc = observe()
    save_csv(lc, path := tmp_path / "three.csv")
    options = ["--priors", "quasar", "--method", "map", "--intercalibrate", "--json"]
    assert main(["fit", str(path), *options, "--merged", str(tmp_path / "one.csv")]) == 0
    found = json.loads(capsys.readouterr().out)["parameters"]
    for name, scale, offset in zip("bc", SCALES[1:], OFFSETS[1:], strict=True):
        for kind, truth in (("scale", scale), ("offset", offset)):
            row = found[f"instrument_{kind}[{name},B]"]
            assert abs(row["mean"] - truth) < 3.5 * row["sd"] < 0.2
    merged = jaxdrw.read(tmp_path / "one.csv")
    assert merged.instruments == lc.instruments
    assert np.std(merged.value - true.value) < 0.025 < np.std(lc.value - true.value) / 5


def test_what_the_data_cannot_tell_is_refused():
    true, _ = observe()
    apart = true.replace(instrument=np.where(true.time < 150, "early", "late"))
    for curve, message in ((true, "name no instrument"), (apart, "never observed during")):
        with pytest.raises(jaxdrw.InputError, match=message):
            jaxdrw.fit(curve, MODEL)
