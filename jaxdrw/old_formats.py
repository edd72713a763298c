"""What earlier releases stored, brought up to date. No other module knows of old formats.

An option that a stored model lacks needs nothing here: it takes its default.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from jaxdrw.filters import mission_wavelengths

_COUNTS = ("n", "evaluations", "divergences", "draws", "seed", "simulations")


def saved_record(record: dict[str, Any], attribute: str) -> dict[str, Any]:
    """The JSON of a saved result, which was under this attribute of its netCDF file."""
    record = {"kind": attribute.removeprefix("jaxdrw_"), "fingerprints": {}} | record
    record = {"verdicts": {}, "clipped": [], "skewed": {}} | record
    # In format 1 of delays and lags, every prior on a shift was uniform over the default window.
    record.setdefault("uniform_shifts", "clean" not in record["model"])
    if labels := record.get("lightcurve"):
        # Format 1 took W1 and W2 for WISE's, whatever the other bands were.
        wise = mission_wavelengths("WISE")
        wavelengths = {band: wise[band] for band in labels["bands"] if band in wise}
        older = {"wavelengths": wavelengths, "flux_unit": "", "detections_only": False}
        record["lightcurve"] = older | labels
    return record


def table_metadata(metadata: dict[str, Any]) -> dict[str, Any]:
    """The JSON of a survey's table or journal.

    The first tables were all of fits, and did not say whether their priors were the default. A
    checksum of version 1 covers the measurements, and not a curve's wavelengths.
    """
    settings = {"task": "fit"} | metadata["settings"]
    return {"default_priors": True, "checksum_version": 1} | metadata | {"settings": settings}


def column_type(name: str, names: Collection[str]) -> str:
    """The type of a numerical column among `names`, where a journal does not record it.

    Only an estimate has an error, so it is known by that, whatever its parameter is called.
    """
    stem, _, end = name.rpartition("_")
    if f"{name}_sd" in names or (end in ("sd", "lower", "upper") and f"{stem}_sd" in names):
        return "double"
    if name.partition("_")[0] == "reliable" or name == "false_alarm_is_bound":
        return "bool"
    return "int64" if name in _COUNTS or name.startswith("n_") else "double"


def has_rounded_estimates(metadata: dict[str, Any], types: dict[str, str]) -> bool:
    """Whether a table holds an estimate as a whole number, as one called `n_cycles` once was."""
    mistyped = (types[name] == "int64" != column_type(name, types) for name in types)
    return metadata["checksum_version"] == 1 and any(mistyped)


def former_priors(base: str) -> tuple[str, ...]:
    """The priors that a survey may have had by default, where they are now `base`."""
    return (base, "quasar")
