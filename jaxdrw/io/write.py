"""Write light curves as CSV files that `read` can read back."""

from __future__ import annotations

import csv
import re
from os import PathLike
from typing import TextIO

import numpy as np

from jaxdrw.files import replacing
from jaxdrw.lightcurve import LightCurve, joined

# A spreadsheet would run text that begins like a formula, so such text is written with a leading
# quote. Text that begins with a quote gets another, so that reading can remove exactly one.
FORMULA = r"^(\s*[=+\-@]|['\t\r\n])"


def save_csv(lc: LightCurve, path: str | PathLike[str]) -> None:
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        write_csv(lc, file)


def write_csv(lc: LightCurve, file: TextIO) -> None:
    is_limit = None
    if (limits := lc.limits) is not None:
        lc = joined(lc, limits)
        rows = set(zip(limits.time, limits.band, limits.value, strict=True))
        is_limit = np.array(
            [row in rows for row in zip(lc.time, lc.band, lc.value, strict=True)], int
        )
    arrays = {"time": lc.time, "band": lc.band, "image": lc.image}
    values = "difference_flux" if lc.difference else lc.unit
    arrays |= {values: lc.value, "error": lc.error, "instrument": lc.instrument}
    arrays |= {"exposure_days": lc.exposure, "upper_limit": is_limit}
    columns = {name: array.tolist() for name, array in arrays.items() if array is not None}
    guarded = {
        name: re.sub(FORMULA, r"'\1", name) for name in lc.bands + lc.images + lc.instruments
    }
    for role in columns.keys() & {"band", "image", "instrument"}:
        columns[role] = [guarded[label] for label in columns[role]]
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))


def unguarded(label: str) -> str:
    """A label without the quote that `write_csv` puts before a formula."""
    return label[1:] if label.startswith("'") and re.match(FORMULA, label[1:]) else label
