"""A small population of known truth, drawn from dense Gaussians."""

import numpy as np
import pandas as pd

import jaxdrw
from tests import oracle

TRUTH = {
    "log10_tau": {"intercept": 2.0, "mass": 0.4, "log10_wavelength": 0.2, "scatter": 0.15},
    "log10_sf_inf": {"intercept": -0.7, "mass": -0.1, "log10_wavelength": -0.5, "scatter": 0.1},
}
OPTIONS = {"covariates": ["mass"], "redshift": "z", "workers": 1}
WAVELENGTHS = np.array([4690.0, 6170.0])  # g and r


def simulated(count, seed=0, *, is_uneven=False, scale=1.0, floor=0.0, has_outliers=False):
    """The true noise is `scale` times the stated errors, with a `floor`.

    Uneven curves have some close nights and errors of many sizes, which measure the noise well.
    """
    rng, curves = np.random.default_rng(seed), {}
    catalogue = pd.DataFrame({"id": range(count), "z": rng.uniform(0.3, 2.0, count)})
    catalogue["mass"] = rng.normal(0, 0.6, count)
    for id, z, mass in catalogue.itertuples(index=False):
        x = np.log10(WAVELENGTHS / (1 + z) / 4000)
        tau, sf_inf = (
            10 ** rng.normal(law["intercept"] + law["mass"] * mass, law["scatter"])
            * 10 ** (law["log10_wavelength"] * x)
            for law in TRUTH.values()
        )
        tau *= 1 + z
        nights = rng.uniform(0, 3000, 32)
        if is_uneven:
            nights[22:] = nights[:10] + 2
        time, band = np.repeat(nights, 2), np.tile([0, 1], 32)
        rho = np.array([[1, 0.97], [0.97, 1]])
        signal = np.asarray(oracle.walk_covariance(sf_inf / np.sqrt(tau), tau, rho, time, band))
        error = 0.02 * 2 ** (is_uneven * (np.sin(id) + np.sin(time) / 2))
        noise = np.diag((scale * error) ** 2 + floor**2)
        value = 20 + np.linalg.cholesky(signal + noise) @ rng.normal(size=64)
        if has_outliers:
            value += (rng.random(64) < 0.01) * rng.choice([-1, 1], 64) * rng.uniform(0.1, 0.4, 64)
        curves[id] = jaxdrw.LightCurve(time, value, error, band=np.array([*"gr"])[band])
    return curves, catalogue
