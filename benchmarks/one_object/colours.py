"""The fitted colour slope and structure function of real quasars, against nights left out."""

from __future__ import annotations

import numpy as np

import jaxdrw
from benchmarks.common import data_path, print_table, quiet
from jaxdrw.models.series import nights


def measured_slope(lc: jaxdrw.LightCurve) -> float:
    """The regression of g - r on (g + r)/2 over the nights that have both, less the noise."""
    night = nights(lc.time, 1.0)
    rows = [np.flatnonzero(lc.band == band) for band in "gr"]
    _, *places = np.intersect1d(*(night[r] for r in rows), return_indices=True)
    pairs = np.array([r[at] for r, at in zip(rows, places, strict=True)])
    (a, both), (_, b) = np.cov(lc.value[pairs]) - np.diag(np.mean(lc.error[pairs] ** 2, axis=1))
    return float(2 * (a - b) / (a + b + 2 * both))


def main() -> None:
    quiet()
    fits, left_out = [], []
    for path in sorted(data_path("s82/sample").iterdir()):
        lc = jaxdrw.read(path).select(bands=["g", "r"])
        even = nights(lc.time, 1.0) % 2 == 0
        if min(lc.counts.values()) >= 40:
            fits.append(jaxdrw.fit(lc.replace(keep=even), method="map"))
            left_out.append(lc.replace(keep=~even))
    fitted = np.array([fit.colour_slope("g", "r").iloc[0, :2] for fit in fits])
    measured = np.array([measured_slope(lc) for lc in left_out])
    print(
        f"For {len(fits)} quasars, the median slope is {np.median(fitted[:, 0]):.2f} from the fits "
        f"and {np.median(measured):.2f} from the other nights. The median error is "
        f"{np.median(fitted[:, 1]):.2f}, and {np.mean(fitted[:, 0] > 0):.0%} are positive.\n"
    )
    edges = np.geomspace(1, 3000, 8)
    ours, theirs = (
        jaxdrw.structure_function(c, bins=edges).query("band == 'g'") for c in (fits, left_out)
    )
    columns = (
        ours["lag"],
        ours["sf_model"],
        ours["sf"],
        theirs["sf"],
        theirs["sf_upper"] - theirs["sf"],
    )
    header = ["Lag", "The fits' SF in g", "Their data's", "The other nights'", "Its error"]
    print_table(header, np.transpose(columns).tolist())


if __name__ == "__main__":
    main()
