"""One row's verdict, against a sum over a fine grid of its latent value."""

import numpy as np
import pytest
from scipy.stats import norm

from jaxdrw.statespace.measurements import ABOVE, BELOW, MEASURED, Measured, weigh


@pytest.mark.parametrize("limit", [MEASURED, BELOW, ABOVE])
def test_a_log_normal_row_has_the_density_and_the_derivatives_of_a_sum(limit):
    rng, n, median = np.random.default_rng(0), 200, 3.0
    sd, error = 10 ** rng.uniform(-1.3, -0.3, n), 10 ** rng.uniform(-1.5, 0, n)
    flux = error * rng.choice([2, 3, 5], n)
    mean = np.log(flux) + rng.normal(size=n) * np.hypot(sd, 0.3)
    a = np.linspace(-9, 9, 4001)[:, None]

    def log_density(mean=mean, error=error):
        z = (flux - np.exp(mean + sd * a)) / error
        row = norm.pdf(z) / (median * error) if limit == MEASURED else norm.cdf(-limit * z)
        return np.log(np.trapezoid(norm.pdf(a) * row, a, axis=0))

    rows = Measured(median * flux, (median * error) ** 2, np.full(n, limit), np.full(n, median))
    found, step = weigh(rows, median * (mean + 1), (median * sd) ** 2), 1e-3
    low, middle, high = (log_density(mean + by * step * sd) for by in (-1, 0, 1))
    less, more = (log_density(error=error * np.exp(by * step / 2)) for by in (-1, 1))
    for value, expected in (
        (found.log_density, middle),
        (found.pull * median * sd, (high - low) / (2 * step)),
        (found.stiffness * (median * sd) ** 2, (2 * middle - low - high) / step**2),
        (found.by_noise, (more - less) / (2 * step)),
    ):
        np.testing.assert_allclose(value, expected, atol=0.005)
