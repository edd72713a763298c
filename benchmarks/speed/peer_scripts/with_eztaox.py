"""EzTaoX's MLE of one walk that all bands share: its compiled gradient, under SciPy's L-BFGS-B."""

import json
import sys
import timeit

import jax
import numpy as np
from eztaox.kernels.quasisep import Exp
from eztaox.models import MultiVarModel
from jax.flatten_util import ravel_pytree
from scipy.optimize import minimize

jax.config.update("jax_enable_x64", True)
lc = np.load(sys.argv[1])
k, band, value = int(lc["bands"]), lc["band"], lc["value"]
model = MultiVarModel(
    (lc["time"], band), value, lc["error"], Exp(scale=300.0, sigma=0.1), k, zero_mean=False
)
start, unravel = ravel_pytree(
    {
        "log_kernel_param": np.log([300.0, 0.1]),
        "log_amp_scale": np.zeros(k - 1),
        "mean": np.array([value[band == j].mean() for j in range(k)]),
    }
)
loss = jax.jit(jax.value_and_grad(lambda x: -model.log_prob(unravel(x))))
best = minimize(loss, start, jac=True, method="L-BFGS-B", tol=1e-12)
x = jax.device_put(best.x)
seconds = min(timeit.repeat(lambda: jax.block_until_ready(loss(x)), number=1, repeat=2000))
found = unravel(best.x)
tau, rms = np.exp(found["log_kernel_param"])
at = {"tau": tau, "rms": rms * np.exp(np.append(0, found["log_amp_scale"])), "mu": found["mean"]}
report = {"log_likelihood": -best.fun, "gradient": seconds, **at}
print(json.dumps({name: np.asarray(number).tolist() for name, number in report.items()}))
