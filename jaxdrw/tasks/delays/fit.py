"""`jaxdrw.fit_delays` and `jaxdrw.simulate_lens`: the time delays of a lensed quasar."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from jaxdrw.errors import InputError, check_choice
from jaxdrw.inference.nuts import Settings
from jaxdrw.inference.running import announce, check_common, thread_pool
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.params import AnyParams
from jaxdrw.models.series import series_pairs
from jaxdrw.models.simulate import band_labels, by_name, empty_curve, observe
from jaxdrw.models.source import Source
from jaxdrw.runtime.devices import computing
from jaxdrw.tasks.delays.model import Lens
from jaxdrw.tasks.shifts import METHODS
from jaxdrw.tasks.shifts.fit import ShiftDriver, fit_shifts, unfitted_result
from jaxdrw.tasks.shifts.result import ShiftFit
from jaxdrw.times import as_days


@computing()
def fit_delays(
    lc: LightCurve,
    model: Lens | Source | Kernel | None = None,
    *,
    reference: str | None = None,
    window: tuple[float, float] | None = None,
    microlensing: str | None = None,
    plain: bool = False,
    clean: bool | None = None,
    method: str = "nuts",
    seed: int = 0,
    chains: int = 4,
    warmup: int = 200,
    draws: int | None = None,
    target_accept: float = 0.9,
    progress: bool | None = None,
) -> ShiftFit:
    """Measure the days by which each image follows the reference, with no starting guess.

    Check the result's `reliable` before you use its delays.

    Args:
        lc: Two or more images, in any number of bands. Flux is turned into magnitudes.
        model: The source, which is a `DRW` by default, or a `DHO`, `CARMA` or other `Source`. Or a
            `Lens`, which has further options; any argument below then changes that one thing.
        reference: The image that the delays are measured from; the first by default.
        window: The days to search, under a uniform prior. By default, every delay that leaves 30%
            of a curve overlapping, with short ones favoured unless the priors are the paper's.
        microlensing: `"smooth"`, the default, for stochastic trends; or `"poly:M"`, polynomials of
            order M. `"poly:2,B=3,B/g=1"` gives an image or its band another order. With
            `DRW(priors="paper")`, polynomials are the model of Hu & Tak (2020).
        plain: Leave out what real curves need: each image's red noise and contrast, the
            telescopes' offsets, the smoothing and the cleaning. It has jitter unless the
            microlensing is polynomial.
        clean: First drop outliers, and decorrelate any errors that a night's images share. By
            default it follows the source's `clip`.
        method: `"nuts"` for the full posterior. `"map"` is quicker: it optimises the other
            parameters, and integrates the scan for the delays' errors.
        seed, chains, warmup, draws, target_accept, progress: As in `fit`.
    """
    check_choice("method", method, METHODS)
    check_common(seed, None)
    settings = Settings(chains, warmup, draws, target_accept)
    settings.check_used(method)
    lens = Lens.of(
        model,
        plain=plain,
        clean=clean,
        reference=reference,
        window=window,
        microlensing=microlensing,
    )
    unfitted = unfitted_result(ShiftFit, lc, lens, method, seed)
    with thread_pool() as pool:
        return announce(fit_shifts(unfitted, settings, pool=pool, progress=progress))


class DelayDriver(ShiftDriver):
    model = Lens


def simulate_lens(
    params: AnyParams,
    time: ArrayLike,
    band: ArrayLike | None,
    error: ArrayLike,
    *,
    delays: Mapping[str, float],
    reference: str = "A",
    image: ArrayLike | None = None,
    offsets: Mapping[str, float] | None = None,
    microlensing: float = 0.02,
    seed: int = 0,
) -> LightCurve:
    """Draw the images of a lensed quasar, in magnitudes.

    Args:
        params, time, band, error, seed: The source and its measurements, as in `simulate`.
        delays: The days by which each image follows the reference: `{"B": 20.0}`.
        reference: The name of the image that has no delay.
        image: The image of each measurement. By default every image is seen at every time.
        offsets: The magnitudes by which images are fainter than the source.
        microlensing: The RMS drift in a year, in magnitudes, of each image after the first.
    """
    if not 0 <= microlensing < np.inf:
        raise InputError(f"microlensing must be finite and 0 or more, not {microlensing}.")
    images = sorted({reference, *delays})
    if image is None:
        time = as_days("time", time)
        image = np.repeat(images, len(time))
        time, error = _tiled(time, len(images)), _tiled(error, len(images))
        band = None if band is None else _tiled(band, len(images))
    rows = empty_curve(
        time, error, image=image, images=images, unit="mag", **band_labels(params, band)
    )
    model = Lens(source=params.model, reference=reference, window=(-1.0, 1.0)).plain()
    model = model.with_options(jitter=params.model.jitter, rescale=params.model.rescale)
    followers = model.observation.followers(rows)
    values = params.checked(rows.bands) | {
        "delay": by_name("delays", delays, followers),
        "drift": by_name("microlensing", dict.fromkeys(followers, microlensing), followers),
    }
    for name in values.keys() & {"jitter", "error_scale"}:  # each image has its band's
        values[name] = values[name][[band for _, band in series_pairs(rows)]]
    fainter, lc = by_name("offsets", offsets, rows.images), observe(model, values, rows, seed)
    return lc.replace(value=lc.value + fainter[lc.image_index])


def _tiled(column: ArrayLike, copies: int) -> ArrayLike:
    return np.tile(column, copies) if np.ndim(column) else column
