"""A saved result of each kind: how the release made it, and what it must still say."""

import json
import tempfile
from functools import cache
from pathlib import Path

import jaxdrw
from tests.released import curves, record, results

SHORT = {"chains": 2, "warmup": 30, "draws": 20}


def population():
    objects = {f"q{number:02}": curves.quasar(100 + number, "gr") for number in range(8)}
    return jaxdrw.fit_population(
        objects, curves.catalogue(8), covariates=["mass"], redshift="z", **SHORT
    )


def oscillator():
    model = jaxdrw.DHO(priors="pooled", intercalibrate=True, fixed={"damping_ratio": 2.0})
    return jaxdrw.fit(curves.overlapping(curves.quasar(bands="gr")), model, method="map")


KINDS = {
    "posterior": lambda: jaxdrw.fit(
        curves.quasar(bands="gr"), jaxdrw.DRW(priors="pooled", jitter=True), redshift=1.5, **SHORT
    ),
    "mle": lambda: jaxdrw.fit(curves.quasar(bands="gr"), method="mle"),
    "oscillator": oscillator,
    "own_kernel": lambda: jaxdrw.fit(curves.quasar(bands="gr"), results.Damped(2.0), method="map"),
    "delays": lambda: jaxdrw.fit_delays(curves.lensed(points=180), window=(-30, 30), **SHORT),
    "lags": lambda: jaxdrw.fit_lags(curves.echoed(points=220), window=(-15, 20), method="map"),
    "period": lambda: jaxdrw.find_period(curves.periodic(), simulations=127),
    "flares": lambda: jaxdrw.find_flares(curves.flaring(), simulations=127),
    "population": population,
}


def write_each(folder):
    folder.mkdir()
    for name, make in KINDS.items():
        make().save(folder / f"{name}.nc")


@cache
def load(release, name):
    path = record.RECORDED / release / "saved" / f"{name}.nc"
    return jaxdrw.load(path, kernels=[results.Damped(2.0)])


def described(release, name):
    """All that the result reports, with the wording of its warnings, which the file holds."""
    result = load(release, name)
    found = {"warnings": result.warnings}
    if name == "population":
        return found | result.to_json() | {"each": result.objects.to_dict("list")}
    found |= results.described(result, predict=name in ("posterior", "oscillator", "period"))
    if name in ("delays", "lags"):
        with tempfile.TemporaryDirectory() as folder:
            result.export(path := Path(folder, "export.json"))
            found["export"] = json.loads(path.read_text("utf-8"))
    return found | {"lightcurve": results.rows(result.lightcurve, step=20)}


def examples(release):
    """An object of each class whose attributes are documented."""
    padded = jaxdrw.survey.PaddedFit({}, {}, 0.0, True)
    equation = jaxdrw.Equation([[-1.0]], [1.0], [1.0])
    return results.examples() | {
        "Search": load(release, "period"),
        "Population": load(release, "population"),
        "PaddedFit": padded,
        "Equation": equation,
        "Kernel": results.Damped(2.0),
    }
