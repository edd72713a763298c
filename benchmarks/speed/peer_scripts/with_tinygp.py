"""tinygp's log-likelihood and gradient for one band, with its O(n) solver and sorted times."""

import json
import sys
import timeit

import jax
import numpy as np
from tinygp import GaussianProcess, kernels

jax.config.update("jax_enable_x64", True)
lc = dict(np.load(sys.argv[1]))


@jax.jit
@jax.value_and_grad
def density(at: dict[str, jax.Array]) -> jax.Array:
    kernel = kernels.quasisep.Exp(scale=at["tau"], sigma=at["rms"])
    noise = lc["error"] ** 2
    gp = GaussianProcess(kernel, lc["time"], diag=noise, mean=at["mu"], assume_sorted=True)
    return gp.log_probability(lc["value"])


at = jax.device_put({"tau": 300.0, "rms": 0.2, "mu": float(lc["value"].mean())})
seconds = min(timeit.repeat(lambda: jax.block_until_ready(density(at)), number=1, repeat=2000))
report = {"log_likelihood": density(at)[0], "gradient": seconds, **at}
print(json.dumps({name: float(number) for name, number in report.items()}))
