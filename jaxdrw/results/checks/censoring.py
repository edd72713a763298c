"""Light curves that lack points because of the points' own values, which no model here allows."""

from __future__ import annotations

from jaxdrw.lightcurve import UPPER_LIMIT, LightCurve
from jaxdrw.notices import Notice

MOST_LIMITS = 0.1  # of the epochs: fewer bias τ by less than its error (docs/calibration.md)
REMEDY = "Fit forced photometry instead, in flux, which has a value at every epoch."


def censoring_notices(lc: LightCurve) -> list[Notice]:
    """A warning, if the curve holds only detections or has lost many points as upper limits."""
    limits = lc.dropped.get(UPPER_LIMIT, 0)
    if lc.detections_only:
        fault = (
            "These data hold only detections on difference images, as alerts do, so the epochs at "
            "which the source was near its template's brightness are missing. That biases sigma "
            "and tau, and tau can come out several times too long."
        )
    elif limits > MOST_LIMITS * (limits + len(lc)):
        fault = (
            f"{limits:,} of the {limits + len(lc):,} epochs were upper limits, so the fit sees the "
            "source mostly when it is bright. That biases sigma and tau, and tau tends to come out "
            "short."
        )
    else:
        return []
    return [Notice("censored", f"{fault} {REMEDY}")]
