"""The task `fit` in a survey: the steps of a single fit, with the solvers run in batches."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from threading import Event

from jaxdrw.inference.fitting import check_finite, with_assessment
from jaxdrw.inference.optimise import Estimate
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Data
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.model import Model
from jaxdrw.results.fit import Fit
from jaxdrw.results.result import P_WALK
from jaxdrw.survey import batches
from jaxdrw.survey.driver import Driver, Plan, Solved
from jaxdrw.survey.rows import Row
from jaxdrw.tasks.fit import optima, posteriors
from jaxdrw.tasks.fit.fit import checked, for_method
from jaxdrw.tasks.fit.verdicts import verdict_types


class FitDriver(Driver):
    """A survey's objects are optimised in batches, and any posteriors then sampled in batches."""

    def build(self, given: Model | Kernel | None, method: str, **options: object) -> Model:
        source = for_method(super().build(given, method), method)
        return source.plain() if options.get("plain") else source

    def solver(self, method: str) -> batches.Solver:
        return {"map": optima.MAP, "mle": optima.MLE, "nuts": posteriors.MODE}[method]

    def compile_ahead(self, plan: Plan, curves: Sequence[LightCurve]) -> None:
        if plan.method == "nuts" and curves:
            posteriors.compile_ahead(plan, curves[0])

    def batch_results(
        self, plan: Plan, solved: Sequence[Solved], stop: Event | None
    ) -> Sequence[Callable[[], Fit | Row]]:
        if plan.method == "nuts":
            return [partial(_sampled, *each) for each in posteriors.sample(plan, solved, stop)]
        return optima.finishers(plan, solved)

    def further_columns(self, model: Model, method: str) -> dict[str, type]:
        columns = {} if method == "mle" else verdict_types(model.options)
        columns |= {"n_outliers": int} if model.options.clip else {}
        columns |= {P_WALK: float} if model.tests_walk else {}
        return columns | {"n_limits": int, "longest_exposure": float, "lognormal": bool}


def _sampled(result: Fit, data: Data, optimum: Estimate | MemoryError) -> Fit:
    if isinstance(optimum, MemoryError):
        raise optimum
    check_finite(optimum)
    return checked(with_assessment(result, data), data, optimum)
