"""The slow term of a search's red noise, and the false discovery rate of a survey of searches."""

from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import false_discovery_control

import jaxdrw
from jaxdrw import DRW, old_formats
from jaxdrw.models.data import NO_CELL
from jaxdrw.statespace.equations import cross_spectrum
from jaxdrw.survey.discoveries import Discoveries
from jaxdrw.tasks.searches.changes import Change
from jaxdrw.tasks.searches.scan import Scanner
from jaxdrw.tasks.searches.signals import SearchModel
from jaxdrw.tasks.searches.slow import WithSlowTerm
from tests.tasks.searches.test_find import RHO, SIGMA, TAU, red_covariance, walk

VALUES = {"sigma": SIGMA, "tau": TAU, "rho": np.array(RHO), "slow_ratio": 1.3, "slow_time": 90.0}


def test_a_scan_with_the_slow_term_is_dense_least_squares():
    lc, source = walk(), DRW(priors="quasar").plain()
    model = SearchModel(source=source, signal=Change(), slow=True)
    data, templates = replace(model.prepare(lc), cell=NO_CELL), model.templates(lc)[::31]
    values = VALUES | {one.name: 50.0 for one in model.signal.parameters}
    found = Scanner(model, values, data, templates).heights(data.value[None]).log_bayes[0]

    inverse = np.linalg.inv(red_covariance(VALUES, lc) + np.diag(lc.error**2))
    bands, time = np.eye(2)[lc.band_index], lc.time - lc.time[0]
    inverse -= inverse @ bands @ np.linalg.solve(bands.T @ inverse @ bands, bands.T @ inverse)
    for (middle, duration), height in zip(templates, found, strict=True):
        shape = 1 / (1 + 81.0 ** np.clip((middle - time) / duration, -50, 50))
        columns = shape[:, None] * bands * model.signal.amplitude_sd
        gram, along = columns.T @ inverse @ columns + np.eye(2), columns.T @ inverse @ lc.value
        expected = (along @ np.linalg.solve(gram, along) - np.linalg.slogdet(gram)[1]) / 2
        assert height == pytest.approx(expected, abs=1e-7)


def test_the_ratio_is_that_of_the_terms_peak_to_the_walks_steps():
    ((equations, rho),) = WithSlowTerm().terms([], VALUES)
    frequency = np.array([0.7, 1.0, 1.4]) / (2 * np.pi * 90)
    power = jax.device_get(cross_spectrum(frequency, equations, rho))[:, 0, 0].real
    ratio = np.sqrt(power / 2) * 2 * np.pi * frequency / SIGMA[0]
    assert_allclose(ratio[1], 1.3)
    assert ratio.argmax() == 1


@pytest.mark.parametrize(
    ("source", "has_it"),
    [(None, True), (DRW().plain(), False), (DRW(priors="paper"), False), (jaxdrw.DHO(), False)],
)
def test_only_a_walk_for_real_data_gets_the_term(source, has_it):
    assert ("slow_ratio" in SearchModel.of(Change(), source).parameters) == has_it


def test_a_search_that_was_stored_without_the_term_keeps_its_model():
    stored = SearchModel.of(Change(), None).to_json()
    assert old_formats.model(stored)["slow"] is True
    del stored["slow"]
    assert old_formats.model(stored)["slow"] is False
    table = {"format_version": 2, "settings": {"task": "change", "model": stored}}
    assert old_formats.table_metadata(table)["settings"]["model"]["slow"] is False


@given(st.lists(st.tuples(st.integers(1, 40), st.booleans()), max_size=30))
def test_the_false_discovery_rate_is_benjamini_and_hochbergs(searches):
    chance, is_ok = (
        np.array([n / 40 for n, _ in searches]),
        np.array([ok for _, ok in searches], bool),
    )
    rows = [
        SimpleNamespace(names=["p"], numbers=[p], status="ok" if ok else "not_converged")
        for p, ok in zip(chance, is_ok, strict=True)
    ]
    table = Discoveries(rows, "p").added_to(pa.table({"p": chance, "converged": is_ok}))
    found = table["false_discovery_rate"].to_numpy()
    assert_allclose(found[is_ok], false_discovery_control(chance[is_ok]))
    assert np.isnan(found[~is_ok]).all()
