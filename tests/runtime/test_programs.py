"""A prior's numbers are data, and a process keeps only so many compiled programs."""

import gc
import weakref
from collections import OrderedDict
from functools import cache

import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose

import jaxdrw
from jaxdrw import DRW, Priors
from jaxdrw.runtime import devices, programs
from tests import cases
from tests.models.test_priors import KINDS


def test_other_numbers_in_the_priors_compile_nothing_and_are_obeyed(compilations):
    def fit(longest, sigma):
        priors = Priors(tau=dist.LogUniform(1, longest), sigma2_scale=1e-7 * longest)
        model = DRW(priors=priors, fixed={"sigma[g]": sigma})
        return jaxdrw.fit(cases.curve(), model, method="map").params

    for longest in (1000, 1000.0):  # NumPyro itself compiles a logarithm for each type
        assert fit(longest, 0.02).tau.min() > 30
    with compilations() as seen:
        found = [fit(longest, longest / 1000) for longest in (10, 20.5)]
    assert seen == []
    assert [params.tau.max() < most for params, most in zip(found, (10, 20.5), strict=True)] == [
        1,
        1,
    ]
    assert_allclose([params.sigma[0] for params in found], [0.01, 0.0205])


@pytest.mark.parametrize("kind", KINDS)
def test_a_prior_is_the_same_inside_compiled_code(kind):
    prior, tau = KINDS[kind](), np.array([80.0, 200.0])

    @programs.program
    def inside(model, tau):
        own = model.priors.tau
        return own.log_prob(tau), dist.biject_to(own.support).inv(tau)

    density, free = inside(DRW(priors=Priors(tau=prior)), tau)
    assert_allclose(density, prior.log_prob(tau), rtol=1e-12)
    assert_allclose(free, dist.biject_to(prior.support).inv(tau), rtol=1e-12)


@pytest.mark.parametrize("limits", [{"MOST_PROGRAMS": 2}, {"MOST_MAPS": -1, "_FEWEST_PROGRAMS": 1}])
def test_the_least_recently_used_program_is_let_go(limits, monkeypatch):
    for name, limit in limits.items():
        monkeypatch.setattr(programs, name, limit)
    monkeypatch.setattr(programs, "_kept", OrderedDict())
    traced = []

    @programs.program
    def double(model, x):
        traced.append(len(x))
        return 2 * x

    double(DRW(), np.ones(1))
    first = weakref.ref(*programs._kept.values())
    for size in (2, 3, 2, 1):
        assert double(DRW(), np.ones(size)).sum() == 2 * size
    gc.collect()
    assert traced == [1, 2, 3, 1]
    assert first() is None


@pytest.mark.parametrize(
    "refused", [{"xla_cpu_withdrawn": True}, {"xla_cpu_enable_fast_math": "x"}]
)
def test_an_option_that_xla_refuses_is_left_out_after_one_probe(refused, monkeypatch, compilations):
    cpu = devices.device(batch=False)
    usual = programs._accepted(cpu)
    assert programs._LEVEL in usual
    monkeypatch.setattr(programs, "_SMALL_ARRAYS", programs._SMALL_ARRAYS | refused)
    monkeypatch.setattr(programs, "_accepted", cache(programs._accepted.__wrapped__))
    double = programs.program(lambda model, x: 2 * x)
    assert double(DRW(), np.ones(2)).tolist() == [2, 2]
    assert programs._accepted(cpu) == usual
    with compilations() as seen:
        double.unoptimised(DRW(), np.ones(3))
    assert len(seen) == 1
