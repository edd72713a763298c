"""A user's kernel is known by its numbers, and its parameters' names mean nothing special."""

import pickle

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pyarrow as pa
import pytest

import jaxdrw
from jaxdrw import old_formats
from jaxdrw.survey.job import Job, differences
from jaxdrw.survey.rows import Column, Row
from jaxdrw.survey.table import make_schema, to_rows, to_table
from jaxdrw.tasks.registry import registry
from tests.released import curves

CURVE = curves.quasar(bands="g")


class Stretched(jaxdrw.Kernel):
    """A walk whose timescale is `stretch` times its parameter."""

    label = "drw"
    parameters = (jaxdrw.Parameter("size", 0.02, amplitude=True), jaxdrw.Parameter("span", 50.0))

    def __init__(self, stretch):
        self.stretch = stretch

    def equation(self, values):
        stretch = self.stretch() if callable(self.stretch) else np.sum(self.stretch)
        return jaxdrw.Equation([[-1 / (stretch * values["span"])]], [values["size"]], [1.0])


class Slotted(Stretched):
    __slots__ = ("stretch",)


def named(*names):
    """A walk whose timescale is the product of parameters with these names."""

    class Named(jaxdrw.Kernel):
        parameters = (Stretched.parameters[0], *(jaxdrw.Parameter(name, 7.0) for name in names))

        def equation(self, values):
            tau = jnp.prod(jnp.array([values[name] for name in names]))
            return jaxdrw.Equation([[-1 / tau]], [values["size"]], [1.0])

    return Named()


@pytest.mark.parametrize(
    "make",
    [
        Stretched,
        Slotted,
        lambda x: Stretched(x * np.eye(1, 2000, 1000)),  # which prints alike whatever x is
        lambda x: Stretched(lambda: x),
    ],
    ids=["number", "slot", "array", "function"],
)
def test_kernels_that_print_alike_have_their_own_likelihoods(make):
    for stretch in (1.0, 3.0):
        own = jaxdrw.KernelParams(make(stretch), {"mu": 19.0, "size": 0.02, "span": 50.0})
        walk = jaxdrw.Params([19.0], [0.02], [50 * stretch], [[1.0]])
        expected = float(jaxdrw.log_likelihood(walk, CURVE))
        assert jaxdrw.log_likelihood(own, CURVE) == pytest.approx(expected, rel=1e-12)


def test_kernels_with_the_same_numbers_are_one_model():
    kernel = Stretched(np.array([1.0, 2.0]))
    same = {kernel, Stretched(np.array([1.0, 2.0])), pickle.loads(pickle.dumps(kernel))}
    assert len(same) == 1 and Stretched(np.array([1.0, 2.0 + 1e-12])) not in same


def test_a_saved_fit_takes_back_only_the_kernels_that_made_it(tmp_path):
    slow, fast = Stretched(3.0), Stretched(0.1)
    fit = jaxdrw.fit(CURVE, jaxdrw.Source([slow, fast]), method="map")
    fit.save(path := tmp_path / "fit.nc")
    assert jaxdrw.load(path, kernels=[Stretched(1.0), fast, slow]).model == fit.model
    with pytest.raises(jaxdrw.InputError, match="has that name, but another equation"):
        jaxdrw.load(path, kernels=[slow])
    with pytest.raises(jaxdrw.InputError, match="a kernel of your own"):
        jaxdrw.load(path)


@pytest.mark.parametrize("task", ["fit", "delay", "period"])
def test_a_survey_carries_on_only_with_the_kernel_that_began_it(task):
    first, same, other = (
        Job.of(registry()[task], Stretched(x)).to_json() for x in (1.0, [1.0], 2.0)
    )
    assert differences(first, same) == []
    assert differences(first, other) == ["the kernel has another equation or other priors"]
    del first["fingerprints"]  # as commit 7674eb5 stored it
    assert differences(first, same) == []


def test_a_survey_of_the_built_in_walk_is_not_one_of_a_kernel_that_takes_its_label():
    walk, own = (
        Job.of(registry()["fit"], one).to_json()
        for one in (jaxdrw.DRW(priors="quasar"), Stretched(2.0))
    )
    assert differences(walk, own) and differences(own, walk)


def test_names_that_resemble_the_model_s_own_are_ordinary_parameters(tmp_path):
    fixed = {"period_centre": 5.0, "wind_loading": 2.0}
    kernel = named("n_cycles", "reliable", "size_free", "size_scatter", *fixed)
    priors = jaxdrw.Priors(base="quasar", others={"size_scatter": dist.LogNormal(0.0, 0.01)})
    fit = jaxdrw.fit(CURVE, jaxdrw.Source(kernel, priors=priors, fixed=fixed), method="map")
    assert fit.params.period_centre == 5 and fit.params.size_scatter == pytest.approx(1, rel=0.01)
    fit.save(tmp_path / "fit.nc")
    assert jaxdrw.load(tmp_path / "fit.nc", kernels=[kernel]).summary().equals(fit.summary())


@pytest.mark.parametrize("stem", ["n_cycles_g", "reliable_g"])
def test_an_estimate_is_stored_whole_whatever_it_is_called(stem):
    names = ("n", "n_dropped", "n_g", *(stem + end for end in ("", "_sd", "_lower", "_upper")))
    columns = tuple(Column(name, old_formats.column_type(name, names)) for name in names)
    row = Row(1, "ok", "", columns=columns, numbers=np.array([9, 0, 9, 2.5, 0.5, 2.2, 3.1]))
    task = registry()["fit"]
    table = to_table([row], make_schema([columns], task, integer_ids=True), task)
    assert next(to_rows(table)).numbers.tolist() == row.numbers.tolist()
    assert table["n_g"].type == pa.int64()


@pytest.mark.parametrize(
    ("call", "name"),
    [(jaxdrw.find_period, "period"), (jaxdrw.find_flares, "rise"), (jaxdrw.fit, "log_prior")],
)
def test_a_name_that_the_model_needs_is_refused_with_the_remedy(call, name):
    with pytest.raises(jaxdrw.InputError, match=f"another use for the name {name}: rename it"):
        call(CURVE, named(name))
