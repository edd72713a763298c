"""Whether the residuals look as the model says that they should."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import nullcontext

import numpy as np
from scipy.special import ndtri

from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.series import series_of
from jaxdrw.notices import Notice
from jaxdrw.results.batch import Fits, Raised, each_of
from jaxdrw.results.checks.outbursts import lone_outburst
from jaxdrw.results.checks.residual_tests import (
    examine,
    largest_surges,
    noise_variances,
    one_step_residuals,
    robust_scale,
)
from jaxdrw.results.result import DOWNWEIGHTED

# A test fails below this p-value, which is small because every fit runs several tests. It applies
# to all series together, and to each alone with a Bonferroni correction.
LEVEL = 0.002
# A long light curve makes any flaw significant, so it must also be large enough to matter.
_LEAST_ERROR_RATIO, _LEAST_AUTOCORRELATION = 1.05, 0.05
# Understated errors widen some residuals more than others, so an outlier must then be farther out.
_UNDERSTATED_MARGIN = 1.3
# In SDs. About one in sixty of Stripe 82's quasars changes more suddenly than the first, and tidal
# disruptions pass the second.
_SURGE, _DOMINANT = 5.0, 7.0


def residual_notices(fits: Fits) -> Iterator[Raised]:
    """The warnings that each object's residuals call for."""
    joined = fits.joined
    for at, count in each_of(np.bincount(joined.curve, fits.weights < DOWNWEIGHTED)):
        yield Raised(
            at,
            "downweighted",
            f"The Student-t errors down-weighted {count:.0f} of {joined.lengths[at]} points. "
            "`fit.downweighted` and --json list them.",
        )
    # If a residual is not finite then the fit failed, which another warning reports.
    is_sound = [np.isfinite(np.concatenate(list(rows.values()))).all() for rows in fits.residuals]
    if any(is_sound):
        with np.errstate(all="ignore") if not all(is_sound) else nullcontext():
            yield from (raised for raised in list(_of_tests(fits)) if is_sound[raised.at])


def _of_tests(fits: Fits) -> Iterator[Raised]:
    tests, joined = examine(fits, variance := noise_variances(fits)), fits.joined
    scattered = _failing(tests.p_errors) & (tests.error_ratio > _LEAST_ERROR_RATIO)
    # Where the model already adds noise of its own, advising jitter would be no help.
    understated = scattered.any(axis=1) & (
        np.bincount(joined.curve, variance != joined.error**2) == 0
    )
    has_outliers = np.zeros(len(fits), bool)
    for at, _ in each_of(tests.p_outliers[:, -1] < LEVEL):
        if notice := _outliers(fits, at, understated[at]):
            has_outliers[at] = True
            yield Raised(at, *notice)
    for at, _ in each_of(understated):
        yield Raised(
            at,
            "errors_understated",
            f"The errors look understated{_where(fits.curves[at], scattered[at])}: points scatter "
            "about their neighbours by more than their errors allow, which makes the variability "
            "look too strong and too fast. Fit extra white noise with --jitter, or "
            "DRW(jitter=True).",
        )

    # A bad point that was not clipped would look like a surge too.
    for raised in _surge_notices(fits) if fits.of_source else ():
        if fits.model.drops_outliers or not has_outliers[raised.at]:
            yield raised

    is_spoilt = has_outliers | understated
    correlated = _failing(tests.p_white) & (abs(tests.autocorrelation) > _LEAST_AUTOCORRELATION)
    for at, _ in each_of(correlated.any(axis=1)):
        strongest = max(tests.autocorrelation[at, correlated[at]], key=abs)
        advice = (
            "Outliers or understated errors can cause this, so deal with those first."
            if is_spoilt[at]
            else "The model does not describe all of this variability: look at fit.plot() for a "
            "trend, a period or a flare, compare another --kernel, and treat the fitted "
            "errors as too small."
        )
        yield Raised(
            at,
            "not_white",
            f"The residuals are not white{_where(fits.curves[at], correlated[at])}: nearby ones "
            f"are correlated (by up to {strongest:+.2f}). {advice}",
        )

    skewed = _failing(tests.p_normal)
    for at, _ in each_of(skewed.any(axis=1) & ~is_spoilt):
        yield Raised(
            at,
            "not_normal",
            f"The residuals are not normal{_where(fits.curves[at], skewed[at])}: they are skewed, "
            "or their tails are not a Gaussian's. Look at fit.plot() for flares or bad nights.",
        )


def _surge_notices(fits: Fits) -> Iterator[Raised]:
    time, series, z = one_step_residuals(fits)
    sizes, rows = largest_surges(z, np.bincount(series // fits.joined.size))
    may_burst = bool(fits.model.options.lognormal) and fits.model.options.mean is None
    for at, _ in each_of((sizes > _SURGE) | may_burst):
        event = (
            f"Near {time[rows[at]]:.1f} the source changes by {sizes[at]:.1f} SD more than the "
            "model allows, as in a flare or a change of state. `jaxdrw flares` and `jaxdrw "
            "changes` fit such events."
        )
        if sizes[at] > _DOMINANT:
            text = f"{event} Sigma and tau describe it, and no flickering."
            yield Raised(at, "dominant_event", text)
        elif may_burst and (peak := lone_outburst(fits.curves[at])) is not None:
            yield Raised(
                at,
                "dominant_event",
                f"The source is quiet but for one or two outbursts, the brightest near {peak:.1f}. "
                "Sigma and tau describe those, and no flickering. `jaxdrw flares` fits such "
                "events.",
            )
        elif sizes[at] > _SURGE:
            text = f"{event} It may have raised sigma and shortened tau."
            yield Raised(at, "sudden_change", text)


def _outliers(fits: Fits, at: int, understated: bool) -> Notice | None:
    lc, left_out = fits.curves[at], fits.residuals[at]["left_out"]
    names, series = series_of(lc)
    size = abs(left_out) / robust_scale(left_out, series, len(names))
    worst = int(size.argmax())
    threshold = -ndtri(LEVEL / 2 / len(lc)) * (_UNDERSTATED_MARGIN if understated else 1.0)
    if not (count := int(np.sum(size > threshold))):
        return None
    advice = "--clip sets aside those that stand alone."
    if fits.model.drops_outliers:
        advice = (
            "They were kept, since other nights or bands go along with them: look at fit.plot() "
            "for a flare, a sudden change or a bad spell."
        )
    return Notice(
        "outliers",
        f"There are outliers, so the residuals are not normal: {count} of {len(lc)} points "
        f"{'is' if count == 1 else 'are'} far from what the others predict, the worst by "
        f"{abs(left_out[worst]):.1f} SD ({names[series[worst]]} at {lc.time[worst]:.2f}). They can "
        f"bias the fit. {advice}",
    )


def _failing(p: np.ndarray) -> np.ndarray:
    size = p.shape[1] - 1
    return p < np.append(np.full(size, LEVEL / size), LEVEL)


def _where(lc: LightCurve, failing: np.ndarray) -> str:
    """A phrase naming the series that fail. It is empty for one series, or if none fails alone."""
    names = series_of(lc)[0]
    chosen = [name for name, fails in zip(names, failing, strict=False) if fails]
    if len(names) == 1 or not chosen:
        return ""
    kind = "image" if lc.images else "band"
    return f" in {kind}{'s' if len(chosen) > 1 else ''} {', '.join(chosen)}"
