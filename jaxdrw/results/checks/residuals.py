"""Whether the residuals look as the model says that they should."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from jaxdrw.models.data import Data, series_of
from jaxdrw.notices import Notice
from jaxdrw.results.checks.outbursts import lone_outburst
from jaxdrw.results.checks.residual_tests import (
    examine,
    largest_surge,
    noise_variance,
    one_step_residuals,
    robust_scale,
)
from jaxdrw.results.result import Result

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


def residual_notices(result: Result, data: Data) -> Iterator[Notice]:
    """The warnings that a result's residuals call for."""
    if count := len(result.downweighted):
        yield Notice(
            "downweighted",
            f"The Student-t errors down-weighted {count} of {len(result.lightcurve)} points. "
            "`fit.downweighted` and --json list them.",
        )
    if not all(np.isfinite(row).all() for row in result.residuals.values()):
        return  # the fit failed, which another warning reports
    names, tests = examine(result, data)
    scattered = _failing(tests.p_errors) & (tests.error_ratio > _LEAST_ERROR_RATIO)
    # Where the model already adds noise of its own, advising jitter would be no help.
    stated = result.lightcurve.error**2
    understated = bool(scattered.any()) and np.array_equal(noise_variance(result, data), stated)
    outliers = _outliers(result, understated) if tests.p_outliers[-1] < LEVEL else None
    if outliers:
        yield outliers
    if understated:
        yield Notice(
            "errors_understated",
            f"The errors look understated{_where(result, names, scattered)}: points scatter "
            "about their neighbours by more than their errors allow, which makes the variability "
            "look too strong and too fast. Fit extra white noise with --jitter, or "
            "DRW(jitter=True).",
        )

    # A bad point that was not clipped would look like a surge too.
    if result.of_source and (result.model.drops_outliers or not outliers):
        yield from _surge_notices(result)

    correlated = _failing(tests.p_white) & (abs(tests.autocorrelation) > _LEAST_AUTOCORRELATION)
    if correlated.any():
        strongest = max(tests.autocorrelation[correlated], key=abs)
        advice = (
            "Outliers or understated errors can cause this, so deal with those first."
            if outliers or understated
            else "The model does not describe all of this variability: look at fit.plot() for a "
            "trend, a period or a flare, compare another --kernel, and treat the fitted "
            "errors as too small."
        )
        yield Notice(
            "not_white",
            f"The residuals are not white{_where(result, names, correlated)}: nearby ones are "
            f"correlated (by up to {strongest:+.2f}). {advice}",
        )

    if (skewed := _failing(tests.p_normal)).any() and not (outliers or understated):
        yield Notice(
            "not_normal",
            f"The residuals are not normal{_where(result, names, skewed)}: they are skewed, or "
            "their tails are not a Gaussian's. Look at fit.plot() for flares or bad nights.",
        )


def _surge_notices(result: Result) -> Iterator[Notice]:
    time, _, z = one_step_residuals(result)
    size, row = largest_surge(z)
    event = (
        f"Near {time[row]:.1f} the source changes by {size:.1f} SD more than the "
        "model allows, as in a flare or a change of state. `jaxdrw flares` and `jaxdrw changes` "
        "fit such events."
    )
    if size > _DOMINANT:
        yield Notice("dominant_event", f"{event} Sigma and tau describe it, and no flickering.")
    elif result.lognormal and (peak := _unmodelled_outburst(result)) is not None:
        yield Notice(
            "dominant_event",
            f"The source is quiet but for one or two outbursts, the brightest near {peak:.1f}. "
            "Sigma and tau describe those, and no flickering. `jaxdrw flares` fits such events.",
        )
    elif size > _SURGE:
        yield Notice("sudden_change", f"{event} It may have raised sigma and shortened tau.")


def _unmodelled_outburst(result: Result) -> float | None:
    return lone_outburst(result.lightcurve) if result.model.options.mean is None else None


def _outliers(result: Result, understated: bool) -> Notice | None:
    lc, left_out = result.lightcurve, result.residuals["left_out"]
    names, series = series_of(lc)
    size = abs(left_out) / robust_scale(left_out, series, len(names))
    worst = int(size.argmax())
    threshold = -ndtri(LEVEL / 2 / len(lc)) * (_UNDERSTATED_MARGIN if understated else 1.0)
    if not (count := int(np.sum(size > threshold))):
        return None
    advice = "--clip sets aside those that stand alone."
    if result.model.drops_outliers:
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
    size = len(p) - 1
    return p < np.append(np.full(size, LEVEL / size), LEVEL)


def _where(result: Result, names: tuple[str, ...], failing: np.ndarray) -> str:
    """A phrase naming the series that fail. It is empty for one series, or if none fails alone."""
    chosen = [name for name, fails in zip(names, failing, strict=False) if fails]
    if len(names) == 1 or not chosen:
        return ""
    kind = "image" if result.lightcurve.images else "band"
    return f" in {kind}{'s' if len(chosen) > 1 else ''} {', '.join(chosen)}"
