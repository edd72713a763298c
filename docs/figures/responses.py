"""Draw responses.png, given the path of Fairall 9's Swift curves (Edelson et al. 2024)."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import jaxdrw

lc = jaxdrw.read(sys.argv[1], unit="flux")
fit = jaxdrw.fit_lags(lc, reference="W2", response="free", method="map")
figure = Figure(figsize=(7.2, 7), layout="constrained")
for kind, part in zip(("transfer_functions", "frequency_lags"), figure.subfigures(2), strict=True):
    fit.plot(kind, ax=part)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
