"""A saved result of each kind: how a release makes it, and what it reports."""

import jax.numpy as jnp
import numpy as np

import jaxdrw
from tests.released import curves
from tests.released.record import RECORDED

SHORT = {"chains": 2, "warmup": 30, "draws": 20}
TIMES = curves.START + np.array([75.5, -20.0, 33.0, 700.0])


class Damped(jaxdrw.Kernel):
    """A user's own kernel, with an option."""

    parameters = (
        jaxdrw.Parameter("size", 0.1, 0.5, amplitude=True),
        jaxdrw.Parameter("length", 50.0, 0.6, days=1),
    )

    def __init__(self, damping):
        self.damping = damping

    def equation(self, values):
        drift = jnp.array([[0, 1], [-1, -2 * self.damping]]) / values["length"]
        return jaxdrw.Equation(drift, [0, 1], [1, 0]).with_rms(values["size"])


def population():
    objects = {f"q{number:02}": curves.quasar(100 + number, "gr") for number in range(8)}
    return jaxdrw.fit_population(
        objects, curves.catalogue(8), covariates=["mass"], redshift="z", **SHORT
    )


def clipped():
    model = jaxdrw.DRW(priors="pooled", jitter=True, clip=True, offsets=True)
    lc = curves.with_outlier(curves.overlapping(curves.quasar(bands="gr")))
    return jaxdrw.fit(lc, model, method="map")


KINDS = {
    "map": lambda: jaxdrw.fit(curves.quasar(bands="gr"), method="map"),
    "clipped": clipped,
    "posterior": lambda: jaxdrw.fit(curves.quasar(bands="gr"), redshift=1.5, **SHORT),
    "delays": lambda: jaxdrw.fit_delays(curves.lensed(points=180), window=(-30, 30), **SHORT),
    "lags": lambda: jaxdrw.fit_lags(curves.echoed(points=220), window=(-15, 20), method="map"),
    "period": lambda: jaxdrw.find_period(curves.periodic(), simulations=32),
    "flares": lambda: jaxdrw.find_flares(curves.flaring(), simulations=32),
    "changes": lambda: jaxdrw.find_changes(curves.fading(), simulations=32),
    "population": population,
}


def reported(result):
    """A result's model, summary and flags. A fit's predictions test all the parts of its model."""
    summary = result.summary()
    found = {
        "model": result.model.to_json(),
        "summary": {name: row.iloc[:4].to_dict() for name, row in summary.iterrows()},
        "flags": list(result.flags),
        "warnings": list(result.warnings),
    }
    if isinstance(result, jaxdrw.Fit):
        found |= {"points": len(result.lightcurve), "clipped": len(result.clipped)}
        prediction = result.predict(TIMES)
        found["prediction"] = {"mean": prediction.mean, "sd": prediction.sd}
    return found


def scores(monitor):
    return monitor.score(curves.new_points()).drop(columns=["id", "band"]).to_dict("list")


def load(release, name):
    (path,) = (RECORDED / release / "saved").glob(f"{name}.n*")
    return jaxdrw.load(path, kernels=[Damped(2.0)])
