"""pycream2's direct solve of a disc, and its mean lags behind the bluest band."""

import json
import sys

import numpy as np
from pycream2 import EchoFit
from pycream2.forward_model import lag_scaling

MASS = 2.6e8  # Fairall 9's, in solar masses; the fitted accretion rate makes up for any error in it
lc = np.load(sys.argv[1])
fit, wavelengths = EchoFit(M_BH=MASS), lc["wavelengths"]
for index, wavelength in enumerate(wavelengths):
    time, value, error = (lc[name][lc["band"] == index] for name in ("time", "value", "error"))
    scaled = (value - value.mean()) / value.std(), error / value.std()
    fit.add_lightcurve(str(index), wavelength, time - lc["time"][0], *scaled, fit_error_model=True)
fit.build_grid()
fit.optimise()
lags = np.asarray(lag_scaling(np.ravel(fit.samples["log_mdot"])[:, None], wavelengths, MASS))
lags = lags - lags[:, [wavelengths.argmin()]]
print(json.dumps({"mean": lags.mean(axis=0).tolist(), "sd": lags.std(axis=0).tolist()}))
