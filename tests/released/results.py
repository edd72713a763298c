"""The numbers that must not change. Each case gives plain data, through public names alone."""

import tempfile
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from matplotlib.figure import Figure
from numpyro.handlers import substitute
from numpyro.infer.util import log_density

import jaxdrw
from jaxdrw import CARMA, DHO, DRW, Lens, Params, Priors, Reverberation
from tests.released import curves, interface

RHO = np.array([[1.0, 0.8, 0.5], [0.8, 1.0, 0.7], [0.5, 0.7, 1.0]])
TIMES = curves.START + np.array([75.5, -20.0, 33.0, 700.0])
# Where the densities are evaluated. Each list is repeated or cut to its site's shape.
SITES = {
    "mu": [19.1, 18.6, 18.4],
    "sigma": [0.04, 0.03, 0.025],
    "sigma2": [0.0016, 0.0009, 0.0006],
    "tau": [50.0, 80.0, 130.0],
    "tau_centre": [70.0],
    "tau_index": [0.4],
    "rho_length": [3.0],
    "jitter": [0.01, 0.02, 0.005, 0.015],
    "weight": [1.0, 0.2, 1.4, 0.8, 0.6],
    "delay": [11.0, 25.0],
    "drift": [0.03, 0.01],
    "lag": [4.0, 11.0],
    "amplitude": [0.8, 0.6],
    "width": [1.5, 3.0],
    "beta_unit": [0.0],  # so the linear coefficients are at their posterior means
}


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


def somewhere(prior):
    """A point of a distribution's support whose entries all differ."""
    transform = dist.biject_to(prior.support)
    shape = transform.inverse_shape(prior.shape())
    return transform(0.1 * np.arange(1.0, 1 + np.prod(shape)).reshape(shape))


def density(model, lc):
    """A model's sampled sites, its log density there, and the sites that follow from them."""
    shapes = {}

    def value(site):
        if site["type"] != "sample" or site["is_observed"]:
            return None
        name, shape = site["name"], site["fn"].shape()
        shapes[name] = shape
        if name == "rho_cholesky":
            return np.linalg.cholesky(RHO[: shape[0], : shape[0]])
        return np.resize(SITES[name], shape) if name in SITES else somewhere(site["fn"])

    @partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})  # it runs once
    def evaluate():
        total, trace = log_density(substitute(model, substitute_fn=value), (lc,), {}, {})
        return total, {k: site["value"] for k, site in trace.items() if site["type"] != "sample"}

    total, derived = evaluate()
    return {"log_density": total, "sampled": sorted(shapes.items()), "derived": derived}


def models():
    """Options that do not interact share a model, since each model costs a compilation."""
    mag, flux = curves.quasar(), curves.in_flux(curves.quasar())
    quad, echoes = curves.lensed("ABC", "gr"), curves.echoed("gri")
    quasar = partial(DRW, priors="quasar")
    lens = partial(Lens, window=(-40, 40))
    echo = partial(Reverberation, window=(-20, 30))
    own = Priors(
        mu=dist.Normal(np.array([19.0, 18.5, 18.0]), 0.5),
        tau=dist.LogUniform(1.0, 1000.0),
        sigma=dist.HalfNormal(0.1),
        rho=dist.LKJCholesky(3, 2.0),
        jitter=dist.Exponential(50.0),
    )
    sampled_mu = Priors(base="quasar", mu=dist.Uniform(15.0, 25.0), sigma2=dist.Gamma(2.0, 900.0))
    return {
        "paper": (DRW(), mag),
        "paper, flux, jitter": (DRW(jitter=True), flux),
        "quasar": (quasar(), mag),
        "quasar, flux, shared, independent": (
            quasar(timescale="shared", correlation="independent"),
            flux,
        ),
        "wavelength, offsets": (
            quasar(
                timescale="wavelength",
                correlation="wavelength",
                wavelengths={"i": 8000},
                offsets=True,
            ),
            mag,
        ),
        "perfect, student, jitter": (
            quasar(correlation="perfect", noise="student", nu=5, jitter=True),
            mag,
        ),
        "one band, sigma2_scale": (DRW(priors=Priors(sigma2_scale=1e-3)), mag.select(bands=["r"])),
        "own priors": (DRW(priors=own, jitter=True), mag),
        "sampled mu": (DRW(priors=sampled_mu), mag),
        "lens, smooth": (lens(source=quasar(), microlensing="smooth", reference="B"), quad),
        "lens, poly, default window": (Lens(source=DRW(), microlensing="poly:2,B=3,B/g=1"), quad),
        "echo, gamma": (echo(source=quasar(), response="gamma", trends=False), echoes),
        "echo, shift, trends, flux": (
            echo(source=DRW(), response="shift", trends=True, reference="r"),
            curves.in_flux(echoes),
        ),
        "pooled, red noise, intercalibrate": (
            DRW(priors="pooled", red_noise=True, intercalibrate=True),
            curves.overlapping(mag),
        ),
        "fixed entries": (quasar(fixed={"tau[g]": 90, "rho[g,r]": 0.7, "mu[i]": 18.4}), mag),
        "oscillator and walk, flux": (DHO(timescale="shared") + quasar(), flux),
        "carma and own kernel": (CARMA(3, 1) + Damped(2.0), mag.select(bands=["r"])),
        "lens, red noise": (
            lens(source=quasar(red_noise=True), microlensing="smooth"),
            curves.lensed(),
        ),
        "echo, biexponential, disc": (
            echo(source=quasar(red_noise=True), response="biexponential", trends=False, law="disc"),
            echoes,
        ),
        "echo, line": (
            echo(source=quasar(), response="biexponential", trends=False, line="i"),
            echoes,
        ),
    }


def params(k):
    return Params(*(np.array(SITES[name][:k]) for name in ("mu", "sigma", "tau")), RHO[:k, :k])


def entries(params):
    names = ("mu", "sigma", "tau", "rho") if isinstance(params, Params) else params.values
    return {name: getattr(params, name) for name in (*names, "bands")}


def likelihood():
    return {"value": jaxdrw.log_likelihood(params(3), curves.quasar())}


def given_oscillator():
    values = {"mu": 19.0, "rms": 0.2, "damping_ratio": 0.7, "natural_period": 90.0, "rho": 0.8}
    given = jaxdrw.KernelParams(DHO(), values | {"tau_perturb": 4.0})
    lc = curves.quasar(bands="gr")
    prediction = jaxdrw.predict(given, lc, TIMES)
    return {
        "log_likelihood": jaxdrw.log_likelihood(given, lc),
        "prediction": {"mean": prediction.mean, "sd": prediction.sd},
    }


def rows(lc, step=1):
    names = ("time", "value", "error", "band", *(["image"] if lc.images else []))
    return {"n": len(lc), "unit": lc.unit} | {name: getattr(lc, name)[::step] for name in names}


def simulations():
    design = (curves.START + 7.0 * np.arange(8), ["g", "r"] * 4, 0.02)
    echo = {"lags": {"r": 5.0}, "amplitudes": {"r": 0.7}, "offsets": {"r": 1.0}, "seed": 6}
    lc, truth = jaxdrw.example(seed=7)
    return {
        "simulate": rows(jaxdrw.simulate(params(2), *design, seed=4)),
        "lens": rows(jaxdrw.simulate_lens(params(2), *design, delays={"B": 12.0}, seed=5)),
        "lags": rows(jaxdrw.simulate_lags(params(1), *design, widths={"r": 2.0}, **echo)),
        "example": rows(lc, step=20) | entries(truth),
    }


def report(printed):
    """What `--json` prints, less the wording of warnings and the optimiser's own counts."""
    loose = ("warnings", "diagnostics", "reasons", "format_version")
    kept = {key: value for key, value in printed.items() if key not in loose}
    names = {"keys": printed, "diagnostics": printed["diagnostics"]}
    return kept | {key: dict.fromkeys(inside, True) for key, inside in names.items()}


def described(fit, *, predict=True):
    summary = fit.summary()
    found = report(fit.to_json()) | {
        "columns": list(summary),
        "rows": dict.fromkeys(summary.index, True),
        "draws": {name: draws.shape for name, draws in fit.draws.items()},
        "params": entries(fit.params),
        "converged": fit.converged,
    }
    if predict:
        prediction = fit.predict(TIMES)
        found["prediction"] = {"mean": prediction.mean, "sd": prediction.sd}
    return found


def walk_map():
    fit = jaxdrw.fit(curves.quasar(bands="gr"), method="map", redshift=1.5)
    panel = fit.plot("power_spectrum", ax=Figure()).axes[0]
    psd = max((line.get_xydata() for line in panel.lines), key=len)  # the model's smooth line
    return described(fit) | {
        "log_psd": np.log10(psd[[0, len(psd) // 2, -1]]),
        "cross_correlation": fit.cross_correlation("g", "r", [-30, 0, 50]).to_dict("list"),
        "residual_tests": fit.residual_tests().to_dict("index"),
    }


def command(*options):
    with tempfile.TemporaryDirectory() as folder:
        path = curves.write(curves.quasar(bands="gr"), Path(folder, "quasar.csv"))
        return report(interface.run("fit", path, *options))


def delays():
    options = {"microlensing": "smooth", "window": (-30, 30), "method": "map"}
    fit = jaxdrw.fit_delays(curves.lensed(points=180), DRW(priors="quasar"), **options)
    return described(fit, predict=False)


def lags():
    options = {"response": "gamma", "trends": False, "window": (-15, 20), "method": "map"}
    fit = jaxdrw.fit_lags(curves.echoed(points=220), DRW(priors="quasar"), **options)
    return described(fit, predict=False)


def saved(name):
    return jaxdrw.load(Path(__file__).parents[1] / "results" / f"{name}.nc")


def examples():
    """An object of each class whose attributes are documented."""
    return {
        "LightCurve": curves.lensed(),
        "Fit": saved("version_1"),
        "ShiftFit": saved("version_1_delays"),
        "Prediction": saved("version_1").predict(TIMES),
    }


# Arithmetic alone, which must agree to rounding.
EXACT = {
    **{name: partial(density, *case) for name, case in models().items()},
    "log_likelihood": likelihood,
    "given oscillator": given_oscillator,
    "simulations": simulations,
    "saved fit": lambda: described(saved("version_1")),
    "saved delays": lambda: described(saved("version_1_delays")),
    "saved lags": lambda: described(saved("version_1_lags")),
}
# These agree as far as an optimiser converges. Their models and lengths are those of other tests,
# whose compiled programs they share.
FITTED = {
    "map": walk_map,
    "map command": partial(command, "--method", "map"),
    "mle command": partial(command, "--method", "mle"),
    "delays": delays,
    "lags": lags,
}
