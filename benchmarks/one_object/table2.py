"""Quasar 3078106 beside Table 2 of Hu & Tak (2020), under the stated prior and a wider one."""

from __future__ import annotations

from itertools import combinations

import numpy as np

import jaxdrw
from benchmarks.common import print_table, quasar, quiet

BANDS = "ugriz"
SIGMA2_SCALE = 2.5e-4  # the c that reproduces the table
NAMES = [f"{name}[{band}]" for name in ("mu", "log10_sigma", "log10_tau") for band in BANDS]
NAMES += [f"rho[{first},{second}]" for first, second in combinations(BANDS, 2)]
# The paper's posterior means and SDs, with its correlations relabelled as docs/paper.md explains.
MEAN = np.concatenate(
    [
        [20.780, 20.347, 19.934, 19.616, 19.471],
        [-1.887, -1.984, -2.060, -1.985, -1.992],
        [2.147, 2.206, 2.253, 2.093, 2.097],
        [0.811, 0.809, 0.543, 0.490, 0.871, 0.740, 0.634, 0.742, 0.686, 0.862],
    ]
)
SD = np.concatenate(
    [
        [0.043, 0.036, 0.034, 0.029, 0.032],
        [0.094, 0.064, 0.068, 0.071, 0.096],
        [0.212, 0.153, 0.175, 0.175, 0.212],
        [0.135, 0.125, 0.212, 0.238, 0.086, 0.123, 0.165, 0.155, 0.182, 0.123],
    ]
)


def published() -> jaxdrw.Params:
    """The table's means."""
    upper = np.zeros((5, 5))
    upper[np.triu_indices(5, 1)] = MEAN[15:]
    return jaxdrw.Params(MEAN[:5], 10 ** MEAN[5:10], 10 ** MEAN[10:15], upper + upper.T + np.eye(5))


def main() -> None:
    quiet()
    columns = [(MEAN, SD)]
    for priors in (jaxdrw.Priors(sigma2_scale=SIGMA2_SCALE), "paper"):
        summary = jaxdrw.fit(quasar(), jaxdrw.DRW(priors=priors)).summary().loc[NAMES]
        columns.append((summary["mean"].to_numpy(), summary["sd"].to_numpy()))
    print_table(
        ["Parameter", "Table 2", "c = 2.5e-4", "c = 1e-7 (as stated)"],
        [
            [f"`{name}`", *(f"{mean[row]:.3f} ± {sd[row]:.3f}" for mean, sd in columns)]
            for row, name in enumerate(NAMES)
        ],
    )
    worst = np.max(abs(columns[1][0] - MEAN) / SD)
    print(f"With c = 2.5e-4, no mean is more than {worst:.2f} SD from the table's.")
    best = jaxdrw.fit(quasar(), jaxdrw.DRW(priors="paper"), method="mle")
    rank = np.linalg.matrix_rank(best.params.rho, tol=1e-5)
    print(f"The maximum log-likelihood is {best.log_likelihood:.3f}.")
    print(f"There, rho has rank {rank}, and tau is {best.params.tau.round()} days.")


if __name__ == "__main__":
    main()
