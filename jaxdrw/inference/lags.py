"""`jaxdrw.fit_lags`: reverberation lags."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

from jaxdrw._devices import computing
from jaxdrw.errors import check_choice
from jaxdrw.inference.echo_checks import shape_notices, with_centroids
from jaxdrw.inference.nuts import Settings
from jaxdrw.inference.running import announce, check_common, thread_pool
from jaxdrw.inference.shifts import blank_fit, fit_shifts
from jaxdrw.inference.structured import fit_structure
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.lag import Reverberation
from jaxdrw.models.source import Source
from jaxdrw.options import SHIFT_METHODS
from jaxdrw.results.shift_fit import ShiftFit


@computing()
def fit_lags(
    lc: LightCurve,
    model: Source | Kernel | None = None,
    *,
    reference: str | None = None,
    window: tuple[float, float] | None = None,
    response: str | None = None,
    trends: bool = False,
    law: str | None = None,
    departing: Sequence[str] = (),
    line: str | None = None,
    plain: bool | None = None,
    clean: bool | None = None,
    redshift: float | None = None,
    method: str = "nuts",
    seed: int = 0,
    chains: int = 4,
    warmup: int = 200,
    draws: int | None = None,
    target_accept: float = 0.9,
    progress: bool | None = None,
) -> ShiftFit:
    """Measure the days by which each band or line follows the reference, with no starting guess.

    Check the result's `reliable` before you use its lags.

    Args:
        lc: Two or more continuum bands or lines.
        model: The driver, with the noise options: any `Source`, by default `DRW(priors="quasar")`.
        reference: The driving band; the first by default.
        window: The days to search, under a uniform prior. By default, every lag that leaves half
            of a curve overlapping, with short and positive ones favoured unless the fit is plain.
        response: `"biexponential"` or `"gamma"`, whose width is fitted and whose median is the
            lag; or `"shift"`. The default is the first, or for a plain fit the second.
        trends: Give each follower a slow trend of its own.
        law: `"disc"` ties the lags to lag_scale × ((λ/λ_ref)^lag_index - 1).
        departing: The bands that the law leaves free.
        line: A band that also holds an emission line, whose lag and share are fitted.
        plain: Fit the model as it is. Otherwise each band gains red noise of its own. By default,
            a fit is plain if it is given a `model`.
        clean: First drop outliers, and decorrelate any errors that a visit's bands share. By
            default, unless the fit is plain.
        redshift: Adds rest-frame values to the summary.
        method: `"nuts"` for the full posterior, or the quicker `"map"`.
        seed, chains, warmup, draws, target_accept, progress: As in `fit`.
    """
    check_choice("method", method, SHIFT_METHODS)
    check_common(seed, redshift)
    settings = Settings(chains, warmup, draws, target_accept)
    echoes = Reverberation.of(
        model,
        plain=plain,
        clean=clean,
        reference=reference,
        window=window,
        response=response,
        trends=trends,
        law=law,
        departing=departing,
        line=line,
    )
    blank = blank_fit(lc, echoes, method, seed, redshift)
    with thread_pool() as pool:
        return announce(fit_echoes(blank, settings, pool=pool, progress=progress))


def fit_echoes(
    blank: ShiftFit, settings: Settings, *, pool: Executor, progress: bool | None
) -> ShiftFit:
    """`fit_shifts`, with any law or line, and the checks that only lags have."""
    model = blank.model
    assert isinstance(model, Reverberation)
    if model.has_structure:
        free = replace(blank, model=model.free(), method="map")
        free = fit_shifts(free, settings, pool=pool, progress=progress)
        return with_centroids(fit_structure(blank, free, settings, pool, progress), pool)
    result = fit_shifts(blank, settings, pool=pool, progress=progress)
    return with_centroids(result.with_notices(*result.notices, *shape_notices(result, pool)), pool)
