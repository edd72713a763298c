"""Dense Gaussians: slow and obvious, and sharing no code with the filter."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import multivariate_normal
from scipy import linalg, special, stats

import jaxdrw

GAMMA_MEDIAN, GAMMA_SD = stats.gamma(2).median(), 2**0.5  # of the transfer function s exp(-s)


def walk_covariance(sigma, tau, rho, time, band):
    """Cov[X_j(s), X_l(t)] is P∞[j, l], decayed with the τ of the later point's band."""
    sigma, tau, rho = map(jnp.asarray, (sigma, tau, rho))
    s, t = sigma[band], tau[band]
    stationary = s[:, None] * s * rho[band][:, band] / (1 / t[:, None] + 1 / t)
    gap = time[:, None] - time
    return stationary * jnp.exp(-jnp.abs(gap) / jnp.where(gap > 0, t[:, None], t))


def log_density(value, mean, covariance):
    return multivariate_normal.logpdf(jnp.asarray(value), jnp.asarray(mean), covariance)


def log_likelihood(params, lc):
    signal = walk_covariance(params.sigma, params.tau, params.rho, lc.time, lc.band_index)
    mean = jnp.asarray(params.mu)[lc.band_index]
    return log_density(lc.value, mean, signal + np.diag(lc.error**2))


def log_marginal(value, covariance, design, mean, precision):
    """With β integrated over a Gaussian prior; a precision of 0 is a flat prior of unit density."""
    proper = precision > 0
    covariance = covariance + (design[:, proper] / precision[proper]) @ design[:, proper].T
    residual, flat = value - design @ mean, design[:, ~proper]
    solved = jnp.linalg.solve(covariance, flat)
    gram, score = flat.T @ solved, solved.T @ residual
    volume = flat.shape[1] * np.log(2 * np.pi) - jnp.linalg.slogdet(gram)[1]
    gain = score @ jnp.linalg.solve(gram, score) if flat.size else 0.0
    return log_density(residual, 0 * residual, covariance) + (gain + volume) / 2


def random_correlation(rng, k, *, nearly_singular=False):
    loadings = rng.normal(size=(k, k + 1))
    if nearly_singular:
        loadings[:, 1:] *= 1e-4
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    return loadings @ loadings.T


def random_case(seed, k, n=48, *, log10_tau=(1, 3), nearly_singular=False):
    """Parameters, and an unsorted curve with ties and unequal bands, drawn from the dense form."""
    rng = np.random.default_rng(seed)
    params = jaxdrw.Params(
        mu=rng.uniform(18, 21, k),
        sigma=10 ** rng.uniform(-2.5, -1.5, k),
        tau=10 ** rng.uniform(*log10_tau, k),
        rho=random_correlation(rng, k, nearly_singular=nearly_singular),
    )
    time = 55000 + rng.choice(rng.uniform(0, 1000, n), n) + rng.choice([0, 0, 0.003], n)
    band = np.append(np.tile(np.arange(k), 3), rng.integers(0, k, n - 3 * k))
    error = rng.uniform(0.01, 0.05, n)
    covariance = walk_covariance(params.sigma, params.tau, params.rho, time, band)
    factor = np.linalg.cholesky(covariance + np.diag(error**2))
    value = params.mu[band] + factor @ rng.normal(size=n)
    return params, jaxdrw.LightCurve(time, value, error, band=band)


def carma_covariance(ar, ma, rms, rho, time, band):
    """Of bands with the polynomials a(z) and b(z), each given from z⁰ up, in NumPy and SciPy.

    It uses the textbook companion form, and matrix exponentials, so roots may meet.
    """
    drifts, noises, outputs = [], [], []
    for a, b in zip(ar, ma, strict=True):
        p = len(a) - 1
        drift = np.eye(p, k=1)
        drift[-1] = -np.asarray(a[:-1]) / a[-1]
        drifts.append(drift)
        noises.append(np.eye(p)[-1])
        outputs.append(np.pad(b, (0, p - len(b))))

    def stationary(j, m):
        return linalg.solve_sylvester(drifts[j], drifts[m].T, -np.outer(noises[j], noises[m]))

    k = len(drifts)
    size = [rms[j] / np.sqrt(outputs[j] @ stationary(j, j) @ outputs[j]) for j in range(k)]
    covariance = np.zeros((len(time), len(time)))
    for j, m in np.ndindex(k, k):
        later, earlier = np.nonzero((band[:, None] == j) & (band == m) & (time[:, None] >= time))
        moved = linalg.expm((time[later] - time[earlier])[:, None, None] * drifts[j])
        entries = outputs[j] @ moved @ stationary(j, m) @ outputs[m]
        entries *= size[j] * size[m] * rho[j][m]
        covariance[later, earlier] = covariance[earlier, later] = entries
    return covariance


def dho_covariance(values, time, band):
    """Of X'' + 2ζω X' + ω² X ∝ (1 + τ D) dB/dt."""
    omega = 2 * np.pi / np.asarray(values["natural_period"])
    ar = [[w**2, 2 * zeta * w, 1] for w, zeta in zip(omega, values["damping_ratio"], strict=True)]
    ma = [[1, tau] for tau in values["tau_perturb"]]
    return carma_covariance(ar, ma, values["rms"], values.get("rho", [[1]]), time, band)


def matern_covariance(rms, length, time):
    distance = np.sqrt(3) * abs(time[:, None] - time) / length
    return rms**2 * (1 + distance) * np.exp(-distance)


def change_along(function, values, step):
    """The derivative along `step`, to fourth order, so that the step can be far above rounding."""
    at = {
        by: function({name: values[name] + by * step[name] for name in values})
        for by in (-2, -1, 1, 2)
    }
    return (8 * (at[1] - at[-1]) - (at[2] - at[-2])) / 12


def binned_covariance(drifts, noises, outputs, rho, time, exposure, band):
    """Of each row's average over its bin, for bands with these equations. No two roots may meet.

    In the drifts' eigenvectors, the covariance is a sum of exponentials of the lag. Each is
    integrated over both bins through its second antiderivative, in extended precision.
    """
    covariance = np.zeros((len(time), len(time)))
    time, half = np.longdouble(time), np.longdouble(exposure) / 2

    def antiderivative(order, rates, weights, lag):
        x, power = rates * np.maximum(lag, 0), np.maximum(lag, 0)
        if order == 0:
            return np.sum(weights * np.exp(x)).real * (np.sign(lag) + 1) / 2
        return np.sum(weights * (np.exp(x) - 1 - (order == 2) * rates * power) / rates**order).real

    for j, m in np.ndindex(len(drifts), len(drifts)):
        source = -rho[j][m] * np.outer(noises[j], noises[m])
        stationary = linalg.solve_sylvester(drifts[j], np.transpose(drifts[m]), source)
        rates, vectors = np.linalg.eig(drifts[j])
        weights = (outputs[j] @ vectors) * np.linalg.solve(vectors, stationary @ outputs[m])
        rates, weights = np.clongdouble(rates), np.clongdouble(weights)
        for a in np.flatnonzero(band == j):  # the pairs of moments in which row a's is the later
            for b in np.flatnonzero(band == m):
                ends = [
                    [(side * half[row], side / (2 * half[row])) for side in (1, -1)]
                    if half[row]
                    else [(0, 1)]
                    for row in (a, b)
                ]
                order, gap = len(ends[0]) + len(ends[1]) - 2, time[a] - time[b]
                part = sum(
                    u * v * antiderivative(order, rates, weights, gap + s + t)
                    for s, u in ends[0]
                    for t, v in ends[1]
                )
                covariance[a, b] += part
                covariance[b, a] += part
    return covariance


def log_orthant(value, mean, covariance, low, high):
    """The log density of the rows whose `value` is a number, with each other row in its range."""
    seen, hidden = np.isfinite(value), ~np.isfinite(value)
    own = covariance[np.ix_(seen, seen)]
    gain = np.linalg.solve(own, covariance[np.ix_(seen, hidden)]).T
    centre = mean[hidden] + gain @ (value - mean)[seen]
    left = covariance[np.ix_(hidden, hidden)] - gain @ covariance[np.ix_(seen, hidden)]
    density = stats.multivariate_normal(mean[seen], own).logpdf(value[seen])
    return density + log_box(centre, left, low[hidden], high[hidden])


def log_box(mean, covariance, low, high, draws=2**13):
    """The log probability of a box, by Genz's separation of variables."""
    root, uniform = np.linalg.cholesky(covariance), stats.qmc.Sobol(len(mean), seed=0).random(draws)
    normal, log_weight = np.zeros((draws, len(mean))), np.zeros(draws)
    for i in range(len(mean)):
        a, b = (
            special.ndtr((end[i] - mean[i] - normal @ root[i]) / root[i, i]) for end in (low, high)
        )
        normal[:, i] = special.ndtri(np.clip(a + uniform[:, i] * (b - a), 1e-300, 1 - 1e-16))
        log_weight += np.log(np.maximum(b - a, 1e-300))
    return special.logsumexp(log_weight) - np.log(draws)


def log_likelihood_on_grid(mean, rms, tau, time, likelihoods, nodes=1200):
    """Of one band of a walk, whose latent value is summed over a grid at each time.

    `likelihoods` maps the grid to each row's likelihood there.
    """
    grid = mean + rms * np.linspace(-6, 6, nodes)
    weight, total = stats.norm.pdf(grid, mean, rms) * np.diff(grid)[0], 0.0
    for step, likelihood in zip(np.diff(time, prepend=np.nan), likelihoods(grid), strict=True):
        if step > 0:
            kept = np.exp(-step / tau)
            moves = np.exp(
                -((grid[:, None] - mean - kept * (grid - mean)) ** 2) / (2 * rms**2 * (1 - kept**2))
            )
            weight = moves / moves.sum(axis=0) @ weight
        total += np.log(mass := weight @ likelihood)
        weight = weight * likelihood / mass
    return total
