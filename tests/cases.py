"""One small two-band object and its fits. Most have one shape, so each model compiles once."""

from functools import cache

import numpy as np

import jaxdrw

PAPER = jaxdrw.DRW(priors="paper")  # it is exact for these curves, and the quickest to compile
TRUTH = jaxdrw.Params(
    mu=np.array([20.0, 19.5]),
    sigma=np.array([0.02, 0.015]),
    tau=np.array([60.0, 80.0]),
    rho=np.array([[1.0, 0.8], [0.8, 1.0]]),
    bands=("g", "r"),
)


def curve(seed=3, *, truth=TRUTH, points=32, days=1200.0, error=0.02):
    time = 58000 + np.random.default_rng(seed).uniform(0, days, points)
    band = np.repeat(truth.bands, points)
    return jaxdrw.simulate(truth, np.tile(time, len(truth.bands)), band, error, seed=seed)


@cache
def fitted(method="nuts"):
    """`curve()` under the paper's model."""
    return jaxdrw.fit(curve(), PAPER, method=method, redshift=1.5)


@cache
def well_measured(method="nuts", **options):
    """Twice the baseline. In `fitted`, τ's long tail is on the verge of several warnings."""
    return jaxdrw.fit(curve(points=64, days=2400.0), PAPER, method=method, **options)


def covariance(sigma, tau, rho, lc):
    """The signal's covariance in NumPy, for two-band parameters with any leading axes."""
    s, t = sigma[..., lc.band_index], tau[..., lc.band_index]
    s, t, gap = s[..., None], t[..., None], lc.time[:, None] - lc.time
    correlation = np.where(lc.band[:, None] == lc.band, 1, np.asarray(rho)[..., None, None])
    return (
        s * s.mT * correlation / (1 / t + 1 / t.mT) * np.exp(-abs(gap) / np.where(gap > 0, t, t.mT))
    )


def integrate_means(value, covariance, design):
    """The log-likelihood, less a constant, with flat means integrated out; and their Gaussian."""
    columns = np.column_stack([value - value.mean(), design])
    gram = columns.T @ np.linalg.solve(covariance, columns)
    spread = np.linalg.inv(gram[..., 1:, 1:])
    mean = (spread @ gram[..., 1:, :1])[..., 0]
    misfit = gram[..., 0, 0] - np.sum(gram[..., 0, 1:] * mean, axis=-1)
    volume = np.linalg.slogdet(spread)[1] - np.linalg.slogdet(covariance)[1]
    return (volume - misfit) / 2, mean + value.mean(), spread


def by(method, **sampler):
    """The arguments of a fit by this method. Only NUTS takes the sampler's."""
    return {"method": method} | (sampler if method == "nuts" else {})
