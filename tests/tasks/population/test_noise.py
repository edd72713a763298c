"""The noise's law against dense Gaussians, and the noise's place in a row."""

from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from pyarrow import parquet
from scipy import linalg

import jaxdrw
from jaxdrw.tasks.population import hierarchy, noise
from jaxdrw.tasks.population.likelihoods import from_table
from jaxdrw.tasks.population.mixture import Mixture
from jaxdrw.tasks.population.slices import for_population, sets_noise, with_noise
from tests.population_cases import simulated
from tests.tasks.population.test_likelihood import dense_potential, random_objects

# The objects have different bands, in different orders, and one has no magnitudes.
ERRORS = [{"g": 0.01, "r": 0.05}, {"r": 0.02}, {"i": 0.03, "g": 0.04}, {"g": 0.0, "r": 0.0}]
USUAL = noise.usual_errors(ERRORS)


def random_likelihood(rng, errors):
    size = 5 + 2 * len(errors)
    roots = 0.1 * rng.normal(size=(3, size, size + 2))
    means = np.r_[-2, 2.3, np.zeros(size - 2)] + 0.2 * rng.normal(size=(3, size))
    return Mixture(rng.normal(size=3), means, roots @ roots.mT)


def dense_integral(likelihood, errors, law):
    """Add the scatter to the whole covariance, and condition on the noises that the law expects."""
    centre = []
    for band, error in errors.items():
        level, share = (part[list(USUAL).index(band)] for part in law[:2])
        scale, floor = 10**level * np.sqrt([1 - share, share * USUAL[band] ** 2])
        true = np.hypot(scale * (error := error or USUAL[band]), floor)
        centre += [np.log10(true / error), (floor / true) ** 2]
    scatter = law.variance * np.kron((1 + np.eye(len(errors))) / 2, np.diag([1, 4]))
    found = []
    for weight, mean, covariance in zip(*likelihood, strict=True):
        whole, residual = (
            covariance + linalg.block_diag(np.zeros((5, 5)), scatter),
            centre - mean[5:],
        )
        inverse = np.linalg.inv(whole[5:, 5:])
        more = (np.linalg.slogdet(inverse)[1] - residual @ inverse @ residual) / 2
        gain = whole[:5, 5:] @ inverse
        found.append(
            (weight + more, mean[:5] + gain @ residual, whole[:5, :5] - gain @ whole[5:, :5])
        )
    return Mixture(*map(np.array, zip(*found, strict=True)))


def stacked(parts):
    return jax.tree.map(lambda *alike: np.array(alike), *parts)


def test_the_posterior_and_its_gradient_match_dense_gaussians():
    rng = np.random.default_rng(0)
    pairs = [(random_likelihood(rng, errors), errors) for errors in ERRORS]
    given, noises = stacked(noise.separate(*pair, USUAL, 2) for pair in pairs)
    objects = random_objects(rng, len(ERRORS), 0)._replace(likelihood=given, noises=noises)
    sample, start = hierarchy.in_blocks(objects, [True, True]), hierarchy.start(objects)

    def dense(x):
        law = jax.device_get(hierarchy.relation(x, sample).noise)
        likelihood = stacked(dense_integral(*pair, law) for pair in pairs)
        return dense_potential(x, objects._replace(likelihood=likelihood), sample)

    x = start + 0.2 * rng.normal(size=len(start))
    (value, gradient), (first, _) = (
        hierarchy.potential_and_gradient(at, sample) for at in (x, start)
    )
    assert value - first == pytest.approx(dense(x) - dense(start), abs=1e-3)
    for step in 1e-5 * np.eye(len(x))[-7:]:
        assert gradient @ step == pytest.approx((dense(x + step) - dense(x - step)) / 2, rel=2e-3)


@pytest.mark.parametrize(("share", "within"), [(0.0, 1e-12), (0.25, 0.02), (0.5, 1e-12)])
def test_an_object_s_noise_is_a_scale_and_a_floor(share, within):
    data = jaxdrw.DRW().prepare(simulated(1, is_uneven=True)[0][0])
    variance = (1 - share) * data.error**2 + share * data.typical_error[data.series] ** 2
    found = with_noise(data, np.array([0.1, share] * 2)).error
    np.testing.assert_allclose(found, 10**0.1 * np.sqrt(variance), rtol=within)


@pytest.mark.parametrize(
    "options",
    [
        {"jitter": False},
        {"rescale": False},
        {"fixed": {"error_scale": 1.0}},
        {"priors": jaxdrw.Priors(jitter=dist.LogNormal(-4.0, 1.0))},
    ],
)
def test_a_noise_that_the_user_chose_is_kept(options):
    assert sets_noise(for_population(jaxdrw.DRW()))
    assert not sets_noise(for_population(jaxdrw.DRW(**options)))


def test_a_stored_table_keeps_each_object_s_bands():
    table = parquet.read_table(Path(__file__).with_name("likelihoods_2.parquet"))
    found = [likelihood for _, likelihood in from_table(table)]
    assert [list(one.errors) for one in found] == [["g", "r"], ["r"], ["g", "r"], ["g", "r"]]
    assert [one.slices.mean.shape[1] for one in found] == [8, 6, 8, 8]
    curves = simulated(4, is_uneven=True)[0]
    for id in (2, 3):  # the last was stored in flux
        typical = np.median(curves[id].select(bands=["r"]).error)
        assert found[id].errors["r"] == pytest.approx(typical, rel=0.1)
