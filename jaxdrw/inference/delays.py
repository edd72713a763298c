"""`jaxdrw.fit_delays`: the time delays of a lensed quasar."""

from __future__ import annotations

from jaxdrw._devices import computing
from jaxdrw.errors import check_choice
from jaxdrw.inference.nuts import Settings
from jaxdrw.inference.running import announce, check_common, thread_pool
from jaxdrw.inference.shifts import blank_fit, fit_shifts
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.models.lens import Lens
from jaxdrw.models.source import Source
from jaxdrw.options import SHIFT_METHODS
from jaxdrw.results.shift_fit import ShiftFit


@computing()
def fit_delays(
    lc: LightCurve,
    model: Source | Kernel | None = None,
    *,
    reference: str | None = None,
    window: tuple[float, float] | None = None,
    microlensing: str = "smooth",
    plain: bool | None = None,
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
        model: The source: a `DRW`, `DHO`, `CARMA` or other `Source`. The default is a `DRW` with
            the `quasar` priors, or with polynomial microlensing the paper's.
        reference: The image that the delays are measured from; the first by default.
        window: The days to search, under a uniform prior. By default, every delay that leaves 30%
            of a curve overlapping, with short ones favoured unless the microlensing is `poly:M`.
        microlensing: `"smooth"`, stochastic trends and extra noise; or `"poly:M"`, the paper's
            polynomials of order M. `"poly:2,B=3,B/g=1"` gives an image or its band another order.
        plain: Fit the model as it is. Otherwise it gains what real curves need: red noise and a
            contrast in each image, intercalibration of any telescopes, and for a `DRW` a smoother
            source. By default, a fit is plain if it is given a `model` or polynomial microlensing.
        clean: First drop outliers, and decorrelate any errors that a night's images share. By
            default, unless the fit is plain.
        method: `"nuts"` for the full posterior. `"map"` is quicker: it optimises the other
            parameters, and integrates the scan for the delays' errors.
        seed, chains, warmup, draws, target_accept, progress: As in `fit`.
    """
    check_choice("method", method, SHIFT_METHODS)
    check_common(seed, None)
    settings = Settings(chains, warmup, draws, target_accept)
    lens = Lens.of(
        model,
        plain=plain,
        clean=clean,
        reference=reference,
        window=window,
        microlensing=microlensing,
    )
    blank = blank_fit(lc, lens, method, seed)
    with thread_pool() as pool:
        return announce(fit_shifts(blank, settings, pool=pool, progress=progress))
