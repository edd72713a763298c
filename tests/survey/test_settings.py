"""Which stored settings a run carries on under, and which it refuses."""

import numpyro.distributions as dist
import pytest

import jaxdrw
from jaxdrw import DHO, DRW, Priors
from jaxdrw.survey.job import Job, differences
from jaxdrw.survey.stored_models import carried_on
from jaxdrw.tasks.fit import TASK
from tests.released.saved import Damped
from tests.survey_cases import curve

SHORT = curve(0, points=2)  # it gets a row, and compiles nothing


class Own(dist.LogNormal):
    pass


def settings(model):
    return Job.of(TASK, model).to_json()


def earlier(make, **priors):
    """A model without the two options that no command names."""
    return make(priors=Priors(follow_span=False, **priors), rescale=False)


@pytest.mark.parametrize("change", [{"kernel": ["Own()"]}, {"unknown": 1}])
def test_a_model_that_cannot_be_rebuilt_is_another_model(change):
    stored, job = settings(DRW()), Job.of(TASK)
    stored["model"] |= change
    assert carried_on(job, stored, ()) is job and differences(stored, job.to_json())


def test_a_prior_of_the_user_s_own_class_is_told_by_its_numbers():
    first, same, other = (settings(DRW(priors=Priors(tau=Own(at, 1.0)))) for at in (5.0, 5.0, 6.0))
    assert differences(first, same) == [] and differences(first, other)


@pytest.mark.parametrize("at", [5.0, 6.0])
def test_the_user_s_own_classes_are_put_into_a_stored_model(at):
    def damped(**options):
        return jaxdrw.Source(Damped(2.0), **options)

    stored = settings(earlier(damped, others={"length": Own(5.0, 1.0)}))
    job = Job.of(TASK, damped(priors=Priors(others={"length": Own(at, 1.0)})))
    changes = differences(stored, carried_on(job, stored, ["model"]).to_json())
    assert len(changes) == (at != 5.0)


@pytest.mark.parametrize("model", [DRW().plain(), DHO(timescale="shared"), earlier(DRW)])
def test_a_run_that_names_no_model_keeps_the_stored_one(model, tmp_path, caplog):
    out, stored = tmp_path / "fits.parquet", settings(model)["model"]
    jaxdrw.fit_many([SHORT], model, out=out)
    assert "carries on" not in caplog.text
    assert jaxdrw.fit_many([SHORT], out=out).attrs["settings"]["model"] == stored
    assert "carries on under the model that it was begun with, which has" in caplog.text
    anew = jaxdrw.fit_many([SHORT], out=out, overwrite=True)
    assert anew.attrs["settings"]["model"] == settings(DRW())["model"]


def test_rescale_and_follow_span_alone_never_refuse(tmp_path):
    out = tmp_path / "fits.parquet"
    jaxdrw.fit_many([SHORT], earlier(DHO), out=out)
    assert not jaxdrw.fit_many([SHORT], DHO(), out=out).attrs["settings"]["model"]["rescale"]
    with pytest.raises(jaxdrw.InputError, match="other settings"):
        jaxdrw.fit_many([SHORT], DHO(clip=False), out=out)


@pytest.mark.parametrize("named", [{"model": DRW()}, {"plain": True}])
def test_a_run_that_names_another_model_is_refused(named, tmp_path):
    jaxdrw.fit_many([SHORT], DRW(offsets=False), out=tmp_path / "fits.parquet")
    with pytest.raises(jaxdrw.InputError, match="other settings"):
        jaxdrw.fit_many([SHORT], out=tmp_path / "fits.parquet", **named)
