"""Whether a stored survey was made with the settings of this one."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np

from jaxdrw.inference import nuts
from jaxdrw.io.options import Options
from jaxdrw.models.kernels import fingerprints
from jaxdrw.models.source import Source


def differences(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    """Each setting that has changed. One that an older jaxdrw did not store has its default."""
    before, after = _completed(before), _completed(after)
    kernels = list(_changed_kernels(before, after))
    return [*_changes("", before, after), *kernels]


def as_stored(settings: dict[str, Any]) -> dict[str, Any]:
    """Settings as they will be read back from JSON."""
    return json.loads(json.dumps(settings, default=np.generic.item))


def _completed(stored: dict[str, Any]) -> dict[str, Any]:
    settings = {"task": "fit"} | stored
    settings["input"] = asdict(Options()) | stored.get("input", {})
    if stored.get("sampler"):
        settings["sampler"] = asdict(nuts.Settings()) | stored["sampler"]
    # A model that this jaxdrw cannot rebuild is compared as it was stored.
    with suppress(AttributeError, KeyError, TypeError, ValueError):
        model = Source.from_json(stored["model"])
        settings |= {"model": model.to_json(), "own_priors": list(_own_priors(stored["model"]))}
    return as_stored(settings)


def _changed_kernels(before: dict[str, Any], after: dict[str, Any]) -> Iterator[str]:
    """Compare a user's kernels by their fingerprints, which are then taken out of the settings.

    Where the fingerprints agree the labels need not, as a label can hold an address in memory.
    """
    stored, now = before.pop("fingerprints", None), after.pop("fingerprints", None)
    if not stored or not now or len(stored) != len(now) or not any(stored + now):
        return  # the labels decide
    old, new = (one["model"].get("source", one["model"])["kernel"] for one in (before, after))
    for place, pair in enumerate(zip(stored, now, strict=True)):
        if any(pair) and fingerprints.are_alike(*pair):
            old[place] = new[place]
        elif any(pair):
            yield f"the kernel {new[place]} has another equation or other priors"


def _own_priors(stored: Any) -> Iterator[Any]:
    """The numbers of priors of the user's own classes, which a rebuilt model lacks."""
    if isinstance(stored, dict):
        if "opaque" in stored:
            yield stored.get("values")
        stored = [stored[key] for key in sorted(stored)]
    if isinstance(stored, list):
        for part in stored:
            yield from _own_priors(part)


def _changes(name: str, before: Any, after: Any) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(after, dict):
        for key in before | after:
            yield from _changes(f"{name}.{key}".lstrip("."), before.get(key), after.get(key))
    elif before != after:
        yield f"{name} was {json.dumps(before)}, and is now {json.dumps(after)}"
