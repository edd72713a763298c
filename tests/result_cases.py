"""Results with known parameters, built without fitting, and their dense Gaussians."""

from functools import cache

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

import jaxdrw
from jaxdrw.inference.fitting import with_assessment
from jaxdrw.models.data import Rows
from jaxdrw.models.series import series_of
from jaxdrw.tasks.delays.model import Lens
from jaxdrw.tasks.lags.model import Reverberation
from jaxdrw.tasks.searches.periods import Sinusoid
from jaxdrw.tasks.searches.signals import SearchModel
from jaxdrw.tasks.shifts.result import Mode, Scan
from tests import oracle
from tests.cases import TRUTH, curve
from tests.oracle import GAMMA_MEDIAN, GAMMA_SD

WALK = TRUTH.checked(TRUTH.bands)
KINDS = ("walk", "student", "lens", "poly", "shift", "gamma")


@cache
def known(kind, draws=1):
    """A result of this kind. Several draws make a posterior whose parameters differ by some 10%."""
    lc, model, values = _case(kind)
    data, rng = model.prepare(lc), np.random.default_rng(1)
    beta = data.prior_mean + 0.01 * rng.normal(size=len(data.prior_mean))
    values = {
        name: np.asarray(v, float) for name, v in (model.name_terms(beta, data) | values).items()
    }
    if "slope" in values:
        values["slope"] = values["slope"] / 100

    def scatter(name, value):
        width = {"rho": 0.0, "mu": 0.002, "beta": 0.002}.get(name, 0.1) * (draws > 1)
        return value * rng.lognormal(0, width, (1, draws, *value.shape))

    fields = {"lightcurve": lc, "model": model, "method": "nuts" if draws > 1 else "map", "seed": 0}
    fields["draws"] = {name: scatter(name, value) for name, value in values.items()}
    if not model.observation.shift_name:
        return with_assessment(jaxdrw.Fit(**fields), data)
    (follower,), (shift,) = model.observation.followers(lc), values[model.observation.shift_name]
    grid = np.linspace(*model.window, 401)
    result = (jaxdrw.LagFit if model.observation.has_one_driver else jaxdrw.ShiftFit)(
        **fields,
        modes=(Mode({f"{model.observation.shift_name}[{follower}]": shift}, 1.0),),
        scans={follower: Scan(grid, -((grid - shift) ** 2) / 2)},
    )
    return with_assessment(result, data)


@cache
def known_period():
    """The result of a search, with one peak."""
    walk, model = known("walk"), SearchModel(source=jaxdrw.DRW(priors="paper"), signal=Sinusoid())
    templates = model.templates(walk.lightcurve)
    peak = {"period": 40.0, "time": walk.lightcurve.time[0], "amplitude": 0.1, "log_bayes": 3.0}
    signal = {"period": peak["period"], "peak_time": peak["time"], "amplitude": [0.1, 0.1]}
    return jaxdrw.Search(
        lightcurve=walk.lightcurve,
        model=model,
        method="map",
        seed=0,
        draws=walk.draws | {name: np.array([[value]]) for name, value in signal.items()},
        peaks=(peak | {"amplitudes": {}},),
        scan=np.column_stack([templates, np.sin(np.arange(len(templates)))]),
        simulated=np.linspace(-5, 5, 199),
    )


def draw_of(result, index=0):
    return {name: draws[0, index] for name, draws in result.draws.items()}


def dense(result, values, rows):
    """The mean and the covariance of the noise-free curves at the measurements and then `rows`."""
    lc, model = result.lightcurve, result.model
    rows = Rows(*map(np.concatenate, zip(Rows.of(lc), rows, strict=True)))
    mean = sum(term.columns @ values[term.name] for term in model.terms(lc, rows))
    if isinstance(model, Reverberation):
        covariance, drifting = echo_covariance(values, rows.time, rows.band), rows.band == 1
    else:
        drifting = rows.image == 1
        time = rows.time - values.get("delay", 0.0) * drifting
        walk = (values[name] for name in ("sigma", "tau", "rho"))
        covariance = np.asarray(oracle.walk_covariance(*walk, time, rows.band))
    if "drift" in values:
        age = np.maximum(rows.time - lc.time[0], 0) / 365.25 * drifting
        early, late = np.minimum.outer(age, age), np.maximum.outer(age, age)
        covariance = covariance + values["drift"] ** 2 * early**2 * (3 * late - early) / 2
    return mean, covariance


def noise_of(result, values):
    """Each measurement's variance, before any Student-t weight."""
    lc = result.lightcurve
    return lc.error**2 + (values["jitter"][series_of(lc)[1]] ** 2 if "jitter" in values else 0)


def conditional(result, values, rows):
    """The mean and the covariance at `rows`, given the measurements."""
    mean, covariance = dense(result, values, rows)
    n, noise = len(result.lightcurve), noise_of(result, values) / values.get("weight", 1.0)
    gain = np.linalg.solve(covariance[:n, :n] + np.diag(noise), covariance[:n, n:]).T
    change = gain @ (result.lightcurve.value - mean[:n])
    return mean[n:] + change, covariance[n:, n:] - gain @ covariance[:n, n:]


def echo_covariance(values, time, band):
    """Of a driver, band 0, and one follower, from the matrix exponential of their equations."""
    (sigma,), (tau,), (onset,) = values["sigma"], values["tau"], values["lag"]
    drift, state = np.array([[-1 / tau]]), 0 * band
    if "width" in values:
        rate = GAMMA_SD / values["width"][0]
        drift = np.array([[-1 / tau, 0, 0], [rate, -rate, 0], [0, rate, -rate]])
        onset, state = onset - GAMMA_MEDIAN / rate, 2 * band
    stationary = solve_continuous_lyapunov(drift, -np.diag(np.eye(len(drift))[0]) * sigma**2)
    gap = np.subtract.outer(*[time - onset * band] * 2)
    moved = _exponential(abs(gap)[..., None, None] * drift) @ stationary
    i, j = np.indices(gap.shape)
    forward = moved[i, j, state[i], state[j]]
    amplitude = np.where(band == 1, values["amplitude"][0], 1.0)
    return np.where(gap >= 0, forward, forward.T) * np.outer(amplitude, amplitude)


def _exponential(matrices):
    """By a Taylor series and squaring, as SciPy's loops over the matrices one at a time."""
    total = identity = np.eye(matrices.shape[-1])
    for order in range(14, 0, -1):
        total = identity + matrices @ total / (2048 * order)
    return np.linalg.matrix_power(total, 2048)


def _case(kind):
    lc, source = curve(points=20), jaxdrw.DRW(priors="quasar").plain()
    if kind == "walk":
        return lc, jaxdrw.DRW(priors="paper"), WALK
    if kind == "student":
        wild = lc.replace(value=lc.value + 2.0 * (np.arange(len(lc)) == 7))
        weight = np.where(np.arange(len(lc)) == 7, 1e-3, np.linspace(0.5, 2, len(lc)))
        model = jaxdrw.DRW(noise="student", jitter=True, rescale=False, priors="paper")
        return wild, model, WALK | {"weight": weight, "jitter": [0.01, 0.03]}
    if kind in ("lens", "poly"):
        lc = jaxdrw.simulate_lens(TRUTH, lc.time[:20], lc.band[:20], 0.02, delays={"B": 25.0})
        smooth = {"drift": [0.02], "jitter": [0.01, 0.02, 0.03, 0.04]} if kind == "lens" else {}
        microlensing = "smooth" if smooth else "poly:2"
        model = Lens(source=source, window=(0, 50), microlensing=microlensing).plain()
        walk = {name: WALK[name] for name in ("sigma", "tau", "rho")}
        return lc, model, walk | smooth | {"delay": [25.0]}
    values = {"sigma": [0.02], "tau": [60.0], "lag": [12.0], "amplitude": [0.7]}
    values |= {"jitter": [0.01, 0.02]}
    if kind == "gamma":
        values |= {"width": [6.0], "drift": [0.02]}
    model = Reverberation(
        source=source, window=(0, 50), response=kind, trends=kind == "gamma"
    ).plain()
    return lc.replace(unit="flux"), model, values
