"""An older jaxdrw's settings, beside today's."""

import shutil
from copy import deepcopy

import numpyro.distributions as dist
import pytest

import jaxdrw
from jaxdrw.models.source import source_json
from jaxdrw.survey import read_table, storage
from jaxdrw.survey.job import Job, as_stored, differences
from jaxdrw.survey.journal import open_journal
from jaxdrw.survey.rows import Row
from jaxdrw.survey.table import to_table
from jaxdrw.task import registry
from tests.released import interface, record, surveys


def settings(**options):
    return Job.of(jaxdrw.DRW(**options), "nuts").to_json() | {"input": {"name": None}}


def without_newer_fields(stored):
    del stored["model"]["jitter"], stored["model"]["kernel"], stored["sampler"]["target_accept"]
    return stored


def test_a_setting_that_was_not_stored_has_its_default():
    older, today = without_newer_fields(settings()), settings()
    today["input"]["unit"] = None
    assert differences(older, today) == []
    assert differences(older, settings(jitter=True)) == ["model.jitter was false, and is now true"]


@pytest.mark.parametrize(
    "change", [{"model": settings()["model"] | {"kernel": ["Own()"]}}, {"model": {"unknown": 1}}]
)
def test_a_model_that_cannot_be_rebuilt_is_another_model(change):
    assert differences(settings() | change, settings())


def test_a_prior_of_the_user_s_own_class_is_told_by_its_numbers():
    class Own(dist.LogNormal):
        pass

    first, same, other = (
        settings(priors=jaxdrw.Priors(tau=Own(at, 1.0))) for at in (5.0, 5.0, 6.0)
    )
    assert differences(without_newer_fields(first), same) == []
    assert differences(first, other)


@pytest.mark.parametrize("finished", [True, False])
def test_an_older_format_and_older_settings_carry_on(finished, tmp_path, monkeypatch):
    out, row = tmp_path / "fits.parquet", Row(1, "ok", "", checksum="abc")
    older = storage.make_metadata(without_newer_fields(settings()))
    with pytest.raises(KeyboardInterrupt), open_journal(out, older, overwrite=False) as journal:
        journal.want([1])
        journal.add([row])
        if finished:
            schema = journal.schema(task := registry()["fit"])
            storage.write_table(out, schema, [to_table([row], schema, task)], older)
            journal.has_work = False
        raise KeyboardInterrupt
    assert [path.suffix for path in tmp_path.iterdir()] == [".parquet" if finished else ".partial"]

    monkeypatch.setattr(storage, "FORMAT_VERSION", storage.FORMAT_VERSION + 1)
    with open_journal(out, storage.make_metadata(settings()), overwrite=False) as journal:
        assert journal.want([1]) == ["abc"]
    assert not finished or read_table(out)["id"].tolist() == [1]


@pytest.mark.parametrize("task", registry().values(), ids=registry())
def test_a_survey_of_any_task_carries_on_after_its_model_gains_an_option(task):
    """Each option that is at its default is left out in turn, as if it were new."""
    today = Job.of(task=task).to_json()
    defaults = as_stored(task.driver.model.default_json())
    tried = []
    for part in (lambda model: model, source_json):
        for option, default in part(defaults).items():
            if part(today["model"]).get(option, "absent") == default and option != "source":
                older = deepcopy(today)
                del part(older["model"])[option]
                assert differences(older, today) == [], option
                tried.append(option)
    assert "offsets" in tried


@pytest.mark.parametrize("name", [name for name in surveys.TASKS if name != "population"])
def test_a_released_table_carries_on_after_the_source_gains_an_option(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(record.RECORDED / record.SECOND / "finished" / f"{name}.parquet", tmp_path)
    stored_form = jaxdrw.Source.to_json
    monkeypatch.setattr(jaxdrw.Source, "to_json", lambda self: stored_form(self) | {"new": False})
    before = read_table(f"{name}.parquet")
    interface.run(*surveys.prepare(name))
    after = read_table(f"{name}.parquet")
    assert source_json(after.attrs["settings"]["model"])["new"] is False
    assert after["log_likelihood"].equals(before["log_likelihood"])
