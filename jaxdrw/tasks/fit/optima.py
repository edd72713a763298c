"""A survey's rows of MAPs and MLEs, made for a batch at a time by the steps of a single fit."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from jaxdrw.inference.fitting import check_finite, from_estimates, set_aside_in_each
from jaxdrw.inference.optimise import Estimate, estimate
from jaxdrw.models.data import Data, padded_length
from jaxdrw.models.model import Model
from jaxdrw.models.series import in_cache
from jaxdrw.models.widening import Room, narrowed
from jaxdrw.results.checks.warnings import warnings_of
from jaxdrw.results.fit import Fit
from jaxdrw.results.result import Verdicts, usual_columns
from jaxdrw.survey import rows
from jaxdrw.survey.batches import Solver, grouped
from jaxdrw.survey.driver import FAULTS, Plan, Solved
from jaxdrw.survey.rows import Row
from jaxdrw.tasks.fit.intervals import Mode, find_map, named_offsets
from jaxdrw.tasks.fit.verdicts import judge


def find_mle(model: Model, data: Data) -> Estimate:
    return estimate(model, data, mle=True)


def _narrowed(model: Model, mode: Mode, own: Room, room: Room) -> Mode:
    found = mode.estimate
    values, spread = (narrowed(model, part, own, room) for part in (found.values, found.spread))
    return Mode(found._replace(values=values, spread=spread), mode.offsets[..., : own.bands])


MAP = Solver(find_map, narrowed=_narrowed)
# An MLE's flat valleys magnify any change in rounding, so it is found just as a single fit's is.
MLE = Solver(find_mle, together=1, own_length=padded_length)


def finishers(plan: Plan, solved: Sequence[Solved]) -> list[Callable[[], Row]]:
    """For each object, a function that gives its row, or raises the error that is its own."""
    modes = [Mode(found, None) if plan.method == "mle" else found for *_, found in solved]
    done: dict[int, Row] = {}

    def finish(places: Sequence[int]) -> None:
        clipped = [(*solved[at][:2], check_finite(modes[at].estimate)) for at in places]
        kept = dict(zip(places, set_aside_in_each(clipped), strict=True))
        for some in grouped({at: _axes(*kept[at][:2]) for at in places}).values():
            offsets = [modes[at].offsets for at in some]
            done.update(zip(some, _rows(plan, [kept[at] for at in some], offsets), strict=True))

    lengths = [len(each.unfitted.lightcurve) for each in solved]
    finite = (at for at, mode in enumerate(modes) if math.isfinite(mode.estimate.log_density))
    shapes = {at: _shape(*solved[at][:2]) for at in sorted(finite, key=lengths.__getitem__)}
    alike = (in_cache(group, lengths.__getitem__) for group in grouped(shapes).values())
    company = {at: some for some in chain.from_iterable(alike) for at in some}

    def row_of(at: int) -> Row:
        if at not in done and (some := company.get(at)):
            with suppress(*FAULTS):
                finish(some)
            some.clear()  # after a fault each is tried alone, to find the one that has it
        if at not in done:
            finish([at])
        return done[at]

    return [partial(row_of, at) for at in range(len(solved))]


def _shape(unfitted: Fit, data: Data) -> Hashable:
    """What objects must share to be prepared together."""
    return unfitted.lightcurve.bands, len(data.time), data.median is None


def _axes(unfitted: Fit, data: Data) -> Hashable:
    """What they must also share, once their outliers are gone, to be summarised together."""
    lc = unfitted.lightcurve
    labels = tuple(unfitted.model.axes(lc).items()) if lc.instruments else ()
    return (
        labels,
        lc.instruments,
        lc.images,
        lc.unit,
        data.limit is None,
        data.held,
        data.has_spectrum,
    )


def _rows(plan: Plan, objects: list[tuple[Fit, Data, Estimate]], offsets: list[Any]) -> list[Row]:
    unfitted, _, optima = zip(*objects, strict=True)
    bands = unfitted[0].lightcurve.bands
    skewed = {} if offsets[0] is None else named_offsets(np.stack(offsets, axis=-1), bands)
    fits = from_estimates(objects, skewed)
    notices = [(*fit.notices, *own) for fit, own in zip(unfitted, warnings_of(fits), strict=True)]
    is_judged = plan.has_verdicts and plan.method != "mle"
    verdicts: list[Verdicts] = judge(fits, optima, notices) if is_judged else [{}] * len(fits)
    further = [
        {**own, **usual_columns(fit.model, fit.lightcurve, len(fit.clipped), diagnostics)}
        for fit, own, diagnostics in zip(unfitted, verdicts, fits.diagnostics, strict=True)
    ]
    return rows.of_fits(fits, notices, further, plan.order, has_intervals=is_judged)
