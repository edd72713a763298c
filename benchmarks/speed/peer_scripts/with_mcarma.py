"""mcarma's MLE of the multi-band walk, by its own recommended estimator and exact gradients."""

import json
import sys

import numpy as np
from mcarma import ObservationData, fit

lc = np.load(sys.argv[1])
data = ObservationData(
    t_obs=lc["time"], y_obs=lc["value"], band=lc["band"], R=lc["error"] ** 2, d=int(lc["bands"])
)
print(json.dumps({"log_likelihood": float(fit(data, p=1, q=0, use_jax_grad=True)["loglik"])}))
