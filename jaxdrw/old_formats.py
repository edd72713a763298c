"""What earlier releases stored, brought up to date. No other module knows of old formats.

A stored model that lacks an option gets the value that made it, which may not be today's default.
So a new option of any model needs a line here.
"""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Collection
from typing import Any

import numpy as np

from jaxdrw.filters import WAVELENGTHS, mission_wavelengths

_COUNTS = ("n", "evaluations", "divergences", "draws", "seed", "simulations")
_SOURCE = {"kernel": ["drw"], "fixed": {}, "rescale": False, "lognormal": False}
_SOURCE |= dict.fromkeys(("jitter", "clip", "offsets", "red_noise", "intercalibrate"), False)
_LENS = dict.fromkeys(("smoothing", "unequal"), False)
_REVERBERATION = {"uniform": True, "response": "gamma", "law": None, "departing": (), "line": None}
# The options to which earlier releases gave other defaults, or defaults that followed the command.
_MOVED = {"jitter", "clip", "offsets", "red_noise", "intercalibrate"}
_MOVED |= {"clean", "smoothing", "unequal", "response", "uniform"}


def model(stored: dict[str, Any]) -> dict[str, Any]:
    """The JSON of any model. One from an earlier release is known by its lack of `rescale`."""
    source = stored.get("source", stored)
    if "simulations" in stored:  # a search, whose red noise once had no slow term
        stored = {"slow": False} | stored
    if "rescale" in source:
        return stored
    source = _SOURCE | source | {"priors": {"follow_span": False} | source["priors"]}
    if "source" not in stored:
        return source
    # Smooth microlensing and lags had jitter whatever their source said, and the source held the
    # switches that are now the task's.
    moved: tuple[str, ...] = ()
    if "microlensing" in stored:
        is_smooth, moved = stored["microlensing"] == "smooth", ("red_noise", "intercalibrate")
        stored = _LENS | {"uniform": stored["window"] is not None or not is_smooth} | stored
        source["jitter"] |= is_smooth
    elif "response" in stored:
        stored, source["jitter"], moved = _REVERBERATION | stored, True, ("red_noise",)
    own = {name: source[name] for name in moved}
    return {"clean": False} | stored | own | {"source": source | dict.fromkeys(moved, False)}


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
        labels = record["lightcurve"] = older | labels
        if "difference" not in labels:  # nor was a U beside Swift's other filters taken for Swift's
            labels["difference"] = False
            if "U" in labels["bands"]:
                labels["wavelengths"] = {"U": WAVELENGTHS["U"]} | labels["wavelengths"]
    return record | {"model": model(record["model"])}


def are_unmarked_draws(attributes: dict[str, Any], seed: int) -> bool:
    """Whether a file holds a survey's draws of the object with this seed, from before format 3."""
    return attributes["format_version"] < 3 and json.loads(attributes["jaxdrw_fit"])["seed"] == seed


def monitor(objects: dict[str, Any], record: dict[str, Any]) -> tuple[dict[str, Any], ...]:
    """A monitor's arrays and its JSON. Format 1 had no zero points, error scales, jumps or logs."""
    if "zero_points" in record:
        return objects, record
    zeros, time = np.zeros_like(objects["jitter"]), objects["time"]
    added = {"error_scale": zeros + 1, "wild_nights": zeros, "wild_time": zeros.copy()}
    added |= {"night_before": time.copy(), "is_lognormal": np.zeros(len(time), bool)}
    return objects | added, record | {"zero_points": {}}


def table_metadata(metadata: dict[str, Any]) -> dict[str, Any]:
    """The JSON of a survey's table or journal.

    The first tables were all of fits. Until they had a `revision`, fits had no verdicts.
    """
    settings = {"task": "fit"} | metadata["settings"]
    if metadata["format_version"] == 1:
        if settings.pop("revision", 1) == 1 and settings["task"] == "fit":
            settings["verdicts"] = False
        if settings["sampler"]:
            settings["sampler"] = {"ess": 400} | settings["sampler"]
    return metadata | {"settings": settings | {"model": model(settings["model"])}}


def is_earlier(options: Any) -> bool:
    """Whether a model's options came from an earlier release, which had neither of these.

    The likelihoods of its populations took ρ's pooled prior as it was, and must go on doing so.
    """
    return not (options.rescale or options.priors.follow_span)


def was_default(stored: dict[str, Any], option: str, value: object, named: Collection[str]) -> bool:
    """Whether a call that names these options could have given an earlier release this value.

    Args:
        stored: The JSON of a run's model, in which `option` has `value`.
        named: As in `SurveyRun`. Of a whole model, no one can tell which arguments were left out,
            so only `offsets` is taken for one: no earlier release had it by default.
    """
    source = stored.get("source", stored)
    if (option, value) == ("response", "biexponential") and option not in named:
        return True
    if source["rescale"] or source["priors"]["follow_span"]:
        return False
    if option == "fixed.tau_scatter":  # as a population held it
        return value == 0.04
    if option == "lognormal":
        return not value
    if "model" in named:
        return option == "offsets" and not value
    if option == "priors.base":
        return "priors" not in named and (value != "paper" or "microlensing" in named)
    if option not in _MOVED or (option == "clean" and "clip" in named):
        return False
    # Only the paper's priors have come to turn parts off, and only in the tasks that add any.
    names_priors = "priors" in named or "sigma2_scale" in named
    has_lost = names_priors and "source" in stored and "plain" not in named
    return value is not True or option == "uniform" or has_lost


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


def update_rows(journal: sqlite3.Connection, metadata: dict[str, Any]) -> None:
    """Bring up to date the rows of a journal, which came from a run with this metadata.

    The first checksums covered the measurements alone, so they become `partial_checksum`s. The
    tables of that time rounded an estimate with a name like `n_cycles`, and are fitted again.
    """
    if metadata["format_version"] > 1 or metadata.get("checksum_version", 1) > 1:
        return
    types = dict(journal.execute("SELECT name, type FROM types"))
    is_rounded = any(types[name] == "int64" and f"{name}_sd" in types for name in types)
    journal.create_function("updated", 1, lambda old: "" if is_rounded else partial_checksum(old))
    journal.execute("UPDATE rows SET checksum = updated(checksum) WHERE checksum != ''")


def partial_checksum(checksum: str) -> str:
    """The checksum of a row that holds for these measurements, whatever their wavelengths."""
    return f"{checksum.partition('-')[0]}-any"
