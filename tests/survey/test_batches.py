from functools import cache
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxdrw
from jaxdrw.survey import batches, fit_padded, pad
from jaxdrw.survey.lengths import Lengths
from jaxdrw.tasks.fit.optima import MAP
from tests.survey_cases import DEFAULT, assert_same_fits, curve


def test_a_small_catalogue_has_one_length_and_a_large_one_fits_its_common_length():
    sizes = [40, 700] + [300] * 30
    assert set(Lengths().choose(sizes, weight=5)) == {1024}
    assert Lengths().choose(sizes, weight=300) == [384, 1024] + [384] * 30


def test_lengths_hold_their_objects_and_stay_few():
    rng, lengths = np.random.default_rng(0), Lengths()
    for _ in range(300):
        sizes = (10 ** rng.uniform(0.5, 4, 32)).astype(int).tolist()
        assert (np.array(lengths.choose(sizes, weight=1e4)) >= sizes).all()
    assert len(lengths.in_use) <= 20  # two for each doubling to 2,048, then four, to 10,240


@pytest.mark.slow
def test_the_accelerator_s_path_gives_the_same_table(monkeypatch, catalogue, table):
    monkeypatch.setattr(batches, "is_vectorised", lambda: True)
    monkeypatch.setattr(batches, "GPU_WIDTH", 4)
    assert_same_fits(jaxdrw.fit_many(list(catalogue.items())[:6]), table[:6])
    assert batches.usual_width(DEFAULT, "map") == 4


@pytest.fixture
def accelerator(monkeypatch, table):
    """A device of limited memory, which lists each batch's shape and borrows the CPU's results."""
    device = SimpleNamespace(shapes=[], rows=np.inf, error="RESOURCE_EXHAUSTED: Out of memory")
    (_, found), *_ = batches.optimiser(DEFAULT, MAP, batches.usual_width(DEFAULT, "map"))(
        [curve(0)], 1
    )

    def run(_self, key, objects, width):
        device.shapes.append((width, key.length))
        if width * key.length > device.rows:
            raise jax.errors.JaxRuntimeError(device.error)
        return [found] * len(objects)

    monkeypatch.setattr(batches, "is_vectorised", lambda: True)
    monkeypatch.setattr(batches, "_optimiser", cache(batches._optimiser.__wrapped__))
    monkeypatch.setattr(batches.Optimiser, "_run", run)
    return device


def test_an_accelerator_s_batches_are_sized_to_the_work(accelerator):
    for count in (1, 30, 12):
        jaxdrw.fit_many([curve(0)] * count)
    assert accelerator.shapes == [(1, 64), (32, 64), (32, 64)]  # the last compiles nothing new
    accelerator.shapes.clear()
    jaxdrw.fit_many([curve(0)] * 12, batch_size=5, workers=1)
    assert accelerator.shapes == [(5, 64)] * 3


def test_a_batch_that_runs_out_of_memory_is_halved(accelerator, caplog):
    accelerator.rows = 4 * 64
    assert jaxdrw.fit_many([curve(0)] * 10)["status"].tolist() == ["ok"] * 10
    assert [width for width, _ in accelerator.shapes] == [16, 8, 4, 4, 4]
    assert "going on with 4" in caplog.text


def test_an_object_too_large_by_itself_gets_a_row_and_another_try(accelerator, tmp_path):
    accelerator.rows, out = 0, tmp_path / "fits.parquet"
    row = jaxdrw.fit_many([curve(0)], out=out).iloc[0]
    assert row["status"] == "failed" and "too little memory" in row["message"]
    accelerator.rows = np.inf
    assert jaxdrw.fit_many([curve(0)], out=out, batch_size=1)["status"].tolist() == ["ok"]


def test_a_device_s_other_errors_end_the_run(accelerator):
    accelerator.rows, accelerator.error = 0, "INTERNAL: the driver has gone"
    with pytest.raises(jax.errors.JaxRuntimeError, match="driver"):
        jaxdrw.fit_many([curve(0)] * 2)
    assert len(accelerator.shapes) == 1


@pytest.mark.slow
def test_a_user_s_vmap_gives_the_same_optima(catalogue, table):
    found = jax.jit(jax.vmap(fit_padded))(pad(list(catalogue.values())[:4]))
    sigma, rows = found.values["sigma"], table[:4]
    assert found.converged.all()
    np.testing.assert_allclose(found.log_density, rows["log_posterior"], atol=1e-6)
    np.testing.assert_allclose(np.log10(sigma[:, 1]), rows["log10_sigma_r"], atol=1e-6)
    np.testing.assert_allclose(found.sd["rho"][:, 0, 1], rows["rho_g_r_sd"], rtol=1e-4)


def test_it_lowers_for_cuda():
    exported = jax.export.export(
        jax.jit(lambda batch: jax.vmap(fit_padded)(jax.tree.unflatten(shape, batch))._asdict()),
        platforms=["cuda"],
    )
    leaves, shape = jax.tree.flatten(pad([curve(0), curve(1)]))
    module = exported(leaves).mlir_module()
    assert "stablehlo.while" in module
    assert "lapack" not in module and "callback" not in module


def test_pad_refuses_what_is_not_a_batch():
    with pytest.raises(jaxdrw.InputError, match="no light curves"):
        pad([])
    with pytest.raises(jaxdrw.InputError, match="curve 1 has other bands"):
        pad([curve(0), curve(0, "gi")])
    with pytest.raises(jaxdrw.InputError, match="curve 0: Too few"):
        pad([curve(0, points=2)])
    with pytest.raises(jaxdrw.InputError, match="cannot hold"):
        pad([curve(0)], length=10)
    with pytest.raises(jaxdrw.InputError, match="vmap"):
        fit_padded(pad([curve(0)]))


@pytest.mark.slow
def test_posteriors_and_a_users_own_model_lower_for_cuda():
    curves = [jaxdrw.example(seed=seed).lightcurve for seed in range(2)]
    keys, batch = jax.random.split(jax.random.key(0), 2), jaxdrw.stack(curves)

    def density(params):
        gp = jaxdrw.GaussianProcess(params, batch.time, batch.band, batch.error, mask=batch.mask)
        return gp.log_prob(batch.value).sum()

    jobs = {
        jax.vmap(jaxdrw.survey.sample_padded): (keys, jaxdrw.survey.pad(curves)),
        jax.grad(density): (jaxdrw.example()[1],),
    }
    for function, arguments in jobs.items():
        text = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
        assert "stablehlo.while" in text and "lapack" not in text and "callback" not in text
