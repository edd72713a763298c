"""A survey's settings, which are all that its rows depend on, and how they differ between runs."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from hashlib import blake2b
from itertools import zip_longest
from numbers import Integral
from pathlib import Path
from typing import Any
from uuid import uuid4

import jax
import numpy as np

from jaxdrw.errors import InputError, check_choice, check_seed
from jaxdrw.inference import nuts
from jaxdrw.io.objects import Id
from jaxdrw.models import checks, distributions, identity
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.model import Model
from jaxdrw.models.source import source_json
from jaxdrw.runtime.settings import check_runtime
from jaxdrw.survey.driver import Driver, driver_of
from jaxdrw.task import Task


@dataclass(frozen=True)
class Job:
    """How to fit each object. Jobs compare by `token`, so copies in other processes are equal."""

    task: Task = field(compare=False)
    model: Model = field(compare=False)
    method: str = field(compare=False)
    seed: int = field(compare=False)
    sampler: nuts.Settings = field(compare=False)
    batch_size: int | None = field(default=None, compare=False)  # no result depends on it
    has_verdicts: bool = field(default=True, compare=False)  # a stored table may lack their columns
    draws_folder: Path | None = field(default=None, compare=False)
    replaces_draws: bool = field(default=False, compare=False)  # those of another survey too
    token: str = field(default_factory=lambda: uuid4().hex)

    @classmethod
    def of(
        cls,
        task: Task,
        model: Model | Kernel | None = None,
        method: str = "map",
        seed: int = 0,
        sampler: nuts.Settings | None = None,
        batch_size: int | None = None,
        **options: object,
    ) -> Job:
        """The job that a user's arguments ask for, if they are valid. `options` are the task's."""
        check_runtime()
        driver = driver_of(task)
        check_choice("method", method, task.methods)
        if batch_size is not None and (not isinstance(batch_size, Integral) or batch_size < 1):
            raise InputError(f"batch_size must be a whole number, at least 1, not {batch_size!r}.")
        if unused := options.keys() - {"plain", *(option.name for option in task.options)}:
            raise InputError(f'{min(unused)} is no option of the task "{task.name}".')
        if batch_size is not None and driver.solver(method) is None:
            raise InputError(
                f'The task "{task.name}" fits one object at a time, so leave out --batch-size '
                "(batch_size=)."
            )
        sampler = sampler or nuts.Settings()
        sampler.check_used(method)
        checks.check_names(chosen := driver.build(model, method, **options))
        return cls(task, chosen, method, check_seed(seed), sampler, batch_size and int(batch_size))

    @property
    def driver(self) -> Driver:
        return driver_of(self.task)

    @property
    def is_batched(self) -> bool:
        """Whether the objects are optimised many at a time."""
        return self.driver.solver(self.method) is not None

    @property
    def suits_gpu(self) -> bool:
        """Whether it goes to a GPU by default. Chains, and walks in lanes, are quicker on a CPU."""
        solver = self.driver.solver(self.method)
        if solver is None or self.method == "nuts":
            return False
        return solver.together == 1 or not self.model.runs_in_lanes()

    def changed(self, **changes: Any) -> Job:
        return replace(self, **changes, token=uuid4().hex)

    def seed_of(self, id: Id) -> int:
        """The seed of one object. It has 48 bits, which any reader of the table holds exactly."""
        text = f"{self.seed} {id}".encode(errors="backslashreplace")
        return int.from_bytes(blake2b(text, digest_size=6).digest())

    def to_json(self) -> dict[str, Any]:
        priors, model = self.model.options.priors, self.model.to_json()
        stored = source_json(model)["priors"]
        for name, prior in priors.replaced.items():
            if "opaque" in stored[name]:  # a prior of a user's class is recognised by its numbers
                leaves = jax.tree.leaves(prior)
                stored[name]["values"] = [np.asarray(leaf).tolist() for leaf in leaves]
        settings = {
            "task": self.task.name,
            "method": self.method,
            "priors": "none" if self.method == "mle" else priors.name,
            "model": model,
            "seed": self.seed,
            "sampler": asdict(self.sampler) if self.method == "nuts" else None,
            "fingerprints": self.model.options.fingerprints(),
        }
        settings |= {} if self.has_verdicts else {"verdicts": False}
        settings |= {"keep_draws": True} if self.draws_folder else {}
        return as_stored(settings)


def differences(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    """Describe each changed setting."""
    if before.get("task") != after.get("task"):
        before, after = ({"task": settings.get("task")} for settings in (before, after))
    before, after = _comparable(before), _comparable(after)
    parts = list(_changed_parts(before, after))
    found = changes(before, after)
    return [
        f"{name} was {json.dumps(a)}, and is now {json.dumps(b)}" for name, a, b in found
    ] + parts


def changes(before: object, after: object, name: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Each entry of some JSON that differs: its dotted name, and its two values."""
    if isinstance(before, dict) and isinstance(after, dict):
        for key in before | after:
            yield from changes(before.get(key), after.get(key), f"{name}.{key}".lstrip("."))
    elif before != after:
        yield name, before, after


def as_stored(settings: dict[str, Any]) -> dict[str, Any]:
    """Settings as they will be read back from JSON."""
    return json.loads(json.dumps(settings, default=np.generic.item))


def _comparable(stored: dict[str, Any]) -> dict[str, Any]:
    settings = as_stored(stored)
    # A prior is described by its constructor's arguments, and NumPyro may have gained some.
    priors = source_json(settings.get("model", {})).get("priors", {})
    for name, prior in priors.items():
        with suppress(KeyError, TypeError, ValueError):
            if "class" in prior:
                priors[name] = distributions.describe(distributions.rebuild(prior))
    return settings


def _changed_parts(before: dict[str, Any], after: dict[str, Any]) -> Iterator[str]:
    """Compare a user's parts by their fingerprints, and remove those from both sets of settings.

    Where the fingerprints agree the labels may differ, as a label can hold an address in memory.
    """
    stored, now = before.pop("fingerprints", None), after.pop("fingerprints", None)
    if stored is None or now is None:
        return  # without fingerprints, `changes` compares the labels
    old, new = (source_json(settings["model"]) for settings in (before, after))
    for option in stored | now:
        pairs = zip_longest(stored.get(option, ()), now.get(option, ()))
        if not all(identity.are_alike(*pair) for pair in pairs if any(pair)):
            yield f"the {option} has another equation or other priors"
        elif all(stored[option]):
            old[option] = new[option]
        else:  # a sum that includes built-in kernels, which are compared by their labels
            labels = zip(old[option], new[option], stored[option], strict=False)
            old[option] = [second if is_users else first for first, second, is_users in labels]
