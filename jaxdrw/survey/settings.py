"""Whether a stored survey was made with the settings of this one."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from itertools import zip_longest
from typing import Any

import numpy as np

from jaxdrw.inference import nuts
from jaxdrw.io.options import Options
from jaxdrw.models import distributions, identity
from jaxdrw.models.source import source_json
from jaxdrw.task import registry


def differences(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    """Each setting that has changed. One that an older jaxdrw did not store has its default."""
    if before.get("task") != after.get("task"):
        return list(_changes("task", before.get("task"), after.get("task")))
    before, after = _completed(before), _completed(after)
    parts = list(_changed_parts(before, after))
    return [*_changes("", before, after), *parts]


def as_stored(settings: dict[str, Any]) -> dict[str, Any]:
    """Settings as they will be read back from JSON."""
    return json.loads(json.dumps(settings, default=np.generic.item))


def _completed(stored: dict[str, Any]) -> dict[str, Any]:
    defaults: dict[str, Any] = {"input": asdict(Options())}
    if task := registry().get(stored.get("task", "")):
        defaults["model"] = task.driver.model.default_json()
    if stored.get("sampler"):
        defaults["sampler"] = asdict(nuts.Settings())
    settings = as_stored(_filled(stored, defaults))
    # A prior is described by its constructor's arguments, and NumPyro may have gained some.
    priors = source_json(settings.get("model", {})).get("priors", {})
    for name, prior in priors.items():
        with suppress(KeyError, TypeError, ValueError):
            if "class" in prior:
                priors[name] = distributions.describe(distributions.rebuild(prior))
    return settings


def _filled(stored: Any, defaults: Any) -> Any:
    if not (isinstance(stored, dict) and isinstance(defaults, dict)):
        return stored
    return defaults | {key: _filled(value, defaults.get(key)) for key, value in stored.items()}


def _changed_parts(before: dict[str, Any], after: dict[str, Any]) -> Iterator[str]:
    """Compare a user's parts by their fingerprints, which are then taken out of the settings.

    Where the fingerprints agree the labels need not, as a label can hold an address in memory.
    """
    stored, now = before.pop("fingerprints", None), after.pop("fingerprints", None)
    if stored is None or now is None:
        return  # the labels decide
    old, new = (source_json(settings["model"]) for settings in (before, after))
    for option in stored | now:
        pairs = zip_longest(stored.get(option, ()), now.get(option, ()))
        if not all(identity.are_alike(*pair) for pair in pairs if any(pair)):
            yield f"the {option} has another equation or other priors"
        elif all(stored[option]):
            old[option] = new[option]
        else:  # a sum that has built-in kernels too, which their labels tell apart
            labels = zip(old[option], new[option], stored[option], strict=False)
            old[option] = [second if own else first for first, second, own in labels]


def _changes(name: str, before: Any, after: Any) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(after, dict):
        for key in before | after:
            yield from _changes(f"{name}.{key}".lstrip("."), before.get(key), after.get(key))
    elif before != after:
        yield f"{name} was {json.dumps(before)}, and is now {json.dumps(after)}"
