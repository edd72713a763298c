"""A row is the object's own, whatever shares its batch and whichever path filters it."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxdrw
from jaxdrw.models import widening
from jaxdrw.models.posterior import pack, potential
from jaxdrw.models.preparation import prepare
from jaxdrw.models.widening import Room
from jaxdrw.options import LANES_VARIABLE
from jaxdrw.runtime import simd
from jaxdrw.survey import batches
from jaxdrw.survey.lengths import Rooms
from jaxdrw.tasks.fit import optima
from jaxdrw.tasks.population import likelihoods
from jaxdrw.tasks.population.slices import for_population
from tests.survey_cases import DEFAULT, assert_row_is_fit, assert_same_fits, curve

needs_kernel = pytest.mark.skipif(not simd.is_on(), reason="the C++ kernel is not in use")


def in_fields(lc, count):
    """The same curve from several instruments, of which the later ones are fainter."""
    field = np.arange(len(lc)) // len(lc.bands) % count
    return lc.replace(value=lc.value + 0.1 * field, instrument=np.array(list("abc"))[field])


def spoilt(lc):
    return lc.replace(value=lc.value + 3.0 * (np.arange(len(lc)) == 20))


def mixed():
    """Other bands, lengths, units and instruments, with outliers and a bad object among them."""
    return {
        "three": curve(0, "gri"),
        "two": spoilt(curve(1, "gr", 40)),
        "others": curve(2, "iz", 17),
        "bad": (lc := curve(3, "gri")).replace(
            error=1e-200 + 0 * lc.error, value=1e200 * lc.value, unit="flux"
        ),
        "flux": spoilt(curve(4, "ri")).to_flux(),
        "fields": in_fields(curve(5, "gr", 30), 3),
    }


@needs_kernel
def test_a_mixed_catalogue_compiles_one_program_and_has_the_single_fits(compilations):
    catalogue, model = mixed(), jaxdrw.DRW(lognormal=False)
    with compilations() as seen:
        rows = jaxdrw.fit_many(catalogue, model, batch_size=8).set_index("id")
    assert sum("in_groups" in name for name in seen) == 1
    assert rows.loc["bad", "status"] == "failed"
    assert rows["n_outliers"].tolist() == [0, 1, 0, 0, 1, 0]
    assert rows.loc["two", ["mu_i", "log10_tau_z", "zero_point_b_g"]].isna().all()
    for name in ("two", "flux", "fields"):
        row, fit = rows.loc[name], jaxdrw.fit(catalogue[name], model, method="map")
        assert_row_is_fit(row, fit, atol=1e-5)
        for column, expected in (fit.verdicts | fit.diagnostics).items():
            if column not in ("modes", "evaluations"):
                assert float(row[column]) == pytest.approx(float(expected), abs=1e-4), column


@needs_kernel
@pytest.mark.slow
@pytest.mark.parametrize("path", ["off", "baseline"])
def test_every_path_and_order_gives_the_same_table(path, monkeypatch):
    catalogue = {name: lc for name, lc in mixed().items() if name != "flux"}
    expected = jaxdrw.fit_many(catalogue)
    monkeypatch.setenv(LANES_VARIABLE, path)
    assert_same_fits(jaxdrw.fit_many(dict(reversed(catalogue.items()))), expected)


@needs_kernel
@pytest.mark.slow
def test_a_populations_likelihood_is_the_same_when_it_is_widened():
    model, lc = for_population(DEFAULT), curve(1, "gr")
    solver = likelihoods.LikelihoodDriver().solver("map")
    alone, among = (
        batches.Optimiser(model, solver, vectorised=False, width=8)(curves, 2)[0][1][0]
        for curves in ([lc], [lc, curve(0, "griz")])
    )
    assert np.isfinite(alone.log10_tau).sum() > 4
    for name, expected in alone._asdict().items():
        assert_allclose(getattr(among, name), expected, atol=1e-5, err_msg=name)


@pytest.mark.slow
def test_a_posterior_does_not_depend_on_its_company():
    curves = {seed: curve(seed, points=20 + 9 * seed) for seed in range(5)}
    together, alone = (
        jaxdrw.fit_many(some, method="nuts", ess=50).set_index("id")
        for some in (curves, {3: curves[3]})
    )
    assert alone.loc[3].equals(together.loc[3])


@pytest.mark.slow
def test_the_programs_that_posteriors_compile_ahead_are_the_ones_that_they_use(compilations):
    curves = [spoilt(curve(0, "griz")), *(curve(seed, "griz") for seed in range(1, 5))]
    with compilations() as seen:
        rows = jaxdrw.fit_many(curves, method="nuts", ess=50, batch_size=2, workers=3)
    assert (rows["status"] == "ok").all()
    assert sum("in_groups" in name for name in seen) == 3


@needs_kernel
def test_only_what_the_kernel_takes_runs_in_lanes():
    two = jaxdrw.DRW() + jaxdrw.DRW()
    assert DEFAULT.runs_in_lanes(20) and two.runs_in_lanes(10)
    assert not (DEFAULT.runs_in_lanes(21) or two.runs_in_lanes(11))
    assert not (DEFAULT.runs_in_lanes(has_bins=True) or jaxdrw.DHO().runs_in_lanes())


def test_a_band_or_an_instrument_that_pads_an_object_leaves_its_posterior_as_it_was():
    data = DEFAULT.prepare(in_fields(curve(0, "gr"), 2))
    wide = widening.widened(data, Room(len(data.time), 4, (("mu", 4), ("zero_point", 5))))

    @jax.jit
    def at_start(data):
        x = pack(DEFAULT, DEFAULT.starts(data).restarts[0], {}, data)
        return jax.value_and_grad(lambda x: potential(DEFAULT, x, {}, data))(x)

    (value, gradient), (expected, slopes) = at_start(wide), at_start(data)
    assert_allclose(value, expected, atol=1e-9)
    assert len(gradient) == len(slopes) + 2 * 5  # each band has σ, τ, ρ and two for its noise
    assert_allclose(gradient[gradient != 0], slopes[slopes != 0], atol=1e-9)


@pytest.mark.parametrize(
    "options", [{"priors": "quasar"}, {"fixed": {"tau[g]": 9}}, {"correlation": "wavelength"}]
)
def test_a_model_whose_prior_depends_on_the_number_of_bands_is_not_widened(options):
    assert widening.suits(DEFAULT) and not widening.suits(jaxdrw.DRW(**options))


@given(
    st.lists(
        st.tuples(st.integers(0, 999), st.integers(3, 40), st.booleans()), min_size=2, max_size=6
    )
)
def test_curves_are_prepared_together_as_they_are_alone(cases):
    curves = [curve(seed, points=points) for seed, points, _ in cases]
    curves = [
        in_fields(lc, 2).to_flux() if is_odd else lc.replace(time=lc.time.round(-2) + lc.band_index)
        for lc, (*_, is_odd) in zip(curves, cases, strict=True)
    ]
    model = jaxdrw.DRW(lognormal=False, offsets=False)
    for lc, found in zip(curves, prepare(model, curves, 96), strict=True):
        jax.tree.map(np.testing.assert_array_equal, found, model.prepare(lc, length=96))


def test_a_fault_in_one_objects_numbers_spoils_only_its_row(monkeypatch):
    judge = optima.judge

    def fussy(fits, *others):
        if any(len(lc) == 34 for lc in fits.curves):
            raise np.linalg.LinAlgError("singular")
        return judge(fits, *others)

    monkeypatch.setattr(optima, "judge", fussy)
    rows = jaxdrw.fit_many([curve(0), curve(1, points=17), curve(2)])
    assert rows["status"].tolist() == ["ok", "failed", "ok"] and "singular" in rows["message"][1]


def room(rows, bands):
    return Room(rows, bands, (("mu", bands),))


def test_all_share_one_room_until_that_costs_as_much_as_compiling():
    needs = [room(300, 5)] * 120 + [room(620, 5), room(40, 2)]
    assert set(Rooms().choose(needs, weight=70)) == {room(768, 5)}
    assert Rooms().choose(needs, weight=1000) == [room(384, 5)] * 120 + [room(768, 5), room(384, 5)]
    assert set(Rooms().choose(needs, weight=1)) == {room(1024, 5)}  # which others will have cached


@given(
    st.lists(st.lists(st.tuples(st.integers(3, 5000), st.integers(2, 9)), min_size=1), max_size=5)
)
def test_each_room_holds_its_object(chunks):
    rooms = Rooms()
    for needs in ([room(*need) for need in chunk] for chunk in chunks):
        assert all(map(Room.holds, rooms.choose(needs, weight=100), needs))
