"""`jaxdrw.fit`: one object, by NUTS or by an optimiser."""

from __future__ import annotations

from concurrent.futures import Executor

from jaxdrw.errors import check_choice
from jaxdrw.inference import nuts
from jaxdrw.inference.fitting import by_method, check_finite, from_estimate
from jaxdrw.inference.optimise import Estimate
from jaxdrw.inference.running import announce, check_common, thread_pool
from jaxdrw.io.objects import Id
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Data
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.model import Model
from jaxdrw.models.priors import Priors
from jaxdrw.models.source import DRW, Source
from jaxdrw.options import METHODS
from jaxdrw.results.checks.warnings import with_warnings
from jaxdrw.results.fit import Fit
from jaxdrw.runtime.devices import computing
from jaxdrw.runtime.settings import use_compilation_cache
from jaxdrw.survey import batches, rows
from jaxdrw.survey.driver import Driver
from jaxdrw.survey.rows import Row


@computing()
def fit(
    lc: LightCurve,
    model: Source | Kernel | None = None,
    *,
    method: str = "nuts",
    seed: int = 0,
    redshift: float | None = None,
    chains: int = 4,
    warmup: int = 200,
    draws: int | None = None,
    target_accept: float = 0.9,
    progress: bool | None = None,
) -> Fit:
    """Fit one light curve: by default, with the multi-band damped random walk.

    Args:
        lc: The light curve.
        model: A `DRW`, `DHO`, `CARMA` or other `Source`; by default `DRW()`, the paper's model.
        method: `"nuts"` for the posterior, `"map"` for its mode, or `"mle"`.
        seed: The same seed gives the same draws.
        redshift: Adds rest-frame values to the summary.
        chains: NUTS chains, which run in parallel.
        warmup: Tuning steps in each chain.
        draws: Draws kept from each chain. By default 250, and then more, up to about 2,500, until
            every ESS, of the bulk and the tails, is at least 400 and every R-hat at most 1.01.
        target_accept: Nearer 1 takes smaller steps, and has fewer divergences.
        progress: Show a bar; by default only in a terminal or a notebook.
    """
    check_choice("method", method, METHODS)
    check_common(seed, redshift)
    settings = nuts.Settings(chains, warmup, draws, target_accept)
    source = FitDriver().build(DRW() if model is None else model, method)
    source.check(lc)
    unfitted = Fit(lightcurve=lc, model=source, method=method, seed=int(seed), redshift=redshift)
    with thread_pool() as pool:
        return announce(_fit(unfitted, settings, pool, progress))


def _fit(unfitted: Fit, sampler: nuts.Settings, pool: Executor, progress: bool | None) -> Fit:
    use_compilation_cache()
    data = unfitted.model.prepare(unfitted.lightcurve)
    return with_warnings(by_method(unfitted, data, sampler, pool, progress), data)


class FitDriver(Driver):
    """A survey's MAPs and MLEs run in batches, and its posteriors one at a time."""

    def build(self, given: Model | Kernel | None, method: str, **options: object) -> Model:
        """An MLE has no priors, so it gets the named set that bounds nothing and adds no starts."""
        source = super().build(given, method)
        return source.with_options(priors=Priors(base="quasar")) if method == "mle" else source

    def measure(self, unfitted: Fit, sampler: nuts.Settings, pool: Executor) -> Fit:
        return _fit(unfitted, sampler, pool, progress=False)

    def solver(self, method: str) -> batches.Solver | None:
        return {"map": batches.find_map, "mle": batches.find_mle}.get(method)

    def batch_row(
        self, id: Id, unfitted: Fit, data: Data, found: Estimate, bands: tuple[str, ...] | None
    ) -> Row:
        result = with_warnings(from_estimate(unfitted, check_finite(found)), data)
        return rows.fitted(id, result, bands)
