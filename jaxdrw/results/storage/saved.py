"""The contents of a saved file, from which each kind of result rebuilds itself."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.model import Model
from jaxdrw.notices import Notice
from jaxdrw.times import CheckedDays

PAIRS = "_pair"  # the suffix of the variable that holds a correlation matrix's free entries
FREE = "_free"  # the suffix of the one that holds the free entries of a partly fixed parameter
PLAIN_FIELDS = (
    *("method", "seed", "redshift", "log_likelihood", "diagnostics"),
    *("verdicts", "clipped", "skewed"),
)


class Saved(NamedTuple):
    """The contents of a saved file, converted to the current format."""

    model: Model
    record: dict[str, Any]  # its JSON
    groups: dict[str, dict[str, np.ndarray]]  # its arrays, by group and name
    origin: tuple[Path, os.stat_result]  # the file, as it was when it was read

    def fit_fields(self) -> dict[str, Any]:
        """The fields that every `Fit` has."""
        record, posterior = self.record, self.groups["posterior"]
        for_arviz = {name + end for name in posterior for end in (PAIRS, FREE)}
        for_arviz -= self.model.reported.keys()
        draws = {name: array for name, array in posterior.items() if name not in for_arviz}
        limits = (
            _lightcurve(record["limits"], self.groups["limits"]) if "limits" in record else None
        )
        labels = record["lightcurve"] | {"limits": limits}
        return {
            "lightcurve": _lightcurve(labels, self.groups["observed_data"]),
            "model": self.model,
            "draws": draws | self.groups.get("log_prior", {}),
            "notices": tuple(Notice(*notice) for notice in record["notices"]),
            **{name: record[name] for name in PLAIN_FIELDS},
            "clipped": tuple(record["clipped"]),
            **{name: self.groups[name] for name in ("sample_stats", "spread", "residuals")},
        }


def _lightcurve(labels: dict[str, Any], arrays: dict[str, np.ndarray]) -> LightCurve:
    rows: dict[str, Any] = {
        axis: np.array(labels[f"{axis}s"])[arrays[f"{axis}_index"]]
        for axis in ("band", "image", "instrument")
        if labels[f"{axis}s"]
    }
    rest = {name: value for name, value in labels.items() if name != "instruments"}
    time = arrays["time"].view(CheckedDays)
    return LightCurve(
        time, arrays["value"], arrays["error"], exposure=arrays.get("exposure"), **rows, **rest
    )
