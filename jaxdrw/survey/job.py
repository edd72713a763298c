"""The settings of a survey: all that a result depends on, besides the object itself."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from hashlib import blake2b
from numbers import Integral
from typing import Any
from uuid import uuid4

import jax
import numpy as np

from jaxdrw._runtime import check_runtime
from jaxdrw.errors import InputError, check_choice, check_seed
from jaxdrw.inference import nuts
from jaxdrw.inference.fit import for_method
from jaxdrw.io.objects import Id
from jaxdrw.models import checks
from jaxdrw.models.base import Model
from jaxdrw.models.kernels import fingerprints
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.lag import Reverberation
from jaxdrw.models.lens import Lens
from jaxdrw.models.signals import Flaring, Periodic, Signal
from jaxdrw.models.source import DRW, Source
from jaxdrw.options import METHODS, SHIFT_METHODS, survey_priors
from jaxdrw.survey.settings import as_stored

SHIFTED: dict[str, type[Lens | Reverberation]] = {"delay": Lens, "lag": Reverberation}
SIGNALS: dict[str, type[Signal]] = {kind.name: kind for kind in (Periodic, Flaring)}
_METHODS = dict.fromkeys(SHIFTED, SHIFT_METHODS) | dict.fromkeys(SIGNALS, ("map",))


@dataclass(frozen=True)
class Job:
    """How to fit each object. Its copies in other processes are equal to it, by their token."""

    model: Model = field(compare=False)
    method: str = field(compare=False)
    seed: int = field(compare=False)
    sampler: nuts.Settings = field(compare=False)
    batch_size: int | None = field(default=None, compare=False)  # no result depends on it
    task: str = field(default="fit", compare=False)  # a key of `tasks.TASKS`
    token: str = field(default_factory=lambda: uuid4().hex)

    @property
    def source(self) -> Source:
        """The model, for a task that adds nothing to the source."""
        assert isinstance(self.model, Source)
        return self.model

    @classmethod
    def of(
        cls,
        model: Model | Kernel | None = None,
        method: str = "map",
        seed: int = 0,
        sampler: nuts.Settings | None = None,
        batch_size: int | None = None,
        task: str = "fit",
    ) -> Job:
        """The job that a user's arguments ask for, if they are valid."""
        check_runtime()
        check_choice("method", method, _METHODS.get(task, METHODS))
        if batch_size is not None and (not isinstance(batch_size, Integral) or batch_size < 1):
            raise InputError(f"batch_size must be a whole number, at least 1, not {batch_size!r}.")
        given: Any = model
        if kind := SHIFTED.get(task) or SIGNALS.get(task):
            chosen: Model = given if isinstance(given, kind) else kind.of(given)
        else:
            chosen = for_method(
                DRW(priors=survey_priors("free")) if given is None else given, method
            )
        checks.check_names(chosen)
        return cls(
            chosen,
            method,
            check_seed(seed),
            sampler or nuts.Settings(),
            batch_size and int(batch_size),
            task,
        )

    def with_former_priors(self) -> Job:
        """The job under the priors that surveys had by default before they were pooled."""
        priors = replace(self.model.options.priors, base="quasar")
        return replace(self, model=self.model.with_options(priors=priors), token=uuid4().hex)

    def seed_of(self, id: Id) -> int:
        """An object's own seed. Its 48 bits are exact in any reader of the table."""
        text = f"{self.seed} {id}".encode(errors="backslashreplace")
        return int.from_bytes(blake2b(text, digest_size=6).digest())

    def to_json(self) -> dict[str, Any]:
        priors, model = self.model.options.priors, self.model.to_json()
        stored = model.get("source", model)["priors"]
        for name, prior in priors.replaced.items():
            if "opaque" in stored[name]:  # a user's own class: tell it by its numbers
                leaves = jax.tree.leaves(prior)
                stored[name]["values"] = [np.asarray(leaf).tolist() for leaf in leaves]
        settings = {
            "task": self.task,
            "method": self.method,
            "priors": "none" if self.method == "mle" else priors.name,
            "model": model,
            "seed": self.seed,
            "sampler": asdict(self.sampler) if self.method == "nuts" else None,
            "fingerprints": fingerprints.of_each(self.model.options.kernels),
        }
        return as_stored(settings)
