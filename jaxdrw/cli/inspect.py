"""`jaxdrw inspect`: what was read, what was dropped and why."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from jaxdrw.filters import band_wavelengths
from jaxdrw.terminal.inputs import add_input_options, read_input, read_options

if TYPE_CHECKING:
    from jaxdrw.lightcurve import LightCurve


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="the files of one object")
    add_input_options(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: Namespace) -> None:
    from jaxdrw.io.read import read

    if args.json:
        # Notes go to standard error, so the JSON depends on the data and not on the file's format.
        print(json.dumps(_report(read_input(args)), allow_nan=False))
    else:
        curve = read(args.files, **read_options(args))
        print(*_lines(_report(curve)), *curve.notes, sep="\n")


def _report(curve: LightCurve) -> dict[str, Any]:
    import numpy as np

    return {
        "unit": curve.unit,
        "difference": curve.difference,
        "bands": curve.counts,
        "limits": curve.limits.counts if curve.limits else {},
        "exposure": None if curve.exposure is None else float(np.median(curve.exposure)),
        "images": list(curve.images),
        "instruments": list(curve.instruments),
        "wavelengths": band_wavelengths(curve.bands, curve.wavelengths),
        "dropped": dict(sorted(curve.dropped.items())),
        "series": list(_series(curve)),
        "format_version": 1,
    }


def _series(curve: LightCurve) -> Iterator[dict[str, object]]:
    """A summary of each band of each image."""
    import numpy as np

    for j, band in enumerate(curve.bands):
        for k, image in enumerate(curve.images or (None,)):
            rows = (curve.band_index == j) & (curve.image_index == k)
            if not rows.any():
                continue
            times = np.unique(curve.time[rows])
            yield {
                "band": band,
                "image": image,
                "points": int(rows.sum()),
                "first": _days(times[0]),
                "span": _days(times[-1] - times[0]),
                "cadence": _days(np.median(np.diff(times))) if len(times) > 1 else None,
                "median_value": float(np.median(curve.value[rows])),
                "median_error": float(np.median(curve.error[rows])),
            }


def _days(time: float) -> float:
    """Round to a tenth of a second, which hides the rounding error of a conversion from JD."""
    return round(float(time), 6)


def _lines(report: dict[str, Any]) -> Iterator[str]:
    unit = report["unit"]
    label = "band image" if report["images"] else "band"
    rows = [(label, "points", "first", "span (d)", "cadence (d)", f"median {unit}", "median error")]
    rows += [
        (
            f"{series['band']} {series['image'] or ''}",
            str(series["points"]),
            f"{series['first']:.2f}",
            f"{series['span']:.1f}",
            "-" if series["cadence"] is None else f"{series['cadence']:.3g}",
            f"{series['median_value']:.5g}",
            f"{series['median_error']:.3g}",
        )
        for series in report["series"]
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    kind = "difference flux" if report["difference"] else unit
    yield f"{sum(report['bands'].values())} points, in {kind}\n"
    for name, *cells in rows:
        yield "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
    yield ""
    if limits := [f"{band} {count}" for band, count in report["limits"].items()]:
        yield f"Limits: {', '.join(limits)}"
    if report["exposure"] is not None:
        yield f"Median exposure: {report['exposure']:.3g} days"
    if report["instruments"]:
        yield f"Instruments: {', '.join(report['instruments'])}"
    if known := [f"{band} {at:g}" for band, at in report["wavelengths"].items()]:
        yield f"Wavelengths (angstroms): {', '.join(known)}"
    yield f"Dropped: {sum(report['dropped'].values()) or 'nothing'}"
    yield from (f"  {count:>6}  {reason}" for reason, count in report["dropped"].items())
