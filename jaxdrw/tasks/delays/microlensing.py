"""How a lens's images differ in the mean: offsets and slopes, or the paper's polynomials."""

from __future__ import annotations

import re

import numpy as np
from numpy.polynomial.legendre import legvander

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Rows, Terms
from jaxdrw.models.parts.base import Part
from jaxdrw.models.parts.means import SLOPE_SD, check_magnitudes, coefficient
from jaxdrw.models.series import series_name, series_pairs

BETA_SD = 10.0  # magnitudes: wide, as the paper asks


class ImageLines(Part):
    """An offset and a slope for each image after the first in each band."""

    coefficients = (coefficient("offset"), coefficient("slope"))

    def terms(self, lc: LightCurve, rows: Rows) -> list[Terms]:
        pairs = series_pairs(lc)
        later = [(i, b) for i, b in pairs if any(j < i and c == b for j, c in pairs)]
        if not later:
            return []
        labels = tuple(series_name(lc, *pair) for pair in later)
        inside = np.stack([(rows.image == i) & (rows.band == b) for i, b in later], axis=1)
        age = (rows.time - lc.time[0])[:, None]
        return [
            Terms("offset", labels, inside),
            Terms("slope", labels, inside * age, precision=SLOPE_SD**-2),
        ]


class Polynomials(Part):
    """A polynomial in each series, from a text such as `poly:2` or `poly:2,B=3,B/g=1`."""

    coefficients = (coefficient("beta"),)
    PATTERN = re.compile(r"poly:\d+(,[^,=]+=\d+)*")

    def __init__(self, text: str) -> None:
        self.text = text

    def terms(self, lc: LightCurve, rows: Rows) -> list[Terms]:
        """Use Legendre polynomials over each series' span, as powers of MJD are ill-conditioned."""
        labels, columns, means = [], [], []
        for (image, band), order in self.orders(lc).items():
            measured = (lc.image_index == image) & (lc.band_index == band)
            start, end = lc.time[measured][[0, -1]]
            basis = legvander((2 * rows.time - start - end) / ((end - start) or 1.0), order)
            columns.append(basis * ((rows.image == image) & (rows.band == band))[:, None])
            labels += [f"{series_name(lc, image, band)},{power}" for power in range(order + 1)]
            means += [lc.value[measured].mean()] + [0.0] * order
        return [Terms("beta", tuple(labels), np.hstack(columns), np.array(means), BETA_SD**-2)]

    def orders(self, lc: LightCurve) -> dict[tuple[int, int], int]:
        """The order of the polynomial of each (image, band) that has data."""
        usual, *exceptions = self.text.removeprefix("poly:").split(",")
        chosen = dict(exception.split("=") for exception in exceptions)
        names = {(i, b): f"{lc.images[i]}/{lc.bands[b]}" for i, b in series_pairs(lc)}
        if unknown := chosen.keys() - {*lc.images, *names.values()}:
            raise InputError(
                f"microlensing names {min(unknown)!r}, which is none of "
                f"{', '.join([*lc.images, *names.values()])}."
            )
        return {
            (image, band): int(chosen.get(name, chosen.get(lc.images[image], usual)))
            for (image, band), name in names.items()
        }

    def check(self, lc: LightCurve) -> None:
        check_magnitudes(lc)
        for (image, band), order in self.orders(lc).items():
            epochs = np.unique(lc.time[(lc.image_index == image) & (lc.band_index == band)])
            if order + 1 > len(epochs):
                raise InputError(
                    f"A polynomial of order {order} has {order + 1} terms, but image "
                    f"{series_name(lc, image, band)} has only {len(epochs)} points. Lower it."
                )
