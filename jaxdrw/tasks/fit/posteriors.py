"""A survey's posteriors, in batches. Each object leaves its batch once its draws are enough."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from threading import Event
from typing import Any

import jax
import numpy as np

from jaxdrw.inference import batched_nuts, fitting, nuts
from jaxdrw.inference.optimise import Estimate, estimate
from jaxdrw.inference.transitions import CHUNK
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models import preparation
from jaxdrw.models.data import Data
from jaxdrw.models.model import Model
from jaxdrw.results.convergence import is_enough
from jaxdrw.survey import batches
from jaxdrw.survey.driver import Plan, Solved
from jaxdrw.survey.lengths import own_length

_LOOKS = 8  # convergence is tested when the draws have grown by 1/8, since a test is not free


def find_mode(model: Model, data: Data) -> Estimate:
    return estimate(model, data, mode_only=True)


# A chain magnifies any change in rounding, so its padding must not depend on the other objects.
MODE = batches.Solver(find_mode, own_length=own_length)


@dataclass(frozen=True)
class _WarmUp:
    """A solver. It is a class so that equal settings share one program."""

    settings: nuts.Settings

    def __call__(self, model: Model, given: tuple[Any, Data, Estimate]) -> batched_nuts.Chains:
        seed, data, mode = given
        return batched_nuts.warm_up(model, jax.random.key(seed), data, mode, self.settings)


def _draw(model: Model, given: tuple[batched_nuts.Chains, Data]) -> Any:
    return batched_nuts.draw(model, *given, length=CHUNK)


def _optimisers(plan: Plan) -> list[batches.Optimiser]:
    """Those of the mode, the warm-up and the draws."""
    settings = plan.sampler
    # The warm-up has one chain for each object. After it, the chains of an object run side by side.
    warm_up = MODE._replace(function=_WarmUp(replace(settings, draws=None, ess=nuts.LEAST_ESS)))
    draw = MODE._replace(function=_draw, together=max(batches.TOGETHER // settings.chains, 2))
    return [batches.optimiser(plan.model, each, plan.batch_size) for each in (MODE, warm_up, draw)]


def compile_ahead(plan: Plan, lc: LightCurve) -> None:
    """Share among the threads the compiling of a run's first programs, which such a curve needs."""
    model, (mode, warm_up, draw) = plan.model, _optimisers(plan)
    if draw.compiled or draw.vectorised:
        return
    key = batches.Group(preparation.shape(model, lc), own_length(model.count_rows(lc)))
    (data,) = preparation.prepare(model, [lc], key.length)
    chains = warm_up.compile_ahead(key, (np.int64(0), data, mode.compile_ahead(key, data)))
    draw.compile_ahead(key, (chains, data))


def sample(plan: Plan, solved: Sequence[Solved], stop: Event | None) -> list[Solved]:
    """The same objects, less their outliers, and with their posteriors filled in.

    An object whose optimum is not finite stays unfitted. One that runs out of memory has the
    error in place of its optimum.
    """
    objects = [Solved(*fitting.set_aside(*each)) for each in solved]
    keys = {
        index: batches.Group(preparation.shape(fit.model, fit.lightcurve), len(data.time))
        for index, (fit, data, mode) in enumerate(objects)
        if np.isfinite(mode.log_density)
    }
    for key, members in batches.grouped(keys).items():
        members.sort(key=lambda index: len(objects[index].unfitted.lightcurve))
        found = _sample_group(plan, key, [objects[index] for index in members], stop)
        for index, posterior in zip(members, found, strict=True):
            unfitted, data, mode = objects[index]
            if isinstance(posterior, MemoryError):
                objects[index] = Solved(unfitted, data, posterior)
                continue
            result = fitting.from_posterior(unfitted, posterior, plan.sampler)
            modes = {"modes": 1 + len(fitting.rival_modes(mode))}
            objects[index] = Solved(
                replace(result, diagnostics=result.diagnostics | modes), data, mode
            )
    return objects


def _sample_group(
    plan: Plan, key: batches.Group, objects: list[Solved], stop: Event | None
) -> list[nuts.Posterior | MemoryError]:
    settings, (_, warm_up, draw) = plan.sampler, _optimisers(plan)

    def run(optimiser: batches.Optimiser, inputs: list[Any]) -> list[Any]:
        if stop is not None and stop.is_set():
            raise CancelledError
        return optimiser.map(key, inputs)

    inputs = [(np.int64(unfitted.seed), data, mode) for unfitted, data, mode in objects]
    states = run(warm_up, inputs)
    fitted = [fitting.fitted_quantities(unfitted) for unfitted, *_ in objects]
    pieces: list[list[nuts.Posterior]] = [[] for _ in objects]
    results = {at: state for at, state in enumerate(states) if isinstance(state, MemoryError)}
    first_look = settings.draws or 1.5 * settings.ess / settings.chains
    next_look, retries = [first_look] * len(objects), [nuts.RETRIES] * len(objects)
    most = nuts.MOST_DRAWS * max(1.0, settings.ess / nuts.LEAST_ESS)
    while waiting := [at for at in range(len(objects)) if at not in results]:
        answers = run(draw, [(states[at], objects[at].data) for at in waiting])
        for at, answer in zip(waiting, answers, strict=True):
            if isinstance(answer, MemoryError):
                results[at] = answer
                continue
            states[at] = answer[0]
            pieces[at].append(nuts.Posterior(*answer[1:]))
            if retries[at] and nuts.needs_shorter_steps(pieces[at][-1].stats):
                tuning = states[at].tuning._replace(step_size=states[at].tuning.step_size / 2)
                states[at], pieces[at] = states[at]._replace(tuning=tuning), []
                next_look[at], retries[at] = first_look, retries[at] - 1
            if (drawn := CHUNK * len(pieces[at])) < next_look[at]:
                continue
            next_look[at] = drawn + drawn // _LOOKS
            whole = jax.tree.map(lambda *p: np.concatenate(p, 1)[:, : settings.draws], *pieces[at])
            if settings.draws or drawn >= most or is_enough(fitted[at](whole.draws), settings.ess):
                results[at] = whole
    return [results[at] for at in range(len(objects))]
