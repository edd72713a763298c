"""`jaxdrw.fit_lags` and `jaxdrw.simulate_lags`: reverberation lags."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from jaxdrw.errors import InputError, check_choice
from jaxdrw.inference.nuts import Settings
from jaxdrw.inference.running import announce, check_common, thread_pool
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.params import AnyParams
from jaxdrw.models.simulate import by_name, empty_curve, observe
from jaxdrw.models.source import Source
from jaxdrw.notices import Notice
from jaxdrw.runtime.devices import computing
from jaxdrw.tasks.lags.centroids import centroid_notices, shape_notices, with_centroids
from jaxdrw.tasks.lags.free_fit import fit_free
from jaxdrw.tasks.lags.model import Reverberation
from jaxdrw.tasks.lags.result import LagFit
from jaxdrw.tasks.lags.structured import fit_structure
from jaxdrw.tasks.lags.tails import described, shape_doubts, with_shape_doubts
from jaxdrw.tasks.lags.unresolved import with_unresolved
from jaxdrw.tasks.shifts import METHODS
from jaxdrw.tasks.shifts.fit import ShiftDriver, fit_shifts, unfitted_result


@computing()
def fit_lags(
    lc: LightCurve,
    model: Reverberation | Source | Kernel | None = None,
    *,
    reference: str | None = None,
    window: tuple[float, float] | None = None,
    response: str | None = None,
    trends: bool | None = None,
    law: str | None = None,
    departing: Sequence[str] | None = None,
    line: str | None = None,
    plain: bool = False,
    clean: bool | None = None,
    redshift: float | None = None,
    method: str | None = None,
    seed: int = 0,
    chains: int = 4,
    warmup: int = 200,
    draws: int | None = None,
    target_accept: float = 0.9,
    progress: bool | None = None,
) -> LagFit:
    """Measure the days by which each band or line follows the reference, with no starting guess.

    Check the result's `reliable` before you use its lags.

    Args:
        lc: Two or more continuum bands or lines.
        model: The driver, with the noise options: a `DRW` by default, or any other `Source`. Or a
            `Reverberation`, which has further options; any argument below then changes that one.
        reference: The driving band. By default it is the bluest, or else the first.
        window: The days to search, under a uniform prior. By default, every lag that leaves half
            of a curve overlapping, with short and positive ones favoured unless the fit is plain.
        response: `"biexponential"` or `"gamma"`, whose width is fitted and whose median is the
            lag; `"shift"`; or `"free"`, which has any causal shape, out to the window's end or a
            third of the baseline. By default it is the first unless the data reject that, and is
            then the last. For a plain fit it is the second.
        trends: Give each follower a slow trend of its own. By default they have none.
        law: `"disc"` ties the lags to lag_scale × ((λ/λ_ref)^lag_index - 1).
        departing: Bands that the law leaves free. So are any whose lags are plainly off it.
        line: A band that also holds an emission line, whose lag and share are fitted.
        plain: Leave out each band's red noise, the instruments' offsets and the cleaning. A plain
            fit has jitter.
        clean: First drop outliers, and decorrelate any errors that a visit's bands share. By
            default it follows the source's `clip`.
        redshift: Adds rest-frame values to the summary.
        method: `"nuts"` for the full posterior, or the quicker `"map"`. By default it is the first,
            except for free responses, whose posterior can take over ten minutes.
        seed, chains, warmup, draws, target_accept, progress: As in `fit`.
    """
    settings = Settings(chains, warmup, draws, target_accept)
    free_method = method or ("map" if settings == Settings() else "nuts")
    method = method or "nuts"
    check_choice("method", method, METHODS)
    check_common(seed, redshift)
    settings.check_used(method)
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
    unfitted = unfitted_result(LagFit, lc, echoes, method, seed, redshift)
    with thread_pool() as pool:
        return announce(fit_echoes(unfitted, settings, pool, progress, free_method))


def fit_echoes(
    unfitted: LagFit,
    settings: Settings,
    pool: Executor,
    progress: bool | None,
    free_method: str,
) -> LagFit:
    """Search with narrow responses, and go on from that fit to any law, line or free response."""
    model = cast(Reverberation, unfitted.model)
    first = replace(unfitted, model=model.narrow())
    search = partial(fit_shifts, settings=settings, pool=pool, progress=progress)
    if model.observation.has_structure:
        narrow = search(replace(first, method="map"))
        if unfitted.is_free:
            return fit_free(replace(unfitted, method=free_method), narrow, settings, pool, progress)
        model = replace(model, response=model.observation.response)
        result = fit_structure(unfitted, model, narrow, settings, pool, progress)
        result = with_shape_doubts(result, {} if model.line else shape_doubts(narrow))
    elif model.may_be_freed:
        rejected: dict[str, str] = {}

        def is_rejected(best: LagFit) -> bool:
            rejected.update(shape_doubts(best))
            return bool(rejected)

        result = search(first, is_enough=is_rejected)
        if rejected:
            message = f"The responses were fitted as free, because {described(rejected)}."
            free = replace(unfitted, model=replace(model, response="free"), method=free_method)
            result = fit_free(free, result, settings, pool, progress)
            return result.with_notices(*result.notices, Notice("free_response", message))
    else:
        result = search(first)
        result = with_shape_doubts(result, shape_doubts(result))
    if not model.observation.has_structure:
        narrow = result = result.with_notices(*result.notices, *shape_notices(result, pool))
    result = with_unresolved(with_centroids(result, pool), narrow)
    return result.with_notices(*result.notices, *centroid_notices(result, model.line))


class LagDriver(ShiftDriver):
    model = Reverberation
    result = LagFit

    def measure(self, unfitted: LagFit, sampler: Settings, pool: Executor) -> LagFit:
        return fit_echoes(unfitted, sampler, pool, False, unfitted.method)


def simulate_lags(
    params: AnyParams,
    time: ArrayLike,
    band: ArrayLike,
    error: ArrayLike,
    *,
    lags: Mapping[str, float],
    widths: Mapping[str, float] | None = None,
    amplitudes: Mapping[str, float] | None = None,
    offsets: Mapping[str, float] | None = None,
    seed: int = 0,
    unit: str = "flux",
) -> LightCurve:
    """Draw a driving light curve and its echoes.

    Args:
        params: The driver: one band, which is the one that `lags` does not name.
        time, band, error, seed, unit: The measurements, as in `simulate`.
        lags: The median of each follower's response, in days: `{"hbeta": 14.0}`.
        widths: The SD of every follower's gamma response, in days. Without them, pure shifts.
        amplitudes: Each follower's variation for a unit of the driver's; 1 by default.
        offsets: Each follower's mean, less the driver's.
    """
    rows = empty_curve(time, error, band=band, unit=unit)
    drivers = tuple(name for name in rows.bands if name not in lags)
    if len(drivers) != 1:
        raise InputError(f"lags must name all but one of the bands {', '.join(rows.bands)}.")
    response = "gamma" if widths else "shift"
    model = Reverberation(
        source=params.model,
        reference=drivers[0],
        window=(-1.0, 1.0),
        response=response,
        red_noise=False,
    ).with_options(rescale=params.model.rescale)
    followers = model.observation.followers(rows)
    values = params.checked(drivers) | {
        "lag": by_name("lags", lags, followers),
        "width": by_name("widths", widths, followers),
        "amplitude": by_name("amplitudes", amplitudes, followers, default=1.0),
    }
    if widths and (values["width"] <= 0).any():
        raise InputError(f"widths needs a positive number for each of {', '.join(followers)}.")
    for name, absent in (("jitter", 0.0), ("error_scale", 1.0)):  # they are the driver's alone
        if name in values:
            values[name] = np.where(np.isin(rows.bands, drivers), values[name], absent)
    values["mu"] = values["mu"] + by_name("offsets", offsets, rows.bands)
    return observe(model, values, rows, seed)
