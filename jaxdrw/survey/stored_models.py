"""When a run carries on under the model that it stored, in place of the one that it was given."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from jaxdrw import old_formats
from jaxdrw.models.identity import Identified
from jaxdrw.models.model import Model
from jaxdrw.models.source import source_json
from jaxdrw.survey.job import Job, as_stored, changes

_NEVER_REFUSED = ("rescale", "priors.follow_span", "slow")  # no command can name these


def carried_on(job: Job, stored: dict[str, Any], named: Collection[str]) -> Job:
    """The job with a stored run's model, unless the user asked for another: then `job` itself.

    The journal compares the result with the stored settings, so rows of two models never mix.

    Args:
        job: What a new run would do.
        stored: The stored run's settings.
        named: As in `SurveyRun`.
    """
    if stored["task"] != job.task.name:
        return job
    try:
        model = _restored(job, stored)
    except (KeyError, TypeError, ValueError):  # as when it has a kernel of the user's own
        return job
    default = job.driver.build(None, job.method)
    before, now, usual = (as_stored(each.to_json()) for each in (model, job.model, default))
    own = {option.name for option in job.task.options} - {"plain"}
    chosen = {name for name, *_ in changes(usual, now)}

    def may_keep(name: str, value: object) -> bool:
        option = name.removeprefix("source.")
        if option in _NEVER_REFUSED:
            return True
        if option in named:
            return False
        if set(named) <= own and name not in chosen:
            return True
        return old_formats.was_default(before, option, value, named)

    found = [may_keep(name, value) for name, value, _ in changes(before, now)]
    has_verdicts = stored.get("verdicts", True)
    if not all(found) or (not found and has_verdicts):
        return job
    return job.changed(model=model, has_verdicts=has_verdicts)


def _restored(job: Job, stored: dict[str, Any]) -> Model:
    """The stored model. The job's model supplies what a file cannot: the user's own classes."""
    given, model = job.model.options, as_stored(stored["model"])
    source = source_json(model)
    source["fingerprints"] = stored.get("fingerprints", {})
    opaque = [name for name in given.priors.replaced if "opaque" in source["priors"].get(name, ())]
    for name in opaque:
        del source["priors"][name]
    parts = [p for p in (*given.kernels, given.mean, given.noise) if isinstance(p, Identified)]
    restored = job.driver.restore_model(model, parts)
    if not opaque:
        return restored
    priors = restored.options.priors
    priors = replace(given.priors, base=priors.base, follow_span=priors.follow_span)
    return restored.with_options(priors=priors)
