import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxdrw.tasks.population.checks import dominant


@given(seed=st.integers(0, 999), size=st.integers(12, 500), count=st.integers(1, 3))
def test_placeholders_are_found_however_many_share_the_weight(seed, size, count):
    mass, other = np.random.default_rng(seed).normal(size=(2, size))
    mass[:count] = 99.0
    assert dominant({"mass": mass, "other": other})["mass"].rows == list(range(count))


def test_the_share_is_what_the_slope_s_precision_would_lose():
    mass = np.append(np.linspace(-1, 1, 39), 9.0)
    whole, rest = (
        np.linalg.inv(design.T @ design)[0, 0]
        for design in map(np.vander, (mass, mass[:-1]), (2, 2))
    )
    assert dominant({"mass": mass})["mass"].share == pytest.approx(1 - whole / rest)


def test_an_object_far_from_the_trend_between_two_covariates_is_found():
    mass = np.linspace(-1, 1, 40)
    luminosity = mass + np.random.default_rng(0).normal(0, 0.03, 40)
    luminosity[5] = 1.0
    assert dominant({"mass": mass, "luminosity": luminosity})["luminosity"].rows == [5]


@pytest.mark.parametrize("size", [6, 40, 1000])
def test_ordinary_covariates_and_classes_are_seldom_flagged(size):
    generator, is_loud = np.random.default_rng(0), 1.0 * (np.arange(size) < 2)
    samples = ({"mass": generator.normal(size=size), "loud": is_loud} for _ in range(200))
    assert np.mean([bool(dominant(terms)) for terms in samples]) < 0.04


@pytest.mark.parametrize(
    ("folder", "names"), [("s82", ["M_i", "log_mass"]), ("burke2021", ["log_mass"])]
)
def test_real_catalogues_are_not_flagged(folder, names, data):
    catalogue = pd.read_csv(data / folder / "catalogue.csv")[names].dropna()
    assert dominant({name: catalogue[name].to_numpy() for name in names}) == {}
